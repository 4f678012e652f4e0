"""Rebuild a whole Y behind a spectral draw, for the selectors and extras that need one.

The law of diag(d) + σZ does not change under rotations that fix its first r rows and columns, and
the direction of Y − PY is uniform. Drawing those at random gives a Y with exactly the model's law
and exactly the given spectrum. So asking for Y never changes another selector's result.
"""

import numpy as np

from rrr_core.arrays import Floats
from rrr_core.streams import replicate_generators, stream_key
from rrr_core.truth import Truth


def lift(truth: Truth, reduced: Floats, residual: Floats, key: int, replicates: range) -> Floats:
    """Y, (replicates, n, m), from reduced matrices of at most q rows and m columns.

    Each reduced matrix must be diag(d) + σZ up to such rotations, less any zero rows and columns.
    """
    design, s = truth.design, truth.setting
    y = np.empty((len(replicates), s.n, s.m))
    for position, rng in enumerate(replicate_generators(stream_key(key, "lift"), replicates)):
        left = _random_frame(truth.unit.left, reduced.shape[1], rng)
        right = _random_frame(truth.unit.right.T, reduced.shape[2], rng)
        y[position] = design.embed(left @ reduced[position] @ right.T)
        if s.n > s.q:
            outside = rng.standard_normal((s.n, s.m))
            outside -= design.embed(design.coordinates(outside))
            y[position] += outside * (np.sqrt(residual[position]) / np.linalg.norm(outside))
    return y


def _random_frame(fixed: Floats, width: int, rng: np.random.Generator) -> Floats:
    """Orthonormal columns that start with ``fixed`` and are otherwise uniformly distributed."""
    extra = rng.standard_normal((len(fixed), width - fixed.shape[1]))
    frame, triangle = np.linalg.qr(np.hstack([fixed, extra]))
    return frame * np.sign(np.diag(triangle))
