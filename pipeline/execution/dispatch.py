"""Feed pieces to the workers through a bounded window, with one writer at a time for each tile."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any, Protocol

import numpy as np

from pipeline.execution import worker
from pipeline.execution.in_flight import Ended, Tasks
from pipeline.execution.in_process import InProcessTasks
from pipeline.execution.pieces import Piece, Span
from pipeline.execution.schedule import cut, piece_seconds
from pipeline.store.archive import Store
from pipeline.store.layout import Tile
from pipeline.store.tiles import DamagedChunk
from rrr_core.simulation.outputs import Output

Runner = Tasks | InProcessTasks

_MAX_LOSSES = 5  # Each is several deaths, since Dask retries too.


def describe_settings(
    tasks: Runner, job: worker.PackedJob, settings: list[dict[str, Any]], seconds: np.ndarray
) -> np.ndarray:
    """The generator's derived columns for each setting, worked out on the workers."""
    starts = np.flatnonzero(np.diff(np.cumsum(seconds) // 0.5, prepend=-1)).tolist()
    waiting = deque(map(slice, starts, [*starts[1:], len(settings)]))
    described = {}
    while waiting or len(tasks):
        while waiting and len(tasks) < tasks.window:
            part = waiting.popleft()
            tasks.submit(part, worker.describe, job, settings[part])
        if ended := tasks.wait(0.5 * (len(waiting) + len(tasks))):
            if ended.error:
                raise ended.error
            if ended.lost:
                waiting.append(ended.tag)
            else:
                described[ended.tag.start] = ended.value
    return np.concatenate([described[start] for start in starts])


class Target(Protocol):
    """The store that is being filled. Only the driver changes its catalog."""

    @property
    def store(self) -> Store: ...

    def add_outputs(self, outputs: list[Output]) -> None: ...


class Dispatcher:
    """Pieces that share a tile are computed by some tasks, and stored by another.

    Many workers can so work on a costly tile, while its chunks only ever have one writer.
    """

    def __init__(
        self,
        tasks: Runner,
        job: worker.PackedJob,
        target: Target,
        tiles: list[Tile],
        spans_of: Callable[[Tile], Iterator[Span]],
        seconds: float,
        outputs_are_known: bool,
    ) -> None:
        self.tasks, self.job, self.target, self.seconds_left = tasks, job, target, seconds
        self.outputs_are_known = outputs_are_known
        self.fresh = self._pieces(tiles, spans_of)
        self.again: deque[Piece] = deque()
        self.computed: dict[Tile, list[tuple[Piece, Any]]] = defaultdict(list)
        self.writing: set[Tile] = set()
        self.losses: Counter[tuple[int, int]] = Counter()
        self.unstored = 0
        self.found_damage = False

    def run(self) -> None:
        while self._top_up():
            if ended := self.tasks.wait(self.seconds_left):
                if ended.error and not isinstance(ended.error, DamagedChunk):
                    raise ended.error
                handle, subject = ended.tag
                handle(subject, ended)

    def _pieces(
        self, tiles: list[Tile], spans_of: Callable[[Tile], Iterator[Span]]
    ) -> Iterator[tuple[Piece, bool]]:
        """Each piece, and whether it is all of its tile's work."""
        for tile in tiles:
            pieces = cut(tile, spans_of(tile), self._piece_seconds)
            try:
                first_two = list(islice(pieces, 2))
            except DamagedChunk:
                self.found_damage = True
                continue
            yield from ((piece, len(first_two) == 1) for piece in chain(first_two, pieces))

    def _piece_seconds(self) -> float:
        return piece_seconds(self.seconds_left, self.tasks.threads)

    def _top_up(self) -> bool:
        while self.unstored < self.tasks.window:
            piece, alone = (
                (self.again.popleft(), False) if self.again else next(self.fresh, (None, False))
            )
            if piece is None:
                break
            seconds = 1 + 2 * self._piece_seconds()
            # A task that does both cannot keep its results while the catalog gains an output.
            if alone and self.outputs_are_known:
                self.writing.add(piece.tile)
                tag, to = (self._on_written, [(piece, None)]), self._destination(piece.tile)
                self.tasks.submit(tag, worker.compute_and_commit, self.job, to, piece, seconds)
            else:
                self.tasks.submit(
                    (self._on_computed, piece),
                    worker.compute,
                    self.job,
                    piece,
                    seconds,
                    fetch=False,
                )
            self.unstored += 1
        return self.unstored > 0

    def _on_computed(self, piece: Piece, ended: Ended) -> None:
        if ended.lost:
            self._retry(piece)
        else:
            self.computed[piece.tile].append((piece, ended.value))
            self._write(piece.tile)

    def _write(self, tile: Tile) -> None:
        if tile in self.writing or tile not in self.computed:
            return
        computed = self.computed.pop(tile)
        self.writing.add(tile)
        arguments = self.job, self._destination(tile), *(future for _, future in computed)
        self.tasks.submit((self._on_written, computed), worker.commit, *arguments, priority=1)

    def _destination(self, tile: Tile) -> worker.Destination:
        store = self.target.store
        return worker.Destination(store.catalog.layout, tile, store.marks.of_tile(tile))

    def _on_written(self, computed: list[tuple[Piece, Any]], ended: Ended) -> None:
        pieces = [piece for piece, _ in computed]
        tile = pieces[0].tile
        if ended.lost:
            for piece in pieces:
                self._retry(piece)
        elif isinstance(ended.value, worker.NewOutputs):
            self.target.add_outputs(ended.value.outputs)
            if computed[0][1] is None:
                self.outputs_are_known = False
                self.unstored -= 1
                self.again.extend(pieces)
            else:
                self.computed[tile] += computed
        elif ended.error:  # The tile is damaged, and will be mended once the others are done.
            self.found_damage = True
            self.unstored -= len(pieces)
        else:
            for receipt in ended.value:
                self._account(tile, receipt)
        self.writing.remove(tile)
        self._write(tile)

    def _account(self, tile: Tile, receipt: worker.Receipt) -> None:
        self.unstored -= 1
        self.seconds_left = max(self.seconds_left - receipt.seconds, 0)
        self.tasks.progress.advance(receipt.replicates, receipt.seconds)
        for topic, notice in receipt.notices.items():
            self.tasks.progress.warn(notice, topic)
        if receipt.rest:
            # It was slower than estimated, so the rest is shared out.
            rest = Piece(tile, receipt.rest).seconds
            parts = min(math.ceil(rest / receipt.seconds), self.tasks.window)
            self.again.extend(cut(tile, receipt.rest, lambda: rest / parts))

    def _retry(self, piece: Piece) -> None:
        """Try again in a sandbox, but leave pending a piece that kills its workers even so."""
        self.unstored -= 1
        name = piece.spans[0].row, piece.spans[0].replicates.start
        self.losses[name] += 1
        if self.losses[name] < _MAX_LOSSES:
            self.again.append(piece._replace(suspect=True))
