"""Compute spans batch by batch, in whichever process is to run the methods."""

import time
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from pipeline.execution.job import Job
from pipeline.execution.pieces import Span
from rrr_core.simulation.evaluation import Outcome, Status, error_text, evaluate
from rrr_core.simulation.paper_model import cost
from rrr_core.simulation.user_generator import Draw
from rrr_core.simulation.watch import DATA, UNWATCHED, GivenUp, Watch

Finished = list[tuple[Span, Outcome]]


def simulate_spans(
    job: Job, spans: list[Span], seconds: float, watch_over: Callable[[Span], Watch] | None = None
) -> Iterator[Finished]:
    """Each batch's results, in order, until the time is up. An estimate can be far off."""
    generator, deadline = job.user_generator or job.papers_model, time.monotonic() + seconds
    for span in spans:
        watch = watch_over(span) if watch_over else UNWATCHED
        prepare = cache(partial(generator.prepare, span.parameters, span.sampler, job.seed))
        for replicates in _batches(job, span, start_small=watch_over is not None):
            yield _simulate(job, prepare, span._replace(replicates=replicates), watch)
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


def _batches(job: Job, span: Span, start_small: bool) -> Iterator[range]:
    largest = 1
    if not job.user_generator:
        selectors = [job.selectors[column] for column in span.columns]
        n, m, q = (span.parameters[key] for key in "nmq")
        largest = cost.batch_size(
            m, q, cost.held_numbers(n, m, q, span.sampler == "spectral", selectors, job.metrics)
        )
    # Nothing is known of a plug-in's cost, so its batches start small and double.
    left, size = span.replicates, 1 if start_small else largest
    while left:
        yield left[:size]
        left, size = left[size:], min(2 * size, largest)


def _simulate(job: Job, prepare: Callable[[], Draw], span: Span, watch: Watch) -> Finished:
    selectors = [job.selectors[column] for column in span.columns]
    try:
        watch.enter(DATA, span.replicates)
        return [(span, evaluate(*prepare()(span.replicates), selectors, job.metrics, watch))]
    except (Exception, SystemExit) as error:
        if len(span.replicates) > 1 and not isinstance(error, GivenUp):
            singles = (span._replace(replicates=range(i, i + 1)) for i in span.replicates)
            return [result for one in singles for result in _simulate(job, prepare, one, watch)]
        failure = span.replicates[0], error_text(error)
        status = np.full((len(selectors), len(span.replicates)), Status.FAILED, dtype=np.int8)
        return [(span, Outcome({"status": status}, {s.label: failure for s in selectors}))]
