"""The selectors and noise laws behind a store's results, as far as they can be run again."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.store.catalog import Catalog
from pipeline.store.layout import Tile
from pipeline.study.definition import Study
from pipeline.study.given_data import residual_law
from rrr_core.selectors import make_selector
from rrr_core.selectors.method import Selector
from rrr_core.simulation.noise import RESIDUALS, NoiseLaw, noise_law


@dataclass(frozen=True)
class StoredMethods:
    """Built-in methods are looked up by name. Plug-ins come only from a given study."""

    selectors: Mapping[int, Selector]
    noise_laws: Mapping[str, NoiseLaw]

    @classmethod
    def of(cls, catalog: Catalog, study: Study | None) -> "StoredMethods":
        selectors = {
            column: make_selector(definition["name"], definition["options"], label)
            for column, (label, definition) in enumerate(catalog.attrs["selectors"].items())
            if "source_sha256" not in definition
        }
        built_in = set(catalog.settings["noise"]) - set(catalog.attrs["noise_sources"])
        laws = {name: noise_law(name) for name in built_in}
        if catalog.residuals is not None:
            laws[RESIDUALS] = residual_law(catalog.residuals)
        if study:
            known = (s for s in study.selectors if s.label in catalog.labels)
            selectors |= {catalog.labels.index(s.label): s for s in known}
            laws |= study.noise_laws
        return cls(selectors, laws)

    def lacking(self, catalog: Catalog, tile: Tile) -> list[str]:
        """The plug-ins that a tile needs, and that are not here."""
        reach = catalog.layout.reach(tile, catalog.requested)
        columns = np.flatnonzero(reach.any(axis=0))
        laws = catalog.settings["noise"][catalog.layout.rows(tile)][reach.any(axis=1)]
        labels = [catalog.labels[column] for column in columns if column not in self.selectors]
        return labels + sorted(set(laws) - set(self.noise_laws))
