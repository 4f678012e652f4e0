"""Which result arrays a store has, and how they are cut into chunks.

A tile is a rectangle of settings × replicates. It is one chunk of every result array, or several
where the third dimension has outgrown its first width.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pipeline.store.encoding import ArraySpec
from rrr_core.simulation.evaluation import NO_VALUE, Status
from rrr_core.simulation.metrics import EXTRAS

Tile = tuple[int, int]

_STATUS_ATTRS = {
    "flag_values": [int(status) for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


@dataclass(frozen=True)
class Layout:
    """Chunk sizes, fixed when the store is made."""

    settings: int
    replicates: int
    selectors: int
    spectrum: int
    record: tuple[str, ...]

    @cached_property
    def arrays(self) -> dict[str, ArraySpec]:
        """In the order of writing. ``status`` is last, so it never runs ahead of the values."""
        masked = {"_FillValue": NO_VALUE}
        specs = [
            self._spec(variable, third, "float64", np.nan, meaning)
            for name in self.record
            for variable, (third, meaning) in EXTRAS[name].variables.items()
        ] + [
            self._spec("final_lambda", "selector", "float64", np.nan, "the last λ used"),
            self._spec("steps", "selector", "int16", NO_VALUE, "values of λ used", **masked),
            self._spec("selected_rank", "selector", "int16", NO_VALUE, "selected rank", **masked),
            self._spec("status", "selector", "int8", 0, "state of the cell", **_STATUS_ATTRS),
        ]
        return {spec.name: spec for spec in specs}

    def tiles(self, settings: int, replicates: int) -> Iterator[Tile]:
        return product(
            range(-(-settings // self.settings)), range(-(-replicates // self.replicates))
        )

    def rows(self, tile: Tile) -> slice:
        return slice(tile[0] * self.settings, (tile[0] + 1) * self.settings)

    def reach(self, tile: Tile, counts: np.ndarray) -> np.ndarray:
        """How many of the tile's replicates are among the first ``counts[setting, ...]``."""
        return np.clip(counts[self.rows(tile)] - tile[1] * self.replicates, 0, self.replicates)

    def _spec(
        self, name: str, third: str | None, dtype: str, fill: float, meaning: str, **attrs: object
    ) -> ArraySpec:
        dims: tuple[str, ...] = ("setting", "replicate")
        chunks: tuple[int, ...] = (self.settings, self.replicates)
        if third:
            dims += (third,)
            chunks += (self.selectors if third == "selector" else self.spectrum,)
        return ArraySpec(name, dims, chunks, dtype, fill, {"long_name": meaning, **attrs})
