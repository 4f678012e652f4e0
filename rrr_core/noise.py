"""Noise laws. Each gives n × m matrices with mean 0 and mean square 1."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rrr_core.arrays import Floats
from rrr_core.errors import UnknownName, suggest
from rrr_core.source import Source
from rrr_core.streams import stream_key

# (key, replicates, n, m) to a (replicates, n, m) batch, each replicate from its own stream.
DrawNoise = Callable[[int, range, int, int], Floats]


@dataclass(frozen=True)
class NoiseLaw:
    """A law under the name that the store records, such as ``t6``."""

    name: str
    draw: DrawNoise
    source: Source | None = None  # None for a built-in law.


def _independent(
    family: str, freedom: float, key: int, replicates: range, n: int, m: int
) -> Floats:
    from rrr_core.kernels.noise import draw_noise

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
        for j in range(1, m):
            noise[:, :, j] = rho * noise[:, :, j - 1] + np.sqrt(1 - rho**2) * noise[:, :, j]
        return noise

    return draw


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


# Each family's example shows whether its name ends in a number.
_FAMILIES: dict[str, tuple[Callable[..., DrawNoise], str]] = {
    "gaussian": (lambda: standard_normal, "gaussian"),
    "uniform": (lambda: _uniform, "uniform"),
    "t": (student, "t5"),
    "correlated": (correlated, "correlated0.5"),
    "unequal": (unequal, "unequal4"),
    "outliers": (outliers, "outliers0.01"),
    "skewed": (lambda: _skewed, "skewed"),
}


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
    if number is None:
        return NoiseLaw(family, make())
    return NoiseLaw(f"{family}{float(number):.12g}", make(float(number)))
