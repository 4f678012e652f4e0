"""Samplers turn a setting and a range of replicate numbers into a batch."""

from collections.abc import Callable

from rrr_core.base.batch import Batch
from rrr_core.simulation.paper_model.noise import NoiseLaw
from rrr_core.simulation.paper_model.samplers import full, spectral
from rrr_core.simulation.paper_model.truth import Truth

# Names the numbers that the samplers, noise laws and draws of (X, A) give. A store records it, and
# grows only under a program that draws the same way.
SAMPLER_VERSION = 1

Sampler = Callable[[Truth, NoiseLaw, int, range], Batch]
SAMPLERS: dict[str, Sampler] = {"full": full.sample, "spectral": spectral.sample}
