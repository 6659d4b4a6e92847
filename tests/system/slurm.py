"""A real one-node Slurm: `make test-slurm`, as root, with slurm-wlm, munge and iproute2."""

import shutil
from pathlib import Path

from pandas.testing import assert_frame_equal

import matqueue as mq
from matqueue.pipeline import template
from tests.projects import STUDY, edit, project, snakemake, succeed

STUDIES = ("he2005_example_6_1", "masuyama_takine2003_joint", "horvath_timing_algorithms")


def on_slurm(folder, *arguments):
    assert shutil.which("slurmctld"), "install slurm-wlm, munge and iproute2"
    command = ["--net", "--uts", "--mount", "bash", Path(__file__).with_name("one_node.sh")]
    command += ["snakemake", *arguments, "--profile", "workflow/profiles/slurm"]
    command += ["--slurm-init-seconds-before-status-checks=2", "--seconds-between-status-checks=2"]
    return succeed(folder, shutil.which("unshare"), *command)


def test_slurm_gives_the_numbers_of_a_local_run(tmp_path):
    local, cluster = tmp_path / "local", tmp_path / "cluster"
    template.init(local)
    template.init(cluster)
    snakemake(local, *STUDIES)
    assert on_slurm(cluster, *STUDIES).count("finished job: COMPLETED") == 4
    for runs in (f"{STUDIES[0]}/runs", f"{STUDIES[0]}/simulations", f"{STUDIES[1]}/runs"):
        frames = [mq.read_results(root / "results" / runs) for root in (local, cluster)]
        assert_frame_equal(*frames, check_exact=True)


def test_forcing_reaches_the_nodes_and_nothing_else_forces(tmp_path):
    root = project(tmp_path, one=STUDY[: STUDY.index("tables:")])

    def stamps():
        return {path.stat().st_mtime_ns for path in (root / "results/one/runs").glob("*.h5")}

    snakemake(root)
    before = stamps()
    edit(root / "config/studies/one.yaml", "1.25]", "1.25, 0.1]")
    on_slurm(root)
    assert before < stamps()
    on_slurm(root, "--forcerun", "solve")
    assert not before & stamps()
