"""Where theory says not to trust a selected rank."""

from collections.abc import Iterator, Sequence

import numpy as np

from rrr_core.errors import NotApplicable
from rrr_core.observed import Observed
from rrr_core.select import RankSelection
from rrr_core.selectors.criterion import search_limit
from rrr_core.selectors.method import Selector
from rrr_core.selectors.tracy_widom import tracy_widom

_SKINNY = 5  # The least ratio of sides among the paper's own examples of SSTRS.
_UNEQUAL = 4  # A ratio of variances, beyond chance, at which selectors overfit clearly.


def cautions(
    selector: Selector, selection: RankSelection, observed: Observed, names: Sequence[str]
) -> Iterator[str]:
    """``names`` are the responses'."""
    yield from _ceiling(selection, observed)
    s = selection
    if selector.method.name == "SSTRS" and (
        max(s.q, s.m) < _SKINNY * min(s.q, s.m) or s.q < 0.75 * s.n
    ):
        yield (
            f"SSTRS is meant for skinny data with q close to n, but here n = {s.n}, q = {s.q} and "
            f"m = {s.m}. It is likely to overfit. Use STRS."
        )
    yield from _unequal_variances(selection, observed, names)


def _ceiling(s: RankSelection, observed: Observed) -> Iterator[str]:
    size = min(s.q, s.m)
    if not s.lambdas:
        return
    limit = search_limit(s.n, s.m, size, s.lambdas[-1])
    if s.rank >= limit and limit == size:
        yield f"the rank sits at the ceiling K = {size} = min(q, m), so the fit is not reduced."
    elif s.rank >= limit:
        yield (
            f"the rank sits at the ceiling K = {limit}, the most that {s.method} can select for "
            "this shape. The true rank may be higher. Try the method TW."
        )
    else:
        # Far above its ceiling, the criterion stops early and not at K.
        try:
            other = int(tracy_widom(observed.batch.spectra, alpha=0.001).rank[0])
        except NotApplicable:
            return
        if other > limit:
            yield f"TW finds rank {other}, above the ceiling K = {limit} that {s.method} has here."


def _unequal_variances(s: RankSelection, observed: Observed, names: Sequence[str]) -> Iterator[str]:
    from scipy.special import chdtri

    design, y = observed.batch.design, observed.batch.y[0]
    fitted, freedom = design.coordinates(y), s.n - s.q
    if freedom < 10:  # Too little is left outside X, so the selected rank has to be trusted.
        right = np.linalg.svd(fitted, full_matrices=False)[2][: s.rank]
        fitted, freedom = fitted @ right.T @ right, s.n - s.rank
    if freedom < 2 or s.m < 2 or not s.sigma > 0:
        return
    variances = ((y - design.embed(fitted)) ** 2).sum(axis=0)
    by_chance = chdtri(freedom, 0.05 / s.m) / chdtri(freedom, 1 - 0.05 / s.m)
    if variances.max() > max(_UNEQUAL, 2 * by_chance) * variances.min():
        tiny = variances.min() <= 1e-12 * variances.max()
        ratio = "over 1e12" if tiny else f"{variances.max() / variances.min():.3g}"
        yield (
            f"the responses' residual variances differ by a factor of {ratio}, from "
            f"'{names[variances.argmin()]}' to '{names[variances.argmax()]}', but the method "
            "assumes them equal. Put the responses on one scale, or leave out what is no response."
        )
