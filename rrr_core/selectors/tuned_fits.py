"""Penalised fits as methods: each gives a rank and its own coefficients."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rrr_core.base.batch import Batch
from rrr_core.base.exceptions import NotApplicable
from rrr_core.base.fit import Fit
from rrr_core.fitting import penalised
from rrr_core.fitting.row_sparse import SparseOptions
from rrr_core.fitting.training import Sample
from rrr_core.fitting.tuning import Split, usual_splits
from rrr_core.selectors.choice import Choice

_TOLERANCE = 1e-6


def ridge(
    batch: Batch, folds: int = penalised.RIDGE_FOLDS, one_se: bool = False, weighted: bool = False
) -> Choice:
    search = penalised.Search(one_se=one_se, report=batch.report)
    return _fit_each(batch, folds, partial(penalised.tune_ridge, search=search), weighted)


def sparse(
    batch: Batch,
    folds: int = penalised.SPARSE_FOLDS,
    one_se: bool = False,
    l1_ratio: float = 1.0,
    refit_alpha: float | None = None,
    weighted: bool = False,
) -> Choice:
    search = penalised.Search(one_se=one_se, report=batch.report)
    options = SparseOptions(l1_ratio, refit_alpha, _TOLERANCE)
    tune = partial(penalised.tune_sparse, search=search, options=options)
    return _fit_each(batch, folds, tune, weighted)


def adaptive_nuclear_norm(
    batch: Batch, folds: int = penalised.RIDGE_FOLDS, gamma: float = 2.0, weighted: bool = False
) -> Choice:
    return _fit_each(batch, folds, partial(penalised.tune_nuclear, gamma=gamma), weighted)


def _fit_each(
    batch: Batch, folds: int, tune: Callable[[Sample, list[Split]], penalised.Tuned], weighted: bool
) -> Choice:
    """X is standardised within each fold, so its units do not matter."""
    design, rows = batch.design, batch.rows
    if design.x is None:
        raise NotApplicable("without X, held-out rows cannot be predicted")
    if design.n < folds:
        raise NotApplicable(f"{folds} folds need at least {folds} rows")
    x, nuisance = rows.original(design.x * design.present), rows.nuisance(design.n)
    splits, factors = usual_splits(rows, len(x), folds), []
    for y in rows.original(batch.y):
        tuned = tune(
            Sample(x, y, nuisance, np.ones(len(x)), scale_x=True, whiten_y=weighted), splits
        )
        if tuned.unconverged:  # A sweep has nowhere to show a built-in method's warning.
            raise ArithmeticError("the sparse fit did not converge. Try an l1_ratio below 1.")
        factors.append(tuned.in_own_units)
    fits: list[Fit | None] = [Fit(f.rank, partial(getattr, f, "coefficients")) for f in factors]
    return Choice(np.array([one.rank for one in factors]), fits=fits)
