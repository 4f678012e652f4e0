"""Write an estimate and its standard error, with enough digits for the error to show."""

import math

import numpy as np


def rate_decimals(errors: np.ndarray) -> int:
    """For a whole table, so that its columns align."""
    positive = errors[errors > 0]
    return max(3, -_exponent(positive.min())) if len(positive) else 3


def rate_text(rate: float, error: float, decimals: int) -> str:
    return _with_error(f"{rate:.{decimals}f}", f"{error:.{decimals}f}", error)


def mean_text(mean: float, error: float) -> str:
    digits = 4
    if math.isfinite(mean) and mean and 0 < error < math.inf:
        digits = min(max(digits, _exponent(abs(mean)) - _exponent(error) + 1), 15)
    return _with_error(f"{mean:.{digits}g}", f"{error:.2g}", error)


def _with_error(estimate: str, written_error: str, error: float) -> str:
    return f"{estimate} ({'-' if math.isnan(error) else written_error})"


def _exponent(value: float) -> int:
    """That of the leading digit, once the value is rounded to one."""
    return int(f"{value:.0e}".partition("e")[2])
