"""No process that a plug-in started, and none of its shared memory, outlasts the run."""

import json
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.support.runs import is_gone, started, wait_for, write_study

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it looks in /dev/shm")

CODE = """
import json, os, pathlib, subprocess, time
from multiprocessing.shared_memory import SharedMemory
import joblib, numpy as np, psutil

def starts(y, x, crash, log):
    if os.path.exists(log) or "--store" in psutil.Process().parent().cmdline():
        return 1  # The driver's trial is left out.
    subprocess.Popen(["sh", "-c", "trap '' TERM; exec sleep 600"])
    joblib.Parallel(2)(joblib.delayed(np.sum)(np.ones(300_000)) for _ in range(2))
    shared = [f"/dev/shm/{SharedMemory(create=True, size=8).name}"]
    for pattern in ("sem.loky-%d-*", "joblib_memmapping_folder_%d_*"):
        shared += map(str, pathlib.Path("/dev/shm").glob(pattern % os.getpid()))
    family = [os.getpid(), *(child.pid for child in psutil.Process().children(recursive=True))]
    pathlib.Path(f"{log}.new").write_text(json.dumps([os.getppid(), family, shared]))
    os.rename(f"{log}.new", log)
    while not os.path.exists(f"{log}.seen"):
        time.sleep(0.05)
    return os.abort() if crash else 1
"""


@pytest.mark.parametrize(
    ("workers", "ending"),
    [
        *(("local", ending) for ending in ("return", "crash", "worker killed", "driver killed")),
        *(("own", ending) for ending in ("return", "crash")),
    ],
)
def test_nothing_is_left(tmp_path, store, on_client, workers, ending):
    (tmp_path / "starts.py").write_text(CODE)
    log = tmp_path / "log"
    method = {"name": "starts.py:starts", "crash": ending == "crash", "log": str(log)}
    config = write_study(tmp_path / "study.yaml", r=0, b0=1, replicates=1, selectors=[method])
    where = on_client if workers == "own" else ("--workers", 1)
    with started("run", config, "--store", store, *where) as driver:
        wait_for(lambda: log.exists() or driver.poll() is not None)
        worker, family, shared = json.loads(log.read_text())
        processes = list(map(psutil.Process, family))
        try:
            assert len(shared) > 1
            if "killed" in ending:
                psutil.Process(worker if "worker" in ending else driver.pid).kill()
            else:
                log.with_suffix(".seen").touch()
            assert driver.wait(120) == 0 or ending == "driver killed"
            wait_for(lambda: all(map(is_gone, processes)), 40)
            assert not [name for name in shared if Path(name).exists()]
            assert "leaked" not in driver.stderr.read()
        finally:
            for process in processes:
                with suppress(psutil.Error):
                    process.kill()
