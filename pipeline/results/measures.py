"""The performance measures of Morris, White and Crowther (2019), with Monte Carlo errors.

One pass over the replicates finds the means of `first_terms`, and a second those of `second_terms`.
"""

from typing import Any

import numpy as np
import xarray as xr

from pipeline.results.intervals import or_nan, rate_columns, relative_sd_error
from pipeline.results.reduction import Mean, each_replicate, where_known

OF_ESTIMATES = "bias", "relative_bias", "empirical_se", "mse", "rmse"
OF_ERRORS = (
    "model_se",
    "relative_se_error",
    "coverage",
    "bias_eliminated_coverage",
    "rejection_rate",
)
MEASURES = *OF_ESTIMATES, *OF_ERRORS, "relative_precision"
CENTRED = "error", "relative", "squared", "variance", "own", "other"
_NEAR = 0.2


def first_terms(
    estimate: Any, truth: Any, z: float, se: Any = None, reference: Any = None, **_: Any
) -> dict[str, np.ndarray]:
    """``own`` and ``other`` are the errors of a method and of the reference, where both exist."""
    error = estimate - truth
    terms = {
        "estimate": estimate,
        "has_truth": where_known(np.ones(1), estimate, truth),
        "error": error,
    }
    terms |= {"relative": error / np.where(truth == 0, np.nan, truth), "squared": error**2}
    if se is not None:
        terms |= {
            "is_negative": se < 0,
            "variance": where_known(se**2, error),
            "covered": where_known(abs(error) <= z * se, error, se),
            "rejected": where_known(abs(estimate) > z * se, error, se),
        }
    if reference is not None:
        terms |= {"own": where_known(error, reference), "other": where_known(reference, error)}
    return terms


def second_terms(z: float, **inputs: Any) -> dict[str, np.ndarray]:
    """Squares about the means of the first terms, and their products."""
    first = first_terms(z=z, **inputs)
    centred = {name: first[name] - inputs[f"mean_{name}"] for name in CENTRED if name in first}
    terms = {name: values**2 for name, values in centred.items()}
    terms |= {f"{name}^4": terms[name] ** 2 for name in ("error", "own", "other") if name in terms}
    if "se" in inputs:
        is_inside = abs(centred["error"]) <= z * inputs["se"]
        terms["covered"] = where_known(is_inside, centred["error"], inputs["se"])
        terms["variance*error^2"] = centred["variance"] * terms["error"]
    if "reference" in inputs:
        terms["own*other"] = centred["own"] * centred["other"]
        terms["own^2*other^2"] = terms["own"] * terms["other"]
    return terms


def measures(first: dict[str, Mean], second: dict[str, Mean]) -> dict[str, Any]:
    moment = {name: mean.value for name, mean in second.items()}

    def mean(name: str) -> tuple[Any, Any]:
        count, value = first[name]
        return value, np.sqrt(moment[name] / or_nan(count - 1)).where(np.isfinite(value))

    def root(value: Any, error: Any) -> tuple[Any, Any]:
        return np.sqrt(value), (error / (2 * np.sqrt(value))).where(error != 0, 0)

    count = first["error"].count
    sd = mean("error")[1] * np.sqrt(count)
    kurtosis = moment["error^4"] / moment["error"] ** 2
    if_normal, sd_share = relative_sd_error(count, 3), relative_sd_error(count, kurtosis)
    pairs = {"bias": mean("error"), "relative_bias": mean("relative")}
    pairs |= {
        "empirical_se": (sd, sd * _published_if_near(if_normal, sd_share)),
        "mse": mean("squared"),
    }
    pairs["rmse"] = root(*pairs["mse"])
    rates = {}
    if "variance" in first:
        model, model_error = pairs["model_se"] = root(*mean("variance"))
        ratio, share = model / sd, model_error / model
        # The two are independent for normal estimates, but skewed ones move them together.
        covariance = moment["variance*error^2"] / (4 * count * model**2 * moment["error"])
        in_general = np.sqrt((share**2 + sd_share**2 - 2 * covariance).clip(0))
        error = _published_if_near(np.sqrt(share**2 + if_normal**2), in_general)
        pairs["relative_se_error"] = 100 * (ratio - 1), 100 * ratio * error
        rates = {"coverage": first["covered"], "bias_eliminated_coverage": second["covered"]}
        rates["rejection_rate"] = first["rejected"]
    if "own" in first:
        pairs["relative_precision"] = _gain_in_precision(first["own"].count, moment)
    found: dict[str, Any] = {}
    for name, (value, error) in pairs.items():
        found |= {name: value, f"{name}_se": error}
    for name, (trials, rate) in rates.items():
        found |= rate_columns(name, (rate * trials).round(), trials)
    return found


def _published_if_near(if_normal: Any, in_general: Any) -> Any:
    """The published errors of a spread assume normal estimates, and can be far too small."""
    return in_general.where(abs(in_general / if_normal - 1) > _NEAR, if_normal)


def _gain_in_precision(count: Any, moment: dict[str, Any]) -> tuple[Any, Any]:
    own, other = moment["own"], moment["other"]
    if_normal = 4 * (1 - moment["own*other"] ** 2 / (own * other))
    in_general = moment["own^4"] / own**2 + moment["other^4"] / other**2
    in_general = in_general - 2 * moment["own^2*other^2"] / (own * other)
    errors = (np.sqrt(one.clip(0) / or_nan(count - 1)) for one in (if_normal, in_general))
    return 100 * (other / own - 1), 100 * other / own * _published_if_near(*errors)


def influence_on(
    inputs: dict[str, xr.Variable],
    second: dict[str, Mean],
    z: float,
    name: str,
) -> xr.Variable | None:
    if name not in MEASURES:
        return None
    inputs = inputs | {f"of_{k}": second[k].value for k in ("error", "own", "other") if k in second}

    def influence(*blocks: np.ndarray) -> np.ndarray:
        given = dict(zip(inputs, blocks, strict=True))
        raw, squares = first_terms(z=z, **given), second_terms(z, **given)
        if name == "relative_se_error":
            return raw["variance"] / given["mean_variance"] - squares["error"] / given["of_error"]  # type: ignore[no-any-return]
        if name == "relative_precision":
            return squares["other"] / given["of_other"] - squares["own"] / given["of_own"]  # type: ignore[no-any-return]
        terms, key = {
            "bias": (raw, "error"),
            "relative_bias": (raw, "relative"),
            "empirical_se": (squares, "error"),
            "mse": (raw, "squared"),
            "rmse": (raw, "squared"),
            "model_se": (raw, "variance"),
            "coverage": (raw, "covered"),
            "bias_eliminated_coverage": (squares, "covered"),
            "rejection_rate": (raw, "rejected"),
        }[name]
        return terms[key]

    return each_replicate(influence, *inputs.values())
