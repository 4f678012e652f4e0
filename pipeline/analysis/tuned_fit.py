"""Tune a penalised fit of the user's data, and find out how well all that predicts new rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline._utils.progress import counted, now_and_then
from pipeline.analysis.fitted import Fitted
from pipeline.analysis.selection import observe_data
from pipeline.errors import InputError
from pipeline.readers.pairing.pairs import Data
from rrr_core.base.inputs import as_groups
from rrr_core.base.observed import Observed
from rrr_core.base.rows import Rows
from rrr_core.diagnostics import cautions
from rrr_core.fitting import penalised
from rrr_core.fitting.row_sparse import SparseOptions
from rrr_core.fitting.training import Sample
from rrr_core.fitting.tuning import Report, usual_splits
from rrr_core.selectors import make_selector
from rrr_core.selectors.choice import Choice

_OUTER_FOLDS = 10
_TOLERANCE = 1e-7
_REFIT_ALPHA = 1.0  # On standardised X, this weighs as much as one row.
_FEWEST_ROWS, _FEWEST_GROUPS = 5, 3  # With fewer, a fold within a fold would have nothing to fit.


@dataclass(frozen=True)
class Recipe:
    """All that is done to the data, so that it can be done again to a part of it."""

    center: bool = True
    scale: bool = False
    ordered: bool = False
    rank: int | None = None
    sparse: SparseOptions | None = None
    one_se: bool = False

    def sample(self, data: Data, observed: Observed) -> Sample:
        assert data.x is not None
        nuisance = observed.batch.rows.nuisance(len(data.y.values))
        weights = np.ones(len(nuisance))
        return Sample(data.x.values, data.y.values, nuisance, weights, True, self.scale)

    def rows(self, groups: np.ndarray | None) -> Rows:
        return Rows(None if groups is None else as_groups(groups), self.ordered)

    def tune(self, sample: Sample, groups: np.ndarray | None, report: Report) -> penalised.Tuned:
        ranks = None if self.rank is None else [self.rank]
        search = penalised.Search(ranks, None, self.one_se, report)
        folds = penalised.SPARSE_FOLDS if self.sparse else penalised.RIDGE_FOLDS
        splits = usual_splits(self.rows(groups), len(sample.y), folds)
        if self.sparse:
            return penalised.tune_sparse(sample, splits, search, self.sparse)
        return penalised.tune_ridge(sample, splits, search)

    def fit(self, data: Data, report: Report) -> tuple[Fitted, penalised.Tuned]:
        observed = observe_data(data, self.center, False, self.ordered)
        tuned = self.tune(self.sample(data, observed), data.groups, report)
        factors = tuned.training.of_y.factors
        scales = 1 / np.where(factors > 0, factors, 1)
        return Fitted(data, self.center, observed, tuned.in_own_units, scales), tuned


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Sums of squared errors, as (folds, responses): the fit's, and those without X."""

    errors: np.ndarray
    baseline: np.ndarray

    @property
    def r2(self) -> float:
        return float(1 - self.errors.sum() / self.baseline.sum())

    @property
    def se(self) -> float:
        """From the spread between folds, by linearising the ratio. It is only a guide."""
        gaps = self.errors.sum(axis=1) - (1 - self.r2) * self.baseline.sum(axis=1)
        return float(gaps.std(ddof=1) * np.sqrt(len(gaps)) / self.baseline.sum())

    @property
    def by_response(self) -> np.ndarray:
        baseline = self.baseline.sum(axis=0)
        varies = baseline > 1e-24 * baseline.max()
        return 1 - self.errors.sum(axis=0) / np.where(varies, baseline, np.nan)


@dataclass(frozen=True, eq=False)
class TunedFit:
    recipe: Recipe
    fitted: Fitted
    tuned: penalised.Tuned
    held_out: HeldOut
    warnings: list[str]

    @property
    def kind(self) -> str:
        return "row-sparse" if self.recipe.sparse else "ridge"

    @property
    def selected(self) -> list[str]:
        assert self.fitted.data.x is not None
        used = np.flatnonzero(self.fitted.factors.weights.any(axis=1))
        return [self.fitted.data.x.names[i] for i in used]

    @property
    def baseline(self) -> str:
        if self.fitted.data.covariates:
            return "the covariates alone"
        return "the mean" if self.recipe.center else "zero"

    @property
    def beats_baseline(self) -> bool:
        return bool(self.fitted.factors.rank and self.held_out.r2 > 2 * self.held_out.se)

    @property
    def verdict(self) -> str:
        r2 = self.held_out.r2
        if self.beats_baseline:
            return f"On new rows, its squared error is {r2:.0%} below that of {self.baseline}."
        why = "its gain is within two standard errors" if r2 > 0 else "it does not lower the error"
        why = why if self.fitted.factors.rank else "it uses no predictor"
        return f"This model predicts no better than {self.baseline}: {why}."

    def as_json(self) -> dict[str, Any]:
        n, m = self.fitted.data.y.values.shape
        return {
            "rank": self.fitted.factors.rank,
            "alpha": self.tuned.alpha,
            "held_out_r2": self.held_out.r2,
            "held_out_r2_se": self.held_out.se,
            "beats_baseline": self.beats_baseline,
            "verdict": self.verdict,
            "penalty": self.kind,
            "selected": self.selected if self.recipe.sparse else None,
            **{"n": n, "m": m, "p": len(self.fitted.factors.weights)},
            "warnings": self.warnings,
        }

    def facts(self) -> dict[str, str]:
        found = self.as_json()
        how = "tuned" if self.recipe.rank is None else f"with {self.recipe.rank} allowed"
        facts = {
            "Rank": f"{found['rank']}, {how}",
            "Penalty": f"{self.kind}, alpha = {found['alpha']:.4g}, on standardised X",
            "Held-out R²": f"{self.held_out.r2:.3f} (standard error {self.held_out.se:.3f}), "
            f"from {len(self.held_out.errors)} folds, each tuned anew",
            "Verdict": self.verdict,
            "Data": f"{counted(found['n'], 'row')}, m = {found['m']}, p = {found['p']}",
        }
        if self.recipe.sparse:
            facts["Selected"] = f"{len(self.selected)} of {counted(found['p'], 'predictor')}"
        return facts


def sparse_options(sparse: bool, l1_ratio: float, refit: bool) -> SparseOptions | None:
    if not sparse and (refit or l1_ratio != 1):
        raise InputError("--refit and --l1-ratio are for a sparse fit. Add --sparse.")
    if not 0 < l1_ratio <= 1:
        raise InputError(f"--l1-ratio should be above 0 and at most 1, not {l1_ratio:g}.")
    return SparseOptions(l1_ratio, _REFIT_ALPHA if refit else None, _TOLERANCE) if sparse else None


def tune_and_assess(data: Data, recipe: Recipe, say: Callable[[str], None]) -> TunedFit:
    _check(data, recipe)
    report = now_and_then(say, "Fitting")
    fitted, tuned = recipe.fit(data, lambda text: report(f"tuning, {text}"))
    sample, rows = recipe.sample(data, fitted.observed), recipe.rows(data.groups)
    splits, sums = usual_splits(rows, len(sample.y), _OUTER_FOLDS), []
    if not tuned.training.y.any():
        raise InputError("no response varies, so there is nothing to predict.")
    unconverged = list(tuned.unconverged)
    for number, (kept, held) in enumerate(splits, 1):
        step = f"held-out fold {number} of {len(splits)}"
        groups = None if data.groups is None else data.groups[kept]
        inner = recipe.tune(sample.rows(kept), groups, lambda _, step=step: report(step))  # type: ignore[misc]
        x, y = inner.training.held_out(sample.rows(held))
        predicted = x @ inner.factors.weights @ inner.factors.loadings.T
        sums.append([((y - predicted) ** 2).sum(axis=0), (y**2).sum(axis=0)])
        unconverged += inner.unconverged
    warnings = [*data.warnings, *tuned.edges, *_serial_warning(fitted)]
    if unconverged:
        warnings.append("some sparse fits did not converge. Try an --l1-ratio below 1.")
    return TunedFit(recipe, fitted, tuned, HeldOut(*np.transpose(sums, (1, 0, 2))), warnings)


def _check(data: Data, recipe: Recipe) -> None:
    if data.x is None:
        raise InputError("a fit needs predictors. Give --x, or name Y's columns with --responses.")
    (n, m), p = data.y.values.shape, len(data.x.names)
    if n < _FEWEST_ROWS:
        raise InputError(
            f"cross-validation within folds needs {_FEWEST_ROWS} rows, but there are {n}."
        )
    if data.groups is not None and len(set(data.groups)) < _FEWEST_GROUPS:
        raise InputError(f"cross-validation within folds needs at least {_FEWEST_GROUPS} groups.")
    if recipe.rank is not None and not 0 <= recipe.rank <= min(n, m, p):
        raise InputError(f"--rank should be from 0 to {min(n, m, p)}, the least of n, m and p.")


def _serial_warning(fitted: Fitted) -> list[str]:
    """Shuffled folds would let a held-out row be predicted from its neighbours."""
    observed = fitted.observed
    choice = Choice(np.array([min(fitted.factors.rank, observed.batch.spectra.d2.shape[1])]))
    return [
        f"{caution.cause}, so the held-out R² may be too high. Give --ordered or --groups."
        for caution in cautions(make_selector("RIDGE"), choice, observed, fitted.data.y.names)
        if caution.kind == "rows" and caution.cause
    ]
