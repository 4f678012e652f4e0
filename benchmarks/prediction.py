"""How well the tuned fits predict real data and pure noise, and what p ≫ n costs.

Give the folder that holds the public data sets, as NAME_y.csv and NAME_x.csv.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import RepeatedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import rrr_core
from benchmarks.real_data import DATA_SETS, FRESH_SEED, load
from pipeline.analysis.tuned_fit import Recipe, sparse_options, tune_and_assess
from pipeline.readers import Reading
from pipeline.readers.pairing.pairs import read_data

MODELS = {
    "mean": DummyRegressor(),
    "STRS": make_pipeline(StandardScaler(), rrr_core.ReducedRankRegression()),
    "ridge": rrr_core.ReducedRankRegressionCV(scale=True),
    "sparse": rrr_core.SparseReducedRankRegressionCV(scale=True),
    "RidgeCV": make_pipeline(StandardScaler(), RidgeCV(np.geomspace(1e-3, 1e6, 60))),
}


def prepare():
    warnings.simplefilter("ignore")
    threadpool_limits(1)


def relative_errors(folder, name):
    y, x = load(folder, name)
    errors = dict.fromkeys(MODELS, 0.0)
    for kept, held in RepeatedKFold(n_splits=10, n_repeats=3, random_state=FRESH_SEED).split(x):
        for label, model in MODELS.items():
            errors[label] += np.sum((model.fit(x[kept], y[kept]).predict(x[held]) - y[held]) ** 2)
    return pd.Series(errors, name=name).drop("mean") / errors["mean"]


def on_noise(seed):
    """What `rrr fit` reports, with n = 40, p = 100 and m = 10."""
    rng = np.random.default_rng([FRESH_SEED, seed])
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "y.npy"), Path(folder, "x.npy")
        for path, width in zip(paths, (10, 100), strict=True):
            np.save(path, rng.standard_normal((40, width)))
        data = read_data(*paths, [], Reading(), False)
    recipes = Recipe(), Recipe(sparse=sparse_options(True, 1, False))
    fits = [tune_and_assess(data, recipe, lambda text: None) for recipe in recipes]
    return [value for fit in fits for value in (fit.held_out.r2, fit.beats_baseline)]


def wide(label, p):
    rng = np.random.default_rng(FRESH_SEED)
    x = rng.standard_normal((200, p))
    y = x[:, :20] @ rng.standard_normal((20, 3)) @ rng.standard_normal((3, 50)) / 4
    y += rng.standard_normal(y.shape)
    MODELS[label].fit(x[:20, :30], y[:20])  # Loading the kernel is not what is being timed.
    start = time.perf_counter()
    rank = MODELS[label].fit(x, y).rank_
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"{label}, p = {p:,}: {seconds:.1f} s, {peak / 1024:.0f} MB at the peak, rank {rank}"


def main(folder):
    names = [*DATA_SETS, "strs_example"]
    with ProcessPoolExecutor(initializer=prepare) as pool:
        table = pd.DataFrame(pool.map(relative_errors, [folder] * len(names), names))
        table.loc["average"] = table.mean()
        print("Held-out squared error, relative to the mean's", table.round(3), sep="\n")
        columns = ["ridge R²", "said to predict", "sparse R²", "said to predict"]
        noise = pd.DataFrame(pool.map(on_noise, range(100)), columns=columns)
        print("\nMeans over 100 data sets of pure noise", noise.mean().round(3), sep="\n")
    print("\nn = 200, m = 50, each in a new process")
    fresh = {"mp_context": multiprocessing.get_context("spawn"), "max_tasks_per_child": 1}
    with ProcessPoolExecutor(1, initializer=prepare, **fresh) as pool:
        for label in ("ridge", "sparse"):
            print(*pool.map(wide, [label] * 2, [2000, 20_000]), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
