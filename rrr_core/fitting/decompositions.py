"""Decompose a batch of matrices: by the kernels where they are precise, and else by LAPACK."""

from typing import NamedTuple

import numpy as np

from rrr_core.base.arrays import Floats
from rrr_core.base.batch import Batch
from rrr_core.base.design import Design, squares
from rrr_core.base.spectra import Spectra, without_rounding_noise
from rrr_core.base.truncation import errors_by_rank
from rrr_core.kernels import plain, routes
from rrr_core.kernels.limits import MAX_KERNEL_ENTRIES, MAX_VECTOR_ENTRIES, imprecise

_NOISE_OVER_SMALLEST = 30  # The noise's level is not known here, but is seldom less than this.
_CANCELLED = 1e-6  # An error this far below the target's square has lost too many digits.


class Decomposition(NamedTuple):
    """Each matrix's d², and its d_j·u_j and v_j as rows, largest first."""

    matrices: Floats
    d2: Floats
    scores: Floats
    right: Floats

    def errors(self, predictor: Floats | None, target: Floats) -> Floats:
        """‖predictor·(the matrix cut to rank k) − target‖², as (replicates, k from 0).

        The target is one matrix, or one for each replicate. No predictor means the identity.
        """
        predicted = self.scores if predictor is None else self.scores @ predictor.T.copy()
        errors = np.empty((len(self.d2), self.d2.shape[1] + 1))
        errors[:, 0] = squares(target if target.ndim == 3 else target[None])
        matched = np.vecdot(predicted, self.right @ np.ascontiguousarray(target.mT))
        errors[:, 1:] = np.vecdot(predicted, predicted) - 2 * matched
        errors = errors.cumsum(axis=1)
        if len(redo := np.flatnonzero(errors.min(axis=1) <= _CANCELLED * errors[:, 0])):
            estimate = self.matrices[redo] if predictor is None else predictor @ self.matrices[redo]
            right = np.linalg.svd(self.matrices[redo], full_matrices=False)[2]
            errors[redo] = errors_by_rank(
                estimate, target[redo] if target.ndim == 3 else target, right
            )
        return errors


def decomposed(matrices: Floats, in_lanes: bool) -> Decomposition:
    if not (in_lanes and 0 < matrices[0].size <= MAX_VECTOR_ENTRIES):
        return Decomposition(matrices, *plain.decompose(matrices))
    d2, scores, right = routes.decompose(matrices)
    if len(redo := imprecise(d2, _NOISE_OVER_SMALLEST * d2[:, -1])):
        d2[redo], scores[redo], right[redo] = plain.decompose(matrices[redo])
    return Decomposition(matrices, d2, scores, right)


def decomposed_fit(batch: Batch) -> Decomposition:
    return batch.shared(Decomposition, lambda: decomposed(batch.fitted, batch.in_lanes))


def squared_singular_values(matrices: Floats, noise_level: Floats | float | None) -> Floats:
    wide = matrices if matrices.shape[1] <= matrices.shape[2] else matrices.mT
    if wide.shape[1] ** 2 <= MAX_KERNEL_ENTRIES:
        d2 = routes.gram_eigenvalues(gram(wide))
    else:
        d2 = np.full(wide.shape[:2], np.nan)
    level = _NOISE_OVER_SMALLEST * d2[:, -1] if noise_level is None else noise_level
    if len(redo := imprecise(d2, level)):
        d2[redo] = np.linalg.svd(matrices[redo], compute_uv=False) ** 2
    return d2


def gram(wide: Floats) -> Floats:
    """AAᵀ for each matrix. NumPy's route for a matrix times itself is slow on small ones."""
    if wide[0].size > MAX_VECTOR_ENTRIES:
        return wide @ wide.mT
    return wide @ (wide.mT.copy() if wide.flags.c_contiguous else wide.mT.copy(order="K"))


def responses_gram(batch: Batch) -> Floats:
    """YᵀY."""
    return batch.shared("gram", batch.build_gram or (lambda: gram(batch.y.mT)))


def unprojected(batch: Batch) -> Spectra:
    """The spectra of Y itself, as if X were the identity."""
    s = batch.spectra
    if s.q == s.n:
        return s
    floor = np.full(len(s), batch.rounding_floor)
    if batch.in_lanes:
        noise_level = s.residual * (max(s.n, s.m) / ((s.n - s.q) * s.m))
        if s.m > s.n or s.m**2 > MAX_KERNEL_ENTRIES:
            d2 = squared_singular_values(batch.y, noise_level)
        elif len(
            redo := imprecise(d2 := routes.gram_eigenvalues(responses_gram(batch)), noise_level)
        ):
            d2[redo] = np.linalg.svd(batch.y[redo], compute_uv=False) ** 2
        spectra = Spectra(s.n, s.m, s.n, d2, np.zeros(len(s)))
        return without_rounding_noise(spectra, floor) if floor.any() else spectra
    return without_rounding_noise(Design(s.n).spectra(batch.y), floor)
