import json
import signal
import subprocess
import sys
from functools import partial

import dask
import psutil
import pytest
from distributed import Client, LocalCluster

import pipeline
from pipeline import InputError, RunError
from pipeline.execution.backends.pool import quiet_dask
from pipeline.store.files import lock
from pipeline.store.files.storage import open_storage
from pipeline.sweeps.filling import Filler
from tests.support.runs import (
    finished_replicates,
    is_gone,
    rrr,
    started,
    study,
    wait_for,
    write_study,
)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_stops_everything_and_says_how_to_resume(tmp_path, store, number):
    config = write_study(tmp_path / "long.yaml", replicates=10**7)
    heed = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # The tests may run under nohup.
    with started("run", config, "--store", store, "--workers", 1, preexec_fn=heed) as process:
        kept = wait_for(lambda: finished_replicates(store))
        workers = psutil.Process(process.pid).children()
        process.send_signal(number)
        message = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert f"To resume, run:\n  rrr run {config} --store {store}" in message
    assert "Traceback" not in message
    assert workers
    assert all(map(is_gone, workers))
    assert finished_replicates(store) >= kept
    assert lock.describe_holder(open_storage(store)) is None


def test_a_second_driver_is_refused_and_a_dead_one_needs_no_clean_up(run, tmp_path, store):
    config = write_study(tmp_path / "long.yaml", replicates=10**7)
    with started("run", config, "--store", store, "--workers", 1) as process:
        wait_for(lambda: finished_replicates(store))
        with pytest.raises(InputError, match=f"in use by another run: process {process.pid}"):
            run()
        assert pipeline.summarize(store).n_done.sum() > 0  # Reading needs no lock.
    assert run().status[:, :40].all()


def test_a_replaced_drivers_workers_cannot_write(store, monkeypatch):
    storage = open_storage(store)
    with lock.hold_lock(storage, print) as old:
        old.write("file", b"old")
        monkeypatch.setattr(lock, "_is_alive", lambda holder: False)
        with lock.hold_lock(storage, print) as new:
            new.write("file", b"new")
            with pytest.raises(RunError, match="another run took the store over"):
                old.write("file", b"stale")
    assert storage.read("file") == b"new"


def test_another_machines_lock_is_judged_by_its_heartbeat(store, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.05)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 3)
    storage, path = open_storage(store), store / "_rrr/locks/1"
    with lock.hold_lock(storage, print):
        left_behind = json.loads(path.read_text())
        monkeypatch.setattr(lock, "_machine", lambda: "elsewhere")
        with pytest.raises(InputError, match="in use"), lock.hold_lock(storage, print):
            pass
    path.write_text(json.dumps(left_behind))
    with lock.hold_lock(storage, print) as writer:
        assert writer.number == 2


def test_workers_with_other_code_or_another_disk_are_refused_first(run, store, monkeypatch):
    with monkeypatch.context() as patch:
        versions = iter(["the driver's", *["the worker's"] * 9])
        patch.setattr("pipeline.execution.job.code_version", lambda: next(versions))
        with pytest.raises(RunError, match="Install the same version"):
            run()
    with monkeypatch.context() as patch:
        patch.setattr(lock.Writer, "is_current", lambda self: False)
        with pytest.raises(RunError, match="cannot see this run's store"):
            run(into=store.with_name("other"))
    assert not (store / "zarr.json").exists()


def test_a_hidden_drivers_lock_is_judged_by_its_heartbeat(store, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.05)
    storage = open_storage(store)

    def hidden(pid=None, visible=psutil.Process):
        if pid:
            raise psutil.NoSuchProcess(pid)
        return visible()

    with lock.hold_lock(storage, print) as writer:
        monkeypatch.setattr(psutil, "pid_exists", lambda pid: False)
        monkeypatch.setattr(psutil, "Process", hidden)
        with pytest.raises(InputError, match="in use"), lock.hold_lock(storage, print):
            pass
        assert writer.is_current()


def test_paused_workers_end_the_run_with_advice(store, monkeypatch):
    monkeypatch.setattr("pipeline.execution.health.PAUSED_SECONDS", 1)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "20MB"}
    with (
        quiet_dask(),
        dask.config.set({"distributed.worker.memory.monitor-interval": "10ms"}),
        LocalCluster(n_workers=1, processes=False, protocol="tcp", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        wait_for(lambda: cluster.workers[0].status.name == "paused")
        with pytest.raises(RunError, match="Raise `memory`"):
            pipeline.run(study(), store, client, progress=False)


def test_a_frozen_scheduler_ends_the_run(store, monkeypatch):
    monkeypatch.setattr("pipeline.execution.health.SCHEDULER_SECONDS", 1)
    file = store.with_name("scheduler.json")
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--scheduler-file", file]
    command += ["--host", "127.0.0.1", "--port", "0", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as scheduler, quiet_dask():
        try:
            with Client(scheduler_file=str(file), set_as_default=False) as client:
                scheduler.send_signal(signal.SIGSTOP)
                with pytest.raises(RunError, match="scheduler has not answered"):
                    pipeline.run(study(), store, client, progress=False)
                scheduler.send_signal(signal.SIGCONT)
        finally:
            scheduler.kill()


def test_an_unusable_temporary_folder_is_one_line(store, tmp_path):
    config = write_study(tmp_path / "study.yaml")
    with dask.config.set({"temporary-directory": str(config / "scratch")}):
        done = rrr("run", config, "--store", store)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("Error: Dask's temporary-directory")


def test_damage_that_appears_during_a_run_is_mended_in_it(run, store, tmp_path, monkeypatch):
    run()
    calm, compute = run(into=tmp_path / "calm", replicates=80), Filler._compute

    def after_a_stale_write(*arguments):
        monkeypatch.setattr(Filler, "_compute", compute)
        (store / "steps/c.0.0.0").write_bytes(b"")
        compute(*arguments)

    monkeypatch.setattr(Filler, "_compute", after_a_stale_write)
    assert run(replicates=80).equals(calm)
