"""Give each setting just the replicates that a standard error of its recovery rates needs."""

import numpy as np
import pandas as pd

from pipeline.results.intervals import or_nan, wilson
from pipeline.results.sums import sum_replicates
from pipeline.study.definition import Precision, Study
from pipeline.workflows.filling import Engine, IncompleteRun


def next_counts(
    counts: np.ndarray, successes: np.ndarray, results: np.ndarray, rule: Precision
) -> np.ndarray:
    """Each setting's next count, or the same count if it is finished.

    ``successes`` and ``results`` are (settings, selectors). The rate is taken at the point of its
    Wilson interval that is nearest one half, so an early rate of 0 or 1 does not stop a setting.
    """
    rate = np.clip(0.5, *wilson(successes, results))
    replicates_per_result = counts[:, None] / or_nan(results)
    variance = np.nan_to_num(rate * (1 - rate) * replicates_per_result)  # No result asks for none.
    needed = np.ceil(variance.max(axis=1) / rule.se**2 - 1e-6)
    # Small steps overshoot little, and the lower limit keeps the rounds few.
    grown = np.clip(needed, np.ceil(1.2 * counts), 2 * counts)
    return np.where(counts >= needed, counts, np.minimum(grown, rule.max)).astype(np.int64)


def fill_to_precision(engine: Engine, study: Study, grid: pd.DataFrame, rule: Precision) -> None:
    """Each round looks only at the replicates asked for so far, so a resumed run retraces it."""
    counts = np.full(len(grid), rule.min)
    while True:
        failure = None
        try:
            engine.fill(study, grid, counts)
        except IncompleteRun as error:
            failure = error  # The other selectors go on.
        successes, done = count_successes(engine, study, grid, counts)
        grown = next_counts(counts, successes, done, rule)
        if (grown == counts).all():
            break
        counts = grown
    if failure:
        raise failure
    variance = successes * (done - successes) / or_nan(done) ** 3
    short = int((variance > rule.se**2).any(axis=1).sum())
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
