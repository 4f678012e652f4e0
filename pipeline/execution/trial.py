"""Try a study's parts on a few settings before a run: to check them, and to learn their sizes."""

import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pipeline._utils.processes import one_thread
from pipeline.execution.isolation.current_call import CurrentCall, RunningCall
from pipeline.execution.isolation.sandbox import Died, run_in_sandbox
from pipeline.execution.parts import Parts
from rrr_core.base.captured_warnings import captured_warnings
from rrr_core.simulation.evaluation import evaluate
from rrr_core.simulation.failures import error_text
from rrr_core.simulation.generator import Parameters, Unmade
from rrr_core.simulation.outputs import Outcome, Output
from rrr_core.simulation.watch import UNWATCHED

# The first call is slow, and a model may fail now and then.
_ATTEMPTS = 3
_QUICK_SECONDS = 0.005  # Quicker replicates are timed in a batch, as they will be run.
_TIMED_BATCH = 16


@dataclass(frozen=True)
class Tried:
    """What is known of one setting. It stays empty if the first call was too slow to wait for.

    Attributes
    ----------
    error
        The generator's, if no attempt gave data.
    seconds
        For one replicate, after the first.
    failures
        For each method or metric that failed on every attempt, its error.
    """

    error: str = ""
    entries: frozenset[str] | None = None
    setup_seconds: float = 0.0
    seconds: float | None = None
    outputs: tuple[Output, ...] = ()
    failures: Mapping[str, str] = field(default_factory=dict)


def spread_rows(count: int, most: int) -> list[int]:
    """The first row and the last, and then ever closer ones between them."""
    rows, gaps = dict.fromkeys([0, count - 1]), deque([(0, count - 1)])
    while gaps and len(rows) < most:
        low, high = gaps.popleft()
        if (middle := (low + high) // 2) > low:
            rows[middle] = None
            gaps += [(low, middle), (middle, high)]
    return list(rows)


def try_settings(
    parts: Parts, settings: Sequence[Parameters], budget: float, patience: float, isolated: bool
) -> list[Tried]:
    """The first of these settings, for about ``budget`` seconds.

    In a sandbox, a call that lasts over ``patience`` seconds ends the trial, and is left to the
    workers, which report on it.
    """
    found: dict[int, Tried] = {}
    deadline = time.monotonic() + budget

    def lose_patience(call: RunningCall, seconds: float) -> None:
        if call.part >= 0 and seconds > patience:
            raise TimeoutError

    crashes = 0
    while len(found) < len(settings) and (not found or time.monotonic() < deadline):
        left = dict(list(enumerate(settings))[len(found) :])
        arguments = parts, left, deadline - time.monotonic(), crashes
        try:
            run = (
                run_in_sandbox(_try, arguments, lose_patience)
                if isolated
                else _try(None, *arguments)
            )
            for position, tried in run:
                found[position], crashes = tried, 0
            break
        except TimeoutError:
            found.setdefault(0, Tried())
            break
        except Died as death:
            if death.call.part < 0 or death.call.row in found:
                break
            if (crashes := death.call.start + 1) >= _ATTEMPTS:
                found[death.call.row], crashes = Tried(f"The process {death}."), 0
    return list(found.values())


def _try(
    current: CurrentCall | None,
    parts: Parts,
    settings: Mapping[int, Parameters],
    budget: float,
    first_attempt: int,
) -> Iterator[tuple[int, Tried]]:
    """A setting comes again each time that more is known of it."""
    with parts.files.in_working_folder(), captured_warnings():
        parts.load()
        deadline = time.monotonic() + budget
        with one_thread():
            for position, parameters in settings.items():
                trial = _SettingTrial(parts, position, parameters, current)
                for tried in trial.attempts(first_attempt, deadline):
                    yield position, tried
                if time.monotonic() > deadline:
                    return
                first_attempt = 0


@dataclass
class _SettingTrial:
    parts: Parts
    position: int
    parameters: Parameters
    current: CurrentCall | None
    prepared: Any = None
    tried: Tried = field(default_factory=Tried)

    def attempts(self, first: int, deadline: float) -> Iterator[Tried]:
        count, error = 1, ""
        for attempt in range(first, _ATTEMPTS):
            numbers, is_first = range(attempt, attempt + count), self.tried.entries is None
            if self.current:
                self.current.write(0, self.position, numbers)
            try:
                seconds = self._attempt(numbers)
            except (Exception, SystemExit) as failure:
                error = error_text(failure)
                continue
            if not is_first:
                self.tried = replace(
                    self.tried, seconds=min(seconds, self.tried.seconds or seconds)
                )
            yield self.tried
            if not is_first and time.monotonic() > deadline:
                return
            count = _TIMED_BATCH if seconds < _QUICK_SECONDS else 1
        if self.tried.entries is None:
            yield Tried(error)

    def _attempt(self, numbers: range) -> float:
        """The seconds for one replicate."""
        if self.prepared is None:
            started = time.perf_counter()
            self.prepared = self.parts.generator.prepare(self.parameters)
            self.tried = replace(self.tried, setup_seconds=time.perf_counter() - started)
        selectors, started = list(self.parts.selectors.values()), time.perf_counter()
        unmade = []
        for data in self.prepared.draw(numbers, UNWATCHED):
            if isinstance(data, Unmade):
                unmade.append(data)
                continue
            entries = self.parts.generator.entry_names or frozenset(
                name for name, value in data.entries(0).items() if value is not None
            )
            self._learn(entries, evaluate(data, selectors, self.parts.metrics))
        if len(unmade) == len(numbers):
            raise unmade[0].error
        return (time.perf_counter() - started) / len(numbers)

    def _learn(self, entries: frozenset[str], outcome: Outcome) -> None:
        labels, before = [one.label for one in self.parts.selectors.values()], self.tried
        failures = {
            f"the metric {metric} of {labels[row]}" if metric else labels[row]: text
            for (row, metric, _), (text, positions) in outcome.failures.items()
            if row is not None and len(positions) == outcome.status.shape[1]
        }
        if before.entries is not None:
            failures = {name: text for name, text in before.failures.items() if name in failures}
        self.tried = replace(
            before,
            entries=entries | (before.entries or frozenset()),
            outputs=tuple(
                dict.fromkeys([*before.outputs, *map(outcome.observed, outcome.outputs)])
            ),
            failures=failures,
        )
