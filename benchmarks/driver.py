"""The real driver and a real Dask scheduler, with 1,000 worker threads that sleep.

At 1 s a replicate, a method sleeps in the worker's thread, and the store is real. At 3 µs, each
tile is one sleep, and nothing is stored, since this machine could not write that fast.
"""

import multiprocessing
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil

from pipeline.execution import job, worker
from pipeline.execution.tally import SELECTORS_START, Tally

PROCESSES, THREADS = 8, 125
SLEPT = []


def sleep(seconds):
    time.sleep(seconds)
    SLEPT.append(seconds)


def sleeping_tile(packed, strip, seconds):
    start, stop = strip.band.bounds(strip.columns[0])
    counts = (stop - start).max(axis=1)
    done = np.outer(counts, np.r_[0, np.ones(1 + stop.shape[1])])
    spent = done * np.r_[0, 3e-6, np.zeros(stop.shape[1])]
    sleep(spent[:, SELECTORS_START - 1].sum())
    tally = Tally(strip.band.rows.start + np.arange(len(counts)), done, done, spent)
    return worker.Stored([worker.Receipt(tally, [], {})])


def stand_in(for_tiles):
    """This runs on each worker."""
    job.Job.needs_sandbox = False
    if for_tiles:
        worker._fill_tile = sleeping_tile
    sys.modules.setdefault("slept", sys.modules[__name__])


def one_second(u):
    sys.modules.get("slept", time).sleep(0.5 + u)  # A trial before the run is not counted.
    return {"value": u}


def uniform(rng, draw):
    return {"u": rng.random()}


def measure(study, for_tiles):
    from distributed import Client, LocalCluster

    import pipeline
    from benchmarks import driver
    from pipeline.execution.backends.pool import quiet_dask
    from pipeline.sweeps.filling import IncompleteRun

    with ExitStack() as stack:
        stack.enter_context(quiet_dask())
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": False}
        cluster = stack.enter_context(
            LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options)
        )
        command = [sys.executable, "-m", "benchmarks.driver", cluster.scheduler_address]
        for _ in range(PROCESSES):
            stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        client.wait_for_workers(PROCESSES)
        client.run(driver.stand_in, for_tiles)
        folder, peak, own = (
            stack.enter_context(tempfile.TemporaryDirectory()),
            [0],
            psutil.Process(),
        )
        threading.Thread(target=watch_memory, args=(own, peak), daemon=True).start()
        started, cpu = time.monotonic(), time.process_time()
        with suppress(*[IncompleteRun] * for_tiles):
            pipeline.run(study, Path(folder, "store"), client, progress=False)
        seconds, cpu = time.monotonic() - started, time.process_time() - cpu
        slept = sum(client.run(driver.seconds_slept).values())
        return seconds, slept / (PROCESSES * THREADS * seconds), cpu / seconds, peak[0]


def seconds_slept():
    return sum(SLEPT)


def watch_memory(process, peak):
    while True:
        peak[0] = max(peak[0], process.memory_info().rss / 1e6)
        time.sleep(0.2)


async def work(address):
    from distributed import Worker

    from pipeline.execution.backends.pool import quiet_dask

    options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with quiet_dask():
        async with Worker(address, nthreads=THREADS, memory_limit=0, **options) as one:
            await one.finished()


def main(*wanted):
    from benchmarks import driver
    from benchmarks.commands import LOW_DIMENSIONAL, SELECTORS

    cheap = {"selectors": SELECTORS, "grid": LOW_DIMENSIONAL}
    costly = {
        "generator": driver.uniform,
        "selectors": driver.one_second,
        "grid": {"draw": range(100)},
    }
    runs = {
        "3 µs, 6 × 10⁹": (cheap | {"replicates": 95_238_095}, True),
        "3 µs, 6 × 10¹⁰": (cheap | {"replicates": 952_380_952}, True),
        "1 s, 2.4 × 10⁵": (costly | {"replicates": 2400}, False),
    }
    print(
        "| Replicates | Run | Busy | Driver and scheduler | Their memory |\n|---|---|---|---|---|"
    )
    for name, arguments in runs.items():
        if not wanted or any(word in name for word in wanted):
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                seconds, busy, cpu, memory = fresh.apply(driver.measure, arguments)
            print(
                f"| {name} | {seconds:.0f} s | {busy:.1%} | {cpu:.0%} | {memory:.0f} MB |",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("tcp://"):
        import asyncio

        asyncio.run(work(sys.argv[1]))
    else:
        main(*sys.argv[1:])
