"""Tie each tile to all that determines its results, so that another study's is never adopted.

A store only ever gains settings, selectors and metrics. So each has a digest of its own, and a tile
stays valid as its store grows.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.store.catalog.contents import Catalog
from pipeline.store.layout import Layout, Tile
from pipeline.store.tile_mark import TileMark
from rrr_core.base.streams import stream_key
from rrr_core.simulation.paper_model.setting import PAPER_KEYS

MIGRATING = "migrating"  # An attribute, while the tiles of a format 1 store are being marked.
_SHARED_ATTRS = "seed", "sampler_version", "design_sha256", "design_centered", "generator"


@dataclass(frozen=True, eq=False)
class Marks:
    layout: Layout
    settings: np.ndarray
    selectors: tuple[str, ...]
    metrics: tuple[str, ...]
    required: bool

    @classmethod
    def of(cls, catalog: Catalog) -> "Marks":
        attrs, layout = catalog.attrs, catalog.layout
        shared = [attrs.get(name) for name in _SHARED_ATTRS], catalog.chunks[:3], layout.original
        settings = _mix(np.arange(len(catalog.settings), dtype=np.uint64) + _word(shared))
        grid = catalog.grid().assign(_sampler=catalog.samplers(slice(None)))
        if catalog.is_papers_model:
            grid["_source"] = grid["noise"].map(defaultdict(str, attrs["noise_sources"]))
        for name, column in grid.items():
            key = PAPER_KEYS.get(str(name)) if catalog.is_papers_model else None
            # Defaults count for nothing, so that a new key leaves existing marks as they are.
            counts = (column != key.default).to_numpy() if key and key.optional else True
            settings += np.where(counts, _mix(_words(column) ^ _word(name)), np.uint64(0))
        # A revision is left out: it changes only where the results are the same under both.
        selectors = [_digest({**one, "revision": 0}) for one in attrs["selectors"].values()]
        sources = attrs.get("metric_sources", {})
        metrics = tuple(_digest([name, sources.get(name)]) for name in layout.later)
        required = attrs["format_version"] > 1 and MIGRATING not in attrs
        return cls(layout, settings, tuple(selectors), metrics, required)

    def of_tile(self, tile: Tile) -> TileMark:
        words = _mix(self.settings[self.layout.rows(tile)] + np.uint64(tile[1]))
        digits = words.astype("<u4").tobytes().hex()
        return TileMark(digits, self.selectors, self.metrics, self.required)


def _digest(value: Any) -> str:
    return f"{stream_key(value) % 2**32:08x}"


def _word(value: Any) -> np.uint64:
    return np.uint64(stream_key(value) % 2**64)


def _words(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "ifb":
        numbers = np.nan_to_num(column.to_numpy(dtype=np.float64) + 0.0, nan=-1.0)
        return numbers.view(np.uint64)
    codes, texts = pd.factorize(column)
    return np.array([_word(text) for text in texts], np.uint64)[codes]


def _mix(words: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64: every bit of a word affects every other."""
    words = (words ^ (words >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> 27)) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> 31)
