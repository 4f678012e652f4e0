"""Metrics of the paper's model for a whole batch. Those of a fit are given at every rank."""

import numpy as np

from rrr_core._base.arrays import Floats
from rrr_core._base.batch import Batch
from rrr_core._base.design import squares
from rrr_core._base.streams import stream_key
from rrr_core._base.truncation import errors_by_rank
from rrr_core.fitting.least_squares import least_norm
from rrr_core.selectors.criterion import critical_lambdas
from rrr_core.simulation.noise import standard_normal
from rrr_core.simulation.truth import Truth


def fit_error(batch: Batch, truth: Truth) -> dict[str, Floats]:
    fitted = batch.design.coordinates(batch.y)
    errors = errors_by_rank(fitted, truth.coordinates, _right_vectors(fitted))
    return {"fit_error": np.sqrt(errors / (truth.setting.n * truth.setting.m))}


def coef_error(batch: Batch, truth: Truth) -> dict[str, Floats]:
    design, s = batch.design, truth.setting
    if s.q < s.p:  # A is not identified.
        return {"coef_error": np.full(batch.spectra.rss.shape, np.nan)}
    fitted = design.coordinates(batch.y)
    estimate = fitted if design.x is None else np.linalg.inv(design.coordinates(design.x)) @ fitted
    errors = errors_by_rank(estimate, truth.coefficients, _right_vectors(fitted))
    return {"coef_error": np.sqrt(errors / (s.p * s.m))}


def prediction_error(batch: Batch, truth: Truth) -> dict[str, Floats]:
    fitted, new = batch.design.coordinates(batch.y), truth.fresh_rows
    predictor = new @ least_norm(batch.design, np.eye(batch.design.q))
    errors = errors_by_rank(predictor @ fitted, new @ truth.coefficients, _right_vectors(fitted))
    return {"prediction_error": errors / (len(new) * truth.setting.m) + truth.setting.sigma**2}


def _right_vectors(fitted: Floats) -> Floats:
    return np.linalg.svd(fitted, full_matrices=False)[2]


def _projected_noise(batch: Batch, truth: Truth) -> Floats:
    return np.linalg.svd(batch.design.coordinates(batch.y - truth.signal), compute_uv=False)


def noise_spectrum(batch: Batch, truth: Truth) -> dict[str, Floats]:
    s = truth.setting
    z = standard_normal(stream_key(batch.key, "reference"), batch.replicates, s.q, s.m)
    return {
        "noise_spectrum": _projected_noise(batch, truth) / s.sigma,
        "gaussian_spectrum": np.linalg.svd(z, compute_uv=False),
    }


def tightness(batch: Batch, truth: Truth) -> dict[str, Floats]:
    spectra, r = batch.spectra, truth.setting.r
    cells = spectra.n * spectra.m
    largest = np.full(len(spectra), np.nan)
    if r:
        critical = critical_lambdas(spectra, spectra.d2.shape[1])
        overfits = critical[r] >= critical[r - 1] if r < len(critical) else False
        largest = np.where(overfits, np.nan, critical[r - 1])
    # At that λ, λσ̂²_r is the smaller of these two; written so, nothing cancels.
    squared = np.minimum(spectra.d2[:, r - 1], largest * spectra.rss[:, r])
    return {
        "largest_lambda": largest,
        "largest_threshold": np.sqrt(squared),
        "noise_norm": _projected_noise(batch, truth)[:, 0],
        "noise_variance": squares(batch.y - truth.signal) / cells,
    }


def spectrum(batch: Batch, truth: Truth) -> dict[str, Floats]:
    return {"spectrum": np.sqrt(batch.spectra.d2), "residual": batch.spectra.residual}
