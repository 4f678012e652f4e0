"""Files that follow from an analysis: a figure, the fit, and a study of its reliability."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.analysis.selection import Analysis
from pipeline.config.plugins import names_a_file
from pipeline.errors import InputError
from pipeline.summary.tables import write_csv
from rrr_core.fit import fit_rank
from rrr_core.moments import gaussian_moments

FIT_FILES = ("coefficients.csv", "weights.csv", "loadings.csv", "scores.csv")
_SNR_GRID = [0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.4, 1.6, 2.0, 3.0]


def save_figure(analysis: Analysis, path: Path) -> None:
    from pipeline.plots.criterion import criterion_figure

    s, batch = analysis.selection, analysis.observed.batch
    unprojected = analysis.selector.method.name == "SSTRS"
    spectra = batch.unprojected if unprojected else batch.spectra
    title = f"{analysis.data.y.path.name}: {s.method}"
    figure = criterion_figure(spectra, s.lambdas, s.rank, title, analysis.observed.unit)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=200)


def save_fit(analysis: Analysis, folder: Path) -> None:
    """In the data's own units: Ŷ = intercept + X·coefficients = mean + scores·loadingsᵀ."""
    y, x = analysis.data.y, analysis.data.x
    fit = fit_rank(analysis.observed, analysis.selection.rank)
    factors = [f"factor{k + 1}" for k in range(analysis.selection.rank)]
    loadings = fit.loadings * analysis.scales[:, None]
    y_mean = analysis.center * y.values.mean(axis=0)

    def save(
        name: str, corner: str, rows: list[str], columns: list[str], values: np.ndarray
    ) -> None:
        table = pd.DataFrame(values, columns=columns)
        table.insert(0, corner, rows, allow_duplicates=True)
        write_csv(table, folder / f"{name}.csv")

    if x:
        x_mean = analysis.center * x.values.mean(axis=0)
        coefficients, scores = fit.weights @ loadings.T, (x.values - x_mean) @ fit.weights
        with_intercept = np.vstack([y_mean - x_mean @ coefficients, coefficients])
        save("coefficients", "predictor", ["(Intercept)", *x.names], y.names, with_intercept)
        save("weights", "predictor", x.names, factors, fit.weights)
    else:
        scores = (y.values - y_mean) / analysis.scales @ fit.loadings
    save("loadings", "response", y.names, factors, loadings)
    labels = y.labels or (x and x.labels) or [str(i + 1) for i in range(len(scores))]
    save("scores", "row", labels, factors, scores)


def design_path(study: Path) -> Path:
    return study.with_name(f"{study.stem}-x.csv")


def save_study(analysis: Analysis, path: Path) -> None:
    """A study with this X and noise level, at ranks near the selected one and a range of SNR."""
    s, x = analysis.selection, analysis.data.x
    if not s.sigma > 0:
        raise InputError("the fit leaves no noise to measure, so there is nothing to simulate.")
    ranks = sorted({0, *range(max(s.rank - 1, 1), min(s.rank + 1, s.q, s.m) + 1)})
    observed = [round(weakest_snr(analysis), 2)] if s.rank else []
    own = analysis.selector
    reference = own.reference
    if names_a_file(reference):  # A study's paths start from its own folder.
        file, _, function = reference.rpartition(":")
        reference = f"{os.path.relpath(Path(file).expanduser(), path.parent)}:{function}"
    entry = {"name": reference, **own.options, "label": own.label}
    rivals = [name for name in ("STRS", "TW", "GRS", "BSW-1.3", "AIC", "BIC") if name != own.label]
    lines = [
        f"# With this X and noise level, how often does each selector find the rank? {s.method} "
        "chose",
        f"# {s.rank}"
        + "".join(f", and the weakest factor has an SNR of about {v}" for v in observed)
        + ".",
        "# `rrr run` gives the rates, and `rrr threshold` the weakest factor that each can see.",
        f"name: {json.dumps(path.stem, ensure_ascii=False)}",
        "seed: 1",
        "replicates: 2000",
        "selectors:",
        *(f"  - {line}" for line in [json.dumps(entry), *rivals]),
    ]
    if x:
        # X as it was used, after matching and dropping rows; the names protect every column.
        table = pd.DataFrame(x.values, columns=[f"x{i + 1}" for i in range(len(x.names))])
        write_csv(table, design_path(path))
        design = {"file": design_path(path).name, "center": analysis.center, "keep": ["*"]}
        lines.append(f"design: {json.dumps(design, ensure_ascii=False)}")
    lines += [
        "grid:",
        *([] if x else ["  model: denoising", f"  n: {s.n}"]),
        f"  m: {s.m}",
        f"  sigma: {s.sigma:.4g}",
        f"  r: {ranks}",
        f"  snr: {sorted({*_SNR_GRID, *observed})}   # the weakest factor, relative to the noise",
        "  draw: 0   # list several to vary the other factors too",
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def weakest_snr(analysis: Analysis) -> float:
    """Estimate d_r(XA) / E d_1(PE). Noise lifts a value θ to d, with d² = (θ² + q)(θ² + m)/θ²."""
    s = analysis.selection
    q, m = s.q - s.rank + 1, s.m - s.rank + 1
    half = ((s.singular_values[s.rank - 1] / s.sigma) ** 2 - q - m) / 2
    strength2 = half + np.sqrt(half**2 - q * m) if half > np.sqrt(q * m) else np.sqrt(q * m)
    return float(np.sqrt(strength2) / gaussian_moments(s.q, s.m).d[0])
