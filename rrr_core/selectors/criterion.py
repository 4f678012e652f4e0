"""The paper's criterion, σ̂²_k = RSS_k / (nm − λk), and its self-tuning loop."""

import numpy as np

from rrr_core.base.arrays import Floats, Ints
from rrr_core.base.spectra import Spectra
from rrr_core.selectors.choice import Choice


def search_limit(n: int, m: int, size: int, lam: float) -> int:
    """K = min(⌊(nm − 1)/λ⌋, N): the largest rank with a positive denominator."""
    return int(min((n * m - 1) // lam, size))


def critical_lambdas(spectra: Spectra, size: int) -> Floats:
    """For k = 1, ..., size, the largest λ that selects k or more. Shape (size, replicates).

    The closed form counts the k ≤ K with d_k² ≥ λσ̂²_k. Solved for λ, those two conditions are
    λ ≤ (nm − 1)/k and λ ≤ nm·d_k² / (RSS_k + k·d_k²).
    """
    cells = spectra.n * spectra.m
    k = np.arange(1, size + 1)[:, None]
    d2, rss = spectra.d2.T[:size], spectra.rss.T[1 : size + 1]
    # The tiny term makes 0/0 read as 0: a zero singular value is never selected.
    critical = cells * (d2 / (rss + k * d2 + np.finfo(float).tiny))
    return np.minimum(critical, (cells - 1) / k, out=critical)


def minimise(critical: Floats, lam: float | Floats) -> Ints:
    """The rank that minimises the criterion at λ, for each replicate."""
    return (critical >= lam).sum(axis=0, dtype=np.int32)


def self_tune(spectra: Spectra, start: float, updates: Floats) -> Choice:
    """Alternate between selecting k and lowering λ to ``updates[k]``, until k repeats.

    Ranks up to ``len(updates) - 1`` are searched. An update that would not lower λ ends the
    search, as does a first rank of 0.
    """
    critical = critical_lambdas(spectra, len(updates) - 1)
    lambdas = [np.full(len(spectra), start)]
    ranks = [minimise(critical, start)]
    steps = np.ones(len(spectra), dtype=np.int32)
    while True:
        proposed = updates[ranks[-1]]
        moving = (ranks[-1] > 0) & (proposed < lambdas[-1])
        if not moving.any():
            return Choice(ranks[-1], np.array(lambdas), np.array(ranks), steps)
        steps += moving
        lambdas.append(np.where(moving, proposed, lambdas[-1]))
        ranks.append(minimise(critical, lambdas[-1]))
