import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

from pipeline._utils import processes
from pipeline.errors import ProcessEnded
from tests.support.r import needs_r, r_function
from tests.support.runs import ROOT

pytestmark = needs_r
EVALUATE = "fit <- function(code) eval(parse(text = code))"


@pytest.fixture
def run(tmp_path):
    fit = r_function(tmp_path, EVALUATE)
    return lambda code: fit(code=code, rng=np.random.default_rng(0))


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_input_and_output_leave_the_messages_alone(run):
    pid = run("Sys.getpid()")
    run("print(1); cat('a'); message('b'); system('echo c; cat'); closeAllConnections()")
    assert run("length(c(readLines('stdin'), readLines(stdin()), scan(quiet = TRUE)))") == 0
    assert run("Sys.getenv('OPENBLAS_NUM_THREADS')") == "1"
    assert run("Sys.getpid()") == pid


@pytest.mark.parametrize(
    ("code", "how"),
    [
        ("quit()", "exited with status 0"),
        ("system('sleep 60 &'); tools::pskill(Sys.getpid(), 9)", "was killed"),
    ],
)
def test_an_ending_is_tried_twice_and_then_reported(run, tmp_path, code, how):
    with pytest.raises(ProcessEnded, match=rf"R {how}.*during rival\.R:fit"):
        run(f"cat(runif(1), tempdir(), '', file = '{tmp_path}/log', append = TRUE); {code}")
    first, folder, second, _ = (tmp_path / "log").read_text().split()
    assert first == second
    assert not Path(folder).parent.exists()
    assert run("1") == 1


def test_an_ending_by_chance_costs_nothing(run, tmp_path):
    once = f"if (dir.create('{tmp_path}/once', FALSE)) quit(); runif(1)"
    assert run(once) == run("runif(1)")


def test_ctrl_c_leaves_no_stale_reply(run, tmp_path):
    def interrupt():
        wait_until((tmp_path / "started").exists)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    pid, before = run("Sys.getpid()"), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Thread(target=interrupt).start()
            run(f"file.create('{tmp_path}/started'); Sys.sleep(60); 1")
    finally:
        signal.signal(signal.SIGINT, before)
    assert has_ended(pid)
    assert run("2") == 2


def test_threads_get_their_own_replies(run):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, map(str, range(100)))) == list(range(100))


@pytest.mark.parametrize("kill", [subprocess.Popen.kill, processes.end])
def test_r_and_its_folder_go_when_python_is_killed(tmp_path, kill):
    (tmp_path / "rival.R").write_text(
        "fit <- function(to) { cat(Sys.getpid(), getwd(), fill = 999, file = to); repeat {} }"
    )
    script = """if True:
        import pathlib, numpy
        from pipeline.study.parts.r_function import from_r_file
        here = pathlib.Path.cwd()
        from_r_file("rival.R:fit", here, {})(to=str(here / "log"), rng=numpy.random.default_rng())
    """
    log, variables = tmp_path / "log", {**os.environ, "PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, env=variables) as python:
        try:
            wait_until(lambda: log.exists() and log.read_text().endswith("\n"))
        finally:
            kill(python)
    pid, folder = log.read_text().split()
    wait_until(lambda: has_ended(int(pid)) and not Path(folder).parent.exists())
