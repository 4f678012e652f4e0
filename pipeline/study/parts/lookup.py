"""Find the parts that a study gives: as objects, built in, in a file, or installed."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.study.parts import loading
from pipeline.study.parts.files import StudyFiles
from pipeline.study.parts.objects import from_object
from pipeline.study.parts.plugin import Plugin
from pipeline.study.parts.r_function import from_r_file, names_an_r_file
from rrr_core.base.exceptions import UnknownName, suggest
from rrr_core.selectors import make_selector
from rrr_core.selectors.method import Selector
from rrr_core.selectors.user_methods import as_stored, plugin_selector
from rrr_core.selectors.user_results import is_regressor
from rrr_core.simulation.built_in import METRICS
from rrr_core.simulation.metrics import Metric, plugin_metric
from rrr_core.simulation.paper_model.noise import RESIDUALS, NoiseLaw, noise_law
from rrr_core.simulation.paper_model.user_noise import plugin_noise_law

# An installed plug-in may have had one of these names before it was built in, and keeps it.
_LATER_SELECTORS = {"PERM", "ROY", "SCREENOT", "RIDGE", "SPARSE", "ANN"}
_LATER_METRICS = {"p_values"}


class Entry(NamedTuple):
    """An item of ``selectors`` or ``record``. ``part`` is a name, a function or a regressor."""

    part: Any
    label: str | None
    options: dict[str, Any]

    @classmethod
    def of(cls, given: Any, example: str) -> "Entry":
        options = dict(given) if isinstance(given, Mapping) else {"name": given}
        part, label = options.pop("name", None), options.pop("label", None)
        if not (isinstance(part, str) or is_object(part)):
            raise ValueError(f"expected {example}.")
        if label is not None:
            if not isinstance(label, str | int | float) or not str(label).strip():
                raise ValueError("a label should be a short text.")
            label = " ".join(str(label).split())
            if not label.isprintable():
                raise ValueError("a label cannot hold control characters.")
        elif getattr(part, "__name__", "") == "<lambda>":
            raise ValueError(
                "a lambda has no name. Give it one, as in {'name': f, 'label': 'mine'}."
            )
        return cls(part, label, options)


class FoundMethod(NamedTuple):
    """``make`` takes options and a label. ``takes_vary`` says that this is one of its options."""

    make: Callable[[Mapping[str, Any], str | None], Selector]
    takes_vary: bool = False


def is_object(part: Any) -> bool:
    return callable(part) or is_regressor(part)


@dataclass(frozen=True)
class Lookup:
    """Relative paths start from ``folder``."""

    folder: Path
    files: StudyFiles = field(default_factory=StudyFiles)

    def method(self, part: Any) -> FoundMethod:
        plugin: Any
        if not isinstance(part, str) or loading.names_a_file(part):
            plugin = self._given(part)
        elif names_an_r_file(part):
            plugin = from_r_file(part, self.folder, self.files.contents)
        elif ":" in part:
            plugin = loading.from_module(part)
        else:
            is_free = part.upper() in _LATER_SELECTORS or not _is_built_in(part)
            plugin = loading.from_entry_point(loading.SELECTORS, part) if is_free else None
        if plugin is None:
            return FoundMethod(partial(make_selector, part))
        return FoundMethod(partial(_users_selector, plugin), _takes_vary(plugin))

    def metric(self, entry: Entry) -> Metric:
        name = entry.part.lower() if isinstance(entry.part, str) else ""
        is_free = name not in METRICS or name in _LATER_METRICS
        if is_free and (plugin := self._users(entry.part, loading.METRICS)):
            options = as_stored(entry.options, plugin.name)
            return plugin_metric(plugin, plugin.name, plugin.source, options, entry.label)
        if name not in METRICS:
            raise UnknownName(f"unknown metric '{entry.part}'. {suggest(entry.part, METRICS)}")
        if entry.options or entry.label:
            raise ValueError(f"{name} takes no options and no label.")
        return METRICS[name]

    def generator(self, part: Any) -> Plugin:
        is_part = isinstance(part, str) or callable(part)
        if not is_part or (plugin := self._users(part, loading.GENERATORS)) is None:
            raise UnknownName(f"{part!r:.80} should be written like models.py:my_function.")
        return plugin

    def noise_law(self, part: Any) -> NoiseLaw:
        try:
            if isinstance(part, str) and not loading.names_a_file(part):
                return noise_law(part)
            plugin = self._given(part)
        except UnknownName:
            if (installed := self._users(part, loading.NOISE_LAWS)) is None:
                if part.strip().lower() == RESIDUALS:
                    raise UnknownName(
                        "this noise needs a file, as in 'residuals: e.csv'."
                    ) from None
                raise
            plugin = installed
        return plugin_noise_law(plugin, plugin.name, plugin.source)

    def _users(self, part: Any, group: str) -> Plugin | None:
        if not isinstance(part, str) or loading.names_a_file(part):
            return self._given(part)
        if names_an_r_file(part):
            raise ValueError("only a method can be written in R. Write this part in Python.")
        return loading.from_entry_point(group, part)

    def _given(self, part: Any) -> Plugin:
        if isinstance(part, str):
            return loading.from_file(part, self.folder, self.files)
        return from_object(part)


def _is_built_in(name: str) -> bool:
    try:
        make_selector(name)
    except ValueError as error:  # It may only lack an option.
        return not isinstance(error, UnknownName)
    return True


def _users_selector(plugin: Any, options: Mapping[str, Any], label: str | None) -> Selector:
    options = as_stored(options, plugin.name)
    return plugin_selector(plugin, plugin.name, plugin.source, options, label)


def _takes_vary(plugin: Any) -> bool:
    given = inspect.unwrap(plugin)
    with suppress(TypeError, ValueError):
        signature = inspect.signature(given if callable(given) else type(given))
        return "vary" in signature.parameters
    return False
