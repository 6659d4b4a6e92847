"""The real Snakemake workflow, on small studies."""

import json
import os
import re
import shutil
import signal
import subprocess
import time
import zipfile

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rocrate.rocrate import ROCrate

import matqueue as mq
from matqueue.store.files import read_csv
from matqueue.study.provenance import PACKAGE
from tests.projects import BIN, STUDY, edit, project, run, snakemake, succeed

BARE = STUDY[: STUDY.index("tables:")]


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("*.h5")}


def test_only_what_changed_is_made_again(tmp_path):
    root = project(tmp_path / "a folder's name", one=STUDY, **{"tw-o": BARE})
    shutil.copytree(PACKAGE, tmp_path / "code" / "matqueue", ignore=shutil.ignore_patterns("*.nb?"))
    code, study, runs = (
        {"PYTHONPATH": str(tmp_path / "code")},
        root / "config/studies/one.yaml",
        root / "results/one/runs",
    )
    assert snakemake(root, "tw-o", **code).count("solve") == 1
    assert not (root / "results/one").exists()
    snakemake(root, **code)
    assert [row["Mean"] for row in read_csv(root / "results/one/tables/means.csv")] == [
        "2",
        "4",
        "",
    ]
    assert snakemake(root, **code) == []

    edit(study, "xlabel: Rate", "xlabel: Arrival rate")
    assert snakemake(root, **code) == ["all", "figure"]

    before, other = stamps(runs), stamps(root / "results/tw-o/runs")
    edit(study, "[0.5, 0.75, 1.25]", "[0.2, 0.5, 0.75]")
    assert snakemake(root, **code).count("solve") == 1
    assert len(stamps(runs).items() & before.items()) == 2
    assert stamps(root / "results/tw-o/runs") == other
    means = mq.read_results(root / "results/one").query("statistic == 'mean'")
    assert_allclose(means[["rate", "value"]], [[0.2, 1.25], [0.5, 2], [0.75, 4]])
    assert set(mq.read_results(root / "results")["study"]) == {"one", "tw-o"}

    first, second, _ = sorted((root / "results/tw-o/runs").glob("*.h5"))
    first.unlink()
    second.write_bytes(second.read_bytes()[:999])
    snakemake(root, **code)
    assert len(mq.read_results(root / "results/tw-o")) == 6

    before = stamps(runs)
    edit(
        tmp_path / "code/matqueue/queues/marked/work.py", "import numpy", "# changed\nimport numpy"
    )
    assert snakemake(root, "one", **code).count("solve") == 1
    assert not stamps(runs).items() & before.items()


def test_a_wrong_printed_value_fails_the_run_after_the_scorecard_is_written(tmp_path):
    root = project(tmp_path, mm1=BARE + "published: ../printed.csv\n")
    (root / "config/printed.csv").write_text(
        "item,cell,printed,rate,statistic\nT,a,2.00,0.5,mean\nT,b,4.02,0.75,mean\n"
    )
    result = run(root, "snakemake", "--cores", "2")
    assert result.returncode != 0
    assert "mm1, T, b: printed 4.02, computed 4" in result.stdout
    assert [row["verdict"] for row in read_csv(root / "results/scorecard.csv")] == [
        "match",
        "mismatch",
    ]
    edit(root / "config/printed.csv", "4.02", "4.01")
    assert "solve" not in snakemake(root)


def test_a_bad_file_stops_everything_before_any_job_without_a_traceback(tmp_path):
    root = project(tmp_path, good=BARE, bad=STUDY.replace("xlabel", "xlable"))
    result = run(root, "snakemake", "--cores", "2", "good")
    assert result.returncode != 0
    assert (
        "config/studies/bad.yaml:14: figures.means.panels[1].xlable: unknown key" in result.stdout
    )
    assert "Traceback" not in result.stdout
    assert not (root / "results").exists()


def test_a_killed_run_leaves_whole_files_and_goes_on(tmp_path):
    root = project(
        tmp_path, many=BARE.replace("[0.5, 0.75, 1.25]", "{from: 0.1, to: 0.9, count: 200}")
    )
    runs = root / "results/many/runs"
    process = subprocess.Popen(
        [BIN / "snakemake", "--cores", "1"],
        cwd=root,
        start_new_session=True,
        stderr=subprocess.DEVNULL,
    )
    while len(stamps(runs)) < 20 and process.poll() is None:
        time.sleep(0.02)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    partial = mq.read_results(runs)
    assert 40 <= len(partial) < 400
    snakemake(root)
    whole = mq.read_results(runs)
    assert_array_equal(partial.merge(whole)["value"], partial["value"])
    means = whole.query("statistic == 'mean'")
    assert_allclose(means["value"], 1 / (1 - means["rate"]))
    assert len(means) == 200 == len(list(runs.iterdir())) - 1


@pytest.fixture(scope="module")
def archived(tmp_path_factory):
    study = STUDY.replace(
        "{poisson: {rate: rate}}", "{mmpp: {generator: {file: ../Q.csv}, rates: [rate, rate]}}"
    )
    text = json.dumps("</script><b id=x> `a` {study}\n\n.. raw:: html\n\n  <b id=x>")
    study = f"title: {text}\n" + study.replace("columns: Mean", f"columns: Mean, caption: {text}")
    root = project(tmp_path_factory.mktemp("archived"), mm1=study + "simulate: {customers: 1e5}\n")
    (root / "config/Q.csv").write_text("-1,1\n1,-1\n")
    snakemake(root, "archive")
    return root


def test_the_report_is_one_offline_file_in_which_titles_stay_text(archived):
    assert "WARNING" not in succeed(archived, "snakemake", "--report", "report.html")
    report = (archived / "report.html").read_text(encoding="utf-8")
    assert "<b id=x>" not in report
    assert not re.search(r"<(script|link|img)[^>]* (src|href)=.?http", report)
    for shown in ("scorecard.html", "tables/means.html", "figures/means.png", "simulated.png"):
        assert shown in report


def test_an_unpacked_archive_reruns_on_its_own_code_and_verifies(archived, tmp_path):
    with zipfile.ZipFile(archived / "results/archive.zip") as file:
        file.extractall(tmp_path)
    crate = ROCrate(tmp_path)
    assert crate.mainEntity.id == "Snakefile"
    assert {"requirements.txt", "config/Q.csv", "archived_results/mm1/figures/means.pdf"} <= {
        e.id for e in crate.data_entities
    }
    assert snakemake(tmp_path, PYTHONPATH=str(tmp_path / "src")).count("solve") == 1
    assert "6 runs agree" in succeed(tmp_path, "matqueue", "verify", ".", "--results", "results")

    edit(tmp_path / "config/studies/mm1.yaml", "mean: 1}", "mean: 1.00001}")
    snakemake(tmp_path, "results/mm1/measures.csv")
    result = run(
        tmp_path, "matqueue", "verify", archived / "results/archive.zip", "--results", "results"
    )
    assert result.returncode == 1
    assert "sojourn mean was 2, and is now 2.00004" in result.stdout
    result = run(tmp_path, "matqueue", "verify", ".")
    assert (result.returncode, result.stdout) == (
        1,
        "config/studies/mm1.yaml: its checksum is wrong\n",
    )
