"""Ways to rearrange rows that leave the noise's law as it is, and when each is needed.

They use raw bits, since NumPy may change how its own shuffles use them.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from rrr_core.base.arrays import Floats, Ints
from rrr_core.base.exceptions import NotApplicable
from rrr_core.base.rows import Rows

if TYPE_CHECKING:
    from rrr_core.selectors.permutation.roots import LargestRoots, Rearrange

# A series is cut into at least this many blocks. Fewer and longer ones would cost too much power.
_FEWEST_BLOCKS = 20
# Noise counts as uneven at this many standard errors. A false alarm costs only a little power.
_UNEVEN = 2.0


def shuffles(rng: np.random.Generator) -> "Rearrange":
    """Valid for exchangeable rows, whatever their law."""

    def shuffle(a: Floats, count: int) -> Floats:
        order = rng.bit_generator.random_raw((count, len(a))).argsort(axis=1)
        return np.take(a, order, axis=0)

    return shuffle


def flips(rng: np.random.Generator, blocks: Ints) -> "Rearrange":
    """Change the signs of whole blocks. Valid for independent blocks with symmetric noise."""

    def flip(a: Floats, count: int) -> Floats:
        signs = 1.0 - 2.0 * (rng.bit_generator.random_raw((count, blocks.max() + 1)) & 1)
        return signs.astype(a.dtype, copy=False)[:, blocks, None] * a

    return flip


def blocks_of(rows: Rows, count: int) -> Ints | None:
    """Each original row's block, or None for independent rows."""
    if rows.ordered:
        blocks = min(max(_FEWEST_BLOCKS, round(math.sqrt(count))), count)
        return np.arange(count) * blocks // count
    return rows.groups


def check_enough_rows(rows: Rows, n: int, alpha: float) -> None:
    """Refuse data on which no result could be significant, since rank 0 would then mislead."""
    count = len(rows.nuisance(n))
    blocks = blocks_of(rows, count)
    if blocks is None:
        shuffled = n if rows.has_covariates else count
        if math.lgamma(shuffled + 1) < -math.log(alpha):
            raise NotApplicable(f"{shuffled} rows have too few orders to reach the level {alpha}")
        return
    # Flipping every block changes nothing, so G blocks give 2^(G − 1) different results.
    needed, present = math.ceil(1 - math.log2(alpha)), int(blocks.max()) + 1
    if present < needed and rows.ordered:
        raise NotApplicable(f"a series of {count} rows is too short to reach the level {alpha}")
    if present < needed:
        raise NotApplicable(
            f"the level {alpha} needs at least {needed} groups, and there are {present}. With so "
            "few, give their indicators as covariates instead"
        )


def leads_with_the_mean(roots: "LargestRoots") -> bool:
    """In uncentred data the leading dimension can be the mean, which no shuffle changes."""
    x, y = roots.x.vectors, roots.y.vectors
    if min(np.sum(side.sum(axis=0) ** 2) for side in (x, y)) < len(x) / 2:
        return False
    return bool(roots.score(0).sum() ** 2 > len(x) / 2)


def noise_is_uneven(roots: "LargestRoots", score: Floats) -> bool:
    """Whether the noise is larger in the rows that carry the statistic. Shuffles miss that."""
    x, (x_weights, y_weights) = roots.x.vectors, roots.weights[-1]
    y, shares = roots.y.vectors * y_weights, x_weights**2
    residuals = y - (x * shares) @ (x.T @ y)
    leverages = x**2 @ shares
    expected = 1 - 2 * leverages + x**2 @ shares**2
    usable = expected > 1e-9
    sizes = (residuals**2).sum(axis=1)[usable] / expected[usable]
    return any(
        _correlation(sizes, weight[usable]) * np.sqrt(len(sizes)) > _UNEVEN
        for weight in (leverages, score**2)
    )


def _correlation(one: Floats, other: Floats) -> float:
    """0 if either varies by no more than rounding, as leverages do in a balanced design."""
    if min(one.std() - 1e-9 * one.mean(), other.std() - 1e-9 * other.mean()) <= 1e-20:
        return 0.0
    return float(np.mean((one - one.mean()) * (other - other.mean())) / (one.std() * other.std()))
