"""Read and write the chunks of one tile, checked against the tile's manifest.

Zarr reads a missing chunk as fill values, so a manifest lists each chunk that must exist, with its
checksum. A write first lists both the old and the new checksum, then replaces the chunks, then
lists only the new. So an interrupted write is never taken for damage, nor damage for one.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from pipeline.errors import RunError
from pipeline.store.files.encoding import ArraySpec, checksum
from pipeline.store.files.lock import Writer
from pipeline.store.files.storage import PRIVATE, Storage
from pipeline.store.layout import METRIC_FAILED, RECORDED, Layout, Tile
from pipeline.store.tile_mark import TileMark
from rrr_core.simulation.evaluation import Status, is_finished

MANIFESTS = f"{PRIVATE}/tiles"
FOREIGN = "from another study"
_READ_ATTEMPTS = 10


class DamagedChunk(RunError):
    def __init__(self, location: str, key: str, problem: str) -> None:
        super().__init__(location, key, problem)
        self.location, self.key, self.problem = location, key, problem

    def __str__(self) -> str:
        return (
            f"{self.location} is damaged: {self.key} is {self.problem}. "
            f"Mend it with: rrr verify {self.location} --repair"
        )


@dataclass
class Manifest:
    """``chunks`` gives each key's acceptable checksums, where None accepts its absence.

    ``errors`` and ``warnings`` keep an example for a selector's label. ``mark`` ties the tile to
    its study, and is None in format 1.
    """

    chunks: dict[str, list[int | None]] = field(default_factory=dict)
    errors: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: dict[str, dict[str, Any]] = field(default_factory=dict)
    mark: dict[str, Any] | None = None


def manifest_key(tile: Tile) -> str:
    return f"{MANIFESTS}/{tile[0]}.{tile[1]}"


def _array(key: str) -> str:
    return key.rpartition("/")[0]


def sample_of_manifests(storage: Storage, size: int = 64) -> dict[Tile, Manifest]:
    """Some of those that can be read, spread over the store."""
    names, found = sorted(storage.names(MANIFESTS)), {}
    for name in names[:: len(names) // size + 1]:
        with suppress(ValueError, TypeError):
            row, column = map(int, name.split("."))
            found[row, column] = Manifest(**json.loads(storage.read(f"{MANIFESTS}/{name}") or b""))
    return found


class TileReader:
    def __init__(self, storage: Storage, layout: Layout, tile: Tile, mark: TileMark) -> None:
        self.storage, self.layout, self.tile, self.mark = storage, layout, tile, mark
        self.manifest = self._read_manifest()

    def raw(self, key: str) -> bytes | None:
        """A chunk's verified bytes, or None if it has never been written."""
        for _ in range(_READ_ATTEMPTS):
            data = self.storage.read(key)
            problem = self._problem(key, data)
            if problem is None:
                return data
            # A live run may have moved on since the manifest was read.
            seen, self.manifest = self.manifest, self._read_manifest()
            if seen == self.manifest and data == self.storage.read(key):
                break
        raise DamagedChunk(self.storage.location, key, problem or "")

    def chunk(self, spec: ArraySpec, depth: int = 0) -> np.ndarray:
        data = self.raw(spec.key(*self.tile, depth))
        try:
            return spec.blank() if data is None else spec.decode(data)
        except ValueError:
            key = spec.key(*self.tile, depth)
            raise DamagedChunk(self.storage.location, key, FOREIGN) from None

    def values(self, name: str, width: int = 1) -> np.ndarray:
        """A variable as (width, settings, replicates), whatever chunks that takes."""
        spec = self.layout.arrays[name]
        if len(spec.dims) == 2:
            return self.chunk(spec)[None]
        chunks = [self.chunk(spec, depth) for depth in range(-(-width // spec.chunks[2]))]
        return (chunks[0] if len(chunks) == 1 else np.concatenate(chunks))[:width]

    def _problem(self, key: str, data: bytes | None) -> str | None:
        accepted = self.manifest.chunks.get(key, [None])
        if len(accepted) > 1 and self._was_replaced(key):
            accepted = accepted[-1:]
        if data is None:
            return None if None in accepted else "missing"
        found = checksum(data)
        if found is None:
            return "corrupt" if data else "empty"
        if key not in self.manifest.chunks:
            return f"not listed in {manifest_key(self.tile)}"
        return None if found in accepted else "not the chunk that was written there"

    def _was_replaced(self, key: str) -> bool:
        """Whether an interrupted write got past this chunk, to one that vouches for it."""
        vouching = {"status": (), RECORDED: ("status",)}.get(_array(key), ("status", RECORDED))
        return self.manifest.mark is not None and any(
            checksum(self.storage.read(later) or b"") == sums[-1] != sums[0]
            for later, sums in self.manifest.chunks.items()
            if _array(later) in vouching and len(sums) > 1
        )

    def _read_manifest(self) -> Manifest:
        data = self.storage.read(manifest_key(self.tile))
        if data is None:
            return Manifest()
        try:
            if self.mark.accepts((manifest := Manifest(**json.loads(data))).mark):
                return manifest
            problem = FOREIGN
        except (ValueError, TypeError, LookupError, AttributeError):
            problem = "corrupt" if data else "empty"
        raise DamagedChunk(self.storage.location, manifest_key(self.tile), problem)


class TileEditor(TileReader):
    """Adds results to a tile. The driver lets only one editor at a time work on each tile."""

    def __init__(self, writer: Writer, layout: Layout, tile: Tile, mark: TileMark) -> None:
        super().__init__(writer.storage, layout, tile, mark)
        self.writer = writer
        self.errors, self.warnings = dict(self.manifest.errors), dict(self.manifest.warnings)
        self._open: dict[str, dict[int, np.ndarray]] = {name: {} for name in layout.arrays}

    def plane(self, name: str, position: int = 0) -> np.ndarray:
        """The editable (settings, replicates) values at one place on the third dimension."""
        spec = self.layout.arrays[name]
        depth, offset = divmod(position, spec.chunks[2]) if len(spec.dims) == 3 else (0, ...)
        if depth not in self._open[name]:
            self._open[name][depth] = np.require(self.chunk(spec, depth), requirements="W")
        return self._open[name][depth][offset]

    def forget_mended(self, labels: Mapping[int, str]) -> None:
        """Drop the kept errors of those of these columns that no longer have a failed cell."""
        for column, label in labels.items():
            if label in self.errors and not self._has_failures(column):
                del self.errors[label]

    def mark_as_ours(self) -> None:
        """For a tile of format 1. Only its manifest changes."""
        if self.manifest.mark is None:
            for column in range(len(self.mark.selectors)):
                self.plane("status", column)
            self._write_manifest(replace(self.manifest, chunks=self._settled(), mark=self._stamp()))

    def save(self) -> None:
        encoded = {
            spec.key(*self.tile, depth): spec.encode(chunk)
            for spec in self.layout.arrays.values()
            for depth, chunk in sorted(self._open[spec.name].items())
        }
        old = self._settled()
        new: dict[str, list[int | None]] = {key: [checksum(data)] for key, data in encoded.items()}
        either = {key: [*old.get(key, [None]), *new[key]] for key in new}
        stamp, all_errors = self._stamp(), self.manifest.errors | self.errors
        self._write_manifest(Manifest(old | either, all_errors, self.warnings, stamp))
        for key, data in encoded.items():
            self.writer.write(key, data)
        self._write_manifest(Manifest(old | new, self.errors, self.warnings, stamp))

    def _settled(self) -> dict[str, list[int | None]]:
        """The manifest's checksums, with the one on disk where an interrupted write left two."""
        return {
            key: sums if len(sums) == 1 else [checksum(self.raw(key) or b"")]
            for key, sums in self.manifest.chunks.items()
        }

    def _has_failures(self, column: int) -> bool:
        unscored = self.layout.later and (self.plane(RECORDED, column) & METRIC_FAILED).any()
        return bool(unscored or Status.FAILED in self.plane("status", column))

    def _stamp(self) -> dict[str, Any]:
        """The mark for what the tile had, and for what its open chunks have."""
        finished = [
            depth * self.layout.selectors + offset
            for depth, chunk in self._open["status"].items()
            for offset, plane in enumerate(chunk)
            if is_finished(plane).any()
        ]
        bits = [np.bitwise_or.reduce(c, axis=None) for c in self._open.get(RECORDED, {}).values()]
        metrics = [i for i in range(len(self.layout.later)) if any(b & 1 << i for b in bits)]
        return self.mark.stamp(self.manifest.mark, finished, metrics)

    def _write_manifest(self, manifest: Manifest) -> None:
        text = json.dumps(asdict(manifest), sort_keys=True)
        self.writer.write(manifest_key(self.tile), text.encode())
