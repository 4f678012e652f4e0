"""Run methods and metrics on a batch, keeping each one's failures to itself."""

import time
import traceback
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache, partial
from typing import Any

import numpy as np

from rrr_core.base.batch import Batch
from rrr_core.base.captured_warnings import captured_warnings
from rrr_core.base.exceptions import NotApplicable
from rrr_core.base.fit import Fit
from rrr_core.fitting.least_squares import least_squares
from rrr_core.selectors.choice import NO_VALUE
from rrr_core.selectors.method import Selector
from rrr_core.simulation.metrics import SECONDS, Metric
from rrr_core.simulation.paper_model.truth import Truth
from rrr_core.simulation.user_generator import Generated
from rrr_core.simulation.watch import DATA, UNWATCHED, Fatal, GivenUp, Part, Watch


class Status(IntEnum):
    PENDING = 0
    DONE = 1
    FAILED = 2
    NOT_APPLICABLE = 3


def is_finished(status: np.ndarray) -> np.ndarray:
    return (status == Status.DONE.value) | (status == Status.NOT_APPLICABLE.value)


def is_unfinished(status: np.ndarray) -> np.ndarray:
    return (status == Status.PENDING.value) | (status == Status.FAILED.value)


@dataclass
class Outcome:
    """Results by variable name, with the replicate as the last axis.

    Attributes
    ----------
    errors, warnings
        For a selector's label, the first replicate with one, and its text.
    unscored
        For each metric that failed, a (selectors, replicates) mask of where.
    """

    values: dict[str, np.ndarray]
    errors: dict[str, tuple[int, str]] = field(default_factory=dict)
    warnings: dict[str, tuple[int, str]] = field(default_factory=dict)
    unscored: dict[str, np.ndarray] = field(default_factory=dict)


def evaluate(
    batch: Batch,
    truth: Truth | Generated,
    selectors: Sequence[Selector],
    metrics: Sequence[Metric] = (),
    watch: Watch = UNWATCHED,
) -> Outcome:
    needing_y = [s.method for s in selectors if s.method.decompositions]
    if any(method.source or SECONDS in metrics for method in needing_y):
        batch.y  # noqa: B018  Forming it is no part of any method's time.
    evaluation = _Evaluation(batch, truth, selectors, watch, timed=SECONDS in metrics)
    for row, selector in enumerate(selectors):
        if selector.method.source and selector.method.needs_data:
            evaluation.select_each(row)
        else:
            evaluation.select(row, batch, 0)
    for metric in metrics:
        evaluation.score(metric)
    return evaluation.outcome


class _Evaluation:
    def __init__(
        self,
        batch: Batch,
        truth: Truth | Generated,
        selectors: Sequence[Selector],
        watch: Watch,
        timed: bool,
    ) -> None:
        self.batch, self.truth, self.selectors, self.watch = batch, truth, selectors, watch
        self.shape = shape = len(selectors), len(batch.spectra)
        self.values: dict[str, np.ndarray] = {
            "status": np.full(shape, Status.DONE, dtype=np.int8),
            "selected_rank": np.full(shape, NO_VALUE, dtype=np.int16),
            "final_lambda": np.full(shape, np.nan),
            "steps": np.full(shape, NO_VALUE, dtype=np.int16),
        }
        self.outcome = Outcome(self.values)
        # The keys are a selector's row and a replicate's position in the batch.
        self.own_fits: dict[tuple[int, int], Fit] = {}
        # The keys are a position and a rank.
        self.least_squares_fits: dict[tuple[int, int], Fit] = {}
        if any(selector.method.source for selector in selectors):
            self.values["warnings"] = np.full(shape, NO_VALUE, dtype=np.int16)
        if isinstance(truth, Generated):
            self.values["true_rank"] = np.array([truth.entries.get("rank", NO_VALUE)], np.int16)
        if timed:
            self.values[SECONDS.name] = np.full(shape, np.nan)
            _warm_up(batch, selectors, watch)

    def select_each(self, row: int) -> None:
        for position in range(self.shape[1]):
            failure = self.select(row, self.batch.single(position), position)
            if isinstance(failure, GivenUp):
                self.values["status"][row, position:] = Status.FAILED
                return

    def select(self, row: int, batch: Batch, start: int) -> BaseException | None:
        """``batch`` is the whole one, or its single replicate at ``start``. Gives any error."""
        selector, count = self.selectors[row], len(batch.spectra)
        cells, is_users = (row, slice(start, start + count)), bool(selector.method.source)
        choice = failure = None
        capture: Any = captured_warnings() if is_users else nullcontext([])
        with capture as caught:
            started = time.perf_counter()
            try:
                self.watch.enter(Part(selector.label), batch.replicates)
                choice = selector(batch)
            except (Exception, SystemExit) as error:
                failure = error
            seconds = time.perf_counter() - started
        refused = isinstance(failure, NotApplicable)
        is_general = isinstance(failure, GivenUp) or (refused and not is_users)
        if count > 1 and (caught or (failure and not is_general)):
            # One by one, so that which cells fail or warn does not depend on how work was batched.
            self.select_each(row)
            return None
        if is_users:
            self.values["warnings"][cells] = min(len(caught), np.iinfo(np.int16).max)
        if caught:
            self.outcome.warnings.setdefault(selector.label, (batch.replicates[0], caught[0]))
        if choice is None:
            self.values["status"][cells] = Status.NOT_APPLICABLE if refused else Status.FAILED
            if failure and not refused:
                self._keep_error(row, start, failure)
            return failure
        self.values["selected_rank"][cells] = choice.rank
        if choice.lambdas is not None:
            self.values["final_lambda"][cells] = choice.lambdas[-1]
            self.values["steps"][cells] = choice.steps
        if SECONDS.name in self.values:
            self.values[SECONDS.name][cells] = seconds / count
        for position, fit in enumerate(choice.fits or [], start):
            if fit:
                self.own_fits[row, position] = fit
        return None

    def score(self, metric: Metric) -> None:
        done = self.values["status"] == Status.DONE
        if metric.in_batch and isinstance(self.truth, Truth):
            self.watch.enter(DATA, self.batch.replicates)
            ranks = self.values["selected_rank"]
            for variable, values in metric.in_batch(self.batch, self.truth).items():
                if metric.variables[variable][0] == "selector":
                    at_rank = values[np.arange(self.shape[1]), ranks]
                    self.values[variable] = np.where(done, at_rank, np.nan)
                else:
                    self.values[variable] = values.T
            cells = list(self.own_fits) if metric.of_fit else []
        elif metric.of_fit:
            self.values |= {variable: np.full(self.shape, np.nan) for variable in metric.variables}
            cells = [(row, position) for row, position in np.argwhere(done).tolist()]
        else:
            return
        for row, position in cells:
            self._score_cell(metric, row, position)

    def _score_cell(self, metric: Metric, row: int, position: int) -> None:
        """A metric's failure leaves the rank as it is."""
        assert metric.of_fit is not None
        try:
            part = Part(self.selectors[row].label, metric.name)
            self.watch.enter(part, self.batch.replicates[position : position + 1])
            scores = metric.of_fit(self._fit(row, position), self.truth.data(self.batch, position))
        except (Exception, SystemExit) as error:
            scores = [np.nan] * len(metric.variables)
            if not isinstance(error, NotApplicable):
                failed = self.outcome.unscored.setdefault(metric.name, np.zeros(self.shape, bool))
                failed[row, position] = True
                self._keep_error(row, position, error, f"The metric {metric.name} failed.\n")
        for variable, value in zip(metric.variables, scores, strict=True):
            self.values[variable][row, position] = value

    def _fit(self, row: int, position: int) -> Fit:
        if (row, position) in self.own_fits:
            return self.own_fits[row, position]
        design, rank = self.batch.design, int(self.values["selected_rank"][row, position])
        if (position, rank) not in self.least_squares_fits:
            find = partial(_least_squares_coefficients, self.batch, position, rank)
            determined = design.q == design.matrix.shape[1]
            self.least_squares_fits[position, rank] = Fit(rank, find, determined=determined)
        return self.least_squares_fits[position, rank]

    def _keep_error(self, row: int, position: int, error: BaseException, title: str = "") -> None:
        if (label := self.selectors[row].label) not in self.outcome.errors:
            self.outcome.errors[label] = self.batch.replicates[position], title + error_text(error)


def error_text(error: BaseException) -> str:
    if isinstance(error, Fatal):  # Its traceback would show only this package.
        return str(error)
    return "".join(traceback.format_exception(error, chain=False))


def _least_squares_coefficients(batch: Batch, position: int, rank: int) -> np.ndarray:
    return least_squares(batch.design, batch.y[position], rank).coefficients


def _warm_up(batch: Batch, selectors: Sequence[Selector], watch: Watch) -> None:
    """Keep out of the times what is done only once: imports, and tables of constants."""
    shape = batch.spectra.n, batch.spectra.m, batch.spectra.q
    for selector in selectors:
        if selector.label not in (warm := _warm_selectors(shape)):
            warm.add(selector.label)
            with suppress(Exception, SystemExit), captured_warnings():
                watch.enter(Part(selector.label), batch.replicates[:1])
                selector(batch.single(0))


@lru_cache(maxsize=64)
def _warm_selectors(shape: tuple[int, int, int]) -> set[str]:
    return set()
