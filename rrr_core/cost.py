"""Rough time and memory per replicate, for cutting work into batches and tasks.

Only the order of magnitude matters: no result depends on these, and a task that runs long hands
back its rest. Every function takes numbers or arrays for n, m, q and r.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rrr_core.extras import EXTRAS
from rrr_core.selectors.method import Selector
from rrr_core.setting import Setting

_BATCH_BYTES = 8 * 2**20
_LARGEST_BATCH = 4096


def needs_data(selectors: Sequence[Selector], record: Sequence[str]) -> bool:
    return any(s.method.needs_data for s in selectors) or any(EXTRAS[e].needs_data for e in record)


def batch_size(setting: Setting, forms_y: bool) -> int:
    """How many replicates to hold at once, so that no array passes a few megabytes."""
    numbers = (setting.n if forms_y else setting.q) * setting.m
    return int(np.clip(_BATCH_BYTES // (8 * numbers), 1, _LARGEST_BATCH))


def replicate_seconds(
    n: Any,
    m: Any,
    q: Any,
    r: Any,
    spectral: Any,
    selectors: Sequence[Selector],
    record: Sequence[str],
) -> Any:
    """Core-seconds for one replicate. ``spectral`` says which settings use that sampler."""
    draw_y = 2e-5 + n * m * (1.5e-8 + 1e-10 * q)
    sampling = np.where(spectral, 2e-5 + 1e-8 * q * m, draw_y) + _svd_seconds(q, m)
    lifting = np.where(spectral, 1e-4 + draw_y, 0) if needs_data(selectors, record) else 0
    decompositions = sum(s.method.decompositions for s in selectors) + 2 * len(record)
    selecting = 4e-9 * len(selectors) * np.minimum(q, m)
    return sampling + lifting + selecting + decompositions * _svd_seconds(q, m)


def setting_seconds(n: Any, m: Any, p: Any, q: Any) -> Any:
    """Core-seconds to prepare a setting: X, A and the spectrum of XA."""
    return 4e-4 + 1e-10 * n * p * (m + q) + 2 * _svd_seconds(q, m)


def _svd_seconds(rows: Any, columns: Any) -> Any:
    short, long = np.minimum(rows, columns), np.maximum(rows, columns)
    return 1e-6 + short**2 * (5e-8 + 2e-10 * long)
