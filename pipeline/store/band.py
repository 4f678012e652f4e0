"""A row of tiles, with all that a worker needs to read them. It needs no catalog or pandas."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipeline.store.files.storage import Storage
from pipeline.store.layout import METRIC_FAILED, RECORDED, Layout
from pipeline.store.tile_mark import TileMark, settings_digest
from pipeline.store.tiles import TileReader
from rrr_core.simulation.outputs import Status, is_finished

UNWANTED = np.int8(-1)  # This replaces the status of a cell that was not asked for.


class Wanted(NamedTuple):
    """Cells: replicates ``first[setting]`` up to ``counts[setting, selector]``.

    A cell that lacks one of the metrics in ``bits`` is not finished.
    """

    counts: np.ndarray
    first: np.ndarray | None = None
    bits: int = 0

    @property
    def starts(self) -> np.ndarray:
        return np.zeros(len(self.counts), np.int64) if self.first is None else self.first

    @property
    def cells(self) -> np.ndarray:
        """How many, by setting and selector."""
        return np.maximum(self.counts - self.starts[:, None], 0)  # type: ignore[no-any-return]

    def of_rows(self, rows: slice) -> "Wanted":
        return Wanted(
            self.counts[rows], None if self.first is None else self.first[rows], self.bits
        )

    def tile_columns(self, width: int) -> range:
        """From the first tile that has a wanted cell to the last."""
        if not (rows := self.cells.any(axis=1)).any():
            return range(0)
        return range(self.starts[rows].min() // width, -(-self.counts[rows].max() // width))


@dataclass(frozen=True, eq=False)
class Band:
    """``words`` and ``wanted`` are for its settings. ``of_methods`` is the rest of its marks."""

    storage: Storage
    layout: Layout
    labels: list[str]
    number: int
    words: np.ndarray
    of_methods: TileMark
    wanted: Wanted

    @property
    def rows(self) -> slice:
        return self.layout.rows((self.number, 0))

    def mark(self, column: int) -> TileMark:
        return replace(self.of_methods, settings=settings_digest(self.words, column))

    def reader(self, column: int) -> TileReader:
        return TileReader(self.storage, self.layout, (self.number, column), self.mark(column))

    def bounds(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """Where the wanted replicates start and stop within a tile, by setting and selector."""
        width = self.layout.replicates
        stop = np.clip(self.wanted.counts - column * width, 0, width)
        return np.clip(self.wanted.starts[:, None] - column * width, 0, stop), stop

    def status(self, reader: TileReader) -> tuple[np.ndarray, np.ndarray | None]:
        """The status by (selectors, settings, replicates), with -1 for a cell that is not wanted.

        A finished cell that lacks a wanted metric shows as pending. Where that metric has failed,
        the second array has its bit. It is None if there is no such cell.
        """
        layout, bits, (start, stop) = self.layout, self.wanted.bits, self.bounds(reader.tile[1])
        part = slice(None), slice(len(stop)), slice(stop.max())
        status, unscored = reader.cells("status", stop.shape[1])[part], None
        if stop.min() < stop.max() or start.any():
            replicates = np.arange(stop.max())
            inside = (replicates >= start.T[:, :, None]) & (replicates < stop.T[:, :, None])
            status = np.where(inside, status, UNWANTED)
        has_chunks = any(key.startswith(f"{RECORDED}/") for key in reader.manifest.chunks)
        if bits & ~layout.original_bits or (bits and has_chunks):
            recorded = reader.cells(RECORDED, stop.shape[1])[part] ^ layout.original_bits
            needed = np.where(status == Status.DONE.value, bits, bits & layout.replicate_bits)
            lacking = np.where(is_finished(status), needed & ~recorded, 0)
            status = np.where(lacking > 0, np.int8(Status.PENDING), status)
            if (failed := np.where(recorded & METRIC_FAILED, lacking, 0)).any():
                unscored = failed
        return status, unscored
