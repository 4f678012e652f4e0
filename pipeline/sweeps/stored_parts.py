"""The generator, methods and metrics behind a store's results, as far as they can be run again."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.store.catalog.contents import Catalog
from pipeline.store.layout import Tile
from pipeline.study.definition import Study
from pipeline.study.given_data import residual_law
from rrr_core.base.observed import observed_design
from rrr_core.selectors import make_selector
from rrr_core.selectors.method import Selector
from rrr_core.simulation.metrics import METRICS, Metric
from rrr_core.simulation.paper_model.noise import RESIDUALS, NoiseLaw, noise_law
from rrr_core.simulation.user_generator import PaperModel, UserGenerator


@dataclass(frozen=True)
class StoredMethods:
    """Built-in parts are looked up by name. Plug-ins come only from a given study."""

    selectors: Mapping[int, Selector]
    noise_laws: Mapping[str, NoiseLaw]
    metrics: tuple[Metric, ...]
    generator: UserGenerator | None = None
    time_limit: float | None = None

    @classmethod
    def of(cls, catalog: Catalog, study: Study | None) -> "StoredMethods":
        layout = catalog.layout
        selectors = {
            column: make_selector(definition["name"], definition["options"], label)
            for column, (label, definition) in enumerate(catalog.attrs["selectors"].items())
            if "source_sha256" not in definition
        }
        built_in = _noise_names(catalog, slice(None)) - set(catalog.attrs["noise_sources"])
        laws = {name: noise_law(name) for name in sorted(built_in)}
        if catalog.residuals is not None:
            laws[RESIDUALS] = residual_law(catalog.residuals)
        metrics = {name: METRICS[name] for name in layout.record if name not in layout.user_metrics}
        if study:
            known = (s for s in study.selectors if s.label in catalog.labels)
            selectors |= {catalog.labels.index(s.label): s for s in known}
            laws |= study.noise_laws
            metrics |= {m.name: m for m in study.metrics if m.name in layout.record}
            return cls(selectors, laws, tuple(metrics.values()), study.generator, study.time_limit)
        return cls(selectors, laws, tuple(metrics.values()))

    def papers_model(self, catalog: Catalog) -> PaperModel:
        x, centered = catalog.design, catalog.design_centered
        return PaperModel(self.noise_laws, None if x is None else observed_design(x, centered))

    def lacking(self, catalog: Catalog, tile: Tile) -> list[str]:
        """The plug-ins that a tile needs, and that are not here."""
        layout = catalog.layout
        reach = layout.reach(tile, catalog.requested)
        columns = np.flatnonzero(reach.any(axis=0))
        rows = layout.rows(tile).start + np.flatnonzero(reach.any(axis=1))
        has_generator = catalog.is_papers_model or self.generator
        return [
            *([] if has_generator else [catalog.attrs["generator"]["name"]]),
            *(catalog.labels[column] for column in columns if column not in self.selectors),
            *sorted(_noise_names(catalog, rows) - set(self.noise_laws)),
            *sorted(set(layout.record) - {metric.name for metric in self.metrics}),
        ]


def _noise_names(catalog: Catalog, rows: slice | np.ndarray) -> set[str]:
    return set(catalog.settings["noise"].iloc[rows].unique()) if catalog.is_papers_model else set()
