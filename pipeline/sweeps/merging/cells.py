"""Copy cells from stores of any layout into one tile, and compare those that are there twice."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.errors import RunError
from pipeline.store.archive import Store
from pipeline.store.catalog.contents import Catalog
from pipeline.store.files.lock import Writer
from pipeline.store.layout import METRIC_FAILED, RECORDED, Layout, Tile
from pipeline.store.survey import tile_files
from pipeline.store.tiles import TileEditor, TileReader
from rrr_core.simulation.evaluation import Status, is_finished
from rrr_core.simulation.metrics import SECONDS

# These may differ between two runs of one cell. Warnings depend on the libraries' versions.
_NOT_COMPARED = {SECONDS.name, "warnings"}
# Another BLAS changes a metric's last bits, and an iterative method can magnify that.
_TOLERANCE = {"rtol": 1e-5, "atol": 1e-9}


@dataclass(frozen=True, eq=False)
class Input:
    """A store, the tiles that it has, and where its settings and selectors go."""

    store: Store
    tiles: frozenset[Tile]
    rows: np.ndarray
    columns: list[int]

    @classmethod
    def of(cls, store: Store, merged: Catalog) -> "Input":
        columns = [merged.labels.index(label) for label in store.catalog.labels]
        rows = merged.locate(store.catalog.grid())
        return cls(store, frozenset(tile_files(store)), rows, columns)


@dataclass(frozen=True, eq=False)
class _Overlap:
    """The cells that an input's tile shares with the output's, as an index into each."""

    source: Input
    reader: TileReader
    theirs: tuple[np.ndarray, slice]
    ours: tuple[np.ndarray, slice]


def merge_tile(merged: Store, writer: Writer, tile: Tile, inputs: list[Input]) -> None:
    overlaps = (o for source in inputs for o in _overlaps(source, merged.catalog.layout, tile))
    editor = merged.editor(writer, tile)
    changed = [_Copy(merged, editor, overlap).run() for overlap in overlaps]
    if any(changed):
        editor.save()


def _overlaps(source: Input, layout: Layout, tile: Tile) -> Iterator[_Overlap]:
    theirs = source.store.catalog.layout
    rows = np.flatnonzero(source.rows // layout.settings == tile[0])
    start, stop = tile[1] * layout.replicates, (tile[1] + 1) * layout.replicates
    for tile_row in np.unique(rows // theirs.settings).tolist():
        inside = rows[rows // theirs.settings == tile_row]
        for tile_column in range(start // theirs.replicates, -(-stop // theirs.replicates)):
            if (tile_row, tile_column) in source.tiles:
                offset = tile_column * theirs.replicates
                low, high = max(start, offset), min(stop, offset + theirs.replicates)
                yield _Overlap(
                    source,
                    source.store.reader((tile_row, tile_column)),
                    (inside % theirs.settings, slice(low - offset, high - offset)),
                    (source.rows[inside] % layout.settings, slice(low - start, high - start)),
                )


class _Copy:
    """Arrays here are (selectors or j, settings, replicates), over the overlap alone."""

    def __init__(self, merged: Store, editor: TileEditor, overlap: _Overlap) -> None:
        self.merged, self.editor, self.overlap = merged, editor, overlap
        self.catalog, self.columns = overlap.source.store.catalog, overlap.source.columns
        self.changed = False

    def run(self) -> bool:
        """Whether the output gained anything."""
        # Status is read first and written last, so a live run cannot put it ahead of the values.
        theirs, ours = self._theirs("status"), self._ours("status", self.columns)
        finished, had = is_finished(theirs), is_finished(ours)
        self._require_equal("status", theirs, ours, finished & had & (theirs != ours))
        if self.editor.layout.later:
            self._copy_recorded(finished)
        for name, spec in self.catalog.layout.results.items():
            if name != "status":
                by_selector = "selector" in spec.dims
                self._copy(name, finished if by_selector else finished.any(axis=0))
        newer = (finished & ~had) | ((theirs == Status.FAILED) & (ours == Status.PENDING))
        self._write("status", self.columns, theirs, ours, newer)
        rows, manifest = self.overlap.source.rows, self.overlap.reader.manifest
        for examples, kept in (
            (self.editor.errors, manifest.errors),
            (self.editor.warnings, manifest.warnings),
        ):
            for label, one in kept.items():
                examples.setdefault(label, one | {"setting": int(rows[one["setting"]])})
        self.editor.forget_mended(dict(zip(self.columns, self.catalog.labels, strict=True)))
        return self.changed

    def _copy(self, name: str, finished: Any) -> None:
        spec, theirs = self.catalog.layout.arrays[name], self._theirs(name)
        positions = self.columns if "selector" in spec.dims else list(range(len(theirs)))
        ours = self._ours(name, positions)
        present, had = ((a == a) & (a != spec.fill) for a in (theirs, ours))
        if name not in _NOT_COMPARED and (both := present & finished & had).any():
            tolerance: Any = _TOLERANCE if spec.dtype == "float64" else {"rtol": 0, "atol": 0}
            self._require_equal(name, theirs, ours, both & ~np.isclose(theirs, ours, **tolerance))
        self._write(name, positions, theirs, ours, present & finished & ~had)

    def _copy_recorded(self, finished: np.ndarray) -> None:
        """The two stores number their later metrics differently."""
        theirs, ours = self.catalog.layout, self.editor.layout
        stored = self._theirs(RECORDED) if theirs.later else np.zeros(finished.shape, np.int64)
        bits = (stored & METRIC_FAILED) | ours.bits(theirs.original)
        for name in theirs.later:
            bits |= np.where(stored & theirs.bits([name]), ours.bits([name]), 0)
        had = self._ours(RECORDED, self.columns)
        self._write(RECORDED, self.columns, bits | had, had, finished & (bits | had != had))

    def _theirs(self, name: str) -> np.ndarray:
        dims = self.catalog.layout.arrays[name].dims
        width = self.catalog.sizes[dims[2]] if len(dims) == 3 else 1
        return self.overlap.reader.values(name, width)[:, *self.overlap.theirs]

    def _ours(self, name: str, positions: list[int]) -> np.ndarray:
        return np.array([self.editor.plane(name, i)[self.overlap.ours] for i in positions])

    def _write(
        self,
        name: str,
        positions: list[int],
        theirs: np.ndarray,
        ours: np.ndarray,
        take: np.ndarray,
    ) -> None:
        if take.any():
            self.changed = True
            for position, plane in zip(positions, np.where(take, theirs, ours), strict=True):
                self.editor.plane(name, position)[self.overlap.ours] = plane

    def _require_equal(
        self, name: str, theirs: np.ndarray, ours: np.ndarray, differs: np.ndarray
    ) -> None:
        if not differs.any():
            return
        cell = tuple(np.argwhere(differs)[0])
        layout, tile, (rows, replicates) = self.editor.layout, self.editor.tile, self.overlap.ours
        setting = self.merged.catalog.grid([tile[0] * layout.settings + rows[cell[1]]])
        values = ", ".join(f"{k}={v.item()}" for k, v in setting.dropna(axis=1).items())
        of = f" of {self.catalog.labels[cell[0]]}" if "selector" in layout.arrays[name].dims else ""
        replicate = tile[1] * layout.replicates + replicates.start + cell[2]
        raise RunError(
            f"the stores conflict at replicate {replicate} of the setting {values}: {name}{of} is "
            f"{theirs[cell]} in {self.overlap.source.store.storage.location}, but {ours[cell]} in "
            "an earlier input or the output. Check that every plug-in takes its randomness from "
            "rng, and try rrr replay on both. The merge stopped before that tile."
        )
