"""Run with `make test-slurm`, which provides a one-node SLURM with two cores."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.runs import (
    assert_same_results,
    finished_replicates,
    rrr,
    started,
    wait_for,
    write_study,
)

pytestmark = [
    pytest.mark.outside_ci,
    pytest.mark.skipif("RRR_SLURM_FOLDER" not in os.environ, reason="needs make test-slurm"),
]
CLUSTER = """\
scheduler: slurm
cores: 1
memory: 2GB
walltime: 00:30:00
min_jobs: 3
max_jobs: 3
poll_seconds: 2
interface: lo
"""


def jobs(state="PENDING,RUNNING"):
    return subprocess.check_output(["squeue", "-h", "-o", "%i", "-t", state], text=True).split()


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(replicates, cluster=CLUSTER):
        (tmp_path / "cluster.yaml").write_text(cluster)
        write_study(tmp_path / "study.yaml", n=150, m=30, p=20, replicates=replicates)
        return "run", "study.yaml", "--store", "store", "--cluster", "cluster.yaml"

    return command


def test_cancelled_jobs_are_replaced_and_results_are_the_same(command):
    with started(*command(3_000_000)) as process:
        wait_for(lambda: finished_replicates("store"))
        cancelled = {jobs("RUNNING")[0], jobs("PENDING")[0]}
        subprocess.run(["scancel", *cancelled], check=True)
        wait_for(lambda: len(set(jobs()) - cancelled) == 3)
        messages = process.communicate(timeout=600)[1]
    assert process.returncode == 0, messages
    assert "in the queue" in messages
    assert not jobs()
    assert rrr("run", "study.yaml", "--store", "local").returncode == 0
    assert_same_results("store", "local")


def test_an_interrupt_leaves_no_job(command):
    with started(*command(10**8)) as process:
        wait_for(lambda: jobs("RUNNING") and jobs("PENDING"))
        process.send_signal(signal.SIGTERM)
        assert process.wait(timeout=60) == 130, process.stderr.read()
    assert not jobs()


def test_work_scales_the_number_of_jobs(command):
    with started(*command(10**8, CLUSTER.replace("min_jobs: 3", "min_jobs: 1"))) as process:
        wait_for(lambda: len(jobs()) == 3)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == 130, process.stderr.read()
    assert rrr(*command(10)[:3], "small", "--cluster", "cluster.yaml").returncode == 0
    assert not jobs()


@pytest.mark.parametrize(
    ("line", "message"),
    [("queue: absent", "slurm refused the job"), ("python: /bin/false", "without their workers")],
)
def test_jobs_that_cannot_run_end_the_run_with_a_reason(command, line, message):
    done = rrr(*command(10, CLUSTER + line))
    assert done.returncode == 1
    assert message in done.stderr
    assert not jobs()


def test_a_slow_plug_in_gets_the_most_jobs(command):
    arguments = command(
        1, CLUSTER.replace("min_jobs: 3", "min_jobs: 1").replace("jobs: 3", "jobs: 4")
    )
    Path("m.py").write_text("import time\ndef slow(y, x):\n    time.sleep(2)\n    return 1")
    write_study(Path("study.yaml"), selectors="m.py:slow", replicates=1000, r=2, b0=1)
    with started(*arguments) as process:
        wait_for(lambda: len(jobs()) == 4)
        wait_for(lambda: "It has about" in rrr("status", "store").stdout)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == 130, process.stderr.read()


def test_an_array_and_its_merge_are_one_step_and_resume(command, monkeypatch):
    command(1_500_000)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    assert rrr("init", "slurm-array").returncode == 0
    script = Path("slurm-array.sh")
    script.write_text(script.read_text().replace("shards=10", "shards=3"))

    def submit(*options):
        said = subprocess.check_output(
            ["bash", script, "study.yaml", "--cpus-per-task=1", *options], text=True
        )
        return re.findall(r"\d+", said)

    array, merge = submit()
    wait_for(lambda: finished_replicates("study-shards/2.zarr"))
    subprocess.run(["scancel", f"{array}_2"], check=True)
    wait_for(lambda: not jobs("PENDING,RUNNING,COMPLETING"), 600)
    assert "are pending or failed" in Path(f"slurm-{merge}.out").read_text()
    assert "Shard 2/3: " in rrr("status", "study-shards").stdout
    submit("--array=2")
    wait_for(lambda: not jobs("PENDING,RUNNING,COMPLETING"), 600)
    assert rrr("run", "study.yaml", "--store", "local").returncode == 0
    assert_same_results("study.zarr", "local")
