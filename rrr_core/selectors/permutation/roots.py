"""PERM's statistics: the largest canonical correlation, with each side whitened to some degree.

A side U·diag(d)·Vᵀ enters as U with the weights √(d² / (d² + τ·median d²)). So τ = 0 whitens it
fully, and τ = ∞ leaves it as it is. Rearranging rows does not change d, so any τ is valid.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from rrr_core.base.arrays import Floats
from rrr_core.kernels.limits import MAX_VECTOR_ENTRIES
from rrr_core.kernels.routes import largest_squares
from rrr_core.selectors.permutation.remainder import Step

# Takes a matrix and a count, and gives that many rearrangements of the matrix's rows.
Rearrange = Callable[[Floats, int], Floats]

_LEAST_GAP = 1e-12  # A root is kept this far below 1, so that the logarithm of the gap is finite.
_TIE = 1e-11  # Roots closer than this differ by rounding alone.


class LargestRoots:
    """One statistic for each pair of weightings: −log(1 − the largest squared singular value)."""

    def __init__(self, step: Step, in_lanes: bool, rough: bool = False) -> None:
        x, y = self.x, self.y = step.x, step.y
        self.in_lanes = in_lanes and len(x.values) * len(y.values) <= MAX_VECTOR_ENTRIES
        pairs = _shrinkages(len(x.values), len(y.values), step.freedom, step.wide)
        self.weights = [(_weights(x.values, a), _weights(y.values, b)) for a, b in pairs]
        self.numbers = x.vectors.size + y.vectors.size  # Bounds the memory of one rearrangement.
        self._moved = [
            side.vectors.astype(np.float32) if rough else side.vectors for side in (x, y)
        ]
        self._cross = x.vectors.T @ y.vectors
        self.observed = self.statistics(self._cross[None], less=_TIE)[:, 0]

    def rearranged(self, rearrange: Rearrange, count: int) -> Floats:
        """The products of the two sides' vectors, after ``count`` rearrangements."""
        x, y = self._moved
        if y.shape[1] <= x.shape[1]:  # Moving either side is the same test, so move the smaller.
            return (x.T.copy() @ rearrange(y, count)).astype(float, copy=False)
        return (y.T.copy() @ rearrange(x, count)).astype(float, copy=False).mT

    def statistics(self, crosses: Floats, less: float = 0) -> Floats:
        """(pairs, rearrangements)."""
        if self.in_lanes and len(crosses) > 1:
            x, y = map(np.array, zip(*self.weights, strict=True))
            as_held = (crosses, x, y) if crosses.flags.c_contiguous else (crosses.mT, y, x)
            roots = largest_squares(*as_held)
        else:
            roots = np.array([np.linalg.eigvalsh(gram)[:, -1] for gram in self._grams(crosses)])
        return -np.log(np.maximum(1 - roots + less, _LEAST_GAP))

    def statistics_if_any_reach(self, crosses: Floats, limits: Floats) -> Floats | None:
        """None if each is below its pair's limit. For LAPACK, that is far cheaper to find out."""
        if not self.in_lanes:
            with suppress(np.linalg.LinAlgError):
                for gram, limit in zip(self._grams(crosses), limits, strict=True):
                    np.linalg.cholesky(-np.expm1(-limit) * np.eye(gram.shape[1]) - gram)
                return None
        found = self.statistics(crosses)
        return found if (found >= limits[:, None]).any() else None

    def score(self, pair: int) -> Floats:
        """This pair's best combination of responses, projected on X and of length 1."""
        x_weights, y_weights = self.weights[pair]
        weighted = self._cross * np.outer(x_weights, y_weights)
        right = np.linalg.svd(weighted, full_matrices=False)[2][0]
        # The X side's own score is shrunken, and removing that would leave signal behind.
        score = self.x.vectors @ (self._cross @ (y_weights * right))
        return score / max(float(np.linalg.norm(score)), np.finfo(float).tiny)

    def _grams(self, cross: Floats) -> list[Floats]:
        """Taken on the smaller side. Pairs that weight the other side alike share a product."""
        tall = cross.shape[1] >= cross.shape[2]
        cross = cross if tall else np.ascontiguousarray(cross.mT)
        products: dict[bytes, Floats] = {}
        grams = []
        for pair in self.weights:
            long, short = pair if tall else pair[::-1]
            if (key := long.tobytes()) not in products:
                products[key] = cross.mT @ (cross * (long**2)[:, None])
            grams.append(products[key] * (short[:, None] * short))
        return grams


def _shrinkages(q: int, m: int, freedom: int, wide: bool) -> list[tuple[float, float]]:
    """The values of τ, for X and for Y. Each further pair costs the others some power."""
    # Whitening Y costs less the more rows there are. With m ≥ n, no value of Y is near zero.
    for_y = 0.1 if m >= freedom else min(2 * (q + m) / freedom, 1)
    # Fully whitened, an X with q = n would be the same under every rearrangement.
    for_x = 0.05 if 4 * q > 3 * freedom else 0
    return [(for_x, np.inf), (for_x, for_y), *([(1, 1)] if wide else [])]


def _weights(values: Floats, tau: float) -> Floats:
    if tau == np.inf:
        return values / values[0]
    return values / np.sqrt(values**2 + tau * values[len(values) // 2] ** 2)
