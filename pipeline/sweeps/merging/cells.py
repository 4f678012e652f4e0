"""Copy cells from stores of any layout into one tile, and compare those that are there twice."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.errors import RunError
from pipeline.store.archive import Store
from pipeline.store.catalog.contents import Catalog
from pipeline.store.editing import TileEditor
from pipeline.store.files.lock import Writer
from pipeline.store.layout import FAILURES, METRIC_FAILED, RECORDED, Layout, StoredOutput, Tile
from pipeline.store.survey import tile_files, unknown_outputs
from pipeline.store.tiles import TileReader
from rrr_core.simulation.outputs import Status, is_finished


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
    """Arrays here are (selectors, entries, settings, replicates), over the overlap alone."""

    def __init__(self, merged: Store, editor: TileEditor, overlap: _Overlap) -> None:
        self.merged, self.editor, self.overlap = merged, editor, overlap
        self.catalog, self.columns = overlap.source.store.catalog, overlap.source.columns
        self.changed = False

    def run(self) -> bool:
        """Whether the output gained anything."""
        # Status is read first and written last, so a live run cannot put it ahead of the values.
        theirs, ours = self._theirs("status"), self._ours("status")
        if unknown_outputs(self.overlap.reader.manifest, self.catalog.layout):
            raise RunError(
                f"{self.overlap.reader.storage.location} has results that its description lacks. "
                "If a run is still adding to it, merge again. Otherwise, run rrr verify --repair."
            )
        finished, had = is_finished(theirs), is_finished(ours)
        self._require_equal("status", theirs, ours, finished & had & (theirs != ours))
        newer = (finished & ~had) | (
            (theirs == Status.FAILED.value) & (ours == Status.PENDING.value)
        )
        self._copy_recorded(finished, had)
        for output in self.editor.layout.outputs:
            self._copy(output, finished)
        self._copy_failures(newer | (finished & had), newer)
        self._write("status", theirs, ours, newer)
        manifest = self.overlap.reader.manifest
        for examples, kept in (
            (self.editor.errors, manifest.errors),
            (self.editor.warnings, manifest.warnings),
        ):
            for label, one in kept.items():
                examples.setdefault(label, self._renumbered(one))
        self.editor.forget_mended(dict(zip(self.columns, self.catalog.labels, strict=True)))
        return self.changed

    def _copy(self, output: StoredOutput, finished: np.ndarray) -> None:
        name = output.name
        if not self._they_have(name):
            return
        ours = self._ours(name)
        theirs, given = np.full_like(ours, output.missing), self._theirs(name)
        theirs[:, : given.shape[1]] = given
        if not output.per_selector:
            finished = np.asarray(finished.any(axis=0))
        present, held = output.is_present(theirs) & finished, output.is_present(ours)
        if output.is_repeatable and (both := present & held).any():
            self._require_equal(name, theirs, ours, both & output.differ(theirs, ours))
        self._write(name, theirs, ours, present & ~held)

    def _copy_recorded(self, finished: np.ndarray, had: np.ndarray) -> None:
        """The two stores number their metrics differently."""
        theirs, ours = self.catalog.layout, self.editor.layout
        if (
            not (self._they_have(RECORDED) or self.editor.has(RECORDED))
            and theirs.original == ours.original
        ):
            return
        stored = self._theirs(RECORDED) ^ theirs.original_bits
        bits = stored & METRIC_FAILED
        for name in theirs.record:
            bits |= np.where(stored & theirs.bits([name]), ours.bits([name]), 0)
        before = self._ours(RECORDED)
        joined = (bits | np.where(had, before ^ ours.original_bits, 0)) ^ ours.original_bits
        self._write(RECORDED, joined, before, finished & (joined != before))

    def _copy_failures(self, added: np.ndarray, replaced: np.ndarray) -> None:
        """Each tile numbers its kinds of failure differently."""
        if not (self._they_have(FAILURES) or self.editor.has(FAILURES)):
            return
        theirs, before = self._theirs(FAILURES), self._ours(FAILURES)
        bits = np.where(replaced, 0, before)
        for position, label in enumerate(self.catalog.labels):
            for one in self.overlap.reader.manifest.failures.get(label, []):
                if (cells := added[position] & (theirs[position] & 1 << one["bit"] != 0)).any():
                    bits[position][cells] |= self.editor.failure_bit(label, self._renumbered(one))
        self._write(FAILURES, bits, before, bits != before)

    def _renumbered(self, example: dict[str, Any]) -> dict[str, Any]:
        return example | {"setting": int(self.overlap.source.rows[example["setting"]])}

    def _they_have(self, name: str) -> bool:
        chunks = self.overlap.reader.manifest.chunks
        return name in self.catalog.layout.arrays and any(
            key.startswith(f"{name}/") for key in chunks
        )

    def _theirs(self, name: str) -> np.ndarray:
        return self.overlap.reader.values(name, len(self.columns))[:, :, *self.overlap.theirs]

    def _ours(self, name: str) -> np.ndarray:
        return self.editor.get(name, self.columns, self.overlap.ours)

    def _write(self, name: str, theirs: np.ndarray, ours: np.ndarray, take: np.ndarray) -> None:
        if take.any():
            self.changed = True
            self.editor.put(name, self.columns, self.overlap.ours, np.where(take, theirs, ours))

    def _require_equal(
        self, name: str, theirs: np.ndarray, ours: np.ndarray, differs: np.ndarray
    ) -> None:
        if not differs.any():
            return
        cell = tuple(np.argwhere(differs)[0])
        layout, tile, (rows, replicates) = self.editor.layout, self.editor.tile, self.overlap.ours
        setting = self.merged.catalog.grid([tile[0] * layout.settings + rows[cell[2]]])
        values = ", ".join(f"{k}={v.item()}" for k, v in setting.dropna(axis=1).items())
        of = f" of {self.catalog.labels[cell[0]]}" if "selector" in layout.arrays[name].dims else ""
        replicate = tile[1] * layout.replicates + replicates.start + cell[3]
        raise RunError(
            f"the stores conflict at replicate {replicate} of the setting {values}: {name}{of} is "
            f"{theirs[cell]} in {self.overlap.source.store.storage.location}, but {ours[cell]} in "
            "an earlier input or the output. Check that every plug-in takes its randomness from "
            "rng, and try rrr replay on both. The merge stopped before that tile."
        )
