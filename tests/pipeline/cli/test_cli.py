import json
import os
import pty
import re
import subprocess
import sys
import warnings
from contextlib import suppress
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pandas as pd
import psutil
import pytest

import pipeline
from tests.support.runs import (
    COMMAND,
    assert_same_results,
    finished_replicates,
    rrr,
    rrr_process,
    started,
    study,
    wait_for,
    write_study,
)


def test_a_new_user_from_init_to_summary(tmp_path, monkeypatch):
    def command(*args):
        if args[0] == "run":
            done = rrr_process(*args, env={**os.environ, "PYTHONWARNINGS": "default::UserWarning"})
        else:
            with warnings.catch_warnings(action="error", category=UserWarning):
                done = rrr(*args)
        assert done.returncode == 0, done.stderr
        assert "Warning" not in done.stderr
        return done

    monkeypatch.chdir(tmp_path)
    command("init", "mine")
    assert rrr("init", "mine").returncode == 2
    assert "3,000 in all" in command("plan", "mine.yaml").stdout
    first = command("run", "mine.yaml", "--store", "s.zarr")
    assert "recovery rate" in first.stdout
    assert "3,000 of 3,000 replicates" in first.stderr
    second = command("run", "mine.yaml", "--store", "s.zarr")
    assert "Nothing to compute" in second.stderr
    assert second.stdout == first.stdout
    status = json.loads(command("status", "s.zarr", "--json").stdout)
    assert (status["complete"], status["done"], status["locked_by"]) == (True, 12_000, None)
    assert command("summarize", "s.zarr", "--csv", "out.csv").stdout == first.stdout
    assert rrr("summarize", "s.zarr", "--csv", "mine.yaml").returncode == 2
    table = pd.read_csv(tmp_path / "out.csv")
    assert len(table) == 60
    assert table.query("r == 5 and selector == 'STRS'").recovery_rate.min() > 0.95


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["run", "absent.yaml", "--store", "s"], "absent.yaml: No such file"),
        (["run", "a.yaml", "--store", "s", "--workers", "1", "--scheduler", "x"], "only one"),
        (["run", "a.yaml", "--store", "s", "--shard", "0/3"], "I from 1 to N"),
        (["run", "a.yaml", "--store", "s", "--dashboard", "--scheduler", "x"], "its own dashboard"),
        (["merge", "absent", "--store", "s"], "no store at absent"),
        (["status", "absent"], "no store at absent"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(tmp_path, monkeypatch, args, message):
    monkeypatch.chdir(tmp_path)
    done = rrr(*args)
    assert done.returncode == 2
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_workers_order_and_neighbours_change_nothing(run, on_client, tmp_path, small_tiles):
    common = {"replicates": 100, "selectors": ["STRS", "SSTRS", "BSW-1"]}
    run(into=tmp_path / "reference", noise=["gaussian", "t6"], **common)
    turned = {"noise": ["t6", "gaussian"], "b0": [0.3, 0.2], "r": [5, 2, 0], **common}
    config = write_study(tmp_path / "turned.yaml", **turned)
    places = [["--workers", 1], ["--workers", 2], on_client]
    for index, place in enumerate(places):
        assert rrr("run", config, "--store", tmp_path / str(index), *place).returncode == 0
        assert_same_results(tmp_path / "reference", tmp_path / str(index))

    alone = run(replicates=100, selectors=["STRS"], r=5, b0=0.3).selected_rank.squeeze()
    among = run(into=tmp_path / "reference", noise=["gaussian", "t6"], **common).selected_rank
    assert list(alone.values) == list(
        among.sel(r=5, b0=0.3, noise="gaussian", selector="STRS").values
    )


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(f"import pipeline\nprint('once')\npipeline.run({study()!r}, 's', workers=1)")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "once\n")
    assert finished_replicates(tmp_path / "s") == 240


@pytest.mark.parametrize("flags", [[], ["--dashboard"]])
def test_local_workers_have_one_thread_and_listen_on_loopback(tmp_path, store, flags):
    config = write_study(tmp_path / "long.yaml", replicates=10**7)
    environment = {**os.environ, "OMP_NUM_THREADS": "8", "OPENBLAS_NUM_THREADS": "8"}
    with started(
        "run", config, "--store", store, "--workers", 2, *flags, env=environment
    ) as process:
        wait_for(lambda: finished_replicates(store))
        if flags:
            line = next(line for line in process.stderr if line.startswith("Dashboard: "))
            assert line.split()[1].startswith("http://127.0.0.1:")
            with build_opener(ProxyHandler({})).open(line.split()[1], timeout=60) as page:
                assert b"bokeh" in page.read()
        driver = psutil.Process(process.pid)
        workers = driver.children()
        assert [worker.environ()["OPENBLAS_NUM_THREADS"] for worker in workers] == ["1", "1"]
        sockets = [
            c for p in [driver, *workers] for c in p.net_connections() if c.status == "LISTEN"
        ]
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}


def test_help_loads_no_heavy_library():
    code = "import sys, pipeline.cli; print({'numpy', 'dask', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_worker_starts_without_pandas():
    code = "import sys, pipeline.execution.worker; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def in_a_terminal(*args):
    """Standard output of the real command, when that is a terminal."""
    reader, writer = pty.openpty()
    process = subprocess.Popen([*COMMAND, *map(str, args)], stdout=writer)
    os.close(writer)
    text = b""
    with suppress(OSError):  # Linux ends a terminal's output with an error.
        while block := os.read(reader, 4096):
            text += block
    os.close(reader)
    assert process.wait() == 0
    return text.decode().replace("\r", "")


def test_a_large_run_ends_with_a_comparison_in_a_terminal(tmp_path, store):
    path = write_study(tmp_path / "s.yaml", b0=[0.1 + 0.01 * step for step in range(20)])
    shown = in_a_terminal("run", path, "--store", store, "--workers", 1)
    rates = pipeline.summarize(store).recovery_rate.mean("setting")
    assert len(shown.splitlines()) < 12
    assert f"rrr summarize {store}" in shown
    for label in ("STRS", "BSW-1.1"):
        printed = re.search(rf"{label} +(\d\.\d{{3}}) ", shown)[1]
        assert abs(float(printed) - rates.sel(selector=label)) < 0.0005 + 1e-12  # It may be a tie.
    assert len(rrr("run", path, "--store", store).stdout.splitlines()) > 60


@pytest.mark.parametrize("command", ["select", "fit"])
def test_files_are_written_though_nobody_reads_the_output(tmp_path, command):
    rng = np.random.default_rng(0)
    for name in "yx":
        np.savetxt(tmp_path / f"{name}.csv", rng.normal(size=(30, 3)), delimiter=",")
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*COMMAND, command, "--y", "y.csv", "--x", "x.csv", "--save", "fit"],
        cwd=tmp_path,
        stdout=writer,
        stderr=writer,
        env={**os.environ, "PYTHONUNBUFFERED": "1"},
    )
    os.close(writer)
    assert done.returncode == 0
    assert len(pd.read_csv(tmp_path / "fit" / "coefficients.csv")) >= 3
