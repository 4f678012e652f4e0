"""What a replicate of a user's own study costs, beside a bare loop of the same functions.

Ours is a whole `pipeline.run` on one worker: the CPU time of the driver, the worker, its sandbox
and R, less that of a run of a few replicates.
"""

import shutil
import statistics
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import pipeline
from benchmarks.loops import rss_by_rank, singular_values, strs_rule
from pipeline.execution.backends.pool import local_pool

ROUNDS, SECONDS = 5, 4


def model(rng, n, p, m):
    x = rng.normal(size=(n, p))
    a = rng.normal(size=(p, 2)) @ rng.normal(size=(2, m))
    return {"y": x @ a + rng.normal(size=(n, m)), "x": x, "coefficients": a, "rank": 2}


def fixed_model(setting_rng, n, p, m):
    x = setting_rng.normal(size=(n, p))
    signal = x @ setting_rng.normal(size=(p, 2)) @ setting_rng.normal(size=(2, m))
    return lambda rng: {"y": signal + rng.normal(size=(n, m)), "x": x, "rank": 2}


def least_squares(y, x):
    return np.linalg.lstsq(x, y)[0]


def loss(fit, data):
    return np.sum((fit.coefficients - data["coefficients"]) ** 2)


def corner(y, x):
    return {"corner": y[0, 0]}


def least_squares_loop(rng, grid):
    def replicate():
        data = model(rng, **grid)
        return loss(SimpleNamespace(coefficients=least_squares(data["y"], data["x"])), data)

    return replicate


def strs_loop(rng, grid):
    """It decomposes X once, as a careful user would."""
    draw = fixed_model(rng, **grid)
    basis, (n, p, m) = np.linalg.qr(draw(rng)["x"])[0], grid.values()
    select = strs_rule(SimpleNamespace(setting=(n, m, p, p)))

    def replicate():
        y = draw(rng)["y"]
        return select(rss_by_rank(singular_values(basis.T @ y) ** 2, np.vdot(y, y)))

    return replicate


def cpu_seconds():
    own = psutil.Process()
    return sum(sum(one.cpu_times()[:4]) for one in [own, *own.children(recursive=True)])


def loop_seconds(replicate):
    started, count = time.process_time(), 0
    while time.process_time() - started < SECONDS / 4:
        replicate()
        count += 1
    return (time.process_time() - started) / count


def run_seconds(client, folder, study, count):
    costs = []
    for replicates in (20, 20 + count):
        shutil.rmtree(folder / "store", ignore_errors=True)
        started = cpu_seconds()
        pipeline.run(study | {"replicates": replicates}, folder / "store", client, progress=False)
        costs.append(cpu_seconds() - started)
    return (costs[1] - costs[0]) / count


def main(client, folder):
    rng, small = np.random.default_rng(0), {"n": 30, "p": 5, "m": 8}
    studies = {
        "Least squares and a loss": (
            {"generator": model, "selectors": least_squares, "record": loss},
            least_squares_loop,
        ),
        "A fixed X and STRS": ({"generator": fixed_model, "selectors": "STRS"}, strs_loop),
    }
    print("| Study | (n, p, m) | Loop | This package | Over the loop |\n|---|---|---|---|---|")
    for name, (study, loop) in studies.items():
        for grid in (small, {"n": 200, "p": 50, "m": 50}):
            replicate, rounds = loop(rng, grid), []
            count = int(SECONDS / loop_seconds(replicate))
            for _ in range(ROUNDS + 1):  # The first round starts the processes.
                bare = loop_seconds(replicate)
                ours = run_seconds(client, folder, study | {"grid": grid}, count)
                bare = (bare + loop_seconds(replicate)) / 2
                rounds.append((1e6 * bare, 1e6 * ours, ours / bare))
            bare, ours, ratio = np.median(rounds[1:], axis=0)
            shape = tuple(grid.values())
            print(
                f"| {name} | {shape} | {bare:,.0f} µs | {ours:,.0f} µs | {ratio:.2f} |", flush=True
            )

    if not shutil.which("Rscript"):
        print("\nR is not installed, so its calls were not timed.")
        return
    (folder / "m.R").write_text("corner <- function(y, x) list(corner = y[1, 1])")
    both = [
        {"generator": model, "selectors": one, "grid": small}
        for one in (f"{folder}/m.R:corner", corner)
    ]
    rounds = [[run_seconds(client, folder, one, 5000) for one in both] for _ in range(ROUNDS)]
    added = statistics.median(in_r - in_python for in_r, in_python in rounds)
    print(f"\nA call to R adds {1e3 * added:.2f} ms, at (30, 5, 8).")


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch, local_pool(1) as pool:
        main(pool.client, Path(scratch))
