"""Add a study to a store's catalog."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pipeline._utils.versions import library_versions
from pipeline.store.catalog.contents import FORMAT_VERSION, Catalog, Share
from pipeline.store.upgrade.attributes import IDENTITY
from pipeline.store.upgrade.superseded import ORDERED_ROWS
from pipeline.study.definition import Study
from pipeline.sweeps.shards import Assignment
from pipeline.sweeps.sizing import declared_outputs, parts_of
from rrr_core.selectors.corrections import CORRECTIONS
from rrr_core.simulation.paper_model.samplers import SAMPLER_VERSION


def study_attrs(study: Study) -> dict[str, Any]:
    """The attributes of a new store for this study, but for its samplers and outputs."""
    generator = study.generator
    metric_sources = {m.name: m.source.sha256 for m in study.metrics if m.source}
    attrs = {
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "seed": generator.seed,
        "sampler": "generator",
        "sampler_version": SAMPLER_VERSION,
        "study": study.resolved(),
        "selectors": _definitions(study),
        "noise_sources": {},
        "record": list(study.record),
        "library_versions": [library_versions()],
        **generator.definition(),
    }
    optional = {
        "metric_sources": metric_sources,
        "later_metrics": list(metric_sources),
        "files": study.files.digests,
        "common": sorted(generator.common),
        ORDERED_ROWS: study.gives_order,
    }
    attrs |= {name: value for name, value in optional.items() if value}
    identity = [attrs.get(name) for name in IDENTITY] + sorted(generator.common)
    schema = {"outputs": [], "grid": asdict(generator.grid), "varied": study.varied}
    return attrs | {"schema": schema | {"identity": identity}}


def joined_attrs(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """The new attributes, with all that the old ones had kept in its place."""
    attrs = {name: value for name, value in new.items() if name != "dropped_metrics"}
    for name in ("selectors", "noise_sources", "metric_sources", "files"):
        if name in old or name in new:
            attrs[name] = old.get(name, {}) | new.get(name, {})
    for name in ("record", "library_versions"):
        attrs[name] = old[name] + [item for item in new[name] if item not in old[name]]
    attrs["schema"] = _joined_schemas(old["schema"], new["schema"])
    later = [*old.get("later_metrics", []), *attrs["record"][len(old["record"]) :]]
    attrs.pop("later_metrics", None)
    attrs |= {name: old[name] for name in ("grid_keys", ORDERED_ROWS) if name in old}
    return attrs | ({"later_metrics": later} if later else {})


def joined_settings(old: Catalog, added: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([old.settings, added], ignore_index=True) if len(added) else old.settings


def place_settings(old: Catalog | None, grid: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """Each setting's row once the store has them all, and those that it lacks."""
    rows = old.locate(grid) if old else np.full(len(grid), -1)
    new = grid[rows < 0].reset_index(drop=True)
    rows[rows < 0] = np.arange(len(new)) + (len(old.settings) if old else 0)
    return rows, new


def with_samplers(attrs: dict[str, Any], settings: pd.DataFrame) -> dict[str, Any]:
    if "generator" in attrs:
        return attrs
    return attrs | {"sampler": ", ".join(sorted(settings["sampler"].unique()))}


def grow(
    old: Catalog | None,
    study: Study,
    chunks: tuple[int, ...],
    added: pd.DataFrame,
    rows: np.ndarray,
    replicates: np.ndarray,
    shard: Assignment | None,
) -> Catalog:
    """The catalog with ``added`` appended and the study's ``rows`` planned for ``replicates``."""
    attrs, settings = study_attrs(study), added
    if old:
        attrs, settings = joined_attrs(old.attrs, attrs), joined_settings(old, added)
    if dropped := [name for name in attrs.get("metric_sources", []) if name not in study.record]:
        attrs["dropped_metrics"] = dropped

    def by_setting(values: np.ndarray) -> np.ndarray:
        spread = np.zeros(len(settings), np.int64)
        spread[rows] = values
        return spread

    requested = np.zeros((len(settings), len(attrs["selectors"])), np.int64)
    if old:
        requested[: len(old.settings), : len(old.labels)] = old.requested
    catalog = Catalog(
        with_samplers(attrs, settings) | (shard.attrs if shard else {}),
        settings,
        chunks,
        by_setting(replicates),
        requested,
        tables={**(old.tables if old else {}), **study.generator.tables},
        share=Share(*(by_setting(one) for one in shard.share if one is not None))
        if shard
        else None,
    )
    np.maximum(requested, catalog.latest_counts, out=requested)
    return catalog.with_outputs(declared_outputs(parts_of(study), settings))


def _joined_schemas(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """The outputs stay the old ones, since only a catalog knows how to add to them."""
    grid = dict(old["grid"])
    for field in ("literals", "sources"):
        was, now = grid.get(field, {}), new["grid"].get(field, {})
        grid[field] = {key: {**was.get(key, {}), **now.get(key, {})} for key in [*was, *now]}
    return {**old, "grid": grid, "varied": old["varied"] | new["varied"]}


def _definitions(study: Study) -> dict[str, dict[str, Any]]:
    definitions: dict[str, dict[str, Any]] = {}
    for s in study.selectors:
        definition = definitions[s.label] = {"name": s.method.name, "options": dict(s.options)}
        if s.method.source:
            definition["source_sha256"] = s.method.source.sha256
            if s.method.source.code_sha256:
                definition["code_sha256"] = s.method.source.code_sha256
        elif s.method.name in CORRECTIONS:
            definition["revision"] = CORRECTIONS[s.method.name].revision
    return definitions
