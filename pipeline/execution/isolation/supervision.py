"""Compute a piece in a sandbox. A call that dies or runs too long fails, and the rest goes on."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import lru_cache

from pipeline.errors import ProcessEnded, RunError
from pipeline.execution.batches import Finished, remaining, simulate_spans
from pipeline.execution.isolation.crash_log import CrashLog, SettingPart
from pipeline.execution.isolation.current_call import CurrentCall, RunningCall
from pipeline.execution.isolation.memory import one_by_one, restart_may_help, tells_of_memory
from pipeline.execution.isolation.sandbox import Died, run_in_sandbox
from pipeline.execution.job import Job, PackedJob, open_job
from pipeline.execution.pieces import Span
from pipeline.study.parts.working_folder import remove_abandoned
from rrr_core.kernels.routes import fallback_notices
from rrr_core.simulation.watch import DATA, Fatal, GivenUp, Part, Watch

STALL_SECONDS = 20.0
REPORT_SECONDS = 5.0
_SEND_SECONDS = 0.05  # Results that a sandbox has not sent yet are lost with it.
_STARTING_SECONDS = 20  # A built-in method's first call may compile a kernel, or simulate the S_j.
_MAX_STARTUP_CRASHES = 8


@dataclass
class _Orders:
    """What the sandbox must not call. A batch among the ``fatal`` ones is taken one by one.

    ``afresh`` says that the process is new, because an earlier one ran out of memory.
    """

    fatal: dict[SettingPart, dict[range, str]] = field(default_factory=dict)
    slow: frozenset[SettingPart] = frozenset()
    given_up: dict[SettingPart, str] = field(default_factory=dict)
    too_large: frozenset[SettingPart] = frozenset()
    afresh: bool = False


class _TooSlow(Died):
    pass


class Supervisor:
    """``report`` gets a sentence, now and then, on a call that has been running for long."""

    def __init__(self, packed: PackedJob, report: Callable[[str], None]) -> None:
        self.packed, self.job, self.report = packed, open_job(packed), report
        self.parts, self.crashes = self.job.parts.calls, _crash_log(self.job.writer.token)
        self.users = {s.label for s in self.job.parts.selectors.values() if s.method.source}
        self.orders = _Orders()
        self.notices: list[str] = []
        self._suspects: set[tuple[int, ...]] = set()
        self._reported = -math.inf
        self._startup_crashes = 0

    def compute(self, spans: list[Span], seconds: float) -> Finished:
        """The results of the spans' beginning. After a death, it stops once that is settled."""
        for span in spans:
            proven = [Part(self.job.parts.selectors[column].label) for column in span.proven]
            self.crashes.survived |= {(span.row, part) for part in proven and [DATA, *proven]}
        finished: Finished = []
        self.orders.afresh = False
        while left := remaining(spans, finished):
            self.orders.given_up = self.crashes.given_up(span.row for span in left)
            self.orders.slow = frozenset(self.crashes.slow)
            self.orders.too_large = frozenset(self.crashes.too_large)
            left, before = one_by_one(left) if self.orders.afresh else left, len(finished)
            arguments = self.packed, left, seconds, self.orders
            try:
                for results, survived, notices in run_in_sandbox(_compute, arguments, self._tick):
                    finished += results
                    self.notices = notices
                    self.crashes.survived |= survived
                    self.crashes.too_large |= _out_of_memory(self.job, results)
                    for ending in _ended_programs(self.job, results):
                        self.crashes.record(*ending)
                break
            except MemoryError as error:
                remove_abandoned()
                if not self.orders.afresh:
                    self.orders.afresh = True
                elif len(finished) > before:
                    break
                else:
                    raise RunError(
                        f"a fresh process ran out of memory outside the study's methods, at "
                        f"setting {left[0].row}: {error!r}. Raise `memory`, or `ulimit -v`."
                    ) from None
            except Died as death:
                remove_abandoned()
                self._judge(death)
                if death.call.part >= 0:
                    spans, seconds = _up_to(spans, death.call), math.inf
        return finished

    def _tick(self, call: RunningCall, seconds: float) -> None:
        part, limit = self.parts[max(call.part, 0)], self.job.parts.time_limit
        if limit and part.selector and not part.metric:
            is_trusted = part.selector not in self.users and part not in self.crashes.last_error
            if seconds > limit + (_STARTING_SECONDS if is_trusted and call.is_first else 0):
                raise _TooSlow(f"{part} ran past the time_limit of {limit:g} s.", call)
        if seconds < STALL_SECONDS or time.monotonic() < self._reported + REPORT_SECONDS:
            return
        self._reported = time.monotonic()
        self.job.writer.confirm()  # A hung call must not hold a worker after its run has ended.
        if call.part < 0:
            self.report(f"loading the study's plug-ins has taken {seconds:.0f} s")
            return
        last = f" to {call.stop - 1}" if call.stop - call.start > 1 else ""
        advice = (
            " (time_limit would stop it)" if part.selector and not part.metric and not limit else ""
        )
        self.report(
            f"{part} has run for {seconds:.0f} s on setting {call.row}, replicate "
            f"{call.start}{last}{advice}"
        )

    def _judge(self, death: Died) -> None:
        call = death.call
        if call.part < 0:
            self._startup_crashes += 1
            if self._startup_crashes > _MAX_STARTUP_CRASHES:
                raise RunError(
                    f"the process for the study's methods keeps ending before it calls any: it "
                    f"{death}. Its messages, if any, are in the workers' output."
                )
            return
        part, replicates = self.parts[call.part], range(call.start, call.stop)
        place, too_slow = (call.row, part), isinstance(death, _TooSlow)
        if too_slow and len(replicates) > 1:
            self.crashes.slow.add(place)
            return
        text = str(death) if too_slow else f"The process {death}, during {part}."
        # Another program may have killed it, or an earlier call may have corrupted its memory.
        is_known = self.crashes.last_error.get(part, "").endswith(text)
        suspect = call.part, call.row, call.start
        if len(replicates) == 1 and not (too_slow or is_known or suspect in self._suspects):
            self._suspects.add(suspect)
            return
        self.orders.fatal.setdefault(place, {})[replicates] = text
        if len(replicates) == 1:
            self.crashes.record(place, call.start, text)


@lru_cache(maxsize=2)
def _crash_log(run: str) -> CrashLog:
    return CrashLog()


@lru_cache(maxsize=2)
def _begun_here(run: str) -> set[SettingPart]:
    return set()


def _up_to(spans: list[Span], call: RunningCall) -> list[Span]:
    for index, span in enumerate(spans):
        if span.row == call.row and call.start in span.replicates:
            last = span._replace(replicates=range(span.replicates.start, call.stop))
            return [*spans[:index], last]
    return spans


def _compute(
    current: CurrentCall, packed: PackedJob, spans: list[Span], seconds: float, orders: _Orders
) -> Iterator[tuple[Finished, set[SettingPart], list[str]]]:
    """This runs in the sandbox."""
    job = open_job(packed)
    watch, sent_at = _CallWatch(current, job, orders), -math.inf
    unsent: Finished = []
    survivors: set[SettingPart] = set()
    too_large = orders.too_large
    with closing(simulate_spans(job.parts, spans, seconds, watch.over)) as batches:
        for number, results in enumerate(batches):
            if orders.afresh and not number:
                too_large |= _out_of_memory(job, results)
            elif restart_may_help(_out_of_memory(job, results), too_large):
                yield unsent, survivors, fallback_notices()
                raise MemoryError  # This batch is dropped, and done again in a fresh process.
            unsent += results
            ended = {place for place, _, _ in _ended_programs(job, results)}
            survivors |= watch.take_entered() - ended
            if ended:  # The supervisor decides whether to try that part again.
                break
            if time.monotonic() > sent_at + _SEND_SECONDS:
                yield unsent, survivors, fallback_notices()
                unsent, survivors, sent_at = [], set(), time.monotonic()
    yield unsent, survivors, fallback_notices()


def _ended_programs(job: Job, results: Finished) -> Iterator[tuple[SettingPart, int, str]]:
    """The calls in which a part's own program, such as R, died. Those count as crashes too."""
    for span, outcome in results:
        for (row, metric, kind), (text, positions) in outcome.failures.items():
            if row is not None and kind.startswith(ProcessEnded.__name__):
                part = _part(job, span, row, metric)
                for position in positions:
                    yield (span.row, part), span.replicates[position], text.strip().splitlines()[-1]


def _out_of_memory(job: Job, results: Finished) -> set[SettingPart]:
    return {
        (span.row, DATA if row is None else _part(job, span, row, metric))
        for span, outcome in results
        for (row, metric, _), (text, _) in outcome.failures.items()
        if tells_of_memory(text)
    }


def _part(job: Job, span: Span, row: int, metric: str) -> Part:
    return Part(job.parts.selectors[span.columns[row]].label, metric)


class _CallWatch(Watch):
    def __init__(self, current: CurrentCall, job: Job, orders: _Orders) -> None:
        self.current, self.orders, self.begun = current, orders, _begun_here(job.writer.token)
        self.numbers = {part: number for number, part in enumerate(job.parts.calls)}
        self.row = 0
        self.entered: set[SettingPart] = set()

    def over(self, span: Span) -> Watch:
        self.row = span.row
        return self

    def enter(self, part: Part, replicates: range) -> None:
        place = self.row, part
        if place in self.orders.given_up:
            raise GivenUp(self.orders.given_up[place])
        if len(replicates) > 1 and place in self.orders.slow:
            raise Fatal
        for fatal, text in self.orders.fatal.get(place, {}).items():
            overlaps = fatal.start < replicates.stop and replicates.start < fatal.stop
            if overlaps and (len(fatal) == 1 or len(replicates) > 1):
                raise Fatal(text)
        self.current.write(self.numbers[part], self.row, replicates, place not in self.begun)
        self.begun.add(place)
        self.entered.add(place)

    def entrance(self, part: Part) -> Callable[[int], None]:
        if (place := (self.row, part)) in self.orders.given_up or place in self.orders.fatal:
            return super().entrance(part)
        self.entered.add(place)
        return self.current.writer(self.numbers[part], self.row)

    def take_entered(self) -> set[SettingPart]:
        """Between batches, every call that was entered has returned."""
        entered, self.entered = self.entered, set()
        return entered
