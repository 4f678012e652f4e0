"""Cut the missing work into pieces by estimated cost."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pipeline.execution.costs import Costs
from pipeline.execution.pieces import Piece, Span
from pipeline.store.archive import Store
from pipeline.store.catalog.contents import Wanted
from pipeline.store.layout import Tile
from pipeline.store.survey import wanted_status
from rrr_core.simulation.outputs import Status, is_unfinished

# A piece is long beside the scheduler's cost for a task, and short beside a job's wall time.
_PIECE_SECONDS = 0.2, 4.0
_WORKERS_PER_DRIVER = 128  # Past this, pieces lengthen so that the driver keeps up.
_PIECES_LEFT_PER_WORKER = 6
_LONGEST_STRETCH = 1.3  # A piece may grow by this factor, rather than leave a sliver of its span.


def piece_seconds(seconds_left: float, workers: int) -> float:
    """How long a piece should be. They shorten near the end, so that workers finish together."""
    shortest, longest = _PIECE_SECONDS
    longest *= max(workers / _WORKERS_PER_DRIVER, 1)
    share = seconds_left / (_PIECES_LEFT_PER_WORKER * max(workers, 1))
    return float(np.clip(share, shortest, longest))


def missing_spans(store: Store, tile: Tile, wanted: Wanted, costs: Costs) -> Iterator[Span]:
    """The tile's unfinished cells, as runs of replicates that lack the same selectors."""
    catalog, layout = store.catalog, store.catalog.layout
    status, _ = wanted_status(store.reader(tile), wanted)
    missing, has_result = is_unfinished(status), (status == Status.DONE.value).any(axis=2)
    offsets = np.flatnonzero(missing.any(axis=(0, 2)))
    rows, first = offsets + layout.rows(tile).start, tile[1] * layout.replicates
    changes = (missing[:, :, 1:] != missing[:, :, :-1]).any(axis=0)
    for offset, row, setting in zip(offsets, rows, catalog.parameters(rows), strict=True):
        edges = [0, *(np.flatnonzero(changes[offset]) + 1).tolist(), missing.shape[2]]
        for start, stop in zip(edges, edges[1:], strict=False):  # noqa: RUF007
            if columns := tuple(np.flatnonzero(missing[:, offset, start]).tolist()):
                replicates = range(first + start, first + stop)
                seconds = float(costs.setting[row]), float(costs.replicate[row])
                proven = tuple(column for column in columns if has_result[column, offset])
                yield Span(int(row), setting, replicates, columns, *seconds, proven)


def cut(tile: Tile, spans: Iterable[Span], seconds: Callable[[], float]) -> Iterator[Piece]:
    """Pack spans into pieces of about ``seconds()``, splitting those that are too long."""
    held: list[Span] = []
    room = seconds()
    for span in spans:
        while span.replicates:
            # Preparing a setting again for every piece must not outweigh the replicates.
            count = math.ceil(max(room, span.setup_seconds) / span.replicate_seconds)
            if len(span.replicates) < _LONGEST_STRETCH * count:
                count = len(span.replicates)
            held.append(span._replace(replicates=span.replicates[:count]))
            span = span._replace(replicates=span.replicates[count:])
            room -= held[-1].seconds
            if room <= 0:
                yield Piece(tile, held)
                held, room = [], seconds()
    if held:
        yield Piece(tile, held)
