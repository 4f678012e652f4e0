"""What nearly every selector needs: the singular values of PY, and ‖Y − PY‖²."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rrr_core.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Spectra:
    """The spectra of a batch of replicates that share one design.

    A selector whose one argument is named ``spectra`` gets this, and returns a rank for each.

    Attributes
    ----------
    n : int
        The rows of Y, less one if it was centred.
    m : int
        The columns of Y.
    q : int
        The rank of X.
    d2 : (replicates, N) array
        Squared singular values of PY, largest first, with N = min(q, m).
    residual : (replicates,) array
        ‖Y − PY‖².
    rss : (replicates, N + 1) array
        Column k is ‖Y − (PY)_k‖².

    Examples
    --------
    >>> import numpy as np
    >>> import rrr_core
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 10))
    >>> y = x[:, :3] @ rng.normal(size=(3, 20)) + rng.normal(size=(100, 20))
    >>> def above_the_edge(spectra):
    ...     variance = spectra.residual / ((spectra.n - spectra.q) * spectra.m)
    ...     edge = variance * (spectra.m**0.5 + spectra.q**0.5) ** 2
    ...     return (spectra.d2 > edge[:, None]).sum(axis=1)
    >>> rrr_core.select_rank(y, x, above_the_edge).rank
    3
    """

    n: int
    m: int
    q: int
    d2: Floats
    residual: Floats

    def __post_init__(self) -> None:
        # Every selector reads these same arrays, so none may change them.
        self.d2.flags.writeable = False
        self.residual.flags.writeable = False

    def __len__(self) -> int:
        return len(self.d2)

    @cached_property
    def rss(self) -> Floats:
        # Summed from the tail: subtracting from ‖Y‖² loses the noise under a strong signal.
        size = self.d2.shape[1]
        by_rank = np.empty((size + 1, len(self)))
        by_rank[size] = self.residual
        for k in range(size - 1, -1, -1):
            np.add(by_rank[k + 1], self.d2[:, k], out=by_rank[k])
        by_rank.flags.writeable = False
        return by_rank.T


def without_rounding_noise(spectra: Spectra, floor: Floats) -> Spectra:
    """Zero the tail whose total is at most ``floor``, so noise-free data has its exact rank."""
    negligible = spectra.rss <= floor[:, None]
    if not negligible.any():
        return spectra
    d2 = np.where(negligible[:, :-1], 0.0, spectra.d2)
    residual = np.where(negligible[:, -1], 0.0, spectra.residual)
    return Spectra(spectra.n, spectra.m, spectra.q, d2, residual)
