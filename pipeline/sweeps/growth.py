"""Add a study to a store's catalog."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pipeline._utils.versions import library_versions
from pipeline.store.catalog.contents import FORMAT_VERSION, Catalog, Share, longest_spectrum
from pipeline.study.definition import Study
from rrr_core.selectors.corrections import CORRECTIONS
from rrr_core.simulation.paper_model.samplers import SAMPLER_VERSION


def study_attrs(study: Study) -> dict[str, Any]:
    """The attributes of a new store for this study, but for its samplers."""
    metric_sources = {m.name: m.source.sha256 for m in study.metrics if m.source}
    attrs = {
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "seed": study.seed,
        "sampler": "generator",
        "sampler_version": SAMPLER_VERSION,
        "study": study.resolved(),
        "selectors": _definitions(study),
        "noise_sources": {
            k: law.source.sha256 for k, law in study.noise_laws.items() if law.source
        },
        "record": list(study.record),
        "library_versions": [library_versions()],
    }
    if metric_sources:
        attrs |= {"metric_sources": metric_sources, "later_metrics": list(metric_sources)}
    if design := study.design:
        attrs |= {"design_sha256": design.sha256, "design_centered": int(design.center)}
    if generator := study.generator:
        definition = {"name": generator.name, "source_sha256": generator.source.sha256}
        attrs |= {"generator": definition, "grid_keys": list(study.keys)}
    return attrs


def joined_attrs(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """The new attributes, with all that the old ones had kept in its place."""
    attrs = {name: value for name, value in new.items() if name != "dropped_metrics"}
    for name in ("selectors", "noise_sources", "metric_sources"):
        if name in old or name in new:
            attrs[name] = old.get(name, {}) | new.get(name, {})
    for name in ("record", "library_versions"):
        attrs[name] = old[name] + [item for item in new[name] if item not in old[name]]
    later = [*old.get("later_metrics", []), *attrs["record"][len(old["record"]) :]]
    attrs.pop("later_metrics", None)
    return attrs | ({"later_metrics": later} if later else {})


def joined_settings(old: Catalog, added: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([old.settings, added], ignore_index=True) if len(added) else old.settings


def joined_chunks(old: Catalog, settings: pd.DataFrame) -> tuple[int, ...]:
    """The width along j is free until the store has an array with that dimension."""
    is_fixed = any("j" in spec.dims for spec in old.layout.arrays.values())
    if is_fixed or not old.is_papers_model:
        return old.chunks
    return *old.chunks[:3], longest_spectrum(settings)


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
    shard: tuple[str, Share] | None,
) -> Catalog:
    """The catalog with ``added`` appended and the study's ``rows`` planned for ``replicates``."""
    attrs, settings = study_attrs(study), added
    if old:
        attrs, settings = joined_attrs(old.attrs, attrs), joined_settings(old, added)
        chunks = joined_chunks(old, settings)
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
        with_samplers(attrs, settings) | ({"shard": shard[0]} if shard else {}),
        settings,
        chunks,
        by_setting(replicates),
        requested,
        design=study.design.x if study.design else None,
        residuals=study.residuals.values if study.residuals else old.residuals if old else None,
        share=Share(*map(by_setting, shard[1])) if shard else None,
    )
    np.maximum(requested, catalog.latest_counts, out=requested)
    return catalog


def _definitions(study: Study) -> dict[str, dict[str, Any]]:
    definitions: dict[str, dict[str, Any]] = {}
    for s in study.selectors:
        definition = definitions[s.label] = {"name": s.method.name, "options": dict(s.options)}
        if s.method.source:
            definition["source_sha256"] = s.method.source.sha256
        elif s.method.name in CORRECTIONS:
            definition["revision"] = CORRECTIONS[s.method.name].revision
    return definitions
