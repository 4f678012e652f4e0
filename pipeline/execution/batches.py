"""Compute spans batch by batch, in whichever process is to run the methods."""

import threading
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from pipeline._utils.processes import one_thread
from pipeline.execution.parts import Parts
from pipeline.execution.pieces import Span
from rrr_core.simulation.evaluation import simulate, unmade
from rrr_core.simulation.generator import PreparedSetting, Unmade
from rrr_core.simulation.outputs import Outcome
from rrr_core.simulation.watch import DATA, UNWATCHED, Fatal, Watch

Finished = list[tuple[Span, Outcome]]

# Nothing is known of the cost of a user's code, so its batches start at one replicate, and grow
# until they last about this long.
_BATCH_SECONDS = 0.1
_MOST_GROWTH = 16
_latest = threading.local()


@dataclass
class _Setting:
    """A thread keeps its latest, since the next piece often has the same."""

    parts: Parts
    row: int
    prepared: PreparedSetting
    batch_size: int = 1


def simulate_spans(
    parts: Parts,
    spans: list[Span],
    seconds: float,
    watch_over: Callable[[Span], Watch] = lambda span: UNWATCHED,
) -> Generator[Finished, None, None]:
    """Each batch's results, in order, until the time is up. An estimate can be far off."""
    with parts.files.in_working_folder():
        parts.load()
        with one_thread():
            deadline = time.monotonic() + seconds
            for span in spans:
                for finished in _batches(parts, span, watch_over(span)):
                    yield finished
                    if time.monotonic() > deadline:
                        return


def remaining(spans: list[Span], finished: Finished) -> list[Span]:
    """The spans without their finished beginning."""
    count = sum(len(span.replicates) for span, _ in finished)
    for index, span in enumerate(spans):
        if count < len(span.replicates):
            return [span._replace(replicates=span.replicates[count:]), *spans[index + 1 :]]
        count -= len(span.replicates)
    return []


def _batches(parts: Parts, span: Span, watch: Watch) -> Iterator[Finished]:
    selectors, left = [parts.selectors[column] for column in span.columns], span.replicates
    is_paced = parts.runs_users_code or watch is not UNWATCHED
    while left:
        try:
            setting = _prepared(parts, span, left[:1], watch)
        except (Exception, SystemExit) as error:
            # A crash is known of one replicate alone.
            numbers = left[:1] if type(error) is Fatal else left
            found = [(numbers, unmade(Unmade(numbers, error), len(selectors)))]
        else:
            largest = setting.prepared.batch_size(selectors, parts.metrics)
            numbers = left[: min(setting.batch_size, largest) if is_paced else largest]
            started = time.perf_counter()
            found = list(simulate(setting.prepared, numbers, selectors, parts.metrics, watch))
            affordable = _BATCH_SECONDS * len(numbers) / (time.perf_counter() - started)
            setting.batch_size = max(int(min(affordable, _MOST_GROWTH * setting.batch_size)), 1)
        yield [(span._replace(replicates=numbers), outcome) for numbers, outcome in found]
        left = left[len(numbers) :]


def _prepared(parts: Parts, span: Span, first: range, watch: Watch) -> _Setting:
    setting: _Setting | None = getattr(_latest, "setting", None)
    if setting is None or setting.parts is not parts or setting.row != span.row:
        _latest.setting = None  # Two settings' data need not be held at once.
        watch.enter(DATA, first)
        prepared = parts.generator.prepare(span.parameters)
        setting = _latest.setting = _Setting(parts, span.row, prepared)
    return setting
