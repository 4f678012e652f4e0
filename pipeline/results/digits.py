"""Write an estimate and its standard error, with enough digits for the error to show."""

import math
from typing import NamedTuple

import numpy as np


def rate_decimals(errors: np.ndarray) -> int:
    """For a whole table, so that its columns align."""
    positive = errors[errors > 0]
    return max(3, -_exponent(positive.min())) if len(positive) else 3


def rate_text(rate: float, error: float, decimals: int) -> str:
    return _with_error(f"{rate:.{decimals}f}", f"{error:.{decimals}f}", error)


def mean_text(mean: float, error: float) -> str:
    digits, error = 4, 0 if error < 1e-13 * abs(mean) < math.inf else error  # That is rounding.
    if math.isfinite(mean) and mean and 0 < error < math.inf:
        digits = min(max(digits, _exponent(abs(mean)) - _exponent(error) + 1), 15)
    return _with_error(f"{mean:.{digits}g}", f"{error:.2g}", error)


class CommonDigits(NamedTuple):
    """For all of one value's cells in a table, which are written in units of 10^``power``."""

    decimals: int
    power: int = 0

    @classmethod
    def of(cls, values: np.ndarray, errors: np.ndarray, decimals: int | None) -> "CommonDigits":
        """Two digits of the usual error, and up to two more if the smallest needs them."""
        if decimals is not None:
            return cls(decimals)
        sizes = abs(values[np.isfinite(values) & (values != 0)])
        known = errors[(errors > 1e-12 * abs(values)) & np.isfinite(errors)]
        if len(known):
            usual = 1 - math.floor(math.log10(np.median(known)))
            decimals = min(max(usual, -_exponent(known.min())), usual + 2)
        else:
            decimals = 3 - _exponent(np.median(sizes)) if len(sizes) else 3
        size = math.floor(math.log10(np.median(sizes))) if len(sizes) else 0
        power = size if (size < -3 and decimals > 5) or size > 5 else 0
        return cls(max(decimals + power, 0), power)

    @property
    def unit(self) -> str:
        raised = str(self.power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
        return f", in units of 10{raised}" if self.power else ""

    def write(self, value: float, error: float) -> tuple[str, str]:
        """The value, and its error in parentheses. An error is never rounded to zero."""
        if not math.isfinite(value):
            return "–" if math.isnan(value) else str(value), ""
        text, small = self._fixed(value), 10.0 ** (self.power - self.decimals)
        if math.isnan(error):
            return text, "(–)"
        is_hidden = 1e-12 * abs(value) < error and not float(self._fixed(error))
        return text, f"(<{self._fixed(small)})" if is_hidden else f"({self._fixed(error)})"

    def _fixed(self, number: float) -> str:
        scaled = number / 10.0**self.power
        return f"{scaled:.3g}" if abs(scaled) >= 1e9 else f"{scaled:z.{self.decimals}f}"


def _with_error(estimate: str, written_error: str, error: float) -> str:
    return f"{estimate} ({'-' if math.isnan(error) else written_error})"


def _exponent(value: float) -> int:
    """That of the leading digit, once the value is rounded to one."""
    return int(f"{value:.0e}".partition("e")[2])


def short(value: object, digits: int = 6) -> str:
    if isinstance(value, float):
        return "-" if np.isnan(value) else f"{value:.{digits}g}"
    return str(value)
