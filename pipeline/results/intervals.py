"""Standard errors and intervals. Each function takes NumPy, Dask or xarray arrays."""

from typing import Any

import numpy as np

Z_95 = 1.959963984540054


def or_nan(count: Any, least: float = 1) -> Any:
    """The count, or NaN where it is below ``least``, so that dividing by it gives no warning."""
    if hasattr(count, "where"):
        return count.where(count >= least)
    return np.where(count >= least, count, np.nan)


def wilson(successes: Any, trials: Any, z: float = Z_95) -> tuple[Any, Any]:
    """Wilson's score interval for a rate. Unlike ±z·SE, it has width at rates of 0 and 1."""

    def lower(hits: Any) -> Any:
        # Written so that no hits give exactly 0.
        spread = z * np.sqrt(z**2 / 4 + hits * (trials - hits) / trials)
        return hits**2 / (trials * (hits + z**2 / 2 + spread))

    trials = or_nan(trials)
    return lower(successes), 1 - lower(trials - successes)


def rate_columns(name: str, successes: Any, trials: Any) -> dict[str, Any]:
    """A rate with its standard error and 95% Wilson bounds."""
    rate = successes / or_nan(trials)
    low, high = wilson(successes, trials)
    error = np.sqrt(rate * (1 - rate) / or_nan(trials))
    return {name: rate, f"{name}_se": error, f"{name}_low": low, f"{name}_high": high}


def mean_and_error(count: Any, total: Any, squares: Any) -> tuple[Any, Any]:
    """A mean, and its standard error. ``squares`` is the sum of squares about the mean.

    An infinite mean has no error.
    """
    mean = total / or_nan(count)
    variance = squares / or_nan((count - 1) * np.isfinite(mean))
    return mean, np.sqrt(variance / or_nan(count))


def bounds_over_draws(count: Any, total: Any, squares: Any) -> tuple[Any, Any]:
    """95% bounds on the mean of rates that vary between draws. ``squares`` is their raw sum.

    A few draws cannot rule out a rare one that is far worse, so a t interval is much too short.
    The lower bound adds a draw with a rate of 0, and weights all draws at random (Gaffke's bound).
    The law of that mean is taken as a beta with the same two moments. For rates that are all 0 or
    1, this is the interval of Clopper and Pearson.
    """
    from scipy.special import betaincinv

    def lower(total: Any, squares: Any) -> Any:
        mean = total / (count + 1)
        variance = (squares / (count + 1) - mean**2) / (count + 2)
        size = mean * (1 - mean) / or_nan(variance, 1e-300) - 1
        return np.where(mean < 1e-12, 0, betaincinv(mean * size, (1 - mean) * size, 0.025))

    count = or_nan(count, 2)
    return lower(total, squares), 1 - lower(count - total, count - 2 * total + squares)


def relative_sd_error(count: Any, kurtosis: Any) -> Any:
    """The standard error of a standard deviation, as a share of it. At 3, it is 1/√(2(n − 1))."""
    return np.sqrt((kurtosis - (count - 3) / or_nan(count - 1)) / (4 * count))
