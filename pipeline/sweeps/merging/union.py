"""The catalog that holds several stores, and the conflicts that rule it out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.store.archive import Store
from pipeline.store.catalog.contents import FORMAT_VERSION, Catalog
from pipeline.store.catalog.marks import MIGRATING
from pipeline.store.survey import has_results
from pipeline.store.upgrade.superseded import superseded_faults
from pipeline.sweeps.compatibility import (
    HasResults,
    differences,
    key_differences,
    literal_differences,
    name_clashes,
)
from pipeline.sweeps.growth import (
    joined_attrs,
    joined_settings,
    with_samplers,
)


def check_mergeable(stores: list[Store], existing: Store | None) -> None:
    """Raise an error that names every conflict of the first store that has any."""
    first, *others = [existing, *stores] if existing else stores
    union = first.catalog

    def is_settled(earlier: list[Store], kind: str, name: str) -> bool:
        """Only the output's definitions can give way, and only where it has no results."""
        names = (
            s.catalog.labels if kind == "selector" else s.catalog.layout.record for s in earlier
        )
        return (
            not existing or any(name in one for one in names) or has_results(existing, kind, name)
        )

    for store in others:
        conflicts = list(
            _conflicts(union, store.catalog, partial(is_settled, stores[: stores.index(store)]))
        )
        if conflicts:
            earlier = first.storage.location
            if store is not others[0]:
                earlier += " and those after it"
            raise InputError(
                f"{store.storage.location} cannot be merged with the store {earlier}:\n"
                + "\n".join(f"  - {conflict}." for conflict in conflicts)
                + "\nNothing was changed."
            )
        union = _join(union, store.catalog)


def united_catalog(stores: list[Store], existing: Store | None) -> Catalog:
    catalogs = [store.catalog for store in stores]
    union = _without_plans(existing.catalog, catalogs[0]) if existing else catalogs[0]
    for catalog in catalogs:
        union = _join(union, catalog)
    return union


def whole_study(catalog: Catalog) -> np.ndarray:
    """The replicates that an input stands for, by setting and selector.

    A shard stands for its whole study, so that a missing shard shows as pending cells.
    """
    if catalog.share is None:
        return catalog.wanted.counts
    return replace(catalog, planned=np.maximum(catalog.planned, catalog.share.whole)).latest_counts


def _conflicts(union: Catalog, other: Catalog, is_settled: HasResults) -> Iterator[str]:
    found = [d.what for d in differences(union.attrs, other.attrs, is_settled)]
    found = found or [difference.what for difference in key_differences(union, other.settings)]
    if not found:
        clashes = [
            *literal_differences(union, other.settings, other.grid_schema.literals),
            *name_clashes(union, other.attrs["schema"]["varied"], other.layout.outputs),
        ]
        found = [difference.what for difference in clashes]
    yield from found
    if not found and "generator" not in union.attrs:
        ours, theirs = (c.settings[c.settings["noise"] == "gaussian"][:1] for c in (union, other))
        for was, now in zip(ours["sampler"], theirs["sampler"], strict=False):
            if was != now:
                yield f"its Gaussian noise was drawn by {now}, but the store's by {was}"
    for one, another in ((union, other), (other, union)):
        for label, fault in superseded_faults(one):
            revisions = (
                c.attrs["selectors"].get(label, {}).get("revision") for c in (one, another)
            )
            if label in another.labels and len(set(revisions)) > 1:
                yield fault.removesuffix(".")


def _without_plans(existing: Catalog, first: Catalog) -> Catalog:
    """The inputs say what the merged store should hold, as the latest study does in a run."""
    attrs = {
        **existing.attrs,
        "study": first.attrs["study"],
        "dropped_metrics": existing.layout.record,
    }
    return replace(existing, attrs=attrs, planned=0 * existing.planned, share=None)


def _join(union: Catalog, other: Catalog) -> Catalog:
    rows = union.locate(other.grid())
    settings = joined_settings(union, other.settings[rows < 0])
    rows[rows < 0] = np.arange(len(union.settings), len(settings))
    attrs = with_samplers(_joined_studies(union, other), settings)
    labels = list(attrs["selectors"])
    planned = np.zeros(len(settings), np.int64)
    requested = np.zeros((len(settings), len(labels)), np.int64)
    for catalog, at in ((union, np.arange(len(union.settings))), (other, rows)):
        whole = whole_study(catalog)
        cells = np.ix_(at, np.array([labels.index(label) for label in catalog.labels]))
        planned[at] = np.maximum(planned[at], whole.max(axis=1))
        requested[cells] = np.maximum(requested[cells], np.maximum(catalog.requested, whole))
    tables = {**other.tables, **union.tables}
    joined = Catalog(attrs, settings, union.chunks, planned, requested, tables)
    return joined.with_outputs(other.layout.outputs)


def _joined_studies(union: Catalog, other: Catalog) -> dict[str, Any]:
    attrs = joined_attrs(union.attrs, other.attrs)
    attrs = {name: value for name, value in attrs.items() if name not in ("shard", MIGRATING)}
    for label, definition in union.attrs["selectors"].items():
        if definition.get("revision", 1) > attrs["selectors"][label].get("revision", 1):
            attrs["selectors"][label] = definition
    studies = union.attrs["study"], other.attrs["study"]
    selectors = {one["label"]: one for study in studies for one in study["selectors"]}
    attrs |= {
        "format_version": FORMAT_VERSION,
        "name": union.attrs["name"],
        "study": studies[0] | {"selectors": list(selectors.values())},
    }
    current = union.current_metrics + other.current_metrics
    dropped = [name for name in attrs["record"] if name not in current]
    return attrs | ({"dropped_metrics": dropped} if dropped else {})
