"""A whole sweep, from the command to its table, against a plain loop on one and on two cores."""

import shutil
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from benchmarks.commands import LOW_DIMENSIONAL, rrr, write_study
from benchmarks.loops import strs_and_bsw
from pipeline.study.definition import shipped_studies
from rrr_core.simulation.paper_model.setting import Setting
from rrr_core.simulation.paper_model.truth import make_truth

SETTINGS = [
    Setting(150, 30, 20, 20, r, b0, eta=0.1)
    for r in LOW_DIMENSIONAL["r"]
    for b0 in LOW_DIMENSIONAL["b0"]
]


def loop(setting, count):
    with threadpool_limits(1):
        replicate = strs_and_bsw(make_truth(setting, 2019), np.random.default_rng(0))
        return [replicate()[0] for _ in range(count)]


def loop_seconds(cores, count):
    started = time.perf_counter()
    Parallel(cores)(delayed(loop)(setting, count) for setting in SETTINGS)
    return time.perf_counter() - started


def run_seconds(folder, study, workers):
    shutil.rmtree(folder / "store", ignore_errors=True)
    return rrr("run", study, "--store", folder / "store", "--workers", workers).seconds


def main(folder):
    exp1 = shipped_studies()["exp1"]
    run_seconds(folder, exp1, 2)  # Warms the cache of compiled kernels.
    print(f"rrr --help: {statistics.median(rrr('--help').seconds for _ in range(5)):.2f} s")
    print(f"Experiment 1 at the paper's size: {run_seconds(folder, exp1, 2):.1f} s\n")

    rows = [("The loop, 1 core", 3200, loop_seconds(1, 3200))]
    rows.append(("The loop through joblib, 2 cores", 15_874, loop_seconds(2, 15_874)))
    for count, repeats in ((158_731, 3), (634_921, 1)):
        study = write_study(folder / "study.yaml", count)
        times = [
            [run_seconds(folder, study, workers) for workers in (1, 2)] for _ in range(repeats)
        ]
        for label, seconds in zip(("1 worker", "2 workers"), zip(*times, strict=True), strict=True):
            rows.append((f"`rrr run`, {label}", count, statistics.median(seconds)))
    print(
        "| Run | Replicates | Time | Replicates per second | Against the loop "
        "|\n|---|---|---|---|---|"
    )
    for label, count, seconds in rows:
        total, ratio = len(SETTINGS) * count, count / seconds / (rows[0][1] / rows[0][2])
        print(f"| {label} | {total:,} | {seconds:.1f} s | {total / seconds:,.0f} | {ratio:.1f}× |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
