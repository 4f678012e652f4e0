import subprocess
import sys

import pytest

from pipeline import InputError
from pipeline.execution.backends.job_recipe import make_cluster
from pipeline.study.cluster import load_cluster
from pipeline.study.definition import shipped_studies

EXAMPLES = sorted(shipped_studies()["starter"].parent.glob("clusters/*.yaml"))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_makes_a_job_with_tls_and_one_thread(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "cluster.yaml"
    path.write_text(example.read_text() + "scheduler_options: {host: 127.0.0.1}\n")
    with make_cluster(load_cluster(path)) as cluster:
        script = cluster.job_script()
    for expected in ("tls://127.0.0.1", "--tls-key", "--nthreads 1", "OMP_NUM_THREADS=1", "04:00"):
        assert expected in script


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("walltime", "wall_time", r":5: wall_time: unknown key. Did you mean 'walltime'"),
        ("max_jobs: 20", "", "max_jobs: this key is required"),
        ("max_jobs: 20", "max_jobs: 2\nmin_jobs: 3", "above max_jobs"),
        ("scheduler: slurm", "scheduler: condor", "'slurm', 'pbs', 'sge' or 'lsf'"),
        ("max_jobs: 20", "max_jobs: 2\nlsf_units: MB", "slurm has no such option"),
    ],
)
def test_a_bad_cluster_file_is_refused(tmp_path, old, new, message):
    path = tmp_path / "cluster.yaml"
    path.write_text(EXAMPLES[-1].read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_cluster(path)


def test_loading_a_cluster_file_leaves_ctrl_c_alone():
    code = (
        "import pathlib, signal; from pipeline.study.cluster import load_cluster\n"
        "signal.signal(signal.SIGINT, print)\n"
        f"load_cluster(pathlib.Path({str(EXAMPLES[0])!r}))\n"
        "assert signal.getsignal(signal.SIGINT) is print"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
