"""How busy 32 real workers stay with a sleeping method, and how good the estimates of time are.

Sleeping lets a small machine hold many workers. They are started beforehand, as on a cluster that
is already up, and have run a few replicates of another study.
"""

import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np

import pipeline
from benchmarks.commands import rrr
from pipeline._utils.progress import Progress
from pipeline.execution.backends.pool import local_pool
from pipeline.study.definition import load_study, shipped_studies
from pipeline.study.grid import expand
from pipeline.sweeps.planning import estimate
from pipeline.sweeps.running import run_study
from pipeline.sweeps.workers import open_workers

WORKERS = 32


def tenfold(y, x, r, draw):
    time.sleep(seconds := 2.0 if (r, draw % 2) == (2, 1) else 0.2)
    return {"slept": seconds}


def heavy_tail(y, x, rng):
    """Lognormal with a mean of 0.2 s. One replicate in a thousand takes over 4 s."""
    time.sleep(seconds := 0.2 * rng.lognormal(-0.72, 1.2))
    return {"slept": seconds}


def study_of(method, replicates, seed=19):
    grid = {"n": 30, "m": 6, "p": 5, "r": [1, 2, 3], "b0": 1, "draw": list(range(8))}
    return {"seed": seed, "selectors": method, "replicates": replicates, "grid": grid}


class Recorded(Progress):
    def __init__(self):
        super().__init__(shown=False)
        self.forecasts = []

    def advance(self, replicates):
        super().advance(replicates)
        self.forecasts.append((time.monotonic(), self.seconds_left))

    def worst_error(self, started, ended):
        """Of the time left, from a tenth of the run until ten seconds before its end."""
        first = started + (ended - started) / 10
        pairs = [(left, ended - at) for at, left in self.forecasts if first < at < ended - 10]
        return max(abs(left / true - 1) for left, true in pairs)


def timed_run(pool, study, store):
    started, progress = time.monotonic(), Recorded()
    with open_workers(lambda: nullcontext(pool), progress) as workers:
        run_study(load_study(study), store, workers)
    ended = time.monotonic()
    return ended - started, progress.worst_error(started, ended)


def planned(study, workers):
    loaded = load_study(study)
    return estimate(loaded, expand(loaded), workers).wall_seconds


def sleeping(folder):
    studies = {"Tenfold": study_of(tenfold, 300), "A heavy tail": study_of(heavy_tail, 750)}
    plans = {name: planned(study, WORKERS) for name, study in studies.items()}
    print(
        "| Cost | Run | Busy | Worst error of the time left | `rrr plan` |\n|---|---|---|---|---|"
    )
    with local_pool(WORKERS) as pool:
        pool.client.wait_for_workers(WORKERS)
        pipeline.run(study_of(tenfold, 60, seed=0), folder / "warm", pool.client, progress=False)
        for name, study in studies.items():
            seconds, error = timed_run(pool, study, folder / name)
            busy = float(pipeline.open_results(folder / name).slept.sum()) / WORKERS / seconds
            print(
                f"| {name} | {seconds:.0f} s | {busy:.1%} | {error:.0%} | {plans[name]:.0f} s |",
                flush=True,
            )


def shipped(folder):
    studies = shipped_studies()
    studies |= {path.stem: path for path in studies["exp1"].parent.glob("examples/*.yaml")}
    ratios = []
    for name, path in studies.items():
        if (plan := planned(path, 2)) > 120:
            print(f"{name}: planned {plan:.0f} s, and not run")
            continue
        seconds = rrr("run", path, "--store", folder / name, "--workers", 2).seconds
        ratios.append(plan / seconds)
        print(f"{name}: planned {plan:.1f} s, took {seconds:.1f} s", flush=True)
    print(f"The plans were {np.min(ratios):.2f} to {np.max(ratios):.2f} times the runs.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (sleeping, shipped):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(scratch))
