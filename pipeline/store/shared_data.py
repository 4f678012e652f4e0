"""Hand a user's X and residuals to the workers through the store.

They may be too large to send with every task, and workers need them before the catalog exists.
"""

import io
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pipeline.store.files.lock import Writer
from pipeline.store.files.storage import PRIVATE, Storage
from rrr_core.base.design import Design
from rrr_core.base.observed import observed_design
from rrr_core.simulation.paper_model.noise import RESIDUALS, DrawNoise, NoiseLaw, resampled_rows


@dataclass(frozen=True)
class SharedDesign:
    center: bool

    def load(self, storage: Storage) -> Design:
        return observed_design(_load(storage, "design"), self.center)


@dataclass(frozen=True)
class _SharedResiduals:
    storage: Storage

    @cached_property
    def _draw(self) -> DrawNoise:
        return resampled_rows(_load(self.storage, RESIDUALS))

    def __call__(self, key: int, replicates: range, n: int, m: int) -> np.ndarray:
        return self._draw(key, replicates, n, m)


def share_design(writer: Writer, x: np.ndarray | None, center: bool) -> SharedDesign | None:
    if x is None:
        return None
    _save(writer, "design", x)
    return SharedDesign(center)


def share_residuals(
    writer: Writer, residuals: np.ndarray | None, laws: Mapping[str, NoiseLaw]
) -> Mapping[str, NoiseLaw]:
    """The laws, with the one that resamples residuals reading them from the store."""
    if residuals is None:
        return laws
    _save(writer, RESIDUALS, residuals)
    return {**laws, RESIDUALS: replace(laws[RESIDUALS], draw=_SharedResiduals(writer.storage))}


def _save(writer: Writer, name: str, values: np.ndarray) -> None:
    file, key = io.BytesIO(), f"{PRIVATE}/{name}.npy"
    np.save(file, np.ascontiguousarray(values))
    if writer.storage.read(key) != file.getvalue():
        writer.write(key, file.getvalue())


def _load(storage: Storage, name: str) -> np.ndarray:
    return np.load(io.BytesIO(storage.read(f"{PRIVATE}/{name}.npy") or b""))
