"""A design matrix and the projection on its columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rrr_core.arrays import Floats
from rrr_core.spectra import Spectra

EPS = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False)
class Design:
    """X (n × p) and an orthonormal basis (n × q) of its columns. Both are None for X = I."""

    n: int
    x: Floats | None = None
    basis: Floats | None = None

    @classmethod
    def of(cls, x: Floats, scales: Floats | None = None, precision: float = EPS) -> "Design":
        """Factorise X. Its rank does not depend on the units of its columns.

        ``scales`` are the columns' norms before centring. Dividing by those, and not by the
        present norms, keeps the rounding left by a constant column from counting as a direction.
        """
        scales = column_norms(x) if scales is None else scales
        left, values, _ = np.linalg.svd(x / np.where(scales > 0, scales, 1), full_matrices=False)
        tolerance = max(max(x.shape) * EPS, 4 * precision) * max(values.max(initial=0), 1)
        return cls(len(x), x, np.ascontiguousarray(left[:, values > tolerance]))

    @property
    def q(self) -> int:
        return self.n if self.basis is None else self.basis.shape[1]

    @cached_property
    def matrix(self) -> Floats:
        """X, with the identity written out."""
        matrix = np.eye(self.n) if self.x is None else self.x.view()
        matrix.flags.writeable = False
        return matrix

    def coordinates(self, y: Floats) -> Floats:
        """PY in the basis: (..., n, m) to (..., q, m)."""
        return y if self.basis is None else self.basis.T @ y

    def embed(self, coordinates: Floats) -> Floats:
        """The inverse of `coordinates`: (..., q, m) to (..., n, m)."""
        return coordinates if self.basis is None else self.basis @ coordinates

    def spectra(self, y: Floats) -> Spectra:
        """The spectra of a (replicates, n, m) batch, by LAPACK."""
        coordinates = self.coordinates(y)
        d2 = np.linalg.svd(coordinates, compute_uv=False) ** 2
        residual = np.zeros(len(y)) if self.q == self.n else squares(y - self.embed(coordinates))
        return Spectra(self.n, y.shape[2], self.q, d2, residual)


def squares(batch: Floats) -> Floats:
    """The squared Frobenius norm of each matrix in a batch."""
    return np.einsum("bij,bij->b", batch, batch)


def column_norms(x: Floats) -> Floats:
    """Euclidean norms, without overflow or underflow in the squares."""
    largest = np.abs(x).max(axis=0, initial=0)
    return largest * np.linalg.norm(x / np.where(largest > 0, largest, 1), axis=0)


def remove_mean(a: Floats) -> Floats:
    """Centre the columns and reflect away the constant direction, which leaves n − 1 rows.

    All inner products equal those of the centred columns, and white noise stays white.
    """
    centred = a - a.mean(axis=0)
    return centred[:-1] - centred[-1] / (np.sqrt(len(a)) + 1)
