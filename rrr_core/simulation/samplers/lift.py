"""Rebuild a whole Y behind a spectral draw, for the selectors and metrics that need one.

The rotations that reduce diag(d) + Z to a band are uniformly distributed and independent of the
band, and so is the direction of Y − PY. Drawing them afresh gives a Y with exactly the model's law
and exactly the drawn spectrum. So asking for Y never changes another selector's result.
"""

import numpy as np

from rrr_core._base.arrays import Floats
from rrr_core._base.design import orthonormal, squares
from rrr_core._base.streams import stream_key
from rrr_core.simulation.noise import standard_normal
from rrr_core.simulation.truth import Truth


def lift(
    truth: Truth, top: Floats, band: Floats, residual_norm: Floats, key: int, replicates: range
) -> Floats:
    """Y, (replicates, n, m), from the parts of a `BandModel` in units of σ."""
    design, s = truth.design, truth.setting

    def complete(fixed: Floats, width: int, purpose: str) -> Floats:
        """Orthonormal columns that start with ``fixed`` and are otherwise uniformly random."""
        rows, given = fixed.shape[-2:]
        columns = np.empty((len(replicates), rows, width))
        columns[:, :, :given] = fixed
        extra = standard_normal(stream_key(key, purpose), replicates, rows, width - given)
        columns[:, :, given:] = extra
        return orthonormal(columns)

    sides = truth.unit.left, truth.unit.right.T
    short_side, long_side = sides if s.q <= s.m else sides[::-1]
    size = band.shape[1]
    top_rows = complete(long_side, top.shape[2], "top") @ top.transpose(0, 2, 1)
    right = complete(orthonormal(top_rows), size, "right")
    matrix = complete(short_side, size, "left") @ band @ right.transpose(0, 2, 1)
    y = design.embed(matrix if s.q <= s.m else matrix.transpose(0, 2, 1))
    if s.n > s.q:
        outside = standard_normal(stream_key(key, "outside"), replicates, s.n, s.m)
        outside -= design.embed(design.coordinates(outside))
        y += outside * (residual_norm / np.sqrt(squares(outside)))[:, None, None]
    return np.ascontiguousarray(y * s.sigma)
