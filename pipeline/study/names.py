"""A user's keys and metrics become variables of the store, so their names must be free."""

import re
from collections.abc import Iterable

from rrr_core.simulation.metrics import METRICS

_TAKEN = {
    *["setting", "setting_id", "replicate", "selector", "j", "position", "where"],
    *["status", "selected_rank", "final_lambda", "steps", "true_rank", "warnings"],
    *["design", "residuals", "sampler", "snr_given", "d_r", "row", "predictor"],
    *["difference", "threshold", "low", "high", "outcome"],
    *["method", "tolerance", "drop", "indexers"],  # xarray's `sel` takes these for itself.
    *METRICS,
    *(variable for metric in METRICS.values() for variable in metric.variables),
}
_OF_SUMMARIES = re.compile(
    r"(recovery|overfit|underfit)_rate.*|n_(done|failed|not_applicable|warned|draws|pairs)"
    r"|mean_(rank|steps|final_lambda|true_rank|warnings)(_se)?"
)


def check_names(keys: Iterable[str], metrics: Iterable[str]) -> None:
    """``keys`` and ``metrics`` are the user's own. Raises ValueError for the first clash."""
    derived = [
        form.format(name) for name in metrics for form in ("{}", "mean_{}", "mean_{}_se", "n_{}")
    ]
    seen: dict[str, str] = {}
    for name in [*keys, *derived]:
        if name.lower() in _TAKEN or name.startswith("_") or _OF_SUMMARIES.fullmatch(name):
            raise ValueError(
                f"the results, or xarray, have their own use for the name '{name}'. Rename it."
            )
        # Each becomes a folder, and some file systems ignore case.
        if (other := seen.get(name.casefold())) is not None:
            raise ValueError(f"'{other}' and '{name}' cannot both be stored. Rename one.")
        seen[name.casefold()] = name
