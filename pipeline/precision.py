"""Give each setting just the replicates that a standard error of its recovery rates needs."""

import numpy as np
import pandas as pd

from pipeline.config.study import Precision, Study
from pipeline.engine import Engine, IncompleteRun
from pipeline.summary.intervals import wilson
from pipeline.summary.sums import sum_replicates


def next_counts(
    counts: np.ndarray, successes: np.ndarray, usable: np.ndarray, rule: Precision
) -> np.ndarray:
    """Each setting's next count, or the same count if it is finished.

    ``successes`` and ``usable`` are (settings, selectors). The rate is taken at the point of its
    Wilson interval that is nearest one half, so an early rate of 0 or 1 does not stop a setting.
    """
    low, high = wilson(successes, counts[:, None])
    rate = np.clip(0.5, low, high)
    needed = np.ceil((rate * (1 - rate) * usable).max(axis=1) / rule.se**2 - 1e-6)
    # Small steps overshoot little, and the lower limit keeps the rounds few.
    grown = np.clip(needed, np.ceil(1.2 * counts), 2 * counts)
    return np.where(counts >= needed, counts, np.minimum(grown, rule.max)).astype(np.int64)


def fill_to_precision(engine: Engine, study: Study, grid: pd.DataFrame, rule: Precision) -> None:
    """Each round looks only at the replicates asked for so far, so a resumed run retraces it."""
    counts = np.full(len(grid), rule.min)
    failure = None
    while True:
        try:
            engine.fill(study, grid, counts)
        except IncompleteRun as error:
            failure = error  # The other selectors go on.
        successes, done = count_successes(engine, study, grid, counts)
        grown = next_counts(counts, successes, done == counts[:, None], rule)
        if (grown == counts).all():
            break
        counts = grown
    if failure:
        raise failure
    reached = (
        successes / counts[:, None] * (1 - successes / counts[:, None])
        <= counts[:, None] * rule.se**2
    )
    short = int((~reached.all(axis=1)).sum())
    engine.progress.say(
        f"The precision rule used {counts.sum():,} replicates, of at most {len(grid) * rule.max:,}."
        + f" {short:,} settings stopped at the maximum with a larger error." * (short > 0)
    )


def count_successes(
    engine: Engine, study: Study, grid: pd.DataFrame, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Recoveries and results among the first ``counts`` replicates, by setting and selector."""
    catalog = engine.store.catalog
    rows, limits = catalog.locate(grid), np.zeros(len(catalog.settings), np.int64)
    limits[rows] = counts
    sums = sum_replicates(engine.store, [], limits, scheduler="threads")
    columns = [catalog.labels.index(selector.label) for selector in study.selectors]
    return sums["correct"][rows][:, columns], sums["done"][rows][:, columns]
