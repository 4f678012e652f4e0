"""Find out what a store holds: finished cells, failures, warnings and damage."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from pipeline.store.archive import Store
from pipeline.store.catalog.contents import Wanted
from pipeline.store.failures import FailureCount, describe, tile_failures
from pipeline.store.layout import METRIC_FAILED, RECORDED, Layout, StoredOutput, Tile
from pipeline.store.manifest import MANIFESTS, Manifest, manifest_key
from pipeline.store.tiles import DamagedChunk, TileReader
from rrr_core.simulation.outputs import WARNINGS, Status, is_finished, is_unfinished

_THREADS = 4
_UNWANTED = np.int8(-1)  # This replaces the status of a cell that was not asked for.


@dataclass
class Survey:
    """The state of the wanted cells. Those of a damaged tile count as pending.

    Attributes
    ----------
    cells : (4, selectors) array
        How many cells have each `Status`. One that waits for a new metric is pending.
    unscored, warned : (selectors,) array
        How many are done but for a metric that failed, and how many raised a warning.
    unfinished : (settings,) array
        Replicates with a cell that is pending, failed or unscored.
    open_tiles
        The tiles that hold those.
    warnings
        One kept example for each selector that has any.
    outputs
        Those that tiles have, and that the catalog does not hold.
    """

    cells: np.ndarray
    unscored: np.ndarray
    warned: np.ndarray
    unfinished: np.ndarray
    open_tiles: list[Tile] = field(default_factory=list)
    failures: dict[tuple[str, ...], FailureCount] = field(default_factory=dict)
    damage: dict[Tile, dict[str, str]] = field(default_factory=dict)
    warnings: dict[str, dict[str, Any]] = field(default_factory=dict)
    outputs: dict[StoredOutput, Tile] = field(default_factory=dict)


@dataclass
class _TileState:
    cells: np.ndarray
    unfinished: np.ndarray
    unscored: Any = 0
    warned: Any = 0
    failures: list[FailureCount] = field(default_factory=list)
    damage: dict[str, str] = field(default_factory=dict)
    manifest: Manifest = field(default_factory=Manifest)


def survey(store: Store, wanted: Wanted, verify: bool, only: list[Tile] | None = None) -> Survey:
    """Count the wanted cells by status.

    With ``verify``, every chunk of the store is read and checked, wanted or not. ``only``
    limits the survey to some tiles.
    """
    layout, labels, sizes = store.catalog.layout, store.catalog.labels, store.catalog.sizes
    files = tile_files(store)
    shapes = (len(Status), len(labels)), len(labels), len(labels), sizes["setting"]
    found = Survey(*(np.zeros(shape, np.int64) for shape in shapes))  # type: ignore[arg-type]

    def inspect(tile: Tile) -> _TileState:
        return _inspect(store, tile, wanted, files.get(tile, []), verify)

    tiles = layout.tiles(sizes["setting"], sizes["replicate"]) if only is None else iter(only)
    if verify and only is None:  # Another study's tiles may lie beyond this one's.
        tiles = iter(sorted({*tiles, *files}))
    with ThreadPoolExecutor(_THREADS) as pool:
        while group := list(islice(tiles, 256)):
            for tile, state in zip(group, pool.map(inspect, group), strict=True):
                found.cells += state.cells
                found.unscored += state.unscored
                found.warned += state.warned
                found.unfinished[layout.rows(tile)] += state.unfinished
                if state.unfinished.any():
                    found.open_tiles.append(tile)
                if state.damage:
                    found.damage[tile] = state.damage
                for one in state.failures:
                    if found.failures.setdefault(one.key, one) is not one:
                        found.failures[one.key].add(one)
                for column in np.flatnonzero(state.warned):
                    if example := state.manifest.warnings.get(labels[column]):
                        found.warnings.setdefault(labels[column], example)
                found.outputs |= dict.fromkeys(unknown_outputs(state.manifest, layout), tile)
    return found


def unknown_outputs(manifest: Manifest, layout: Layout) -> list[StoredOutput]:
    """A tile has such outputs if its catalog is from a backup, or if a live run has moved on."""
    outputs = (StoredOutput(**one) for one in manifest.outputs)
    return [one for one in outputs if one.metric in ("", *layout.record) and not layout.holds(one)]


def describe_warnings(found: Survey, labels: list[str]) -> list[str]:
    counts, kept = dict(zip(labels, found.warned, strict=True)), found.warnings
    return [describe(f"{k} warned", counts[k], kept[k]) for k in labels if k in kept]


def check_all(store: Store) -> Survey:
    """Read every chunk. Only the survey's ``damage`` and ``outputs`` mean anything."""
    return survey(store, Wanted(np.zeros_like(store.catalog.requested)), verify=True)


def wanted_status(reader: TileReader, wanted: Wanted) -> tuple[np.ndarray, np.ndarray | None]:
    """The status by (selectors, settings, replicates), with -1 for a cell that is not wanted.

    A finished cell that lacks a wanted metric shows as pending. Where that metric has failed, the
    second array has its bit. It is None if there is no such cell.
    """
    layout, (start, stop) = reader.layout, _bounds(reader.layout, reader.tile, wanted)
    part = slice(None), slice(len(stop)), slice(stop.max())
    status, unscored = reader.cells("status", stop.shape[1])[part], None
    if stop.min() < stop.max() or start.any():
        replicates = np.arange(stop.max())
        inside = (replicates >= start.T[:, :, None]) & (replicates < stop.T[:, :, None])
        status = np.where(inside, status, _UNWANTED)
    has_chunks = any(key.startswith(f"{RECORDED}/") for key in reader.manifest.chunks)
    if wanted.bits & ~layout.original_bits or (wanted.bits and has_chunks):
        recorded = reader.cells(RECORDED, stop.shape[1])[part] ^ layout.original_bits
        needed = np.where(
            status == Status.DONE.value, wanted.bits, wanted.bits & layout.replicate_bits
        )
        lacking = np.where(is_finished(status), needed & ~recorded, 0)
        status = np.where(lacking > 0, np.int8(Status.PENDING), status)
        if (failed := np.where(recorded & METRIC_FAILED, lacking, 0)).any():
            unscored = failed
    return status, unscored


def has_results(store: Store, kind: str, name: str) -> bool:
    """Of this ``selector`` or ``metric``. A damaged tile may have had some."""
    catalog = store.catalog
    bits = catalog.layout.bits([name]) if kind == "metric" else 0
    found = survey(store, Wanted(catalog.requested, bits=bits), verify=False)
    if kind == "metric":
        return bool((found.cells[Status.DONE] > found.unscored).any() or found.damage)
    finished = found.cells[[Status.DONE, Status.NOT_APPLICABLE], catalog.labels.index(name)]
    return bool(finished.any() or found.damage)


def tile_files(store: Store) -> Mapping[Tile, list[str]]:
    """The keys of the chunks and manifests that exist, by tile."""
    files = defaultdict(list)
    for folder in [*store.catalog.layout.arrays, MANIFESTS]:
        for name in store.storage.names(folder):
            index = name.removeprefix("c.").split(".")
            if len(index) >= 2 and all(part.isdecimal() for part in index):
                files[int(index[0]), int(index[1])].append(f"{folder}/{name}")
    return dict(files)


def _bounds(layout: Layout, tile: Tile, wanted: Wanted) -> tuple[np.ndarray, np.ndarray]:
    """Where the wanted replicates start and stop within the tile, by setting and selector."""
    stop = layout.reach(tile, wanted.counts)
    first = 0 if wanted.first is None else layout.reach(tile, wanted.first)[:, None]
    return np.minimum(first, stop), stop


def _inspect(
    store: Store, tile: Tile, wanted: Wanted, files: list[str], verify: bool
) -> _TileState:
    start, stop = _bounds(store.catalog.layout, tile, wanted)
    state = _TileState(np.zeros((len(Status), stop.shape[1]), np.int64), (stop - start).max(axis=1))
    state.cells[Status.PENDING] = (stop - start).sum(axis=0)
    if not files or not (verify or state.unfinished.any()):
        return state
    try:
        reader = store.reader(tile)
        state.damage = _damage(reader, files) if verify else {}
        state.manifest = Manifest() if state.damage else reader.manifest
        if state.damage or not state.unfinished.any():
            return state
        status, unscored = wanted_status(reader, wanted)
        cells = np.array([[np.count_nonzero(one == s.value) for one in status] for s in Status])
        if unscored is not None or cells[Status.FAILED].any():
            unscored = np.zeros(status.shape, np.int64) if unscored is None else unscored
            failed = status == Status.FAILED.value
            state.failures = list(tile_failures(reader, store.catalog.labels, failed, unscored))
            state.unscored = np.count_nonzero(unscored, axis=(1, 2))
        if reader.manifest.warnings and WARNINGS.name in reader.layout.arrays:
            counts = reader.cells(WARNINGS.name, len(status))[
                :, : status.shape[1], : status.shape[2]
            ]
            state.warned = ((counts > 0) & (status != _UNWANTED)).sum(axis=(1, 2))
    except DamagedChunk as error:
        state.damage = {error.key: error.problem}
        return state
    if cells[[Status.PENDING, Status.FAILED]].any():
        state.unfinished = is_unfinished(status).any(axis=0).sum(axis=1)
    else:
        state.unfinished[:] = 0
    cells[Status.PENDING] -= state.unscored
    cells[Status.DONE] += state.unscored
    state.cells = cells
    return state


def _damage(reader: TileReader, present: list[str]) -> dict[str, str]:
    def problems() -> Iterator[tuple[str, str]]:
        for key in sorted({*present, *reader.manifest.chunks} - {manifest_key(reader.tile)}):
            try:
                reader.raw(key)
            except DamagedChunk as error:
                yield error.key, error.problem

    return dict(problems())
