import json
import random
import signal
import time
from functools import partial

import psutil
import pytest

import pipeline
from pipeline import InputError, RunError
from pipeline.store import lock
from pipeline.store.archive import open_store
from pipeline.store.storage import open_storage
from pipeline.workflows.maintenance import find_damage
from tests.support.runs import (
    assert_same_results,
    finished_replicates,
    is_gone,
    rrr,
    started,
    wait_for,
    write_study,
)

SHAPE = {"n": 150, "m": 30, "p": 20}


def kill_at_random(config, store, rng, kills):
    """Kill workers and drivers until the count is used up or the run ends; return those made."""
    made = 0
    while made < kills:
        kept = finished_replicates(store)
        with started("run", config, "--store", store, "--workers", 2) as process:
            driver = psutil.Process(process.pid)
            # Start-up dominates a short run, so time is counted from an event: the lock is taken
            # just before the catalog changes, and a first result just after.
            if rng.random() < 0.5:
                wait_for(lambda: process.poll() is not None or driver.children())  # noqa: B023
            else:
                wait_for(lambda: process.poll() is not None or finished_replicates(store) > kept)  # noqa: B023
            while made < kills:
                time.sleep(rng.uniform(0, 1.2))
                if process.poll() is not None:
                    assert process.returncode == 0, process.stderr.read()
                    return made
                workers, made = driver.children(), made + 1
                if not workers or rng.random() < 0.55:
                    break
                rng.choice(workers).kill()
            workers = driver.children()
        wait_for(lambda: all(map(is_gone, workers)))  # noqa: B023
    return made


def survive(tmp_path, seed, kills, replicates, place=()):
    rng, store, made = random.Random(seed), tmp_path / f"killed-{seed}", 0
    small = {**SHAPE, "replicates": replicates}
    grown = {
        **SHAPE,
        "replicates": 3 * replicates // 2,
        "r": [0, 2, 5, 9],
        "selectors": ["GRS", "STRS", "BSW-1.1"],
    }
    for changes in (small, grown):
        config = write_study(tmp_path / "study.yaml", **changes)
        made += kill_at_random(config, store, rng, kills // 2)
        done = rrr("run", config, "--store", store, *place)
        assert done.returncode == 0, done.stderr
        assert "recomputing" not in done.stderr  # No kill may look like damage.
    if not (tmp_path / "calm").exists():
        assert rrr("run", config, "--store", tmp_path / "calm", *place).returncode == 0
    assert_same_results(store, tmp_path / "calm")
    assert not find_damage(open_store(store))
    assert not list(store.rglob("*.partial"))
    return made


def test_random_kills_during_creation_and_extension(tmp_path, on_client):
    assert survive(tmp_path, seed=0, kills=8, replicates=250_000, place=on_client) >= 4


@pytest.mark.outside_ci
def test_a_hundred_kills(tmp_path):
    made = seed = 0
    while made < 100:
        seed += 1
        made += survive(tmp_path, seed, kills=16, replicates=700_000)
    print(f"{made} kills over {seed} stores")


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
