"""The selectors and their warnings on real data whose rank is known: shuffled, or planted.

Give the folder that holds the public data sets, as NAME_y.csv and NAME_x.csv.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pipeline.readers import Reading, read_table
from pipeline.study.definition import load_study, shipped_studies
from pipeline.study.grid import expand
from rrr_core import RankWarning, select_rank
from rrr_core.base.observed import observe
from rrr_core.diagnostics import cautions
from rrr_core.selectors import make_selector
from rrr_core.simulation.paper_model.noise import noise_law
from rrr_core.simulation.paper_model.samplers import full
from rrr_core.simulation.paper_model.setting import PAPER_GRID, Setting
from rrr_core.simulation.paper_model.truth import make_truth

FRESH_SEED = 20261221  # Used for nothing else, so PERM and the warnings were not fitted to it.
DATA_SETS = "yeast", "mice", "nutrimouse", "doubs"
GAUSSIAN_STUDIES = "exp1", "exp2-near", "exp2-square", "exp3"
TRIALS = {0: 1000, 1: 200, 3: 200}  # By planted rank.


@cache
def load(folder, name):
    return [read_table(Path(folder, f"{name}_{part}.csv"), Reading()).values for part in "yx"]


def with_known_rank(y, x, r, rng):
    """Y's shuffled rows as the noise, and a signal whose d_r is 1.5 times that noise's d_1."""
    noise = (y - y.mean(axis=0))[rng.permutation(len(y))]
    if not r:
        return noise
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    signal = x @ rng.standard_normal((x.shape[1], r)) @ rng.standard_normal((r, y.shape[1]))
    largest = np.linalg.norm(x @ np.linalg.lstsq(x, noise, rcond=1e-10)[0], 2)
    return noise + signal * 1.5 * largest / np.linalg.svd(signal, compute_uv=False)[r - 1]


def doubts_the_noise(y, x, center):
    """STRS's rank, and whether it has a warning about the noise or the rows."""
    observed, strs = observe(y, x, center), make_selector("STRS")
    choice = strs(observed.batch)
    found = cautions(strs, choice, observed, [""] * y.shape[1])
    return choice.rank[0], any(caution.kind in ("noise", "rows") for caution in found)


def trial(folder, name, r, number):
    y, x = load(folder, name)
    y = with_known_rank(y, x, r, np.random.default_rng([FRESH_SEED, r, number]))
    perm, cv = (select_rank(y, x, method).rank for method in ("PERM", "CV"))
    return perm, cv, *doubts_the_noise(y, x, center=True)


def false_alarms(setting, replicates=5):
    truth = make_truth(Setting(**setting), FRESH_SEED)
    batch = full.sample(truth, noise_law("gaussian"), FRESH_SEED, range(replicates))
    return [doubts_the_noise(y, truth.design.x, center=False)[1] for y in batch.y]


def quiet_worker():
    threadpool_limits(1)
    warnings.simplefilter("ignore", RankWarning)


def main(folder):
    with ProcessPoolExecutor(initializer=quiet_worker) as pool:
        for name in DATA_SETS:
            for r, count in TRIALS.items():
                results = pool.map(partial(trial, folder, name, r), range(count), chunksize=10)
                table = pd.DataFrame(results, columns=["PERM", "CV", "STRS", "warned"])
                right = (table[["PERM", "CV", "STRS"]] == r).mean().round(3).to_dict()
                false = table.warned[r < table.STRS]
                print(
                    f"{name}, rank {r}, {count} trials: right {right}; PERM overfits in "
                    f"{(r < table.PERM).mean():.3f}; {false.sum()} of STRS's {len(false)} false "
                    "ranks carry a warning",
                    flush=True,
                )
        for name in GAUSSIAN_STUDIES:
            settings = PAPER_GRID.parameters(expand(load_study(shipped_studies()[name])))
            alarms = np.array(list(pool.map(false_alarms, settings, chunksize=10)))
            print(f"{name}: warnings about the noise in {alarms.sum()} of {alarms.size} replicates")


if __name__ == "__main__":
    main(sys.argv[1])
