"""Arrays as compressed text, which ``scripts/unpacking.js`` reads."""

import base64
import json
import zlib
from typing import Any

import numpy as np
import pandas as pd

_MOST_LEVELS = 2**16
_ERROR_BITS = 9  # The relative change is at most 2⁻⁹.
_STEPS_IN_AN_ERROR = 256


def pack(values: np.ndarray) -> dict[str, Any]:
    """Without loss. An array with few distinct values becomes those, and a code for each entry."""
    flat = np.asarray(values, float).ravel()
    codes, levels = pd.factorize(flat, use_na_sentinel=False)
    if len(levels) > min(_MOST_LEVELS, len(flat) // 2):
        return {"numbers": _deflated(flat.astype("<f8"))}
    return {"numbers": _deflated(levels.astype("<f8")), "codes": _deflated(codes.astype("<u2"))}


def rounded_estimates(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """To within 0.2% of each one's error, with trailing zero bits that compress well."""
    # Repeated values are small already, and their rounding would not cancel in an average.
    if len(pd.unique(values.ravel())) <= min(_MOST_LEVELS, values.size // 2):
        return values
    with np.errstate(all="ignore"):
        step = np.exp2(np.floor(np.log2(errors / _STEPS_IN_AN_ERROR)))
        rounded = np.round(values / step) * step
    return np.where(np.isfinite(rounded), rounded, values)


def rounded_errors(errors: np.ndarray) -> np.ndarray:
    """To within 0.2%."""
    fraction, exponent = np.frexp(errors)
    return np.ldexp(np.round(fraction * 2**_ERROR_BITS) / 2**_ERROR_BITS, exponent)  # type: ignore[no-any-return]


def size(packed: Any) -> int:
    """The bytes that it adds to the page."""
    return len(json.dumps(packed))


def _deflated(values: np.ndarray) -> str:
    """All first bytes come first, then all second bytes, since those are alike."""
    planes = values.view(np.uint8).reshape(len(values), values.itemsize).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 5)).decode()
