"""One tile's mark. Workers need only this, and so are spared the catalog and pandas."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class TileMark:
    """Digests, in hexadecimal: eight digits for each setting, selector column and later metric."""

    settings: str
    selectors: tuple[str, ...]
    metrics: Mapping[str, str]
    required: bool

    def accepts(self, stored: Mapping[str, Any] | None) -> bool:
        """Only what both know is compared, since a live run may have grown the store."""
        if stored is None:
            return not self.required
        known = {**{str(i): digest for i, digest in enumerate(self.selectors)}, **self.metrics}
        shared = min(len(self.settings), len(stored["settings"]))
        return self.settings[:shared] == stored["settings"][:shared] and all(
            known.get(name, digest) == digest for name, digest in stored["methods"].items()
        )

    def stamp(self, columns: list[int], metrics: list[str]) -> dict[str, Any]:
        """For a tile with results of these. The others may still be edited."""
        methods = {str(column): self.selectors[column] for column in columns}
        return {
            "settings": self.settings,
            "methods": methods | {k: self.metrics[k] for k in metrics},
        }
