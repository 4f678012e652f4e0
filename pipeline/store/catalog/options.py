"""The options that a study varies, as columns with an entry for each selector."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Varied = Mapping[str, Mapping[str, Any]]  # From a label to its selector_name and varied options.


def option_columns(labels: Sequence[str], varied: Varied) -> dict[str, np.ndarray]:
    """``selector_name`` and each option, or nothing if no selector is varied.

    An option with only numbers and nulls is float64, with NaN for null and where it does not
    apply. Any other is as in `option_texts`.
    """
    columns = option_texts(labels, varied)
    for name in columns:
        values = [varied.get(label, {}).get(name) for label in labels]
        given = [value for value in values if value is not None]
        if given and all(isinstance(v, int | float) and not isinstance(v, bool) for v in given):
            columns[name] = np.array(values, dtype=float)
    return columns


def option_texts(labels: Sequence[str], varied: Varied) -> dict[str, np.ndarray]:
    """Every column as text: JSON for a value that is not text, and "" where there is none."""
    if not varied:
        return {}
    rows = [{"selector_name": label, **varied.get(label, {})} for label in labels]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([_text(row.get(name, "")) for row in rows], object) for name in names}


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)
