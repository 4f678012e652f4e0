"""Counts, sums and sums of squares over replicates, as one Dask reduction over tiles."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from pipeline.store.archive import Store
from pipeline.store.catalog.marks import Marks
from pipeline.store.files.storage import Storage
from pipeline.store.layout import Layout
from pipeline.store.tiles import TileReader
from rrr_core.simulation.evaluation import Status

_COUNTS = ("done", "failed", "not_applicable", "judged", "correct", "over", "warned")


def sum_replicates(
    store: Store, variables: list[str], limits: np.ndarray | None = None, **compute: Any
) -> dict[str, Any]:
    """Arrays of shape (settings, third dimension), over each setting's first ``limits`` replicates.

    The keys are ``done``, ``failed``, ``not_applicable``, ``judged`` (both ranks are known),
    ``correct``, ``over`` and ``warned``. Each variable adds its name with ``_count``, ``_sum`` and
    ``_squares`` (about the mean). ``compute`` goes to Dask, and ``lazy=True`` leaves the arrays
    uncomputed.
    """
    catalog, layout, sizes = store.catalog, store.catalog.layout, store.catalog.sizes
    widths = dict.fromkeys(_COUNTS, sizes["selector"])
    for name in variables:
        dims = layout.arrays[name].dims
        width = sizes[dims[2]] if len(dims) == 3 else 1
        widths |= dict.fromkeys([f"{name}_count", f"{name}_sum", f"{name}_squares"], width)
    limits = catalog.requested.max(axis=1) if limits is None else limits
    columns = -(-sizes["replicate"] // layout.replicates)
    true_rank = catalog.settings["r"] if catalog.is_papers_model else np.zeros_like(limits)
    rows = da.from_array(np.c_[true_rank, limits][:, None, :], (layout.settings, 1, 2), name=False)
    by_tile = da.map_blocks(
        _TileSums(store.storage, layout, store.marks, variables, widths),
        da.broadcast_to(rows, (len(limits), columns, 2), (rows.chunks[0], 1, 2)),
        chunks=(rows.chunks[0], (1,) * columns, (sum(widths.values()),)),
        meta=np.empty((0, 0, 0)),
        name=f"sums-{uuid.uuid4().hex}",
    )
    merge = partial(_merge, widths=widths, variables=variables)
    total = da.reduction(by_tile, merge, merge, axis=1, dtype=float, meta=np.empty((0, 0)))
    if not compute.pop("lazy", False):
        total = total.compute(**compute)
    return _split(total, widths)


def _split(packed: Any, widths: dict[str, int]) -> dict[str, Any]:
    ends = np.cumsum(list(widths.values()))
    return {
        key: packed[..., end - widths[key] : end] for key, end in zip(widths, ends, strict=True)
    }


def _merge(
    by_tile: np.ndarray, axis: Any, keepdims: bool, widths: dict[str, int], variables: list[str]
) -> np.ndarray:
    """Add tiles up. Squares are about each tile's own mean, so a large mean cannot swamp them."""
    total = by_tile.sum(axis=1, keepdims=True)
    parts, whole = _split(by_tile, widths), _split(total, widths)
    for name in variables:
        own, common = (x[f"{name}_sum"] / np.maximum(x[f"{name}_count"], 1) for x in (parts, whole))
        between = parts[f"{name}_count"] * (own - common) ** 2
        whole[f"{name}_squares"] += between.sum(axis=1, keepdims=True)
    return total if keepdims else total[:, 0]


@dataclass(frozen=True)
class _TileSums:
    storage: Storage
    layout: Layout
    marks: Marks
    variables: list[str]
    widths: dict[str, int]

    def __call__(self, rows: np.ndarray, block_id: Any = None) -> np.ndarray:
        true_rank, limits = rows[:, 0].T
        reach = np.clip(limits - block_id[1] * self.layout.replicates, 0, self.layout.replicates)
        if not reach.any():
            return np.zeros((len(rows), 1, sum(self.widths.values())))
        reader = TileReader(
            self.storage, self.layout, block_id[:2], self.marks.of_tile(block_id[:2])
        )
        sums = np.concatenate(
            list(self._sums(reader, true_rank.astype(np.int16), reach)), dtype=float
        )
        return sums.T[:, None, :]

    def _sums(
        self, reader: TileReader, true_rank: np.ndarray, reach: np.ndarray
    ) -> Iterator[np.ndarray]:
        def read(name: str, width: int) -> np.ndarray:
            return reader.values(name, width)[:, : len(reach), : reach.max()]

        # Status is read first and written last, so a live run cannot put it ahead of the values.
        status = read("status", self.widths["done"])
        if reach.min() < reach.max():
            status = status * (np.arange(reach.max()) < reach[:, None])
        done, skipped = status == Status.DONE.value, status == Status.NOT_APPLICABLE.value
        rank = read("selected_rank", self.widths["done"])
        yield from map(_count, [done, status == Status.FAILED.value, skipped])
        truth = read("true_rank", 1) if self.layout.has_true_rank else true_rank[:, None]
        # A user's generator need not give a rank, and nor need a user's method.
        may_lack = self.layout.has_true_rank or self.layout.counts_warnings
        judged = done & (rank >= 0) & (truth >= 0) if may_lack else done
        yield from map(_count, [judged, judged & (rank == truth), judged & (rank > truth)])
        if self.layout.counts_warnings:
            yield _count((read("warnings", len(done)) > 0) & (status != Status.PENDING.value))
        else:
            yield np.zeros(done.shape[:2])
        for name in self.variables:
            spec = self.layout.arrays[name]
            values = rank if name == "selected_rank" else read(name, self.widths[f"{name}_sum"])
            finished = done if "selector" in spec.dims else (done | skipped).any(axis=0)
            present = values == values if spec.dtype == "float64" else values != spec.fill
            yield from _moments(values, present & finished)


def _count(mask: np.ndarray) -> np.ndarray:
    return np.bitwise_count(np.packbits(mask, axis=2)).sum(axis=2, dtype=np.int64)


def _moments(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    moments = np.zeros((3, *values.shape[:2]))
    moments[0] = _count(present)
    for index in np.flatnonzero(moments[0].any(axis=1)):
        plane = np.where(present[index], values[index], 0.0)
        moments[1, index] = plane.sum(axis=1)
        means = moments[1, index] / np.maximum(moments[0, index], 1)
        np.subtract(plane, means[:, None], out=plane, where=present[index])
        moments[2, index] = np.einsum("sr,sr->s", plane, plane)
    return moments
