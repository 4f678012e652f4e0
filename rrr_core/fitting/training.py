"""Centre, adjust and scale the rows that a penalised fit learns from, and no others."""

from dataclasses import dataclass, replace

import numpy as np

from rrr_core._base.arrays import Floats, Ints
from rrr_core._base.design import column_norms

_ROUNDING = 1e-12  # A column with less than this share of its length left was constant.
_UNDETERMINED = 1e-9


@dataclass(frozen=True, eq=False)
class Sample:
    """Data as it was given.

    Attributes
    ----------
    nuisance : (n, c) array
        What is fitted without a penalty: ones for an intercept, or an orthonormal basis.
    scale_x, scale_y
        Whether to give each column variance 1 in the training rows.
    """

    x: Floats
    y: Floats
    nuisance: Floats
    weights: Floats
    scale_x: bool = False
    scale_y: bool = False

    def rows(self, positions: Ints) -> "Sample":
        arrays = "x", "y", "nuisance", "weights"
        return replace(self, **{name: getattr(self, name)[positions] for name in arrays})


@dataclass(frozen=True, eq=False)
class Adjustment:
    """A matrix's coefficients on the nuisance, and its columns' factors: 0 for a constant one."""

    effects: Floats
    factors: Floats

    def apply(self, a: Floats, sample: Sample) -> Floats:
        adjusted = a - sample.nuisance @ self.effects
        adjusted *= self.factors
        adjusted *= np.sqrt(sample.weights)[:, None]
        return adjusted


class Training:
    """A plain problem, min ‖y − x·B‖² plus a penalty. ``total`` is the sum of the weights."""

    def __init__(self, sample: Sample) -> None:
        self.total = float(sample.weights.sum())
        self.x, self.of_x = self._learn(sample.x, sample, sample.scale_x)
        self.y, of_y = self._learn(sample.y, sample, sample.scale_y)
        # A response that is constant here may vary in other rows, and that counts as error.
        factors = of_y.factors if sample.scale_y else np.ones_like(of_y.factors)
        self.of_y = Adjustment(of_y.effects, factors)

    def held_out(self, sample: Sample) -> tuple[Floats, Floats]:
        return self.of_x.apply(sample.x, sample), self.of_y.apply(sample.y, sample)

    def _learn(self, a: Floats, sample: Sample, scale: bool) -> tuple[Floats, Adjustment]:
        roots = np.sqrt(sample.weights)[:, None]
        nuisance, adjusted = roots * sample.nuisance, roots * a
        before = column_norms(adjusted)
        effects = np.linalg.pinv(nuisance, rcond=_UNDETERMINED) @ adjusted
        adjusted -= nuisance @ effects
        lengths = column_norms(adjusted)
        varies = lengths > _ROUNDING * before
        factors = varies * (np.sqrt(self.total) / np.where(varies, lengths, 1) if scale else 1.0)
        adjusted *= factors
        return adjusted, Adjustment(effects, factors)
