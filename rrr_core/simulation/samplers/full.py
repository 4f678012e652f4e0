"""The literal sampler: draw E and project it. It works for any noise."""

import numpy as np

from rrr_core._base.arrays import Floats
from rrr_core._base.batch import Batch
from rrr_core._base.spectra import Spectra
from rrr_core.kernels.limits import MAX_KERNEL_ENTRIES, imprecise
from rrr_core.kernels.routes import gram_eigenvalues
from rrr_core.simulation.noise import NoiseLaw
from rrr_core.simulation.truth import Truth


def sample(truth: Truth, noise: NoiseLaw, seed: int, replicates: range) -> Batch:
    s, design, key = truth.setting, truth.design, truth.setting.key(seed, "full")
    # In units of σ. XA lies in X's columns, so PY = XA + PE and Y − PY = E − PE.
    e = noise.sample(key, replicates, design, s.m)
    projected = design.coordinates(e)
    d2 = squared_singular_values(projected + truth.coordinates / s.sigma, max(s.q, s.m))
    residual = design.residual(e, projected)
    spectra = Spectra(s.n, s.m, s.q, d2 * s.sigma**2, residual * s.sigma**2)
    rows = noise.rows(s.n)
    return Batch(spectra, design, lambda: truth.signal + s.sigma * e, key, replicates, rows=rows)


def squared_singular_values(matrices: Floats, noise_level: float) -> Floats:
    """By the kernel where it is fast and precise, and else by LAPACK's SVD."""
    wide = matrices if matrices.shape[1] <= matrices.shape[2] else matrices.transpose(0, 2, 1)
    if wide.shape[1] ** 2 <= MAX_KERNEL_ENTRIES:
        d2 = gram_eigenvalues(wide @ wide.transpose(0, 2, 1))
    else:
        d2 = np.full(wide.shape[:2], np.nan)
    if len(redo := imprecise(d2, noise_level)):
        d2[redo] = np.linalg.svd(matrices[redo], compute_uv=False) ** 2
    return d2
