"""Fit a study to a store: add what is new, and refuse what would mix unlike results."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pipeline._utils.versions import library_versions
from pipeline.errors import InputError
from pipeline.store.catalog import FORMAT_VERSION, Catalog
from pipeline.store.layout import Layout
from pipeline.store.superseded import superseded_faults
from pipeline.study.definition import Study
from pipeline.study.grid import choose_samplers
from rrr_core.selectors.corrections import CORRECTIONS
from rrr_core.simulation.noise import RESIDUALS
from rrr_core.simulation.samplers import SAMPLER_VERSION

_NEW_STORE = "or use a new store"


def check_sampler_version(catalog: Catalog, location: str) -> None:
    if catalog.attrs["sampler_version"] != SAMPLER_VERSION:
        raise InputError(
            f"{location} has sampler version {catalog.attrs['sampler_version']}, but this program "
            f"draws by version {SAMPLER_VERSION}. Use the release that made it, {_NEW_STORE}."
        )


def check_compatible(
    catalog: Catalog, study: Study, location: str, has_results: Callable[[str], bool]
) -> None:
    """Raise an error that names every difference which rules this store out."""
    check_sampler_version(catalog, location)
    stored, problems = catalog.attrs, []
    if study.seed != stored["seed"]:
        problems.append(
            f"seed is {study.seed}, but the store's is {stored['seed']}. Set it back, {_NEW_STORE}."
        )
    gaussian = catalog.settings[catalog.settings["noise"] == "gaussian"][:1]
    for old, new in zip(
        gaussian["sampler"], choose_samplers(gaussian, study.sampler, stored["record"]), strict=True
    ):
        if old != new:
            problems.append(
                f"sampler '{study.sampler}' draws Gaussian noise by {new}, but the store's was "
                f"drawn by {old}. Set 'sampler: {old}', {_NEW_STORE}."
            )
    if study.sampler == "spectral" and "noise_spectrum" in stored["record"]:
        problems.append(
            f"the store records noise_spectrum, which needs the full sampler. Use it, {_NEW_STORE}."
        )
    if _design_attrs(study) != {key: stored[key] for key in stored if key.startswith("design_")}:
        problems.append(
            "the design differs from the store's, in X or in its centring. Set it back, "
            f"{_NEW_STORE}."
        )
    for name, digest in _noise_sources(study).items():
        if stored["noise_sources"].get(name, digest) != digest:
            problems.append(
                f"the residuals differ from the store's. Set them back, {_NEW_STORE}."
                if study.residuals and name == RESIDUALS
                else f"noise '{name}' has changed: its source code was edited. Set it back, or "
                "rename it."
            )
    if added := [name for name in study.record if name not in stored["record"]]:
        problems.append(
            f"record adds {', '.join(added)}, which the stored replicates lack. Remove it, "
            f"{_NEW_STORE}."
        )
    for label, new in _definitions(study).items():
        old = stored["selectors"].get(label, new)
        if {**old, "revision": 0} != {**new, "revision": 0} and has_results(label):
            problems.append(
                f"selector '{label}' has changed: {_difference(old, new)}. Set it back, or give "
                "it a new label."
            )
    if problems:
        raise InputError(
            f"{study.document.name} does not match the results in {location}:\n"
            + "\n".join(f"  - {problem}" for problem in problems)
            + "\nNothing was changed."
        )


def check_not_superseded(catalog: Catalog, study: Study, location: str) -> None:
    """Refuse to put a corrected selector's cells beside those of its old definition."""
    for label, fault in superseded_faults(catalog):
        if any(selector.label == label for selector in study.selectors):
            raise InputError(f"{location}: {fault} Nothing was changed.")


def grow(
    old: Catalog | None,
    study: Study,
    layout: Layout,
    added: pd.DataFrame,
    rows: np.ndarray,
    replicates: np.ndarray,
) -> Catalog:
    """The catalog with ``added`` appended and the study's ``rows`` planned for ``replicates``."""
    settings = pd.concat([old.settings, added], ignore_index=True) if old else added
    before = old.attrs if old else {"selectors": {}, "noise_sources": {}, "library_versions": []}
    versions = before["library_versions"]
    attrs = {
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "seed": study.seed,
        "sampler": ", ".join(sorted(settings["sampler"].unique())),
        "sampler_version": SAMPLER_VERSION,
        "study": study.resolved(),
        "selectors": before["selectors"] | _definitions(study),
        "noise_sources": before["noise_sources"] | _noise_sources(study),
        "record": list(layout.record),
        "library_versions": versions + [v for v in [library_versions()] if v not in versions],
        **_design_attrs(study),
    }
    planned = np.zeros(len(settings), np.int64)
    planned[rows] = replicates
    requested = np.zeros((len(settings), len(attrs["selectors"])), np.int64)
    if old:
        requested[: len(old.settings), : len(old.labels)] = old.requested
    design = study.design.x if study.design else None
    residuals = study.residuals.values if study.residuals else old.residuals if old else None
    catalog = Catalog(attrs, settings, layout, planned, requested, design, residuals)
    np.maximum(requested, catalog.wanted, out=requested)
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


def _noise_sources(study: Study) -> dict[str, str]:
    return {name: law.source.sha256 for name, law in study.noise_laws.items() if law.source}


def _design_attrs(study: Study) -> dict[str, Any]:
    design = study.design
    return {"design_sha256": design.sha256, "design_centered": int(design.center)} if design else {}


def _difference(old: dict[str, Any], new: dict[str, Any]) -> str:
    if old["name"] != new["name"]:
        return f"it is now {new['name']}, but was {old['name']}"
    was, now = old["options"], new["options"]
    changed = [key for key in {**was, **now} if was.get(key) != now.get(key)]
    options = ", ".join(f"{key} is {now.get(key)}, but was {was.get(key)}" for key in changed)
    return options or "its source code was edited"
