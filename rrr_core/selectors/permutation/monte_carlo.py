"""A p-value from rearrangements: many where it is near α, and few where the answer is plain."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rrr_core.base.arrays import Floats
from rrr_core.base.exceptions import NotApplicable
from rrr_core.selectors.permutation.roots import LargestRoots, Rearrange

_PILOT = 32  # This many rearrangements serve only to put the statistics on one scale.
_FIRST_LOOK = 32
_RISK = 1e-3  # This is the chance, at each look, of stopping on the wrong side of α.
_PLAIN = 6
_MOST_NUMBERS = 2**19  # This limits the numbers that are held at once.


@dataclass(frozen=True)
class Draws:
    """The fewest rearrangements behind a significant p-value, and the most behind any.

    A statistic that is ``plain`` standard deviations above the pilot needs no more.
    """

    alpha: float
    fewest: int
    most: int
    plain: float = math.inf
    pilot: int = _PILOT

    @classmethod
    def for_level(cls, alpha: float, fewest: int, rough: bool = False) -> "Draws":
        if 1 / (fewest + 1) > alpha:
            raise NotApplicable(f"{fewest} permutations cannot reach the level {alpha}")
        if rough:
            return cls(alpha, fewest, 2 * fewest + 1, _PLAIN, _PILOT // 2)
        return cls(alpha, fewest, max(math.ceil(100 / alpha) - 1, fewest))

    def looks(self) -> Iterator[int]:
        """The totals at which to consider stopping."""
        total = min(_FIRST_LOOK, self.fewest)
        while total < self.most:
            yield total
            total = min(5 * total, self.fewest) if total < self.fewest else 2 * total + 1
        yield self.most


class Tested(NamedTuple):
    """``pair`` is the most significant statistic. ``unbeaten`` means that it was only ever tied."""

    p: float
    pair: int
    unbeaten: bool
    is_bound: bool = False


def p_value(
    roots: LargestRoots, draws: Draws, report: Callable[[int], None], rearrange: Rearrange
) -> Tested:
    """The p-value of the largest standardised statistic."""
    from scipy.special import bdtr, bdtrc

    def in_blocks(count: int) -> Iterator[Floats]:
        size = max(_MOST_NUMBERS // roots.numbers, 1)
        for start in range(0, count, size):
            yield roots.rearranged(rearrange, min(size, count - start))
            report(drawn)

    drawn = 0
    # The pilot is not counted, so the data and the counted rearrangements are treated alike.
    pilot = np.hstack([roots.statistics(crosses) for crosses in in_blocks(draws.pilot)])
    mean, spread = pilot.mean(axis=1), np.maximum(pilot.std(axis=1), 1e-6)
    standardised = (roots.observed - mean) / spread
    pair = int(np.argmax(standardised >= standardised.max() - 1e-9))
    if standardised[pair] > draws.plain:
        return Tested(1 / (draws.fewest + 1), pair, unbeaten=True, is_bound=True)
    level, halfway = (mean + share * standardised[pair] * spread for share in (1, 0.5))

    exceeded, beaten, came_halfway = 0, False, standardised[pair] <= 0
    for total in draws.looks():
        for crosses in in_blocks(total - drawn):
            drawn += len(crosses)
            found = roots.statistics_if_any_reach(crosses, level if came_halfway else halfway)
            if found is not None:
                margins, came_halfway = (found - level[:, None]).max(axis=0), True
                exceeded += int((margins >= 0).sum())
                beaten = beaten or bool(margins.max() > 1e-4)
        above_alpha = exceeded and bdtrc(exceeded - 1, drawn, draws.alpha) < _RISK
        # A rough test needs no p-value, so it stops once that can no longer reach α.
        above_alpha |= draws.plain < math.inf and (exceeded + 1) / (draws.most + 1) > draws.alpha
        below_alpha = not came_halfway or bdtr(exceeded, drawn, draws.alpha) < _RISK
        if above_alpha or (below_alpha and drawn >= draws.fewest):
            break
    return Tested((exceeded + 1) / (drawn + 1), pair, not beaten, not exceeded)
