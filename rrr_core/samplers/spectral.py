"""The fast sampler for Gaussian noise, which never forms Y unless asked to.

By rotation invariance, PY has the singular values of diag(d(XA)) + σZ with Z of size q × m, and
‖Y − PY‖² is an independent σ²χ² with (n − q)m degrees of freedom.
"""

import numpy as np

from rrr_core.arrays import Floats
from rrr_core.batch import Batch
from rrr_core.noise import NoiseLaw
from rrr_core.samplers.lift import lift
from rrr_core.spectra import Spectra
from rrr_core.streams import replicate_generators
from rrr_core.truth import Truth


def sample(truth: Truth, noise: NoiseLaw, seed: int, replicates: range) -> Batch:
    s = truth.setting
    key = s.key(seed, "spectral")
    reduced, residual = _draw(truth, key, replicates)
    spectra = Spectra(s.n, s.m, s.q, np.linalg.svd(reduced, compute_uv=False) ** 2, residual)
    return Batch(
        spectra,
        truth.design,
        lambda: lift(truth, reduced, residual, key, replicates),
        key,
        replicates,
    )


def _draw(truth: Truth, key: int, replicates: range) -> tuple[Floats, Floats]:
    s = truth.setting
    reduced = np.empty((len(replicates), s.q, s.m))
    residual = np.empty(len(replicates))
    for position, rng in enumerate(replicate_generators(key, replicates)):
        rng.standard_normal(out=reduced[position])
        residual[position] = 2 * rng.standard_gamma((s.n - s.q) * s.m / 2)
    reduced *= s.sigma
    spikes = np.arange(len(truth.values))
    reduced[:, spikes, spikes] += truth.values
    return reduced, s.sigma**2 * residual
