"""Expected singular values of a q × m standard Gaussian matrix Z."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rrr_core.base.arrays import Floats
from rrr_core.base.streams import frozen_generator

_RELATIVE_ERROR = 0.00045  # The standard error aimed at for S_1, well inside the promised 0.2%.
_BUDGET = 16_000_000  # This limits draws × N², which is the cost of whole spectra.


@dataclass(frozen=True, eq=False)
class GaussianMoments:
    """Each array has N = min(q, m) entries, for j = 1, ..., N."""

    d2: Floats  # S_j = E d_j²(Z)
    d: Floats  # E d_j(Z)
    ky_fan: Floats  # E sqrt(d_1² + ... + d_j²)


def gaussian_moments(q: int, m: int) -> GaussianMoments:
    """Monte Carlo means from a fixed stream: the same on every run and worker."""
    return _moments(int(min(q, m)), int(max(q, m)))


@lru_cache(maxsize=4096)
def _moments(short: int, long: int) -> GaussianMoments:
    from scipy.linalg import eigvalsh_tridiagonal
    from scipy.linalg.lapack import dsterf

    needed = _draws_needed(short, long)
    draws = int(np.clip(_BUDGET // short**2, 16, needed))
    diagonals, beside = _laguerre_matrices(short, long, draws)
    if short > 1:
        diagonals = np.array([dsterf(d, e)[0] for d, e in zip(diagonals, beside, strict=True)])
    d2 = np.maximum(diagonals[:, ::-1], 0)
    means = d2.mean(axis=0), np.sqrt(d2).mean(axis=0), np.sqrt(d2.cumsum(axis=1)).mean(axis=0)
    if draws < needed:  # The largest value varies most, and alone it is cheap.
        top = [
            eigvalsh_tridiagonal(d, e, select="i", select_range=(short - 1, short - 1))
            for d, e in zip(*_laguerre_matrices(short, long, needed), strict=True)
        ]
        means[0][0] = np.mean(top)
        means[1][0] = means[2][0] = np.sqrt(top).mean()
    for mean in means:
        mean.flags.writeable = False
    return GaussianMoments(*means)


def _draws_needed(short: int, long: int) -> int:
    edge = np.sqrt(short) + np.sqrt(long)
    tracy_widom_spread = 1.27 * (short**-0.5 + long**-0.5) ** (1 / 3) / edge
    # This share of the variance is left once the χ draws are given their exact means and variances.
    share_left = 0.2
    return int(np.clip(share_left * (tracy_widom_spread / _RELATIVE_ERROR) ** 2, 24, 150_000))


def _laguerre_matrices(short: int, long: int, draws: int) -> tuple[Floats, Floats]:
    """Tridiagonal matrices with the eigenvalues of ZZᵀ (Dumitriu and Edelman, 2002)."""
    from scipy.special import gammaln

    freedom = np.r_[long - np.arange(short), np.arange(short - 1, 0, -1)].astype(float)
    rng = frozen_generator("gaussian moments", short, long)
    chi = np.sqrt(rng.chisquare(freedom, (draws, len(freedom))))
    mean = np.sqrt(2) * np.exp(gammaln((freedom + 1) / 2) - gammaln(freedom / 2))
    chi = mean + (chi - chi.mean(axis=0)) / chi.std(axis=0) * np.sqrt(freedom - mean**2)

    main, below = chi[:, :short], chi[:, short:]
    diagonal = main**2
    diagonal[:, 1:] += below**2
    return diagonal, main[:, :-1] * below
