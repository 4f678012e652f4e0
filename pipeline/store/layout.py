"""Which result arrays a store has, and how they are cut into chunks.

A tile is a rectangle of settings × replicates. It is one chunk of every result array, or several
where the third dimension has outgrown its first width.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pipeline.store.files.encoding import ArraySpec
from pipeline.store.files.storage import PRIVATE
from rrr_core.selectors.choice import NO_VALUE
from rrr_core.simulation.evaluation import Status
from rrr_core.simulation.metrics import METRICS, user_variables

Tile = tuple[int, int]

# For each cell, a bit for each later metric that it has, and one that says a metric failed.
RECORDED = f"{PRIVATE}/recorded"
MAX_LATER_METRICS = 62
METRIC_FAILED = 1 << MAX_LATER_METRICS

_STATUS_ATTRS = {
    "flag_values": [int(status) for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


@dataclass(frozen=True)
class Layout:
    """The first four fields are chunk sizes, which are fixed when their arrays are made.

    Attributes
    ----------
    record
        Every metric's name.
    later
        The metrics that a finished cell may lack: those added since the store was made, and the
        ``user_metrics``, which can fail.
    counts_warnings, has_true_rank
        Whether there is a user's method, and a user's generator.
    """

    settings: int
    replicates: int
    selectors: int
    spectrum: int
    record: tuple[str, ...] = ()
    later: tuple[str, ...] = ()
    user_metrics: tuple[str, ...] = ()
    counts_warnings: bool = False
    has_true_rank: bool = False

    @property
    def original(self) -> list[str]:
        """The metrics that every finished cell has."""
        return [name for name in self.record if name not in self.later]

    def variables(self, metric: str) -> dict[str, tuple[str | None, str]]:
        is_users = metric in self.user_metrics
        return user_variables(metric) if is_users else dict(METRICS[metric].variables)

    def bits(self, metrics: Iterable[str]) -> int:
        return sum(1 << self.later.index(name) for name in metrics if name in self.later)

    @cached_property
    def arrays(self) -> dict[str, ArraySpec]:
        """In the order of writing. ``status`` is last, so it never runs ahead of the values."""
        specs = [
            self._spec(variable, third, "float64", np.nan, meaning)
            for name in self.record
            for variable, (third, meaning) in self.variables(name).items()
        ]
        if self.counts_warnings:
            specs.append(self._count("warnings", "selector", "warnings that the method raised"))
        if self.has_true_rank:
            specs.append(self._count("true_rank", None, "the rank that the generator gave"))
        specs += [
            self._spec("final_lambda", "selector", "float64", np.nan, "the last λ used"),
            self._count("steps", "selector", "values of λ used"),
            self._count("selected_rank", "selector", "selected rank"),
            *([self._spec(RECORDED, "selector", "int64", 0, "")] if self.later else []),
            self._spec("status", "selector", "int8", 0, "state of the cell", **_STATUS_ATTRS),
        ]
        return {spec.name: spec for spec in specs}

    @cached_property
    def results(self) -> dict[str, ArraySpec]:
        """The arrays that users see."""
        return {name: spec for name, spec in self.arrays.items() if name != RECORDED}

    def tiles(self, settings: int, replicates: int) -> Iterator[Tile]:
        return product(
            range(-(-settings // self.settings)), range(-(-replicates // self.replicates))
        )

    def rows(self, tile: Tile) -> slice:
        return slice(tile[0] * self.settings, (tile[0] + 1) * self.settings)

    def reach(self, tile: Tile, counts: np.ndarray) -> np.ndarray:
        """How many of the tile's replicates are among the first ``counts[setting, ...]``."""
        return np.clip(counts[self.rows(tile)] - tile[1] * self.replicates, 0, self.replicates)

    def _count(self, name: str, third: str | None, meaning: str) -> ArraySpec:
        return self._spec(name, third, "int16", NO_VALUE, meaning, _FillValue=NO_VALUE)

    def _spec(
        self, name: str, third: str | None, dtype: str, fill: float, meaning: str, **attrs: object
    ) -> ArraySpec:
        dims: tuple[str, ...] = ("setting", "replicate")
        chunks: tuple[int, ...] = (self.settings, self.replicates)
        if third:
            dims += (third,)
            chunks += (self.selectors if third == "selector" else self.spectrum,)
        return ArraySpec(name, dims, chunks, dtype, fill, {"long_name": meaning, **attrs})
