"""Run methods and metrics on a setting's replicates, keeping each one's failures to itself."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import lru_cache, partial
from time import perf_counter
from typing import Any

import numpy as np

from rrr_core.base.batch import Batch
from rrr_core.base.captured_warnings import captured_warnings
from rrr_core.base.exceptions import NotApplicable
from rrr_core.base.fit import Fit, ranks_of_fits
from rrr_core.selectors.choice import NO_VALUE, Choice
from rrr_core.selectors.method import Selector
from rrr_core.selectors.user_methods import UserMethod, private_copy
from rrr_core.selectors.user_results import Returned, read_result
from rrr_core.simulation import outputs as known
from rrr_core.simulation.failures import record_failure
from rrr_core.simulation.generator import PreparedSetting, Replicates, Unmade
from rrr_core.simulation.metrics import P_VALUES, SECONDS, Metric
from rrr_core.simulation.outputs import RANK, WARNINGS, Outcome, Status
from rrr_core.simulation.returned import kind_of, record
from rrr_core.simulation.scoring import Arguments, Scoring
from rrr_core.simulation.watch import DATA, UNWATCHED, GivenUp, Part, Watch

_MOST_WARNINGS = np.iinfo(np.int16).max


def simulate(
    setting: PreparedSetting,
    numbers: range,
    selectors: Sequence[Selector],
    metrics: Sequence[Metric] = (),
    watch: Watch = UNWATCHED,
) -> Iterator[tuple[range, Outcome]]:
    """Draw and evaluate these replicates, in order and in one or more parts."""
    try:
        for data in setting.draw(numbers, watch):
            if isinstance(data, Unmade):
                yield data.numbers, unmade(data, len(selectors))
            else:
                yield data.numbers, evaluate(data, selectors, metrics, watch)
            numbers = range(data.numbers.stop, numbers.stop)
    except (Exception, SystemExit) as error:
        if len(numbers) == 1 or isinstance(error, GivenUp):
            yield numbers, unmade(Unmade(numbers, error), len(selectors))
            return
        # One by one, so that which replicates fail does not depend on how work was batched.
        for number in numbers:
            yield from simulate(setting, range(number, number + 1), selectors, metrics, watch)


def unmade(data: Unmade, selectors: int) -> Outcome:
    outcome = Outcome(np.empty((selectors, len(data.numbers)), np.int8))
    record_failure(outcome, None, "", data.error, range(len(data.numbers)))
    return outcome


def evaluate(
    data: Replicates,
    selectors: Sequence[Selector],
    metrics: Sequence[Metric] = (),
    watch: Watch = UNWATCHED,
) -> Outcome:
    outcome = Outcome(np.full((len(selectors), len(data.numbers)), Status.DONE, np.int8))
    scoring = Scoring(data, metrics, outcome, watch)
    recorded = {metric.name for metric in metrics if not metric.source}
    for row, selector in enumerate(selectors):
        kind = _OneByOne if isinstance(selector.method.function, UserMethod) else _InBatches
        kind(data, selector, row, scoring, recorded).run()
    scoring.score_by_rank()
    true_ranks = data.true_ranks()
    if true_ranks is not None and (known.STEPS.name in outcome.values or true_ranks.max() >= 0):
        outcome.array(known.TRUE_RANK)[0, 0] = true_ranks
    return outcome


class _Calls:
    """One selector's calls on a batch. ``recorded`` names the built-in metrics."""

    def __init__(
        self, data: Replicates, selector: Selector, row: int, scoring: Scoring, recorded: set[str]
    ) -> None:
        self.data, self.selector, self.row, self.scoring = data, selector, row, scoring
        self.outcome, self.watch, self.part = scoring.outcome, scoring.watch, Part(selector.label)
        self.is_timed, self.has_p_values = SECONDS.name in recorded, P_VALUES.name in recorded

    def run(self) -> None:
        raise NotImplementedError

    def _put(self, output: known.Output, positions: Any, values: Any) -> None:
        self.outcome.array(output)[self.row, 0, positions] = values

    def _count_warnings(self, positions: range, caught: list[str]) -> None:
        self._put(
            WARNINGS, slice(positions.start, positions.stop), min(len(caught), _MOST_WARNINGS)
        )
        if caught:
            self.outcome.warnings.setdefault(self.row, (positions.start, caught[0]))

    def _stop(self, positions: range, error: BaseException) -> None:
        if isinstance(error, NotApplicable):
            self.outcome.status[self.row, positions] = Status.NOT_APPLICABLE
        else:
            record_failure(self.outcome, self.row, "", error, positions)

    def _record(self, position: int, named: Mapping[str, Any], is_regression: bool) -> None:
        """The outputs in a method's mapping, but for those with a meaning of their own."""
        stored = {name: value for name, value in named.items() if name != "rank"}
        if is_regression and np.ndim(stored.get("coefficients", 0)) != 1:
            stored.pop("coefficients", None)
        if self.has_p_values and (found := stored.pop(P_VALUES.name, None)) is not None:
            self._record_p_values(position, np.ravel(found))
        for name in record(self.outcome, self.row, position, stored, ""):
            self.outcome.notices.setdefault(
                f"{self.selector.label} {name}",
                f"{self.selector.label} returns '{name}', which is {kind_of(named[name])}. Only "
                "numbers and vectors are stored, so it reaches the metrics alone.",
            )

    def _record_p_values(self, position: int, found: np.ndarray) -> None:
        values = self.outcome.array(P_VALUES.outputs[0], len(found))
        values[self.row, : len(found), position] = found

    def _is_cold(self, shape: Any) -> bool:
        """Whether a timed call would include what is done only once, such as imports."""
        if not self.is_timed or self.selector.label in (warm := _warm_selectors(shape)):
            return False
        warm.add(self.selector.label)
        return True


class _InBatches(_Calls):
    """For the built-in methods, and for a user's function of spectra."""

    def run(self) -> None:
        if not self.selector.method.source:
            for output in known.OF_RANK_SELECTORS:
                self.outcome.array(output)
        self.watch.enter(DATA, self.data.numbers)
        for start, batch in self.data.batches():
            if isinstance(batch, Exception):
                self._stop(range(start, start + 1), batch)
            else:
                self._select(batch, start)

    def _select(self, batch: Batch, start: int) -> BaseException | None:
        method, count = self.selector.method, len(batch.spectra)
        positions, is_users = range(start, start + count), bool(method.source)
        if self.is_timed and method.decompositions:
            self.watch.enter(DATA, batch.replicates)
            batch.y  # noqa: B018  Forming it is no part of any method's time.
        if self._is_cold((batch.spectra.n, batch.spectra.m, batch.spectra.q)):
            with suppress(Exception, SystemExit), captured_warnings():
                self.watch.enter(self.part, batch.replicates[:1])
                self.selector(batch.single(0))
        failure = None
        capture: Any = captured_warnings() if is_users else nullcontext([])
        with capture as caught:
            try:
                self.watch.enter(self.part, batch.replicates)
                started = perf_counter()
                choice = self.selector(batch)
                seconds = perf_counter() - started
                if not (caught and count > 1):
                    self._record_choice(choice, positions, seconds / count)
            except (Exception, SystemExit) as error:
                failure = error
        is_refused = isinstance(failure, NotApplicable) and not is_users
        if count > 1 and (caught or failure) and not (is_refused or isinstance(failure, GivenUp)):
            # One by one, so that which cells fail or warn does not depend on how work was batched.
            for position in range(count):
                error_of_one = self._select(batch.single(position), start + position)
                if isinstance(error_of_one, GivenUp):
                    self._stop(positions[position + 1 :], error_of_one)
                    break
            return None
        if is_users:
            self._count_warnings(positions, caught)
        if failure:
            self._stop(positions, failure)
        elif self.scoring.slow or (choice.fits and self.scoring.of_fit):
            for position in positions:
                self._score(choice, position - start, position)
        return failure

    def _record_choice(self, choice: Choice, positions: range, seconds: float) -> None:
        cells = slice(positions.start, positions.stop)
        if choice.outputs is None:
            for output in known.OF_RANK_SELECTORS:
                self.outcome.array(output)
        else:
            for index, position in enumerate(positions):
                self._record(position, {k: v[index] for k, v in choice.outputs.items()}, False)
        if choice.outputs is None or choice.rank[0] != NO_VALUE:
            self._put(RANK, cells, choice.rank)
        if choice.lambdas is not None:
            self._put(known.FINAL_LAMBDA, cells, choice.lambdas[-1])
            self._put(known.STEPS, cells, choice.steps)
        if self.is_timed:
            self._put(SECONDS.outputs[0], cells, seconds)
        if self.has_p_values and choice.find_p_values:
            for position, found in zip(positions, choice.find_p_values(), strict=True):
                self._record_p_values(position, found)

    def _score(self, choice: Choice, index: int, position: int) -> None:
        named = {name: values[index] for name, values in (choice.outputs or {}).items()}
        if choice.lambdas is not None and choice.steps is not None:
            named = {"final_lambda": choice.lambdas[-1, index], "steps": choice.steps[index]}
        if self.has_p_values and choice.find_p_values:
            found = self.outcome.values[P_VALUES.name][self.row, :, position]
            named[P_VALUES.name] = found[~np.isnan(found)]
        rank, fit = int(choice.rank[index]), choice.fits[index] if choice.fits else None
        by_rank = fit is None and rank != NO_VALUE
        if by_rank:
            fit = self.scoring.least_squares_fit(position, rank, named)
        self.scoring.score(
            self.row, self.part.selector, position, fit or Fit(outputs=named), by_rank
        )


class _OneByOne(_Calls):
    """Each fit is scored at once, since the function may use the same objects in its next call."""

    def run(self) -> None:
        self.method: UserMethod = self.selector.method.function  # type: ignore[assignment]
        self.arguments = Arguments(self.data, "plug-in")
        self.is_regression_form = bool(self.method.leading)
        self.is_rank_selector = False
        self.unranked: dict[int, tuple[Any, np.ndarray]] = {}
        count = len(self.data.numbers)
        self._put(WARNINGS, slice(None), 0)
        with captured_warnings() as caught:
            if self._is_cold(None):
                with suppress(Exception, SystemExit):
                    self._call(0)
            for position in range(count):
                caught.clear()
                failure = self._try(position, caught)
                if isinstance(failure, GivenUp):
                    self._stop(range(position + 1, count), failure)
                    break
        if self.unranked:
            self._put(RANK, list(self.unranked), ranks_of_fits(list(self.unranked.values())))

    def _try(self, position: int, caught: list[str]) -> BaseException | None:
        try:
            result, seconds = self._call(position)
            matrices = self.data.matrices(position)
            given = read_result(self.method.for_one(result), matrices, self.data.largest_rank())
            self._record_result(position, given, matrices)
        except (Exception, SystemExit) as error:
            self._stop(range(position, position + 1), error)
            return error
        finally:
            if caught:
                self._count_warnings(range(position, position + 1), caught)
                caught.clear()
        if self.is_timed:
            self._put(SECONDS.outputs[0], position, seconds)
        if self.scoring.of_fit:
            self._score(position, given)
            if caught:
                title = f"A metric of {self.part.selector} warned"
                self.outcome.notices.setdefault(title, f"{title}: {caught[0]}")
        return None

    def _call(self, position: int) -> tuple[Any, float]:
        method = self.method
        numbers = self.data.numbers[position : position + 1]
        if not position:  # A whole batch's Y may be formed now, which is no part of a time limit.
            self.watch.enter(DATA, numbers)
        if method.leading == ("y", "x"):
            leading = _y_and_x(self.data.matrices(position))
        else:
            leading = [self.arguments.one(position, name) for name in method.leading]
        named = self.arguments.at(position, method.wanted) if method.wanted else {}
        self.watch.enter(self.part, numbers)
        started = perf_counter()
        result = method.function(*leading, **named, **self.selector.options)
        return result, perf_counter() - started

    def _record_result(self, position: int, given: Returned, matrices: Mapping[str, Any]) -> None:
        if given.outputs is not None:
            self._record(position, given.outputs, given.coefficients is not None)
        elif not self.is_rank_selector:
            for output in known.OF_RANK_SELECTORS:
                self.outcome.array(output)
            self.is_rank_selector = True
        if given.rank is not None:
            self._put(RANK, position, given.rank)
        elif given.coefficients is not None:
            x = matrices.get("x")
            # The rank of a fit to incomplete predictors is undefined.
            if x is None or np.isfinite(x.sum()):
                self.unranked[position] = x, given.coefficients

    def _score(self, position: int, given: Returned) -> None:
        entries, coefficients = self.data.entries(position), given.coefficients
        as_vector = not self.is_regression_form and np.ndim(entries.get("y", 0)) == 1
        by_rank = given.rank is not None and coefficients is None
        if given.rank is not None and by_rank:
            fit = self.scoring.least_squares_fit(position, given.rank, given.outputs, as_vector)
        else:
            rank: Any = given.rank
            if position in self.unranked:
                rank = partial(self._rank_now, position)
            if as_vector and coefficients is not None:
                coefficients = coefficients[:, 0]
            fit = Fit(rank, coefficients, given.estimator, given.outputs)
        label = self.part.selector
        self.scoring.score(self.row, label, position, fit, by_rank, self.is_regression_form)

    def _rank_now(self, position: int) -> int:
        (rank,) = ranks_of_fits([self.unranked.pop(position)])
        self._put(RANK, position, rank)
        return rank


def _y_and_x(matrices: Mapping[str, Any]) -> list[Any]:
    if "y" not in matrices:
        raise ValueError("the method takes y and x, but the generator returned no 'y'.")
    y = matrices["y"]
    return [private_copy(y), private_copy(matrices["x"]) if "x" in matrices else np.eye(len(y))]


@lru_cache(maxsize=64)
def _warm_selectors(shape: Any) -> set[str]:
    return set()
