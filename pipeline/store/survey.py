"""Find out what a store holds: finished cells, failures, warnings and damage."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from pipeline.store.archive import Store
from pipeline.store.band import Wanted
from pipeline.store.failures import describe
from pipeline.store.inspection import Findings, Inspected, inspect, inspect_all
from pipeline.store.layout import Tile
from pipeline.store.manifest import MANIFESTS
from rrr_core.simulation.outputs import Status

_THREADS = 4

# Given a number of tiles: how many a call should take, and a `map` that keeps the order.
Mapper = Callable[[int], tuple[int, Callable[[Callable[..., Any], Iterable[Any]], Iterator[Any]]]]


@dataclass
class Survey(Findings):
    """``open_tiles`` is a mask by band and column, of those that may hold a lacking cell."""

    open_tiles: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), bool))


def in_threads(tiles: int) -> tuple[int, Callable[..., Iterator[Any]]]:
    def mapped(function: Callable[..., Any], arguments: Iterable[Any]) -> Iterator[Any]:
        waiting = iter(arguments)
        with ThreadPoolExecutor(_THREADS) as pool:
            while group := list(islice(waiting, 8 * _THREADS)):
                yield from pool.map(function, group)

    return 8, mapped


def survey(
    store: Store,
    wanted: Wanted,
    verify: bool,
    only: list[Tile] | None = None,
    mapper: Mapper = in_threads,
) -> Survey:
    """Count the wanted cells by status.

    With ``verify``, every chunk of the store is read and checked, wanted or not. ``only``
    limits the survey to some tiles.
    """
    found, files = _all_pending(store, wanted, only), file_counts(store)
    size, mapped = mapper(sum(int(np.count_nonzero(counts)) for counts in files.values()))
    doubtful: set[Tile] = set()

    def take(part: Inspected) -> None:
        found.add(part.changes, part.rows)
        doubtful.update(part.doubtful)
        for tile in part.finished:
            found.open_tiles[tile] = False

    def calls() -> Iterator[tuple[Any, ...]]:
        for number, counts in sorted(files.items()):
            band, columns = store.band(number, wanted), np.flatnonzero(counts)
            if only is not None:
                columns = np.intersect1d(columns, [j for i, j in only if i == number]).astype(int)
            for start in range(0, len(columns), size):
                part = columns[start : start + size]
                yield band, dict(zip(part.tolist(), counts[part].tolist(), strict=True)), verify

    def groups() -> Iterator[list[tuple[Any, ...]]]:
        group, count = [], 0
        for call in calls():
            group.append(call)
            if (count := count + len(call[1])) >= size:
                yield group
                group, count = [], 0
        yield group

    for parts in mapped(inspect_all, groups()):
        for part in parts:
            take(part)
    for (number, column), keys in sorted(tile_files(store, doubtful).items()) if doubtful else ():
        take(inspect(store.band(number, wanted), {column: keys}, verify))
    return found


def describe_warnings(found: Survey, labels: list[str]) -> list[str]:
    counts, kept = dict(zip(labels, found.warned, strict=True)), found.warnings
    return [describe(f"{k} warned", counts[k], kept[k]) for k in labels if k in kept]


def check_all(store: Store, mapper: Mapper = in_threads) -> Survey:
    """Read every chunk. Only the survey's ``damage`` and ``outputs`` mean anything."""
    return survey(store, Wanted(np.zeros_like(store.catalog.requested)), True, mapper=mapper)


def has_results(store: Store, kind: str, name: str) -> bool:
    """Of this ``selector`` or ``metric``. A damaged tile may have had some."""
    catalog = store.catalog
    bits = catalog.layout.bits([name]) if kind == "metric" else 0
    found = survey(store, Wanted(catalog.requested, bits=bits), verify=False)
    if kind == "metric":
        return bool((found.cells[Status.DONE] > found.unscored).any() or found.damage)
    finished = found.cells[[Status.DONE, Status.NOT_APPLICABLE], catalog.labels.index(name)]
    return bool(finished.any() or found.damage)


def tile_files(store: Store, among: Collection[Tile] | None = None) -> Mapping[Tile, list[str]]:
    """The keys of the chunks and manifests that exist, by tile."""
    files = defaultdict(list)
    for tile, key in _files(store):
        if among is None or tile in among:
            files[tile].append(key)
    return dict(files)


def _files(store: Store) -> Iterator[tuple[Tile, str]]:
    for folder in [*store.catalog.layout.arrays, MANIFESTS]:
        for name in store.storage.names(folder):
            index = name.removeprefix("c.").split(".")
            if len(index) >= 2 and all(part.isdecimal() for part in index):
                yield (int(index[0]), int(index[1])), f"{folder}/{name}"


def file_counts(store: Store) -> dict[int, np.ndarray]:
    """For each band that has files, how many each tile has. Their names would take far more room.

    Another study's tiles may lie beyond this one's.
    """
    counts: dict[int, np.ndarray] = {}
    for (number, column), _ in _files(store):
        if column >= len(row := counts.get(number, np.zeros(0, np.int32))):
            row = counts[number] = np.pad(row, (0, max(column + 1 - len(row), len(row))))
        row[column] += 1
    return counts


def _all_pending(store: Store, wanted: Wanted, only: list[Tile] | None) -> Survey:
    layout, sizes = store.catalog.layout, store.catalog.sizes
    shape = -(-sizes["setting"] // layout.settings), -(-sizes["replicate"] // layout.replicates)
    open_tiles = np.zeros(shape, bool)
    found = Findings.pending(wanted.cells if only is None else np.zeros_like(wanted.counts))
    if only is None:
        for number in range(shape[0]):
            columns = wanted.of_rows(layout.rows((number, 0))).tile_columns(layout.replicates)
            open_tiles[number, columns.start : columns.stop] = True
    for number, column in only or ():
        start, stop = (band := store.band(number, wanted)).bounds(column)
        if (stop > start).any():
            found.add(Findings.pending(stop - start), band.rows)
            open_tiles[number, column] = True
    return Survey(**vars(found), open_tiles=open_tiles)
