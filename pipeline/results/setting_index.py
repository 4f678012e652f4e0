"""The index of the ``setting`` dimension: xarray's MultiIndex, with more ways to select."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasMultiIndex


class _PassesForStock(type):
    """xarray aligns two indexes only if their classes are equal, and makes stock ones itself."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is PandasMultiIndex

    def __hash__(cls) -> int:
        return hash(PandasMultiIndex)


class SettingIndex(PandasMultiIndex, metaclass=_PassesForStock):
    """Its levels also take lists and slices, and match floats despite rounding.

    A level that is selected by one value stops being a level, so that two selections align on
    the other keys. It stays a coordinate along ``setting``.
    """

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        if self.dim in labels:
            return super().sel(labels, method, tolerance)
        if method is not None or tolerance is not None:
            raise ValueError(
                "grid parameters are selected by value, list or slice, with no method."
            )
        dims = [dim for label in labels.values() for dim in getattr(label, "dims", ())]
        if len(set(dims)) < len(dims):
            return self._points(labels)
        positions = self._positions(labels)
        fixed = [k for k, v in labels.items() if np.ndim(v) == 0 and not isinstance(v, slice)]
        if len(fixed) == len(labels) and len(positions) == 1:
            return xr.IndexSelResult({self.dim: positions[0]})
        if not fixed or len(fixed) == self.index.nlevels:
            return xr.IndexSelResult({self.dim: positions})
        return self._without_levels(fixed, positions)

    def _positions(self, labels: dict[Any, Any]) -> np.ndarray:
        places = np.array([self._places(key, label) for key, label in labels.items()])
        order = np.lexsort(places[::-1])  # As with any xarray index, a list sets the order.
        positions = order[places[:, order].all(axis=0)]
        if not len(positions):
            raise KeyError(f"no setting has all of {labels}")
        return positions

    def _without_levels(self, fixed: list[Any], positions: np.ndarray) -> xr.IndexSelResult:
        table = self.index[positions].to_frame(index=False)
        kept = {key: dtype for key, dtype in self.level_coords_dtype.items() if key not in fixed}
        index = SettingIndex(pd.MultiIndex.from_frame(table.drop(columns=fixed)), self.dim, kept)
        variables = index.create_variables()
        indexes: dict[Any, Any] = dict.fromkeys(variables, index)
        for key in fixed:
            values = table[key].to_numpy(self.level_coords_dtype[key])
            variables[key] = xr.Variable([self.dim], values)
        return xr.IndexSelResult({self.dim: positions}, indexes, variables, drop_indexes=fixed)

    def _points(self, labels: dict[Any, Any]) -> xr.IndexSelResult:
        """Arrays that share a dimension name one setting with each of their entries."""
        keys = [key for key, label in labels.items() if getattr(label, "dims", ())]
        arrays = xr.broadcast(*(xr.DataArray(labels[key]) for key in keys))
        positions = []
        for values in zip(*(array.to_numpy().ravel().tolist() for array in arrays), strict=True):
            point = dict(zip(keys, values, strict=True))
            found = self._positions(labels | point)
            if len(found) > 1:
                raise ValueError(
                    f"{len(found)} settings have {point}, but each point must name one. Select the "
                    "other keys too, or give plain lists to get every combination."
                )
            positions.append(found[0])
        indexer = arrays[0].copy(data=np.reshape(positions, arrays[0].shape))
        return xr.IndexSelResult({self.dim: indexer.drop_vars(self.index.names, errors="ignore")})

    def _places(self, key: Hashable, label: Any) -> np.ndarray:
        """Each setting's place among the wanted values, from 1, or 0 if it is not wanted."""
        values = self.index.get_level_values(key).to_numpy()
        if isinstance(label, slice):
            if label.step is not None:
                raise ValueError(f"a slice of {key} cannot have a step. Give a list.")
            low = True if label.start is None else values >= label.start
            return np.ones(len(values), bool) & low & (label.stop is None or values <= label.stop)
        places = np.zeros(len(values), int)
        for place, one in enumerate(np.atleast_1d(label), 1):
            inexact = values.dtype.kind == "f" and not isinstance(one, str)
            found = np.isclose(values, one, rtol=1e-13, atol=0) if inexact else values == one
            if not np.any(found):
                present = ", ".join(map(str, pd.unique(values)[:12]))
                raise KeyError(f"no setting has {key} = {one}. Its values start: {present}")
            places[found] = place
        return places
