"""diag(d) + Z, reduced to the few random numbers that its singular values depend on.

Take the matrix as N × M with N ≤ M, and let k = max(r, 1). Rotations leave three parts:

- ``top``, the first k rows: k Gaussian columns that carry d, then a Bartlett triangle that stands
  for the M − k columns that meet no signal.
- The other rows, which become a lower band of k + 1 diagonals (Bloemendal and Virág). Row i has
  χ with M − i degrees of freedom on the diagonal, χ with N − i at its left end, and Gaussians
  between.
- The first k rows of that band, which are the triangular factor of ``top``.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rrr_core.base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class BandModel:
    """Where each number of a draw goes.

    A draw is ``normals`` Gaussians and then a χ for each entry of ``freedom``. The last χ is the
    residual's. ``top[i, j]`` and ``band[i, i - j]`` index into it, with -1 for a zero.
    """

    normals: int
    freedom: Floats
    top: Ints
    band: Ints

    def assemble(self, numbers: Floats, spikes: Floats) -> tuple[Floats, Floats]:
        """``top`` and the N × N band, as dense batches, from (replicates, numbers) draws."""
        size, width = len(self.band), len(self.top)
        top = np.where(self.top < 0, 0.0, numbers[:, self.top])
        top[:, range(len(spikes)), range(len(spikes))] += spikes
        band = np.zeros((len(numbers), size, size))
        triangle = np.asarray(np.linalg.qr(top.transpose(0, 2, 1), mode="r"))
        signs = np.sign(np.diagonal(triangle, axis1=1, axis2=2))
        band[:, :width, :width] = triangle.transpose(0, 2, 1) * signs[:, None, :]
        rows, distances = np.nonzero(self.band >= 0)
        band[:, rows, rows - distances] = numbers[:, self.band[rows, distances]]
        return top, band


@lru_cache(maxsize=64)
def band_model(n: int, m: int, q: int, r: int) -> BandModel:
    short, long, width = min(q, m), max(q, m), max(r, 1)
    # These two codes mark an entry's law. Any other is the degrees of freedom of a χ.
    gaussian, zero = -1, 0

    row, column = np.indices((width, min(2 * width, long)))
    top = np.select([column < width + row, column == width + row], [gaussian, long - column], zero)
    row, distance = np.indices((short, width + 1))
    band = np.select(
        [row < width, distance == 0, distance == width], [zero, long - row, short - row], gaussian
    )

    entries = np.r_[top.ravel(), band.ravel()]
    normals = int((entries == gaussian).sum())
    places = np.full(len(entries), -1)
    places[entries == gaussian] = np.arange(normals)
    places[entries > 0] = normals + np.arange((entries > 0).sum())
    return BandModel(
        normals,
        np.r_[entries[entries > 0], (n - q) * m].astype(float),
        places[: top.size].reshape(top.shape),
        places[top.size :].reshape(band.shape),
    )
