"""The literal sampler: draw E, add XA, project. It works for any noise."""

from rrr_core.batch import Batch
from rrr_core.noise import NoiseLaw
from rrr_core.truth import Truth


def sample(truth: Truth, noise: NoiseLaw, seed: int, replicates: range) -> Batch:
    setting = truth.setting
    key = setting.key(seed, "full")
    y = noise.draw(key, replicates, setting.n, setting.m)
    y *= setting.sigma
    y += truth.signal
    return Batch(truth.design.spectra(y), truth.design, lambda: y, key, replicates)
