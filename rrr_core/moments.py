"""Expected singular values of a q × m standard Gaussian matrix Z."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rrr_core.arrays import Floats
from rrr_core.streams import frozen_generator

_RELATIVE_ERROR = 0.00045  # The standard error aimed at for S_1, well inside the promised 0.2%.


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
    d2 = _laguerre_eigenvalues(short, long, _draws_needed(short, long))
    means = d2.mean(axis=0), np.sqrt(d2).mean(axis=0), np.sqrt(d2.cumsum(axis=1)).mean(axis=0)
    for mean in means:
        mean.flags.writeable = False
    return GaussianMoments(*means)


def _draws_needed(short: int, long: int) -> int:
    edge = np.sqrt(short) + np.sqrt(long)
    tracy_widom_spread = 1.27 * (short**-0.5 + long**-0.5) ** (1 / 3) / edge
    share_left = 0.2  # Of the variance, once the χ draws have their exact means and variances.
    return int(np.clip(share_left * (tracy_widom_spread / _RELATIVE_ERROR) ** 2, 24, 150_000))


def _laguerre_eigenvalues(short: int, long: int, draws: int) -> Floats:
    """Draws of d²(Z), from the bidiagonal model of Dumitriu and Edelman (2002)."""
    from scipy.linalg.lapack import dsterf
    from scipy.special import gammaln

    freedom = np.r_[long - np.arange(short), np.arange(short - 1, 0, -1)].astype(float)
    rng = frozen_generator("gaussian moments", short, long)
    chi = np.sqrt(rng.chisquare(freedom, (draws, len(freedom))))
    mean = np.sqrt(2) * np.exp(gammaln((freedom + 1) / 2) - gammaln(freedom / 2))
    chi = mean + (chi - chi.mean(axis=0)) / chi.std(axis=0) * np.sqrt(freedom - mean**2)

    main, below = chi[:, :short], chi[:, short:]
    diagonal = main**2
    if short == 1:
        return diagonal
    diagonal[:, 1:] += below**2
    values = [dsterf(d, e)[0] for d, e in zip(diagonal, main[:, :-1] * below, strict=True)]
    return np.maximum(np.array(values)[:, ::-1], 0)
