"""Make a grid small enough for the page, by leaving out some values of its keys.

Averaging in advance would also do, but the errors of any further average would then be wrong.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pipeline.results.tables import given_parameters

_FEWEST_FOR_A_CURVE = 4


@dataclass(frozen=True)
class Thinned:
    """The places of the settings that stay, and the keys that lost values."""

    rows: np.ndarray
    keys: list[str] = field(default_factory=list)


def thin(settings: pd.DataFrame, ranked: list[str], most: int) -> Thinned:
    """At most so many settings, as far as that is possible. Numbers go before categories."""
    given, keys = given_parameters(settings), []
    while len(given) > most:
        counts = {key: given[key].nunique() for key in reversed(ranked)}
        numbers = [
            key
            for key, count in counts.items()
            if count > _FEWEST_FOR_A_CURVE and given[key].dtype.kind in "if"
        ]
        key = max(numbers or counts, key=counts.__getitem__)
        if counts[key] < 2:
            break
        wanted = math.floor(counts[key] * max(most / len(given), 0.5))
        kept = _spaced(given[key], max(wanted, _FEWEST_FOR_A_CURVE if numbers else 1))
        given = given[given[key].isin(kept) | given[key].isna()]
        keys.append(key)
    return Thinned(given.index.to_numpy(), list(dict.fromkeys(keys)))


def _spaced(column: pd.Series, count: int) -> pd.Index:
    """Evenly spaced among its values, with both ends."""
    levels = pd.factorize(column, sort=column.dtype.kind in "if")[1]
    return levels[np.linspace(0, len(levels) - 1, count).round().astype(int)]
