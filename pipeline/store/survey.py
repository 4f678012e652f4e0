"""Find out what a store holds: finished cells, failures, warnings and damage."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import groupby, islice
from operator import itemgetter
from typing import Any

import numpy as np

from pipeline.store.archive import Store
from pipeline.store.catalog.contents import Wanted
from pipeline.store.layout import METRIC_FAILED, RECORDED, Layout, Tile
from pipeline.store.tiles import MANIFESTS, DamagedChunk, Manifest, TileReader, manifest_key
from rrr_core.simulation.evaluation import Status, is_finished, is_unfinished

_THREADS = 4
_NAMED_FAILURES = 20
_UNWANTED = np.int8(-1)  # This replaces the status of a cell that was not asked for.


@dataclass
class Survey:
    """The state of the wanted cells. A damaged tile's cells count as pending.

    Attributes
    ----------
    cells : (4, selectors) array
        How many cells have each `Status`.
    warned : (selectors,) array
        How many raised a warning.
    unfinished : (settings,) array
        Replicates with a pending or failed cell.
    open_tiles
        The tiles that hold those.
    failed
        The first few failed cells of each selector, as (setting, replicate).
    errors, warnings
        One kept example for each selector that has any.
    """

    cells: np.ndarray
    warned: np.ndarray
    unfinished: np.ndarray
    open_tiles: list[Tile] = field(default_factory=list)
    failed: dict[str, list[tuple[int, int]]] = field(default_factory=lambda: defaultdict(list))
    damage: dict[Tile, dict[str, str]] = field(default_factory=dict)
    errors: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: dict[str, dict[str, Any]] = field(default_factory=dict)


@dataclass
class _TileState:
    cells: np.ndarray
    unfinished: np.ndarray
    warned: Any = 0
    failed: dict[int, list[tuple[int, int]]] = field(default_factory=dict)
    damage: dict[str, str] = field(default_factory=dict)
    manifest: Manifest = field(default_factory=Manifest)


def survey(store: Store, wanted: Wanted, verify: bool, only: list[Tile] | None = None) -> Survey:
    """Count the wanted cells by status.

    With ``verify``, every chunk of the store is read and checked, wanted or not. ``only``
    limits the survey to some tiles.
    """
    layout, labels, sizes = store.catalog.layout, store.catalog.labels, store.catalog.sizes
    files = tile_files(store)
    cells = np.zeros((len(Status), len(labels)), np.int64)
    found = Survey(cells, np.zeros(len(labels), np.int64), np.zeros(sizes["setting"], np.int64))

    def inspect(tile: Tile) -> _TileState:
        return _inspect(store, tile, wanted, files.get(tile, []), verify)

    tiles = layout.tiles(sizes["setting"], sizes["replicate"]) if only is None else iter(only)
    if verify and only is None:  # Another study's tiles may lie beyond this one's.
        tiles = iter(sorted({*tiles, *files}))
    with ThreadPoolExecutor(_THREADS) as pool:
        while group := list(islice(tiles, 256)):
            for tile, state in zip(group, pool.map(inspect, group), strict=True):
                found.cells += state.cells
                found.warned += state.warned
                found.unfinished[layout.rows(tile)] += state.unfinished
                if state.unfinished.any():
                    found.open_tiles.append(tile)
                if state.damage:
                    found.damage[tile] = state.damage
                for column, named in state.failed.items():
                    listed = found.failed[labels[column]]
                    listed += named[: _NAMED_FAILURES - len(listed)]
                for examples, kept, counts in (
                    (found.errors, state.manifest.errors, state.cells[Status.FAILED]),
                    (found.warnings, state.manifest.warnings, state.warned),
                ):
                    for label in kept.keys() & {labels[i] for i in np.flatnonzero(counts)}:
                        examples.setdefault(label, kept[label])
    return found


def describe_failures(found: Survey, labels: list[str]) -> list[str]:
    counts = dict(zip(labels, found.cells[Status.FAILED], strict=True))
    return [
        _describe(label, "failed", counts[label], found.errors[label])
        + _list_cells(found.failed[label], counts[label])
        for label in labels
        if label in found.errors
    ]


def _list_cells(cells: list[tuple[int, int]], count: int) -> str:
    if count < 2:
        return ""
    places = [
        f"\n  setting {row}, replicate {', '.join(str(replicate) for _, replicate in group)}"
        for row, group in groupby(sorted(cells), key=itemgetter(0))
    ]
    more = f"\n  and {count - len(cells):,} more, with status 2 in the store"
    return "\nIt failed at:" + "".join(places) + (more if count > len(cells) else "")


def describe_warnings(found: Survey, labels: list[str]) -> list[str]:
    counts, kept = dict(zip(labels, found.warned, strict=True)), found.warnings
    return [
        _describe(label, "warned", counts[label], kept[label]) for label in labels if label in kept
    ]


def _describe(label: str, verb: str, count: int, kept: Mapping[str, Any]) -> str:
    return (
        f"{label} {verb} on {count:,} replicates, such as setting {kept['setting']}, "
        f"replicate {kept['replicate']}:\n{kept.get('error', kept.get('warning')).rstrip()}"
    )


def damaged_tiles(store: Store) -> dict[Tile, dict[str, str]]:
    """Read every chunk, and give each damaged tile's files with their problems."""
    return survey(store, Wanted(np.zeros_like(store.catalog.requested)), verify=True).damage


def wanted_status(reader: TileReader, wanted: Wanted) -> np.ndarray:
    """(selectors, settings, replicates), with -1 for a cell that is not wanted.

    A cell that has its rank but lacks a wanted metric shows as pending, or as failed.
    """
    start, stop = _bounds(reader.layout, reader.tile, wanted)
    part = slice(None), slice(len(stop)), slice(stop.max())
    status = reader.values("status", stop.shape[1])[part]
    if wanted.bits:
        recorded = reader.values(RECORDED, stop.shape[1])[part]
        # Some built-in metrics belong to the replicate, even if no selector applies to it.
        built_in = wanted.bits & ~reader.layout.bits(reader.layout.user_metrics)
        needed = np.where(status == Status.DONE.value, wanted.bits, built_in)
        lacking = is_finished(status) & (recorded & needed != needed)
        shown = np.where(recorded & METRIC_FAILED, Status.FAILED.value, Status.PENDING.value)
        status = np.where(lacking, shown.astype(np.int8), status)
    if stop.min() == stop.max() and not start.any():
        return status
    replicates = np.arange(stop.max())
    inside = (replicates >= start.T[:, :, None]) & (replicates < stop.T[:, :, None])
    return np.where(inside, status, _UNWANTED)


def has_results(store: Store, kind: str, name: str) -> bool:
    """Of this ``selector`` or ``metric``. A damaged tile may have had some."""
    catalog = store.catalog
    bits = catalog.layout.bits([name]) if kind == "metric" else 0
    found = survey(store, Wanted(catalog.requested, bits=bits), verify=False)
    if kind == "metric":
        return bool(found.cells[Status.DONE].any() or found.damage)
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
        if state.damage or not state.unfinished.any():
            return state
        status = wanted_status(reader, wanted)
        if reader.manifest.warnings:
            counts = reader.values("warnings", len(status))[:, : status.shape[1], : status.shape[2]]
            state.warned = ((counts > 0) & (status != _UNWANTED)).sum(axis=(1, 2))
    except DamagedChunk as error:
        state.damage = {error.key: error.problem}
        return state
    state.manifest = reader.manifest
    state.cells = np.array([[np.count_nonzero(one == s.value) for one in status] for s in Status])
    corner = np.multiply(tile, (reader.layout.settings, reader.layout.replicates))
    for column in np.flatnonzero(state.cells[Status.FAILED]).tolist():
        cells = np.argwhere(status[column] == Status.FAILED)[:_NAMED_FAILURES] + corner
        state.failed[column] = list(map(tuple, cells.tolist()))
    if state.cells[[Status.PENDING, Status.FAILED]].any():
        state.unfinished = is_unfinished(status).any(axis=0).sum(axis=1)
    else:
        state.unfinished[:] = 0
    return state


def _damage(reader: TileReader, present: list[str]) -> dict[str, str]:
    def problems() -> Iterator[tuple[str, str]]:
        for key in sorted({*present, *reader.manifest.chunks} - {manifest_key(reader.tile)}):
            try:
                reader.raw(key)
            except DamagedChunk as error:
                yield error.key, error.problem

    return dict(problems())
