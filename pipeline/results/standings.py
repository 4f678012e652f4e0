"""A short comparison of a study's selectors, averaged over all its settings."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pipeline._utils.progress import counted
from pipeline.results.comparisons import mean_over_settings
from pipeline.results.digits import mean_text, rate_decimals, rate_text
from pipeline.store.layout import Layout

_RATES = {"recovery_rate": "Recovery", "overfit_rate": "Overfit", "underfit_rate": "Underfit"}


@dataclass(frozen=True, eq=False)
class Standings:
    """``table`` has a row of text for each selector, and ``findings`` are sentences about it."""

    caption: str
    table: pd.DataFrame
    findings: list[str]


def metric_means(layout: Layout) -> list[str]:
    """The summary's names for the metrics that score each selector."""
    return [
        f"mean_{name}"
        for metric in layout.record
        for name, (third, _) in layout.variables(metric).items()
        if third == "selector"
    ]


def standings(summary: xr.Dataset, layout: Layout) -> Standings:
    has_rates = bool(summary["recovery_rate"].notnull().any())
    names = [*(_RATES if has_rates else []), *metric_means(layout)]
    names = names or ["mean_rank" if "mean_rank" in summary else "recovery_rate"]
    means = {name: mean_over_settings(summary, name) for name in names}
    table = pd.DataFrame({"Selector": summary["selector"].to_numpy()})
    for name, (values, errors, _) in means.items():
        decimals = rate_decimals(errors)
        table[_RATES.get(name, name.removeprefix("mean_"))] = [
            _cell(name, value, error, decimals) for value, error in zip(values, errors, strict=True)
        ]
    total, findings = summary.sizes["setting"], []
    counts = np.array([count for _, _, count in means.values()])
    # A metric may be undefined in some settings for every selector, which leaves them comparable.
    is_short = (counts < counts.max(axis=1, keepdims=True)).any(axis=0)
    if (counts[0] < total).any():
        table["Settings"] = counts[0]
    if has_rates:
        comparable = counts[0] == counts[0].max()
        findings += _recovery_findings(table["Selector"][comparable], means["recovery_rate"][0])
    if is_short.any():
        findings.append(
            f"Some means of {', '.join(table['Selector'][is_short])} cover fewer settings than "
            "the others, so they are not comparable."
        )
    if (failed := summary["n_failed"].sum("setting").to_numpy()).any():
        table["Failed"] = failed
        findings.append("Failed replicates are left out, which may flatter their selector.")
    unit = "draws" if len(np.unique(summary.get("draw", 0))) > 1 else "replicates"
    caption = f"means over {counted(total, 'setting')} (standard error over {unit})"
    return Standings(caption, table, findings)


def _cell(name: str, value: float, error: float, decimals: int) -> str:
    if np.isnan(value):
        return "-"
    return rate_text(value, error, decimals) if name in _RATES else mean_text(value, error)


def _recovery_findings(labels: pd.Series, all_rates: np.ndarray) -> list[str]:
    rates = all_rates[labels.index].round(3)

    def at(rate: float) -> str:
        return f"{rate:.3f} for {', '.join(labels[rates == rate])}"

    if np.ptp(rates) == 0:
        return [f"The mean recovery rate is {at(rates[0])}."]
    return [f"The mean recovery rate runs from {at(rates.max())} down to {at(rates.min())}."]
