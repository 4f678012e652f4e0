"""Everything in a store but the results: its settings, selectors, sizes and provenance."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.store.layout import Layout
from rrr_core.simulation.paper_model.setting import PAPER_KEYS

FORMAT_VERSION = 2
TABLE_DIMS = {"design": ("row", "predictor"), "residuals": ("residual_row", "response")}
# Nested attributes are JSON text, so that a dataset can be saved to any format.
NESTED_ATTRS = {
    *["study", "selectors", "noise_sources", "record", "library_versions"],
    *["generator", "grid_keys", "metric_sources", "later_metrics", "dropped_metrics"],
}


class Wanted(NamedTuple):
    """Cells: replicates ``first[setting]`` up to ``counts[setting, selector]``.

    A cell that lacks one of the later metrics in ``bits`` is not finished.
    """

    counts: np.ndarray
    first: np.ndarray | None = None
    bits: int = 0


class Share(NamedTuple):
    """For each setting, where a shard's replicates start, and how many all shards have."""

    first: np.ndarray
    whole: np.ndarray


@dataclass(frozen=True, eq=False)
class Catalog:
    """A store's description.

    Attributes
    ----------
    attrs
        ``selectors`` maps each label, in the store's order, to its definition.
    settings
        One row per setting, and a column per key. The paper's model has b0 and snr both filled in,
        and also d_r, sampler and snr_given.
    chunks
        The chunk sizes along setting, replicate, selector and j.
    planned : (settings,) array
        The replicates that the latest study asks for: 0 for a setting that it dropped.
    requested : (settings, selectors) array
        The most replicates that any study has asked for. A repair restores these.
    share
        None unless the latest run was a shard.
    """

    attrs: Mapping[str, Any]
    settings: pd.DataFrame
    chunks: tuple[int, ...]
    planned: np.ndarray
    requested: np.ndarray
    design: np.ndarray | None = None
    residuals: np.ndarray | None = None
    share: Share | None = None

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.attrs, self.chunks)

    @property
    def labels(self) -> list[str]:
        return list(self.attrs["selectors"])

    @property
    def is_papers_model(self) -> bool:
        return "generator" not in self.attrs

    @property
    def keys(self) -> list[str]:
        return list(self.attrs.get("grid_keys", PAPER_KEYS))

    @property
    def design_centered(self) -> bool:
        return bool(self.attrs.get("design_centered"))

    @property
    def given_tables(self) -> dict[str, tuple[tuple[str, str], np.ndarray]]:
        """The user's own data that the store keeps, with its dimensions."""
        tables = {name: (dims, getattr(self, name)) for name, dims in TABLE_DIMS.items()}
        return {name: table for name, table in tables.items() if table[1] is not None}

    @property
    def sizes(self) -> dict[str, int]:
        return {
            "setting": len(self.settings),
            "replicate": int(self.requested.max()),
            "selector": len(self.labels),
            "j": longest_spectrum(self.settings) if self.is_papers_model else 1,
        }

    @property
    def latest_counts(self) -> np.ndarray:
        """The replicates that the latest study asks for, by setting and selector."""
        current = [selector["label"] for selector in self.attrs["study"]["selectors"]]
        return np.outer(self.planned, np.isin(self.labels, current))

    @property
    def wanted(self) -> Wanted:
        # After a merge, not every selector was asked for in every setting.
        counts = np.minimum(self.latest_counts, self.requested)
        first = self.share.first if self.share else None
        return Wanted(counts, first, self.layout.bits(self.current_metrics))

    @property
    def current_metrics(self) -> list[str]:
        return [k for k in self.layout.record if k not in self.attrs.get("dropped_metrics", [])]

    @property
    def planned_total(self) -> int:
        return int(self.planned.sum() - (self.share.first.sum() if self.share else 0))

    @property
    def plain_attrs(self) -> dict[str, Any]:
        return {k: json.dumps(v) if k in NESTED_ATTRS else v for k, v in self.attrs.items()}

    def grid(self, rows: Any = slice(None)) -> pd.DataFrame:
        """Settings as their study gave them, with only one of b0 and snr."""
        return as_given(self.settings.iloc[rows], self.keys)

    def samplers(self, rows: Any) -> list[str]:
        """Empty texts under a user's generator, which draws for itself."""
        table = self.settings.iloc[rows]
        return table["sampler"].tolist() if self.is_papers_model else [""] * len(table)

    def locate(self, grid: pd.DataFrame) -> np.ndarray:
        """Each setting's row in the store, or -1."""
        return locate(grid[self.keys], self.grid())


def layout_of(attrs: Mapping[str, Any], chunks: tuple[int, ...]) -> Layout:
    has_users_method = any("source_sha256" in one for one in attrs["selectors"].values())
    settings, replicates, selectors, spectrum = chunks
    return Layout(
        settings,
        replicates,
        selectors,
        spectrum,
        record=tuple(attrs["record"]),
        later=tuple(attrs.get("later_metrics", [])),
        user_metrics=tuple(attrs.get("metric_sources", [])),
        counts_warnings=has_users_method and attrs["format_version"] > 1,
        has_true_rank="generator" in attrs,
    )


def longest_spectrum(settings: pd.DataFrame) -> int:
    return int(np.minimum(settings["q"], settings["m"]).max())


def as_given(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """These keys' columns, with NaN for a b0 or an snr that was derived from the other."""
    given = table[[key for key in keys if key in table]]
    if "snr_given" not in table:
        return given
    by_snr = table["snr_given"]
    return given.assign(b0=table["b0"].mask(by_snr), snr=table["snr"].where(by_snr))


def locate(grid: pd.DataFrame, among: pd.DataFrame) -> np.ndarray:
    """Each row's position among the others, which are distinct, or -1."""
    # Rows get the same number for as long as they agree in every column seen.
    numbers = np.zeros(len(among) + len(grid), np.int64)
    for key in grid:
        column = np.concatenate([among[key].to_numpy(), grid[key].to_numpy()])
        codes, values = pd.factorize(column, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(values) + codes)[0]
    # Numbers go by first appearance, so those of the distinct rows in front are their positions.
    found = numbers[len(among) :].astype(np.int64)
    return np.where(found < len(among), found, -1)
