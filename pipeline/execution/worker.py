"""What runs on a worker: describe settings, compute pieces, and write them to the store."""

from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pipeline._utils.processes import one_thread
from pipeline.errors import InputError
from pipeline.execution.batches import remaining, simulate_spans
from pipeline.execution.isolation.supervision import Supervisor
from pipeline.execution.job import PackedJob, open_job
from pipeline.execution.pieces import Piece, Span
from pipeline.execution.placing import place
from pipeline.store.layout import Tile
from pipeline.store.tile_mark import TileMark
from pipeline.store.tiles import TileEditor
from rrr_core.kernels.routes import fallback_notices
from rrr_core.simulation.evaluation import Outcome

STALLS = "rrr-stalls"  # Workers report stalls as Dask events under this topic.


@dataclass(frozen=True)
class Computed:
    """A piece's results, which stay on the workers, and the work it had no time for."""

    finished: list[tuple[Span, Outcome]]
    rest: list[Span]
    notices: list[str]


class Receipt(NamedTuple):
    """What the driver learns of a stored piece. ``seconds`` is its estimated cost."""

    replicates: int
    seconds: float
    rest: list[Span]
    notices: list[str]


def describe(packed: PackedJob, settings: list[dict[str, Any]]) -> np.ndarray:
    """b0, snr and d_r for each setting of the paper's model."""
    job, described = open_job(packed), []
    with one_thread():
        for parameters in settings:
            try:
                truth = job.papers_model.truth(parameters, job.seed)
            except ValueError as error:
                where = f"the setting with n = {parameters['n']}, r = {parameters['r']}"
                raise InputError(f"{where}: {error}") from None
            described.append((truth.b0, truth.snr, truth.d_r))
    return np.array(described)


def compute(packed: PackedJob, piece: Piece, seconds: float) -> Computed:
    """Work until the piece is done or the time is up."""
    job = open_job(packed)
    if job.needs_sandbox or piece.suspect:
        supervisor = Supervisor(packed, _report_stall)
        finished, notices = supervisor.compute(piece.spans, seconds), supervisor.notices
    else:
        with one_thread():
            finished = list(chain.from_iterable(simulate_spans(job, piece.spans, seconds)))
        notices = fallback_notices()
    return Computed(finished, remaining(piece.spans, finished), notices)


def commit(packed: PackedJob, tile: Tile, mark: TileMark, *pieces: Computed) -> list[Receipt]:
    """Add computed pieces to their tile. Doing so twice is harmless."""
    job = open_job(packed)
    editor = TileEditor(job.writer, job.layout, tile, mark)
    labels = {column: selector.label for column, selector in job.selectors.items()}
    metrics = [metric.name for metric in job.metrics]
    for piece in pieces:
        for span, outcome in piece.finished:
            place(editor, span, outcome, [labels[column] for column in span.columns], metrics)
    editor.forget_mended(labels)
    editor.save()
    return [_receipt(piece) for piece in pieces]


def compute_and_commit(
    packed: PackedJob, piece: Piece, mark: TileMark, seconds: float
) -> list[Receipt]:
    """Both in one task, for a piece that has its tile to itself."""
    return commit(packed, piece.tile, mark, compute(packed, piece, seconds))


def _report_stall(text: str) -> None:
    from distributed import get_worker

    worker = get_worker()
    worker.log_event(STALLS, {"task": worker.get_current_task(), "text": text})


def _receipt(piece: Computed) -> Receipt:
    spans = [span for span, _ in piece.finished]
    seconds = sum(len(span.replicates) * span.replicate_seconds for span in spans)
    setup = sum({span.row: span.setup_seconds for span in spans}.values())
    return Receipt(
        sum(len(span.replicates) for span in spans), seconds + setup, piece.rest, piece.notices
    )
