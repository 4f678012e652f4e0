"""Centre, adjust and scale the rows that a penalised fit learns from, and no others."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rrr_core.base.arrays import Floats, Ints
from rrr_core.base.design import Design, column_norms
from rrr_core.fitting.gaps import Filling
from rrr_core.fitting.noise_weights import NoiseWeights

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
    whiten_y
        Whether to weight the responses by the noise's covariance in the training rows.
    has_gaps
        Whether x and y may hold NaN, to be filled as the training rows suggest.
    """

    x: Floats
    y: Floats
    nuisance: Floats
    weights: Floats
    scale_x: bool = False
    scale_y: bool = False
    whiten_y: bool = False
    has_gaps: bool = False

    def rows(self, positions: Ints) -> "Sample":
        arrays = "x", "y", "nuisance", "weights"
        return replace(self, **{name: getattr(self, name)[positions] for name in arrays})


@dataclass(frozen=True, eq=False)
class Adjustment:
    """A matrix's coefficients on the nuisance, and its columns' factors: 0 for a constant one."""

    effects: Floats
    offsets: Floats
    factors: Floats

    def apply(self, a: Floats, sample: Sample) -> Floats:
        adjusted = a - self.offsets
        adjusted -= sample.nuisance @ self.effects
        adjusted *= self.factors
        adjusted *= np.sqrt(sample.weights)[:, None]
        return adjusted


class Training:
    """A plain problem, min ‖y − x·B‖² plus a penalty. ``total`` is the sum of the weights."""

    def __init__(self, sample: Sample) -> None:
        self.total = float(sample.weights.sum())
        self.fillings = None
        if sample.has_gaps:
            self.fillings = [Filling.learn(a, sample.nuisance) for a in (sample.x, sample.y)]
        sample = self._filled(sample)
        self.x, self.of_x = self._learn(sample.x, sample, sample.scale_x)
        self.y, of_y = self._learn(sample.y, sample, sample.scale_y)
        # A response that is constant here may vary in other rows, and that counts as error.
        factors = of_y.factors if sample.scale_y else np.ones_like(of_y.factors)
        self.of_y = replace(of_y, factors=factors)
        self.noise = None
        if sample.whiten_y:
            rows = np.count_nonzero(sample.weights) - sample.nuisance.shape[1]
            self.noise = NoiseWeights.beside(Design.of(self.x), self.y, rows)
            self.y = self.noise.whiten(self.y)

    def held_out(self, sample: Sample, whiten: bool = True) -> tuple[Floats, Floats]:
        sample = self._filled(sample)
        x, y = self.of_x.apply(sample.x, sample), self.of_y.apply(sample.y, sample)
        return x, self.noise.whiten(y) if self.noise and whiten else y

    def _filled(self, sample: Sample) -> Sample:
        if self.fillings is None:
            return sample
        of_x, of_y = self.fillings
        x, y = of_x.apply(sample.x, sample.nuisance), of_y.apply(sample.y, sample.nuisance)
        return replace(sample, x=x, y=y)

    def _learn(self, a: Floats, sample: Sample, scale: bool) -> tuple[Floats, Adjustment]:
        roots = np.sqrt(sample.weights)[:, None]
        # The mean comes off first, so that a level which these rows lack is given that mean.
        shares = _has_intercept(sample.nuisance) * sample.weights / self.total
        means, levels = shares @ a, shares @ sample.nuisance
        nuisance, adjusted = roots * (sample.nuisance - levels), roots * (a - means)
        before = np.hypot(column_norms(adjusted), np.sqrt(self.total) * means)
        effects = _pseudo_inverse(nuisance, np.linalg.norm(roots * sample.nuisance)) @ adjusted
        adjusted -= nuisance @ effects
        lengths = column_norms(adjusted)
        varies = lengths > _ROUNDING * before
        factors = varies * (np.sqrt(self.total) / np.where(varies, lengths, 1) if scale else 1.0)
        adjusted *= factors
        return adjusted, Adjustment(effects, means - levels @ effects, factors)


def _has_intercept(nuisance: Floats) -> bool:
    ones = np.ones(len(nuisance))
    return np.allclose(nuisance @ np.linalg.lstsq(nuisance, ones, _UNDETERMINED)[0], ones, 0, 1e-8)


def _pseudo_inverse(a: Floats, scale: Any) -> Floats:
    left, values, right = np.linalg.svd(a, full_matrices=False)
    present = values > _UNDETERMINED * scale
    return right[present].T / values[present] @ left[:, present].T
