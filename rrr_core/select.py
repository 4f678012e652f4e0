"""Choose the rank for one data set."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rrr_core.arrays import Floats
from rrr_core.errors import NotApplicable
from rrr_core.observed import Observed, observe
from rrr_core.selectors import make_selector
from rrr_core.selectors.method import Selector


@dataclass(frozen=True, eq=False)
class RankSelection:
    """The result of `select_rank`.

    Attributes
    ----------
    rank
        The selected rank.
    method
        The selector's label.
    n, m, q
        Rows (one fewer after centring), responses, and the rank of X.
    lambdas, ranks
        Each λ tried, and the rank that it gave. Empty for selectors without a λ.
    singular_values
        Those of PY, largest first.
    sigma
        The noise's standard deviation as estimated at the selected rank k:
        sqrt(RSS_k / (nm − k(q + m − k))). NaN when no degrees of freedom are left.
    """

    rank: int
    method: str
    n: int
    m: int
    q: int
    lambdas: tuple[float, ...]
    ranks: tuple[int, ...]
    singular_values: Floats
    sigma: float


def select_rank(
    y: ArrayLike,
    x: ArrayLike | None = None,
    method: str = "STRS",
    center: bool = True,
    **options: Any,
) -> RankSelection:
    """Select the rank of A in Y = XA + E, or in Y = A + E when there is no X.

    Parameters
    ----------
    y : (n, m) array
    x : (n, p) array, optional
        It may have p > n, and collinear or constant columns.
    method
        A selector's name, such as ``"STRS"``, ``"GRS"`` or ``"BSW-1.3"``.
    center
        Remove the column means, which reduces n by one.
    **options
        The selector's options, such as ``eps=0.1``.

    Raises
    ------
    NotApplicable
        If the selector is undefined for this shape.
    ValueError
        If the data or the options are invalid.
    """
    selector = make_selector(method, options)
    return apply_selector(selector, observe(y, x, bool(center)))


def apply_selector(selector: Selector, observed: Observed) -> RankSelection:
    """Run one selector on data that is already factorised."""
    spectra = observed.batch.spectra
    try:
        choice = selector(observed.batch)
    except NotApplicable as reason:
        raise NotApplicable(f"{selector.label} is not applicable: {reason}.") from None
    rank = int(choice.rank[0])
    freedom = spectra.n * spectra.m - rank * (spectra.q + spectra.m - rank)
    return RankSelection(
        rank=rank,
        method=selector.label,
        n=spectra.n,
        m=spectra.m,
        q=spectra.q,
        lambdas=() if choice.lambdas is None else tuple(choice.lambdas[:, 0].tolist()),
        ranks=() if choice.ranks is None else tuple(choice.ranks[:, 0].tolist()),
        singular_values=np.sqrt(spectra.d2[0]) * observed.unit,
        sigma=float(np.sqrt(spectra.rss[0, rank] / freedom) * observed.unit if freedom else np.nan),
    )
