"""Find the parts that a study names: built in, in a file, or installed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipeline.study.parts import loading
from rrr_core.base.exceptions import UnknownName, suggest
from rrr_core.selectors import METHODS, make_selector
from rrr_core.selectors.method import Selector
from rrr_core.selectors.user_methods import as_stored, plugin_selector
from rrr_core.simulation.metrics import METRICS, Metric, plugin_metric
from rrr_core.simulation.paper_model.noise import RESIDUALS, NoiseLaw, noise_law
from rrr_core.simulation.paper_model.user_noise import plugin_noise_law

_FIRST_RELEASE_SELECTORS = 17  # They come first in `METHODS`.


def find_selector(entry: Any, folder: Path) -> Selector:
    """From a name, or from a mapping with ``name``, ``label`` and options."""
    options = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    name, label = options.pop("name", None), options.pop("label", None)
    if not isinstance(name, str):
        raise ValueError(
            "expected a name such as STRS or methods.py:mine, or a mapping such as "
            "{name: STRS, eps: 0.1, label: mine}."
        )
    if label is not None:
        if not isinstance(label, str | int | float) or not str(label).strip():
            raise ValueError("a label should be a short text.")
        label = " ".join(str(label).split())
        if not label.isprintable():
            raise ValueError("a label cannot hold control characters.")
    if loading.names_a_file(name):
        plugin = loading.from_file(name, folder)
    elif ":" in name:
        plugin = loading.from_module(name)
    elif _is_later_built_in(name) and (own := loading.from_entry_point(loading.SELECTORS, name)):
        plugin = own
    else:
        try:
            return make_selector(name, options, label)
        except UnknownName as unknown:
            plugin = _installed(loading.SELECTORS, name, unknown)
    return plugin_selector(
        plugin, plugin.name, plugin.source, as_stored(options, plugin.name), label
    )


def find_noise_law(name: str, folder: Path) -> NoiseLaw:
    if loading.names_a_file(name):
        plugin = loading.from_file(name, folder)
    else:
        try:
            return noise_law(name)
        except UnknownName as unknown:
            needs_file = UnknownName("this noise needs a file, as in 'residuals: e.csv'.")
            error = needs_file if name.strip().lower() == RESIDUALS else unknown
            plugin = _installed(loading.NOISE_LAWS, name, error)
    return plugin_noise_law(plugin, plugin.name, plugin.source)


def find_metric(name: str, folder: Path) -> Metric:
    if name.lower() in METRICS:
        return METRICS[name.lower()]
    unknown = UnknownName(f"unknown metric '{name}'. {suggest(name, METRICS)}")
    plugin = _users(name, folder, loading.METRICS, unknown)
    return plugin_metric(plugin, plugin.name, plugin.source)


def find_generator(name: str, folder: Path) -> loading.Plugin:
    unknown = UnknownName(f"'{name}' should be written like models.py:my_function.")
    return _users(name, folder, loading.GENERATORS, unknown)


def _is_later_built_in(name: str) -> bool:
    """An installed plug-in may have had such a name before it was built in, and keeps it."""
    return name.upper() in list(METHODS)[_FIRST_RELEASE_SELECTORS:]


def _users(name: str, folder: Path, group: str, unknown: UnknownName) -> loading.Plugin:
    if loading.names_a_file(name):
        return loading.from_file(name, folder)
    return _installed(group, name, unknown)


def _installed(group: str, name: str, unknown: UnknownName) -> loading.Plugin:
    plugin = loading.from_entry_point(group, name)
    if plugin is None:
        raise unknown
    return plugin
