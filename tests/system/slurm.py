"""A real one-node Slurm: `make test-slurm`, as root, with slurm-wlm, munge and iproute2."""

import shutil
from pathlib import Path

from pandas.testing import assert_frame_equal

import matqueue as mq
from matqueue.pipeline import template
from tests.projects import snakemake, succeed

STUDIES = ("he2005_example_6_1", "masuyama_takine2003_joint", "horvath_timing_algorithms")


def test_slurm_gives_the_numbers_of_a_local_run(tmp_path):
    assert shutil.which("slurmctld"), "install slurm-wlm, munge and iproute2"
    local, cluster = tmp_path / "local", tmp_path / "cluster"
    template.init(local)
    template.init(cluster)
    snakemake(local, *STUDIES)
    command = ["--net", "--uts", "--mount", "bash", Path(__file__).with_name("one_node.sh")]
    command += ["snakemake", *STUDIES, "--profile", "workflow/profiles/slurm"]
    command += ["--slurm-init-seconds-before-status-checks=2", "--seconds-between-status-checks=2"]
    assert succeed(cluster, shutil.which("unshare"), *command).count("finished job: COMPLETED") == 4
    for runs in (f"{STUDIES[0]}/runs", f"{STUDIES[0]}/simulations", f"{STUDIES[1]}/runs"):
        frames = [mq.read_results(root / "results" / runs) for root in (local, cluster)]
        assert_frame_equal(*frames, check_exact=True)
