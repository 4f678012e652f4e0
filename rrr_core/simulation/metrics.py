"""Metrics: what a study can record beside the ranks."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rrr_core.base.arrays import Floats
from rrr_core.base.batch import Batch
from rrr_core.base.exceptions import NotApplicable
from rrr_core.base.fit import Fit
from rrr_core.base.source import Source
from rrr_core.simulation.paper_model import metrics as batch_metrics
from rrr_core.simulation.paper_model.truth import Truth

Data = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Metric:
    """A name under ``record``.

    Attributes
    ----------
    variables
        Each one's third dimension (``selector``, ``j`` or None), and its meaning.
    of_fit
        Gives each variable for one fit. Without it, a metric is for the paper's model alone.
    in_batch
        The fast route, for least-squares fits in the paper's model.
    needs
        The entries that a user's generator must return for it.
    source
        None for a built-in metric.
    """

    name: str
    variables: Mapping[str, tuple[str | None, str]]
    of_fit: Callable[[Fit, Data], Sequence[float]] | None = None
    in_batch: Callable[[Batch, Truth], dict[str, Floats]] | None = None
    needs: tuple[str, ...] = ()
    needs_data: bool = True
    source: Source | None = None

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A built-in metric travels by name, so that a worker gets its own copy."""
        return (built_in, (self.name,)) if self.source is None else super().__reduce_ex__(protocol)


def built_in(name: str) -> Metric:
    return METRICS[name]


def plugin_metric(function: Callable[..., Any], name: str, source: Source) -> Metric:
    """A metric from ``f(fit, data)``."""
    try:
        inspect.signature(function).bind("fit", "data")
    except (TypeError, ValueError):
        raise ValueError(f"{name} should take the arguments (fit, data).") from None
    return Metric(name, user_variables(name), partial(_one_number, function), source=source)


def user_variables(name: str) -> dict[str, tuple[str | None, str]]:
    return {name: ("selector", name.replace("_", " "))}


def _one_number(function: Callable[..., Any], fit: Fit, data: Data) -> list[float]:
    value = np.asarray(result := function(fit, data))
    if value.size != 1 or value.dtype.kind not in "biuf" or math.isinf(value.item()):
        raise ValueError(f"expected one finite number or NaN, but got {result!r:.80}")
    return [float(value.item())]


def _coefficients(fit: Fit) -> Floats:
    if fit.coefficients is None or not fit.determined:
        raise NotApplicable
    return fit.coefficients


def _fit_error(fit: Fit, data: Data) -> list[float]:
    return [np.sqrt(np.mean((fit.predict(data["x"]) - data["x"] @ data["coefficients"]) ** 2))]


def _coef_error(fit: Fit, data: Data) -> list[float]:
    return [np.sqrt(np.mean((_coefficients(fit) - data["coefficients"]) ** 2))]


def _prediction_error(fit: Fit, data: Data) -> list[float]:
    predicted = fit.predict(data["x_new"])
    if "y_new" in data:
        return [np.mean((predicted - data["y_new"]) ** 2)]
    return [np.mean((predicted - data["signal_new"]) ** 2) + data["sigma"] ** 2]


def _support_recovery(fit: Fit, data: Data) -> list[float]:
    if fit.coefficients is None:
        raise NotApplicable
    chosen, true = (np.count_nonzero(a, 1) > 0 for a in (fit.coefficients, data["coefficients"]))
    shares = [chosen[rows].mean() if rows.any() else np.nan for rows in (true, ~true)]
    return [float((chosen == true).all()), *shares]


def _for_each_fit(name: str, meaning: str, **rest: Any) -> Metric:
    return Metric(name, {name: ("selector", meaning)}, **rest)


SECONDS = _for_each_fit("seconds", "the method's own time in seconds", needs_data=False)
METRICS = {
    metric.name: metric
    for metric in [
        _for_each_fit(
            "fit_error",
            "‖XÂ − XA‖ / √(nm)",
            of_fit=_fit_error,
            in_batch=batch_metrics.fit_error,
            needs=("coefficients",),
        ),
        _for_each_fit(
            "coef_error",
            "‖Â − A‖ / √(pm), if q = p",
            of_fit=_coef_error,
            in_batch=batch_metrics.coef_error,
            needs=("coefficients",),
        ),
        Metric(
            "noise_spectrum",
            {
                "noise_spectrum": ("j", "d_j(PE) / σ"),
                "gaussian_spectrum": ("j", "d_j(Z), for an independent standard Gaussian Z"),
            },
            in_batch=batch_metrics.noise_spectrum,
        ),
        Metric(
            "tightness",
            {
                "largest_lambda": (None, "the largest λ at which the criterion selects r"),
                "largest_threshold": (None, "√λ·σ̂_r at that λ"),
                "noise_norm": (None, "d_1(PE)"),
                "noise_variance": (None, "‖E‖² / (nm)"),
            },
            in_batch=batch_metrics.tightness,
        ),
        Metric(
            "spectrum",
            {"spectrum": ("j", "d_j(PY)"), "residual": (None, "‖Y − PY‖²")},
            in_batch=batch_metrics.spectrum,
            needs_data=False,
        ),
        _for_each_fit(
            "prediction_error",
            "the squared error per entry on fresh rows",
            of_fit=_prediction_error,
            in_batch=batch_metrics.prediction_error,
            needs=("x_new", "y_new"),
        ),
        Metric(
            "support_recovery",
            {
                "support_recovery": ("selector", "whether Â and A have the same non-zero rows"),
                "true_positive_rate": ("selector", "the share of A's non-zero rows that Â has"),
                "false_positive_rate": ("selector", "the share of A's zero rows that Â fills"),
            },
            of_fit=_support_recovery,
            needs=("coefficients",),
        ),
        SECONDS,
    ]
}
