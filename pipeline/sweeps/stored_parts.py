"""The generator, methods and metrics behind a store's results, as far as they can be run again."""

from dataclasses import replace

import numpy as np

from pipeline.execution.parts import Parts
from pipeline.store.catalog.contents import Catalog
from pipeline.store.layout import Tile
from pipeline.study.definition import Study
from pipeline.study.given_data import residual_law
from rrr_core.selectors import make_selector
from rrr_core.simulation.built_in import METRICS
from rrr_core.simulation.paper_model.model import PaperModel
from rrr_core.simulation.paper_model.noise import RESIDUALS, noise_law


def stored_parts(catalog: Catalog, study: Study | None) -> Parts | None:
    """Built-in parts are looked up by name. A user's come only from a given study.

    None if the generator is among those that are missing.
    """
    attrs, record = catalog.attrs, catalog.layout.record
    selectors = {
        column: make_selector(definition["name"], definition["options"], label)
        for column, (label, definition) in enumerate(attrs["selectors"].items())
        if "source_sha256" not in definition
    }
    metrics = {
        name: METRICS[name] for name in record if name not in attrs.get("metric_sources", {})
    }
    if study is None:
        if "generator" in attrs:
            return None
        return Parts(_papers_model(catalog, None), selectors, tuple(metrics.values()))
    known = (s for s in study.selectors if s.label in catalog.labels)
    selectors |= {catalog.labels.index(s.label): s for s in known}
    metrics |= {m.name: m for m in study.metrics if m.name in record}
    generator = study.generator
    if isinstance(generator, PaperModel):
        generator = _papers_model(catalog, generator)
    return Parts(generator, selectors, tuple(metrics.values()), study.files, study.time_limit)


def lacking_plugins(parts: Parts | None, catalog: Catalog, tile: Tile) -> list[str]:
    """Those that a tile needs, and that are not among the parts."""
    if parts is None:
        return [catalog.attrs["generator"]["name"]]
    layout = catalog.layout
    reach = layout.reach(tile, catalog.requested)
    columns = np.flatnonzero(reach.any(axis=0))
    rows = layout.rows(tile).start + np.flatnonzero(reach.any(axis=1))
    return [
        *(catalog.labels[column] for column in columns if column not in parts.selectors),
        *lacking_noise_laws(parts, catalog, rows),
        *sorted(set(layout.record) - {metric.name for metric in parts.metrics}),
    ]


def lacking_noise_laws(parts: Parts, catalog: Catalog, rows: np.ndarray | list[int]) -> list[str]:
    if not isinstance(parts.generator, PaperModel):
        return []
    return sorted(set(catalog.settings["noise"].iloc[rows]) - set(parts.generator.noise_laws))


def _papers_model(catalog: Catalog, given: PaperModel | None) -> PaperModel:
    attrs, tables = catalog.attrs, {name: values for name, (_, values) in catalog.tables.items()}
    built_in = set(catalog.settings["noise"].unique()) - set(attrs["noise_sources"])
    laws = {name: noise_law(name) for name in sorted(built_in)}
    if RESIDUALS in tables:
        laws[RESIDUALS] = residual_law(tables[RESIDUALS])
    model = PaperModel(
        attrs["seed"],
        laws,
        x=tables.get("design"),
        center=bool(attrs.get("design_centered")),
        residuals=tables.get(RESIDUALS),
        common=frozenset(attrs.get("common", [])),
    )
    return replace(model, noise_laws={**laws, **given.noise_laws}) if given else model
