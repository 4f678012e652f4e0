"""Noise laws. Each gives n × m matrices with mean 0 and mean square 1."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from rrr_core.base.arrays import Floats, Ints
from rrr_core.base.design import Design
from rrr_core.base.exceptions import UnknownName, suggest
from rrr_core.base.rows import INDEPENDENT_ROWS, Rows, correlate_groups, correlate_serially
from rrr_core.base.source import Source
from rrr_core.base.streams import frozen_generator, replicate_generators, stream_key
from rrr_core.kernels.routes import draw_noise

RESIDUALS = "residuals"  # The name of the law that resamples a user's own.
_FACTORS = 3
_CLUSTER_SIZES = (3, 12, 5, 10, 7, 8)  # These sizes are repeated until the rows run out.
# Up to this many responses, one product is faster than a loop over the columns.
_FEW_RESPONSES = 200
_SERIES = Rows(ordered=True)

# (key, replicates, n, m) to a (replicates, n, m) batch, each replicate from its own stream.
DrawNoise = Callable[[int, range, int, int], Floats]


@dataclass(frozen=True)
class NoiseLaw:
    """A law under the name that the store records, such as ``t6``.

    Attributes
    ----------
    draw
        Gives independent rows.
    mix_rows
        Makes them depend on one another. The rows of a drawn X go through it too, since
        dependent noise does little harm beside an X with independent rows.
    rows
        That dependence for n rows, as a user would declare it to the selectors.
    row_scales
        Each row's standard deviation, for a given X.
    source
        None for a built-in law.
    """

    name: str
    draw: DrawNoise
    source: Source | None = None
    mix_rows: Callable[[Floats], Floats] | None = None
    rows: Callable[[int], Rows] = field(default=lambda n: INDEPENDENT_ROWS)
    row_scales: Callable[[Design], Floats] | None = None

    def sample(self, key: int, replicates: range, design: Design, m: int) -> Floats:
        noise = self.draw(key, replicates, design.n, m)
        noise = self.mix_rows(noise) if self.mix_rows else noise
        return noise * self.row_scales(design)[:, None] if self.row_scales else noise


def _independent(
    family: str, freedom: float, key: int, replicates: range, n: int, m: int
) -> Floats:
    return draw_noise(family, freedom, key, replicates, n, m)


standard_normal = partial(_independent, "gaussian", 0)
_uniform = partial(_independent, "uniform", 0)


def student(freedom: float) -> DrawNoise:
    if freedom <= 2:
        raise ValueError(
            f"t noise with {freedom:g} degrees of freedom has no finite variance. "
            "Use more than 2, as in t5."
        )
    return partial(_independent, "t", freedom)


def correlated(rho: float) -> DrawNoise:
    """Gaussian, with correlation ρ^|i − j| between responses i and j."""
    if rho >= 1:
        raise ValueError("the correlation must be below 1, as in correlated0.5.")

    def draw(key: int, replicates: range, n: int, m: int) -> Floats:
        noise = standard_normal(key, replicates, n, m)
        if m <= _FEW_RESPONSES:
            return noise @ _serial_mixing(rho, m)
        for j in range(1, m):
            noise[:, :, j] = rho * noise[:, :, j - 1] + np.sqrt(1 - rho**2) * noise[:, :, j]
        return noise

    return draw


@lru_cache(maxsize=8)
def _serial_mixing(rho: float, m: int) -> Floats:
    return np.ascontiguousarray(correlate_serially(np.eye(m), rho).T)


def unequal(ratio: float) -> DrawNoise:
    """Gaussian, with the responses' variances rising geometrically by this factor in all."""
    if ratio < 1:
        raise ValueError("the ratio of variances must be at least 1, as in unequal4.")

    def draw(key: int, replicates: range, n: int, m: int) -> Floats:
        variances = np.geomspace(1, ratio, m)
        return standard_normal(key, replicates, n, m) * np.sqrt(variances / variances.mean())

    return draw


def outliers(share: float) -> DrawNoise:
    """Gaussian, with each entry ten times as large with this probability."""
    if share >= 1:
        raise ValueError("the share of outliers must be below 1, as in outliers0.01.")

    def draw(key: int, replicates: range, n: int, m: int) -> Floats:
        hit = _uniform(stream_key(key, "outliers"), replicates, n, m) < np.sqrt(3) * (2 * share - 1)
        return standard_normal(key, replicates, n, m) * (1 + 9 * hit) / np.sqrt(1 + 99 * share)

    return draw


def _skewed(key: int, replicates: range, n: int, m: int) -> Floats:
    """Exponential, less its mean: half the sum of two squared Gaussians, less 1."""
    squares = standard_normal(key, replicates, 2 * n, m) ** 2
    return (squares[:, :n] + squares[:, n:]) / 2 - 1


def common_factors(share: float) -> DrawNoise:
    """Gaussian, with this share of each response's variance from three factors that all share."""
    if share >= 1:
        raise ValueError("the factors' share of the variance must be below 1, as in factors0.5.")

    def draw(key: int, replicates: range, n: int, m: int) -> Floats:
        loadings = frozen_generator("noise factors", m).standard_normal((_FACTORS, m))
        loadings *= np.sqrt(share) / np.linalg.norm(loadings, axis=0)
        factors = standard_normal(stream_key(key, "factors"), replicates, n, _FACTORS)
        return factors @ loadings + np.sqrt(1 - share) * standard_normal(key, replicates, n, m)

    return draw


def serial(rho: float) -> NoiseLaw:
    """Gaussian, with correlation ρ^|i − j| between rows i and j."""
    if rho >= 1:
        raise ValueError("the correlation must be below 1, as in serial0.8.")
    mix = partial(correlate_serially, rho=rho)
    return NoiseLaw("serial", standard_normal, mix_rows=mix, rows=lambda n: _SERIES)


def clustered(share: float) -> NoiseLaw:
    """Gaussian, with this share of the variance common to the rows of a cluster."""
    if share >= 1:
        raise ValueError("the clusters' share of the variance must be below 1, as in clustered0.5.")

    def mix(a: Floats) -> Floats:
        return correlate_groups(a, _cluster_numbers(a.shape[-2]), share)

    return NoiseLaw("clustered", standard_normal, mix_rows=mix, rows=_clustered_rows)


def _cluster_numbers(n: int) -> Ints:
    sizes = np.resize(_CLUSTER_SIZES, n)
    return np.searchsorted(sizes.cumsum(), np.arange(n), side="right")


@lru_cache(maxsize=8)
def _clustered_rows(n: int) -> Rows:
    return Rows(groups=_cluster_numbers(n))


def heteroscedastic(slope: float) -> NoiseLaw:
    """Gaussian, with each row's scale exp(slope·x₁), where x₁ is standardised."""
    if slope > 10:
        raise ValueError("the slope must be at most 10, as in heteroscedastic0.6.")

    def row_scales(design: Design) -> Floats:
        first = design.matrix[:, np.argmax(np.ptp(design.matrix, axis=0) > design.rounding)]
        scales = np.exp(slope * (first - first.max()) / (first.std() or 1))
        return scales / np.sqrt(np.mean(scales**2))

    return NoiseLaw("heteroscedastic", standard_normal, row_scales=row_scales)


def resampled_rows(residuals: Floats) -> DrawNoise:
    """Rows of the residuals, drawn with replacement. They are centred, and scaled as a whole."""
    pool = residuals / np.abs(residuals).max()
    pool = pool - pool.mean(axis=0)
    pool /= np.sqrt(np.mean(pool**2))

    def draw(key: int, replicates: range, n: int, m: int) -> Floats:
        bits = [rng.bit_generator.random_raw(n) for rng in replicate_generators(key, replicates)]
        return pool[np.array(bits) % len(pool)]

    return draw


# Each family's example shows whether its name ends in a number.
_FAMILIES: dict[str, tuple[Callable[..., DrawNoise | NoiseLaw], str]] = {
    "gaussian": (lambda: standard_normal, "gaussian"),
    "uniform": (lambda: _uniform, "uniform"),
    "t": (student, "t5"),
    "correlated": (correlated, "correlated0.5"),
    "unequal": (unequal, "unequal4"),
    "outliers": (outliers, "outliers0.01"),
    "skewed": (lambda: _skewed, "skewed"),
    "factors": (common_factors, "factors0.5"),
    "serial": (serial, "serial0.8"),
    "clustered": (clustered, "clustered0.5"),
    "heteroscedastic": (heteroscedastic, "heteroscedastic0.6"),
}


@lru_cache(maxsize=64)
def noise_law(name: str) -> NoiseLaw:
    """Look up a law by a name such as ``gaussian`` or ``t6``, in any case."""
    match = re.fullmatch(r"([a-z]+)(?:(?<=^t)-|_)?(\d{1,9}(?:\.\d*)?|\.\d+)?", name.strip().lower())
    if not match or match[1] not in _FAMILIES:
        examples = [example for _, example in _FAMILIES.values()]
        raise UnknownName(f"unknown noise '{name}'. {suggest(name, examples)}")
    family, number = match.groups()
    make, example = _FAMILIES[family]
    if (number is None) != (example == family):
        raise UnknownName(f"noise '{name}' should be written like '{example}'.")
    law = make() if number is None else make(float(number))
    name = family if number is None else f"{family}{float(number):.12g}"
    return replace(law, name=name) if isinstance(law, NoiseLaw) else NoiseLaw(name, law)
