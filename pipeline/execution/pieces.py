"""The small descriptions of work that travel from the driver to the workers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pipeline.store.layout import Tile


class Span(NamedTuple):
    """Consecutive replicates of one setting, for the selectors in ``columns`` of the store.

    The ``proven`` ones among them already have a result in this setting.
    """

    row: int
    parameters: Mapping[str, Any]
    replicates: range
    columns: tuple[int, ...]
    setup_seconds: float
    replicate_seconds: float
    proven: tuple[int, ...] = ()

    @property
    def seconds(self) -> float:
        return self.setup_seconds + len(self.replicates) * self.replicate_seconds


class Piece(NamedTuple):
    """One task's work, all within one tile. A ``suspect`` one has gone down with a worker."""

    tile: Tile
    spans: list[Span]
    suspect: bool = False

    @property
    def seconds(self) -> float:
        return sum(span.seconds for span in self.spans)
