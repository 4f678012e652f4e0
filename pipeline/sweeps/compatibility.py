"""Refuse what would mix unlike results in one store."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from pipeline.errors import InputError
from pipeline.store.catalog.contents import Catalog
from pipeline.store.layout import MAX_LATER_METRICS
from pipeline.store.upgrade.superseded import superseded_faults
from pipeline.study.definition import Study
from pipeline.study.paper_grid import choose_samplers
from pipeline.sweeps.growth import joined_attrs, study_attrs
from rrr_core.simulation.paper_model.noise import RESIDUALS
from rrr_core.simulation.paper_model.samplers import SAMPLER_VERSION

_NEW_STORE = "Set it back, or use a new store."
_RENAME = "Set it back, or rename it."
# The keys are NumPy's kinds of type. Any other kind is text.
_KINDS = {"i": "numbers", "f": "numbers", "b": "booleans"}

Attrs = Mapping[str, Any]
# Given "selector" or "metric" and a name: whether the store has results of it.
HasResults = Callable[[str, str], bool]


class Difference(NamedTuple):
    what: str
    advice: str  # This tells the study's author what to do.


def check_sampler_version(catalog: Catalog, location: str) -> None:
    if catalog.attrs["sampler_version"] != SAMPLER_VERSION:
        raise InputError(
            f"{location} has sampler version {catalog.attrs['sampler_version']}, but this program "
            f"draws by version {SAMPLER_VERSION}. Use the release that made it, or use a new store."
        )


def check_compatible(
    catalog: Catalog, study: Study, location: str, has_results: HasResults
) -> None:
    """Raise an error that names every difference which rules this store out."""
    check_sampler_version(catalog, location)
    found = list(differences(catalog.attrs, study_attrs(study), has_results))
    if catalog.is_papers_model and not study.generator:
        found += _sampler_differences(catalog, study)
    elif not found:
        columns = {name: pd.Series(dtype=key.dtype) for name, key in study.keys.items()}
        found += key_differences(catalog, pd.DataFrame(columns))
    if found:
        raise InputError(
            f"{study.document.name} does not match the results in {location}:\n"
            + "\n".join(f"  - {what}. {advice}" for what, advice in found)
            + "\nNothing was changed."
        )


def check_not_superseded(catalog: Catalog, study: Study, location: str) -> None:
    """Refuse to put a corrected selector's cells beside those of its old definition."""
    for label, fault in superseded_faults(catalog):
        if any(selector.label == label for selector in study.selectors):
            raise InputError(f"{location}: {fault} Nothing was changed.")


def differences(old: Attrs, new: Attrs, has_results: HasResults) -> Iterator[Difference]:
    """Between the attributes of a store, and those of a study or of another store."""
    for name in ("seed", "sampler_version"):
        if old[name] != new[name]:
            yield Difference(f"{name} is {new[name]}, but the store's is {old[name]}", _NEW_STORE)
    if any(old.get(name) != new.get(name) for name in ("design_sha256", "design_centered")):
        yield Difference("the design differs from the store's, in X or in its centring", _NEW_STORE)
    yield from _generator_differences(old, new)
    for name, digest in new["noise_sources"].items():
        if old["noise_sources"].get(name, digest) != digest:
            if name == RESIDUALS:
                yield Difference("the residuals differ from the store's", _NEW_STORE)
            else:
                yield Difference(f"noise '{name}' has changed: its source code was edited", _RENAME)
    for name in (name for name in new["record"] if name in old["record"]):
        was, now = (attrs.get("metric_sources", {}).get(name) for attrs in (old, new))
        if was != now and (None in (was, now) or has_results("metric", name)):
            yield Difference(f"metric '{name}' has changed: its source code was edited", _RENAME)
    if len(joined_attrs(old, new).get("later_metrics", [])) > MAX_LATER_METRICS:
        limit = f"a store can gain at most {MAX_LATER_METRICS} metrics"
        yield Difference(limit, "Use a new store.")
    for label, now in new["selectors"].items():
        was = old["selectors"].get(label, now)
        if {**was, "revision": 0} != {**now, "revision": 0} and has_results("selector", label):
            what = f"selector '{label}' has changed: {_selector_change(was, now)}"
            yield Difference(what, "Set it back, or give it a new label.")


def key_differences(catalog: Catalog, grid: pd.DataFrame) -> Iterator[Difference]:
    for name in catalog.keys:
        was, now = (_KINDS.get(t[name].dtype.kind, "text") for t in (catalog.settings, grid))
        if was != now:
            yield Difference(f"the key {name} has {now}, but the store's has {was}", _NEW_STORE)


def _generator_differences(old: Attrs, new: Attrs) -> Iterator[Difference]:
    was, now = (attrs.get("generator", {"name": "the paper's model"}) for attrs in (old, new))
    if was["name"] != now["name"]:
        what = f"the generator is {now['name']}, but the store's is {was['name']}"
        yield Difference(what, _NEW_STORE)
    elif was != now:
        what = f"generator '{now['name']}' has changed: its source code was edited"
        yield Difference(what, _NEW_STORE)
    elif set(old.get("grid_keys", [])) != set(new.get("grid_keys", [])):
        was_keys, keys = (", ".join(attrs["grid_keys"]) for attrs in (old, new))
        yield Difference(f"the grid's keys are {keys}, but the store's are {was_keys}", _NEW_STORE)


def _sampler_differences(catalog: Catalog, study: Study) -> Iterator[Difference]:
    original = catalog.layout.original
    gaussian = catalog.settings[catalog.settings["noise"] == "gaussian"][:1]
    chosen = choose_samplers(gaussian, study.sampler, original)
    for was, now in zip(gaussian["sampler"], chosen, strict=True):
        if was != now:
            yield Difference(
                f"sampler '{study.sampler}' draws Gaussian noise by {now}, but the store's was "
                f"drawn by {was}",
                f"Set 'sampler: {was}', or use a new store.",
            )
    if study.sampler == "spectral" and "noise_spectrum" in original:
        what = "the store records noise_spectrum, which needs the full sampler"
        yield Difference(what, "Use it, or use a new store.")


def _selector_change(old: Attrs, new: Attrs) -> str:
    if old["name"] != new["name"]:
        return f"it is now {new['name']}, but was {old['name']}"
    was, now = old["options"], new["options"]
    changed = [key for key in {**was, **now} if was.get(key) != now.get(key)]
    options = ", ".join(f"{key} is {now.get(key)}, but was {was.get(key)}" for key in changed)
    return options or "its source code was edited"
