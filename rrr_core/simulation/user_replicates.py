"""The entries that a user's generator returned, and their form for the built-in methods."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from rrr_core.base.arrays import Ints
from rrr_core.base.batch import Batch
from rrr_core.base.design import EPS
from rrr_core.base.fit import read_only
from rrr_core.base.inputs import as_float_matrix, as_matrix
from rrr_core.base.observed import observe, rounding_floor
from rrr_core.base.spectra import Spectra, without_rounding_noise
from rrr_core.fitting.decompositions import squared_singular_values
from rrr_core.selectors.choice import NO_VALUE
from rrr_core.simulation.generator import Parameters, Replicates

_OF_REGRESSION = frozenset(["y", "x", "coefficients", "x_new", "y_new"])
_FLOAT = np.dtype(float)
_SAFE_SQUARES = 1e-200, 1e200


class SharedDesign:
    """The latest decomposition of a prepared setting, kept while X and the rows stay the same."""

    def __init__(self) -> None:
        self._like: Any = None
        self._batch: Batch | None = None

    def batch_like(self, entries: Mapping[str, Any]) -> Batch:
        if self._batch is None or _likeness(self._like) != _likeness(entries):
            self._batch, self._like = _observed(entries), entries
        return self._batch


class UserReplicates(Replicates):
    def __init__(
        self,
        numbers: range,
        key: int,
        parameters: Parameters,
        held: list[Mapping[str, Any]],
        design: SharedDesign | None,
        mutable: Collection[str],
    ) -> None:
        self.numbers, self.key, self.parameters = numbers, key, parameters
        self._held, self._design, self.mutable = held, design, mutable
        self._matrices: list[Mapping[str, Any] | None] = [None] * len(held)
        self._batches: list[tuple[int, Batch | Exception]] = []

    def entries(self, position: int) -> Mapping[str, Any]:
        return self._held[position]

    def matrices(self, position: int) -> Mapping[str, Any]:
        if (found := self._matrices[position]) is None:
            found = self._matrices[position] = _with_matrices(self._held[position])
        return found

    def true_ranks(self) -> Ints:
        ranks = (entries.get("rank") for entries in self._held)
        return np.array([NO_VALUE if rank is None else rank for rank in ranks], np.int16)

    def batches(self) -> list[tuple[int, Batch | Exception]]:
        if not self._batches:
            positions = range(len(self._held))
            for _, run in groupby(positions, lambda i: _likeness(self._held[i])):
                self._add_batches(list(run))
        return self._batches

    def single(self, position: int) -> Batch:
        start, batch = next(one for one in reversed(self.batches()) if one[0] <= position)
        if isinstance(batch, Exception):
            raise batch.with_traceback(None)
        return batch if len(batch.replicates) == 1 else batch.single(position - start)

    def _add_batches(self, positions: list[int]) -> None:
        """A replicate's route depends on its own data alone, never on those beside it."""
        if self._design:
            with suppress(ValueError):
                self._batches.append((positions[0], self._in_lanes(positions, self._design)))
                return
            if len(positions) > 1:
                for position in positions:
                    self._add_batches([position])
                return
        for position in positions:
            try:
                batch = _observed(self._held[position])
            except ValueError as error:
                self._batches.append((position, error))
            else:
                numbers = self.numbers[position : position + 1]
                self._batches.append((position, replace(batch, key=self.key, replicates=numbers)))

    def _in_lanes(self, positions: list[int], shared: SharedDesign) -> Batch:
        like = shared.batch_like(self._held[positions[0]])
        design, m = like.design, like.spectra.m
        y = np.array([self.matrices(i)["y"] for i in positions], float)
        with np.errstate(all="ignore"):
            floor = rounding_floor(y, EPS)
        if not ((floor > _SAFE_SQUARES[0]) & (floor < _SAFE_SQUARES[1])).all():
            raise ValueError("y is not finite, or needs rescaling")
        fitted = design.coordinates(y)
        residual = design.residual(y, fitted)
        outside = (design.n - design.q) * m
        level = residual * (max(design.q, m) / outside) if outside else None
        spectra = Spectra(design.n, m, design.q, squared_singular_values(fitted, level), residual)
        return Batch(
            without_rounding_noise(spectra, floor),
            design,
            lambda: y,
            self.key,
            self.numbers[positions[0] : positions[-1] + 1],
            floor,
            rows=like.rows,
            in_lanes=True,
            build_fitted=lambda: fitted,
        )


def _likeness(entries: Mapping[str, Any]) -> tuple[Any, ...]:
    """Equal for replicates that can share a batch. Equal arrays are one object by now."""
    y = entries.get("y")
    shape = (y.shape, y.dtype) if type(y) is np.ndarray else id(y)
    return shape, id(entries.get("x")), id(entries.get("groups")), id(entries.get("ordered"))


def _observed(entries: Mapping[str, Any]) -> Batch:
    try:
        if entries.get("y") is None:
            raise ValueError("the generator returned no 'y'.")
        ordered = entries.get("ordered")
        observed = observe(
            as_matrix(entries["y"], "y")[0],
            None if entries.get("x") is None else as_matrix(entries["x"], "x")[0],
            center=False,
            groups=entries.get("groups"),
            ordered=False if ordered is None else ordered,
            keep_constant=True,
        )
    except ValueError as error:
        reason = str(error).removesuffix(" Remove or fill that row.")
        raise ValueError(
            f"built-in methods and spectra need finite matrices, but {reason}"
        ) from None
    return replace(observed.in_own_units(), simulated=True)


def _with_matrices(entries: Mapping[str, Any]) -> Mapping[str, Any]:
    """The entries themselves, if none is None and those of a regression are float matrices."""
    for name, value in entries.items():
        if value is None or (name in _OF_REGRESSION and not _is_float_matrix(value)):
            break
    else:
        return entries
    found = {name: value for name, value in entries.items() if value is not None}
    for name in found.keys() & _OF_REGRESSION:
        with suppress(ValueError):
            found[name] = read_only(as_float_matrix(found[name], name)[0])
    return found


def _is_float_matrix(value: Any) -> bool:
    return type(value) is np.ndarray and value.ndim == 2 and value.dtype is _FLOAT
