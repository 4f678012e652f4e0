"""The ``selectors`` and ``record`` sections: methods with their varied options, and metrics."""

import json
import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from pipeline.study.blocks import read_range
from pipeline.study.document import Document, Place
from pipeline.study.names import check_metrics, check_option
from pipeline.study.parts.lookup import Entry, Lookup
from rrr_core.selectors.method import Selector
from rrr_core.simulation.built_in import METRICS
from rrr_core.simulation.metrics import Metric

MAX_SELECTORS = 200
MAX_METRICS = 50
_A_SELECTOR = (
    "a name such as STRS or methods.py:mine, a function, or a mapping such as "
    "{name: STRS, eps: 0.1, label: mine}"
)
_A_METRIC = (
    "a name such as fit_error or metrics.py:mine, a function, or a mapping such as "
    "{name: metrics.py:mine, power: 1}"
)

Varied = dict[str, dict[str, Any]]  # From a label to its selector_name and its varied options.


def read_selectors(
    document: Document, entries: list[Any], lookup: Lookup, keys: list[str]
) -> tuple[tuple[Selector, ...], Varied]:
    selectors: dict[str, Selector] = {}
    varied: Varied = {}
    for index, given in enumerate(entries):
        place: Place = ("selectors", index)
        with document.errors_at(place):
            for selector, values in _selectors(document, place, given, lookup):
                if selector.label in selectors:
                    raise ValueError(
                        f"duplicate label '{selector.label}'. Remove one, or give it its own "
                        f"label, as in {{name: {selector.reference}, label: other}}."
                    )
                for name in values:
                    check_option(name, keys)
                selectors[selector.label] = selector
                varied |= {selector.label: values} if values else {}
    if not 0 < len(selectors) <= MAX_SELECTORS:
        raise document.error(("selectors",), f"list 1 to {MAX_SELECTORS} selectors, as in [STRS].")
    return tuple(selectors.values()), varied


def read_record(
    document: Document, entries: list[Any], lookup: Lookup, keys: list[str]
) -> tuple[Metric, ...]:
    """The built-in metrics in their usual order, and then the user's."""
    if len(entries) > MAX_METRICS:
        raise document.error(("record",), f"list at most {MAX_METRICS} metrics.")
    metrics: list[Metric] = []
    for index, given in enumerate(entries):
        with document.errors_at(("record", index)):
            metrics.append(lookup.metric(Entry.of(given, _A_METRIC)))
            check_metrics(metrics, keys)
    return (*(m for m in METRICS.values() if m in metrics), *(m for m in metrics if m.source))


def _selectors(
    document: Document, place: Place, given: Any, lookup: Lookup
) -> Iterator[tuple[Selector, dict[str, Any]]]:
    part, label, options = Entry.of(given, _A_SELECTOR)
    make, takes_vary = lookup.method(part)
    if takes_vary or "vary" not in options:
        yield make(options, label), {}
        return
    lists = _varied_values(document, (*place, "vary"), options.pop("vary"))
    if twice := [name for name in lists if name.casefold() in map(str.casefold, options)]:
        raise ValueError(f"{twice[0]} is both set and varied. Give it only once.")
    for combination in product(*lists.values()):
        chosen = options | dict(zip(lists, combination, strict=True))
        plain = make(chosen, label)
        # A built-in method takes its options in any case, and has its own spelling of each.
        known = {"weighting": "none", **plain.options}
        spelt = {name.casefold(): name for name in known}
        names = [name if name in known else spelt[name.casefold()] for name in lists]
        values = {name: known[name] for name in names}
        base = plain.method.name if plain.method.suffix in values and not label else plain.label
        shown = ", ".join(f"{name}={_shown(value)}" for name, value in values.items())
        yield (
            Selector(f"{base}({shown})", plain.method, plain.options),
            {"selector_name": base, **values},
        )


def _varied_values(document: Document, place: Place, given: Any) -> dict[str, list[Any]]:
    if not isinstance(given, Mapping) or not given:
        raise document.error(
            place, "expected options with their values, as in {eps: [0.01, 0.05]}."
        )
    lists = {}
    for name, values in given.items():
        if isinstance(values, Mapping):
            numbers = read_range(document, (*place, name), values, MAX_SELECTORS)
            is_whole = all(isinstance(end, int) for end in values.values())
            values = [int(number) for number in numbers] if is_whole else numbers
        if not isinstance(values, list | tuple | range | np.ndarray) or not np.size(values[:1]):
            raise document.error((*place, name), "expected a list of values, as in [0.01, 0.05].")
        lists[str(name)] = values
    if (count := math.prod(map(len, lists.values()))) > MAX_SELECTORS:
        raise document.error(
            place, f"this makes {count:,} selectors, over the limit of {MAX_SELECTORS}."
        )
    return {k: v.tolist() if isinstance(v, np.ndarray) else list(v) for k, v in lists.items()}


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else f"{value:.6g}"
    return " ".join(value.split()) if isinstance(value, str) else json.dumps(value)
