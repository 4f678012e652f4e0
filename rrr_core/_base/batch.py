"""A batch of replicates, as selectors and metrics see it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rrr_core._base.arrays import Floats
from rrr_core._base.design import Design
from rrr_core._base.rows import INDEPENDENT_ROWS, Rows
from rrr_core._base.spectra import Spectra, without_rounding_noise
from rrr_core._base.streams import replicate_generators, stream_key


@dataclass(frozen=True, eq=False)
class Batch:
    """Spectra, with the data behind them built only if something asks for it.

    ``rounding_floor`` is the sum of squares below which measured data counts as exactly zero.
    A slow selector passes its progress to ``report``. A ``simulated`` batch is one of many: it
    repays loading the compiled kernels, and only its ranks are kept.
    """

    spectra: Spectra
    design: Design
    build_y: Callable[[], Floats]
    key: int = 0
    replicates: range = range(1)
    rounding_floor: float = 0.0
    simulated: bool = True
    rows: Rows = INDEPENDENT_ROWS
    report: Callable[[str], None] = field(default=lambda text: None)

    @cached_property
    def y(self) -> Floats:
        """The responses, (replicates, n, m)."""
        y = self.build_y()
        y.flags.writeable = False
        return y

    @cached_property
    def unprojected(self) -> Spectra:
        """The spectra of Y itself, as if X were the identity."""
        if self.spectra.q == self.spectra.n:
            return self.spectra
        floor = np.full(len(self.spectra), self.rounding_floor)
        return without_rounding_noise(Design(self.spectra.n).spectra(self.y), floor)

    def generators(self, purpose: str) -> Iterator[np.random.Generator]:
        """A generator for each replicate, for selectors that are themselves random."""
        return replicate_generators(stream_key(self.key, purpose), self.replicates)

    def single(self, position: int) -> "Batch":
        """The batch that holds just one of these replicates."""
        one, whole = slice(position, position + 1), self.spectra
        spectra = Spectra(whole.n, whole.m, whole.q, whole.d2[one], whole.residual[one])
        return replace(
            self, spectra=spectra, build_y=lambda: self.y[one], replicates=self.replicates[one]
        )
