"""Find out what a store holds: finished cells, failures and damage."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from pipeline.store.archive import Store
from pipeline.store.layout import Tile
from pipeline.store.tiles import MANIFESTS, DamagedChunk, TileReader, manifest_key
from rrr_core.simulation.evaluation import Status

_THREADS = 4


@dataclass
class Survey:
    """The state of the wanted cells. A damaged tile's cells count as pending.

    Attributes
    ----------
    cells : (4, selectors) array
        How many cells have each `Status`.
    unfinished : (settings,) array
        Replicates with a pending or failed cell.
    open_tiles
        The tiles that hold those.
    errors
        One kept error for each selector with failed cells.
    """

    cells: np.ndarray
    unfinished: np.ndarray
    open_tiles: list[Tile] = field(default_factory=list)
    damage: dict[Tile, dict[str, str]] = field(default_factory=dict)
    errors: dict[str, dict[str, Any]] = field(default_factory=dict)


def survey(
    store: Store, wanted: np.ndarray, verify: bool, only: list[Tile] | None = None
) -> Survey:
    """Count the first ``wanted[setting, selector]`` replicates by status.

    With ``verify``, every chunk of the store is read and checked, wanted or not. ``only``
    limits the survey to some tiles.
    """
    layout, labels, sizes = store.catalog.layout, store.catalog.labels, store.catalog.sizes
    files = tile_files(store)
    found = Survey(np.zeros((len(Status), len(labels)), np.int64), np.zeros(len(wanted), np.int64))

    def inspect(tile: Tile) -> tuple[np.ndarray, np.ndarray, dict[str, str], dict[str, Any]]:
        reach = layout.reach(tile, wanted)
        cells = np.zeros_like(found.cells)
        cells[Status.PENDING] = reach.sum(axis=0)
        if tile not in files or not (verify or reach.any()):
            return cells, reach.max(axis=1), {}, {}
        try:
            reader = TileReader(store.storage, layout, tile)
            if verify and (damage := _damage(reader, files[tile])):
                return cells, reach.max(axis=1), damage, {}
            if not reach.any():
                return cells, reach.max(axis=1), {}, {}
            status = reader.values("status", len(labels))
        except DamagedChunk as error:
            return cells, reach.max(axis=1), {error.key: error.problem}, {}
        return *_count(status, reach), {}, reader.manifest.errors

    tiles = layout.tiles(sizes["setting"], sizes["replicate"]) if only is None else iter(only)
    with ThreadPoolExecutor(_THREADS) as pool:
        while group := list(islice(tiles, 256)):
            for tile, (cells, unfinished, damage, errors) in zip(
                group, pool.map(inspect, group), strict=True
            ):
                found.cells += cells
                found.unfinished[layout.rows(tile)] += unfinished
                if unfinished.any():
                    found.open_tiles.append(tile)
                if damage:
                    found.damage[tile] = damage
                failed = [labels[column] for column in np.flatnonzero(cells[Status.FAILED])]
                found.errors = {k: errors[k] for k in failed if k in errors} | found.errors
    return found


def describe_failures(found: Survey, labels: list[str]) -> list[str]:
    def one(label: str, kept: Mapping[str, object]) -> str:
        count = found.cells[Status.FAILED, labels.index(label)]
        return (
            f"{label} failed on {count:,} replicates, such as setting {kept['setting']}, "
            f"replicate {kept['replicate']}:\n{str(kept['error']).rstrip()}"
        )

    return [one(label, kept) for label, kept in found.errors.items()]


def damaged_tiles(store: Store) -> dict[Tile, dict[str, str]]:
    """Read every chunk, and give each damaged tile's files with their problems."""
    return survey(store, np.zeros_like(store.catalog.requested), verify=True).damage


def unfinished_cells(status: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """A (selectors, settings, replicates) mask of the wanted cells that are pending or failed."""
    status, inside = _wanted_part(status, reach)
    return ((status == Status.PENDING.value) | (status == Status.FAILED.value)) & inside


def tile_files(store: Store) -> Mapping[Tile, list[str]]:
    """The keys of the chunks and manifests that exist, by tile."""
    files = defaultdict(list)
    for folder in [*store.catalog.layout.arrays, MANIFESTS]:
        for name in store.storage.names(folder):
            index = name.removeprefix("c.").split(".")
            if len(index) >= 2 and all(part.isdecimal() for part in index):
                files[int(index[0]), int(index[1])].append(f"{folder}/{name}")
    return dict(files)


def _damage(reader: TileReader, present: list[str]) -> dict[str, str]:
    def problems() -> Iterator[tuple[str, str]]:
        for key in sorted({*present, *reader.manifest.chunks} - {manifest_key(reader.tile)}):
            try:
                reader.raw(key)
            except DamagedChunk as error:
                yield error.key, error.problem

    return dict(problems())


def _wanted_part(status: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, Any]:
    status = status[:, : len(reach), : reach.max()]
    ragged = reach.min() < reach.max()
    return status, np.arange(status.shape[2]) < reach.T[:, :, None] if ragged else True


def _count(status: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    part, inside = _wanted_part(status, reach)
    part = part if inside is True else np.where(inside, part, np.int8(-1))
    cells = np.array([[np.count_nonzero(one == state.value) for one in part] for state in Status])
    if not cells[[Status.PENDING, Status.FAILED]].any():
        return cells, np.zeros(len(reach), np.int64)
    return cells, unfinished_cells(status, reach).any(axis=0).sum(axis=1)
