"""Cells that a store holds under a definition that has since been corrected."""

from collections.abc import Iterator

import numpy as np

from pipeline.store.catalog.contents import Catalog
from rrr_core.selectors.corrections import CORRECTIONS


def superseded(catalog: Catalog) -> np.ndarray:
    """A (settings, selectors) mask. These cells can be read, but never added to or recomputed."""
    mask = np.zeros(catalog.requested.shape, bool)
    if "generator" in catalog.attrs:  # Users' generators came after every correction.
        return mask
    for column, definition in enumerate(catalog.attrs["selectors"].values()):
        correction = None if "source_sha256" in definition else CORRECTIONS.get(definition["name"])
        if correction and definition.get("revision", 1) < correction.revision:
            mask[:, column] = correction.affects(catalog.settings)
    return mask & (catalog.requested > 0)


def superseded_faults(catalog: Catalog) -> Iterator[tuple[str, str]]:
    """Each label that has such cells, with a sentence on what is wrong and what to do."""
    counts = superseded(catalog).sum(axis=0)
    for (label, definition), count in zip(catalog.attrs["selectors"].items(), counts, strict=True):
        if count:
            name = definition["name"]
            yield (
                label,
                (
                    f"selector '{label}' is wrong in {count:,} of the store's settings, which an "
                    f"earlier release computed: {CORRECTIONS[name].fault}. Run the corrected one "
                    f"under a new label, as in {{name: {name}, label: {label}-corrected}}."
                ),
            )
