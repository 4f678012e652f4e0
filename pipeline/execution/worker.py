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
from pipeline.execution.placing import outputs_to_add, place
from pipeline.store.editing import TileEditor
from pipeline.store.layout import Layout, Tile
from pipeline.store.tile_mark import TileMark
from rrr_core.kernels.routes import fallback_notices
from rrr_core.simulation.outputs import Outcome, Output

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
    notices: dict[str, str]


class Destination(NamedTuple):
    layout: Layout
    tile: Tile
    mark: TileMark


class NewOutputs(NamedTuple):
    """Nothing was stored, since the driver must first add these to the catalog."""

    outputs: list[Output]


def describe(packed: PackedJob, settings: list[dict[str, Any]]) -> np.ndarray:
    """The generator's derived columns for each setting."""
    generator = open_job(packed).parts.generator
    try:
        with one_thread():
            return np.array([generator.describe(parameters) for parameters in settings])
    except ValueError as error:
        raise InputError(str(error)) from None


def compute(packed: PackedJob, piece: Piece, seconds: float) -> Computed:
    """Work until the piece is done or the time is up."""
    job = open_job(packed)
    if job.needs_sandbox or piece.suspect:
        supervisor = Supervisor(packed, _report_stall)
        finished, notices = supervisor.compute(piece.spans, seconds), supervisor.notices
    else:
        finished = list(chain.from_iterable(simulate_spans(job.parts, piece.spans, seconds)))
        notices = fallback_notices()
    return Computed(finished, remaining(piece.spans, finished), notices)


def commit(packed: PackedJob, to: Destination, *pieces: Computed) -> list[Receipt] | NewOutputs:
    """Add computed pieces to their tile. Doing so twice is harmless."""
    job, finished = open_job(packed), [one for piece in pieces for one in piece.finished]
    if outputs := outputs_to_add(to.layout, (outcome for _, outcome in finished)):
        return NewOutputs(outputs)
    editor = TileEditor(job.writer, *to)
    for span, outcome in finished:
        place(editor, job.parts, span, outcome)
    editor.forget_mended({column: one.label for column, one in job.parts.selectors.items()})
    editor.save()
    return [_receipt(piece) for piece in pieces]


def compute_and_commit(
    packed: PackedJob, to: Destination, piece: Piece, seconds: float
) -> list[Receipt] | NewOutputs:
    """Both in one task, for a piece that has its tile to itself."""
    return commit(packed, to, compute(packed, piece, seconds))


def _report_stall(text: str) -> None:
    from distributed import get_worker

    worker = get_worker()
    worker.log_event(STALLS, {"task": worker.get_current_task(), "text": text})


def _receipt(piece: Computed) -> Receipt:
    spans = [span for span, _ in piece.finished]
    seconds = sum(len(span.replicates) * span.replicate_seconds for span in spans)
    setup = sum({span.row: span.setup_seconds for span in spans}.values())
    notices = {text: text for text in piece.notices}
    notices |= {key: text for _, one in piece.finished for key, text in one.notices.items()}
    return Receipt(
        sum(len(span.replicates) for span in spans), seconds + setup, piece.rest, notices
    )
