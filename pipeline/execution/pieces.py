"""The small descriptions of work that travel from the driver to the workers."""

from typing import NamedTuple

from pipeline.store.layout import Tile
from rrr_core.simulation.setting import Setting


class Span(NamedTuple):
    """Consecutive replicates of one setting, for the selectors in ``columns`` of the store."""

    row: int
    setting: Setting
    sampler: str
    replicates: range
    columns: tuple[int, ...]
    setup_seconds: float
    replicate_seconds: float

    @property
    def seconds(self) -> float:
        return self.setup_seconds + len(self.replicates) * self.replicate_seconds


class Piece(NamedTuple):
    """One task's work, all within one tile."""

    tile: Tile
    spans: list[Span]

    @property
    def seconds(self) -> float:
        return sum(span.seconds for span in self.spans)
