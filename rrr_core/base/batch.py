"""A batch of replicates, as selectors and metrics see it."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from rrr_core.base.arrays import Floats
from rrr_core.base.design import Design
from rrr_core.base.rows import INDEPENDENT_ROWS, Rows
from rrr_core.base.spectra import Spectra
from rrr_core.base.streams import replicate_generators, stream_key

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Batch:
    """Spectra, with the data behind them built only if something asks for it.

    ``rounding_floor`` is the sum of squares below which measured data counts as exactly zero.
    It is one number, or one for each replicate.
    A slow selector passes its progress to ``report``. A ``simulated`` batch is one of many: it
    repays loading the compiled kernels, and only its ranks are kept. One that is ``in_lanes`` comes
    with enough replicates to fill them. ``build_fitted`` and ``build_gram`` are shorter ways to PY
    and YᵀY than through Y. A ``rough`` batch is one of many rechecks, for which a test may take
    short cuts.
    """

    spectra: Spectra
    design: Design
    build_y: Callable[[], Floats]
    key: int = 0
    replicates: range = range(1)
    rounding_floor: Any = 0.0
    simulated: bool = True
    rows: Rows = INDEPENDENT_ROWS
    report: Callable[[str], None] = field(default=lambda text: None)
    in_lanes: bool = False
    build_fitted: Callable[[], Floats] | None = None
    build_gram: Callable[[], Floats] | None = None
    rough: bool = False

    @cached_property
    def y(self) -> Floats:
        """The responses, (replicates, n, m)."""
        y = self.build_y()
        y.flags.writeable = False
        return y

    @cached_property
    def fitted(self) -> Floats:
        """PY in the basis of X, (replicates, q, m)."""
        return self.build_fitted() if self.build_fitted else self.design.coordinates(self.y)

    def shared(self, name: Hashable, compute: Callable[[], _T]) -> _T:
        """What several methods or metrics need is computed for the first of them."""
        if name not in self._shared:
            self._shared[name] = compute()
        return self._shared[name]

    @cached_property
    def _shared(self) -> dict[Hashable, Any]:
        return {}

    def generators(self, purpose: str) -> Iterator[np.random.Generator]:
        """A generator for each replicate, for selectors that are themselves random."""
        return replicate_generators(stream_key(self.key, purpose), self.replicates)

    def floor_of(self, position: int) -> float:
        floor = self.rounding_floor
        return float(floor[position] if isinstance(floor, np.ndarray) else floor)

    def single(self, position: int) -> "Batch":
        """The batch that holds just one of these replicates."""
        one, whole = slice(position, position + 1), self.spectra
        spectra = Spectra(whole.n, whole.m, whole.q, whole.d2[one], whole.residual[one])
        return replace(
            self,
            spectra=spectra,
            build_y=lambda: self.y[one],
            build_fitted=lambda: self.fitted[one],
            build_gram=None,
            rounding_floor=self.floor_of(position),
            replicates=self.replicates[one],
        )
