"""How ``.sel`` finds settings and selectors: by value, list, slice, mask or points."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_ROUNDING = 1e-13


@dataclass(frozen=True)
class Matcher:
    """The values that ``index`` has along ``dim``, for the keys that are being selected.

    A column holds numbers, with NaN for null, or booleans, or text. Text stands for any other
    value by its JSON, and is empty where the key does not apply.
    """

    index: xr.Index
    dim: Any
    columns: Mapping[Any, np.ndarray]

    def find(self, labels: dict[Any, Any], method: Any, tolerance: Any) -> tuple[Any, list[Any]]:
        """The indexer, and the keys that were given one value, if the dimension remains."""
        if method is not None or tolerance is not None:
            raise ValueError(f"a {self.dim} is selected by value, list or slice, with no method.")
        arrays = {
            key: label
            for key, label in labels.items()
            if getattr(label, "dims", ()) and not self._is_mask(key, label)
        }
        dims = [dim for label in arrays.values() for dim in label.dims]
        if len(set(dims)) < len(dims):
            return self._points(labels, arrays), []
        positions = self._positions(labels)
        fixed = [key for key, label in labels.items() if _is_single(label)]
        if len(fixed) == len(labels) and len(positions) == 1:
            return positions[0], []
        return positions, fixed

    def _positions(self, labels: dict[Any, Any]) -> np.ndarray:
        masks = [key for key, label in labels.items() if self._is_mask(key, label)]
        places = np.array(
            [(self._mask if key in masks else self._places)(key, labels[key]) for key in labels]
        )
        order = np.lexsort(places[::-1])  # As with any xarray index, a list sets the order.
        positions = order[places[:, order].all(axis=0)]
        if not len(positions) and not masks:
            raise KeyError(f"no {self.dim} has all of {labels}")
        return positions

    def _points(self, labels: dict[Any, Any], given: dict[Any, Any]) -> xr.DataArray:
        """Arrays that share a dimension name one position with each of their entries."""
        arrays = xr.broadcast(*map(xr.DataArray, given.values()))
        positions = []
        for values in zip(*(array.to_numpy().ravel().tolist() for array in arrays), strict=True):
            point = dict(zip(given, values, strict=True))
            found = self._positions(labels | point)
            if len(found) != 1:
                raise ValueError(
                    f"{len(found)} {self.dim}s have {point}, but each point must name one. Select "
                    "the other keys too, or give plain lists to get every combination."
                )
            positions.append(found[0])
        return arrays[0].copy(data=np.reshape(positions, arrays[0].shape))

    def _is_mask(self, key: Any, label: Any) -> bool:
        if getattr(label, "dtype", None) != np.dtype(bool):
            return False
        if hasattr(label, "dims"):
            return label.dims == (self.dim,)
        values = self.columns[key]
        # For a key that holds booleans, an array as short as [True, False] lists its values.
        lists_values = len(values) <= 2 and any(str(v).lower() in ("true", "false") for v in values)
        return label.shape == values.shape and not lists_values

    def _mask(self, key: Any, label: Any) -> np.ndarray:
        made_for = getattr(label, "xindexes", {}).get(key, self.index)
        if label.shape != self.columns[key].shape or not self.index.equals(made_for):
            raise ValueError(
                f"the mask for {key} is for other {self.dim}s, or another order. Make it from the "
                "object that you select from."
            )
        return np.asarray(label)

    def _places(self, key: Any, label: Any) -> np.ndarray:
        """Each position's place among the wanted values, from 1, or 0 if it is not wanted."""
        values = self.columns[key]
        if isinstance(label, slice):
            if label.step is not None:
                raise ValueError(f"a slice of {key} cannot have a step. Give a list.")
            low, high = (self._plain(key, end) for end in (label.start, label.stop))
            return _reaches(values, low, np.greater) & _reaches(values, high, np.less)
        places = np.zeros(len(values), int)
        for place, one in enumerate([label] if _is_single(label) else label, 1):
            found = _equals(values, one := self._plain(key, one))
            if not found.any():
                present = ", ".join(filter(None, map(str, pd.unique(values)[:12])))
                raise KeyError(f"no {self.dim} has {key} = {one}. Its values start: {present}")
            places[found] = place
        return places

    def _plain(self, key: Any, one: Any) -> Any:
        one = np.asarray(one).tolist() if hasattr(one, "dtype") else one
        if isinstance(one, bool) and self.columns[key].dtype.kind in "iuf":
            raise ValueError(
                f"{key} holds numbers, so it cannot be {one}. A mask must be a boolean array along "
                f"{self.dim}, such as results.{key} > 3."
            )
        return one


def _is_single(label: Any) -> bool:
    return not isinstance(label, slice) and not pd.api.types.is_list_like(
        np.asarray(label) if hasattr(label, "dims") else label
    )


def _equals(values: np.ndarray, one: Any) -> np.ndarray:
    is_text = values.dtype.kind not in "biuf"
    if one is None:
        return pd.isna(values) | (values == "null")
    if isinstance(one, float) and math.isnan(one):
        return _equals(values, None) | (values == "")
    if isinstance(one, list | tuple):
        return values == json.dumps(one)
    if isinstance(one, bool) and is_text:
        return values == json.dumps(one)
    if isinstance(one, Real) and (is_text or values.dtype.kind == "f"):
        return np.isclose(_numbers(values), float(one), rtol=_ROUNDING, atol=0)
    return values == one


def _reaches(values: np.ndarray, end: Any, beyond: np.ufunc) -> np.ndarray:
    """Which values are on the inner side of a slice's end, or at it."""
    if end is None:
        return np.ones(len(values), bool)
    if isinstance(end, str):
        return (beyond(values, end) | (values == end)) & (values != "")
    return beyond(_numbers(values), end) | _equals(values, end)


def _numbers(values: np.ndarray) -> np.ndarray:
    """Text may hold numbers among its other values. Those others become NaN."""
    return pd.to_numeric(values, errors="coerce")
