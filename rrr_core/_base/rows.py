"""What is known about the rows: how they depend on one another, and what was partialled out."""

from dataclasses import dataclass

import numpy as np

from rrr_core._base.arrays import Floats, Ints
from rrr_core._base.partialling import Partialling

MOST_CORRELATION = 0.98  # At 1, taking the correlation away would take the data with it.
_REFINEMENTS = 4


@dataclass(frozen=True, eq=False)
class Rows:
    """The default is independent rows with nothing partialled out.

    Attributes
    ----------
    groups
        Each original row's group, numbered from 0.
    ordered
        Whether the rows are a time series.
    partialling
        What turned the original rows into those of a batch: centring, covariates or both.
    has_covariates
        Whether that was more than centring.
    """

    groups: Ints | None = None
    ordered: bool = False
    partialling: Partialling | None = None
    has_covariates: bool = False

    @property
    def independent(self) -> bool:
        return self.groups is None and not self.ordered

    def original(self, a: Floats) -> Floats:
        """A batch's matrix on the original rows, where groups and order have their meaning."""
        return self.partialling.restore(a) if self.partialling else a

    def nuisance(self, n: int) -> Floats:
        """A basis of what was partialled out to leave n rows."""
        return self.partialling.basis if self.partialling else np.empty((n, 0))


INDEPENDENT_ROWS = Rows()


def group_means(a: Floats, groups: Ints) -> Floats:
    """The mean of each group's rows: (..., n, m) to (..., groups, m)."""
    sizes = np.bincount(groups)
    by_group = a[..., np.argsort(groups, kind="stable"), :]
    return np.add.reduceat(by_group, sizes.cumsum() - sizes, axis=-2) / sizes[:, None]


def correlate_groups(a: Floats, groups: Ints, share: float, power: float = 0.5) -> Floats:
    """Multiply by a power of the correlation matrix that has ``share`` within each group.

    The power ½ gives independent rows that correlation, and −½ takes it away.
    """
    means = group_means(a, groups)
    between = (1 - share + share * np.bincount(groups)[:, None]) ** power
    within = (1 - share) ** power
    return within * a + ((between - within) * means)[..., groups, :]


def correlate_serially(a: Floats, rho: float) -> Floats:
    """Give independent rows the correlation ρ^|i − j|."""
    series = a * np.sqrt(1 - rho**2)
    series[..., 0, :] = a[..., 0, :]
    for i in range(1, a.shape[-2]):
        series[..., i, :] += rho * series[..., i - 1, :]
    return series


def decorrelate_serially(a: Floats, rho: float) -> Floats:
    """The inverse of `correlate_serially`, for one matrix."""
    return np.vstack([a[:1], (a[1:] - rho * a[:-1]) / np.sqrt(1 - rho**2)])


def serial_correlation(a: Floats) -> float:
    """The correlation of neighbouring rows, pooled over the columns. Their means count as 0."""
    return float(np.vdot(a[1:], a[:-1]) / (float(np.vdot(a, a)) or 1))


def noise_autocorrelation(residuals: Floats, nuisance: Floats) -> float:
    """The ρ after which the residuals are as correlated as residuals of white noise would be.

    Their own correlation is too low, because the nuisance took the smoothest part of the noise.
    """
    rho, freedom = 0.0, len(nuisance) - nuisance.shape[1]
    for _ in range(_REFINEMENTS):
        basis = np.linalg.qr(decorrelate_serially(nuisance, rho))[0]
        whitened = Partialling(basis).residuals(decorrelate_serially(residuals, rho))
        excess = serial_correlation(whitened) + np.vdot(basis[1:], basis[:-1]) / freedom
        rho = float(np.clip(rho + excess, -MOST_CORRELATION, MOST_CORRELATION))
    return rho


def group_correlation(a: Floats, groups: Ints) -> float:
    """The same for two rows of one group. It is 0 if no group has two."""
    sizes = np.bincount(groups)
    total, pairs = np.vdot(a, a), sizes @ (sizes - 1)
    if not pairs or not total:
        return 0.0
    sums = group_means(a, groups) * sizes[:, None]
    return float((np.vdot(sums, sums) - total) / pairs / (total / len(a)))
