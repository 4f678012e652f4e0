"""What remains of X and Y once the dimensions found so far are taken out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rrr_core.base.arrays import Floats, Ints
from rrr_core.base.design import Design, column_norms
from rrr_core.base.partialling import Partialling
from rrr_core.base.rows import (
    MOST_CORRELATION,
    Rows,
    correlate_groups,
    decorrelate_serially,
    gather_group_means,
    group_correlation,
    noise_autocorrelation,
)
from rrr_core.selectors.permutation.rearrangements import blocks_of

_ROUNDING = 1e-12  # A response with less than this share of its length left has been used up.
# A combination of responses, each of length 1, has been used up if it is shorter than this.
_NEGLIGIBLE = 1e-7


class Side(NamedTuple):
    """The left singular vectors and the singular values of X or Y."""

    vectors: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Step:
    """The data for one test, on rows that have ``freedom`` dimensions.

    ``blocks`` says which rows must stay together, or is None if they are independent. ``wide``
    says whether X fills more than half of the dimensions. The last two fields lead from a score on
    these rows back to its loading, and to the combination of predictors that gives it.
    """

    x: Side
    y: Side
    freedom: int
    wide: bool
    blocks: Ints | None
    responses: Floats
    x_right: Floats


class Remainder:
    """Works on the original rows, since only those have groups and an order."""

    def __init__(self, y: Floats, design: Design, rows: Rows) -> None:
        assert design.basis is not None
        self.rows, self.size = rows, min(design.q, y.shape[1])
        self.wide = 2 * design.q > design.n
        self.x = rows.original(design.standardised if self.wide else design.basis)
        lengths = column_norms(y)
        self.y = rows.original(y / np.where(lengths > 0, lengths, 1))
        self.nuisance = rows.nuisance(len(self.y))
        self.loadings = np.empty((y.shape[1], 0))

    def step(self) -> Step | None:
        """None if nothing but rounding is left of Y."""
        found = self.loadings.shape[1]
        whiten = self._whitening()
        partialling = Partialling(np.linalg.qr(whiten(self.nuisance))[0])
        blocks = blocks_of(self.rows, len(self.y))
        # Shuffled rows stay centred, so the first test is exact if it keeps all of them.
        keeps_rows = blocks is None and not found and not self.rows.has_covariates
        x, y = (a if keeps_rows else partialling.reduce(whiten(a)) for a in (self.x, self.y))

        left, values, _ = np.linalg.svd(self._beside_loadings(y), full_matrices=False)
        freedom = len(self.y) - self.nuisance.shape[1]
        width = min(np.count_nonzero(values > _NEGLIGIBLE), freedom)
        if not width:
            return None
        x_left, x_values, x_right = np.linalg.svd(x, full_matrices=False)
        q = x.shape[1] - found
        return Step(
            x=Side(x_left[:, :q], x_values[:q]),
            y=Side(left[:, :width], values[:width]),
            freedom=freedom,
            wide=self.wide,
            blocks=None if blocks is None else blocks[partialling.kept],
            responses=y,
            x_right=x_right[:q],
        )

    def remove(self, step: Step, score: Floats) -> None:
        weights = step.x_right.T @ (score @ step.x.vectors / step.x.values)
        self.nuisance = np.linalg.qr(np.c_[self.nuisance, self.x @ weights])[0]
        self.loadings = np.c_[self.loadings, score @ step.responses]

    def _beside_loadings(self, y: Floats) -> Floats:
        """Y with columns of length 1, less its part along the loadings in those same units."""
        lengths = np.linalg.norm(y, axis=0)
        scaled = np.divide(y, lengths, out=np.zeros_like(y), where=lengths > _ROUNDING)
        along = np.linalg.qr(self.loadings / np.maximum(lengths, _ROUNDING)[:, None])[0]
        return scaled - scaled @ along @ along.T

    def _whitening(self) -> Callable[[Floats], Floats]:
        """Takes most of the dependence out of the rows. Applied to both X and Y, it keeps A."""
        if self.rows.independent:
            return lambda a: a
        noise = self._beside_loadings(Partialling(self.nuisance).residuals(self.y))
        if (groups := self.rows.groups) is None:
            return partial(decorrelate_serially, rho=noise_autocorrelation(noise, self.nuisance))
        share = np.clip(group_correlation(noise, groups), 0, MOST_CORRELATION)
        # A covariate that is constant within groups then costs a group's mean, as it should.
        return lambda a: gather_group_means(correlate_groups(a, groups, share, -0.5), groups)
