"""Samplers turn a setting and a range of replicate numbers into a batch."""

from collections.abc import Callable

from rrr_core.batch import Batch
from rrr_core.noise import NoiseLaw
from rrr_core.samplers import full, spectral
from rrr_core.truth import Truth

# Raise this whenever a sampler, a noise law or the draw of (X, A) changes its numbers. Stores
# record it, and refuse to mix versions.
SAMPLER_VERSION = 1

Sampler = Callable[[Truth, NoiseLaw, int, range], Batch]
SAMPLERS: dict[str, Sampler] = {"full": full.sample, "spectral": spectral.sample}
