"""Means of any terms over replicates, in one task for each tile."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from pipeline.results.intervals import or_nan

Terms = Callable[..., dict[str, np.ndarray]]


class Mean(NamedTuple):
    """Over the ``count`` replicates in which a term is not NaN."""

    count: Any  # type: ignore[assignment]
    value: Any


def means_of(terms: Terms, **inputs: xr.Variable) -> dict[str, Mean]:
    """``terms`` takes the inputs by name, as NumPy arrays that broadcast against each other."""
    dims = [*{dim: 0 for one in inputs.values() for dim in one.dims if dim != "replicate"}]
    arrays = [as_blocks(one, [*dims, "replicate"]) for one in inputs.values()]
    with np.errstate(all="ignore"):
        names, axes = (
            list(terms(**dict.fromkeys(inputs, np.ones(1)))),
            list(map(str, range(len(dims) + 1))),
        )
    by_tile = da.blockwise(
        partial(_counts_and_sums, terms, list(inputs)),
        (*axes, "term"),
        *(part for array in arrays for part in (array, tuple(axes))),
        new_axes={"term": 2 * len(names)},
        adjust_chunks={axes[-1]: 1},
        meta=np.empty((0,) * (len(dims) + 2)),
    )
    with np.errstate(all="ignore"):
        sums = np.moveaxis(by_tile.sum(axis=-2).compute(), -1, 0)
        return {
            name: Mean(
                xr.Variable(dims, count.astype(int)), xr.Variable(dims, total / or_nan(count))
            )
            for name, count, total in zip(names, sums[::2], sums[1::2], strict=True)
        }


def each_replicate(function: Callable[..., np.ndarray], *inputs: xr.Variable) -> xr.Variable:
    """The function's values, lazily where the inputs are."""
    quiet = np.errstate(all="ignore")(function)
    return xr.apply_ufunc(quiet, *inputs, dask="parallelized", output_dtypes=[float])  # type: ignore[no-any-return]


def where_known(term: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """The term, with NaN where any of the values is NaN."""
    for one in values:
        term = np.where(np.isnan(one), np.nan, term)
    return term


def as_blocks(values: xr.Variable, dims: Sequence[Hashable]) -> Any:
    """A Dask array with these dimensions. Those that the values lack have length 1."""
    data = values.set_dims(list(dims)).data  # type: ignore[arg-type]
    return data if isinstance(data, da.Array) else da.from_array(data, "8 MiB", name=False)


@np.errstate(all="ignore")  # Infinity is a value.
def _counts_and_sums(terms: Terms, names: list[str], *blocks: np.ndarray) -> np.ndarray:
    shape, sums = np.broadcast_shapes(*(block.shape for block in blocks)), []
    for term in terms(**dict(zip(names, blocks, strict=True))).values():
        term = np.broadcast_to(term, shape)
        missing = np.isnan(term)
        known = np.where(missing, 0, term) if missing.any() else term
        sums += [shape[-1] - missing.sum(axis=-1), known.sum(axis=-1, dtype=float)]
    return np.stack(sums, axis=-1)[..., None, :]
