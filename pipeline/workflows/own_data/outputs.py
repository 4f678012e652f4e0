"""Files that follow from an analysis: a figure, and the fit."""

from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.results.tables import write_csv
from pipeline.workflows.own_data.selection import Analysis
from rrr_core._base.design import column_norms
from rrr_core.fitting.least_squares import fit_rank

FIT_FILES = ("coefficients.csv", "weights.csv", "loadings.csv", "scores.csv")


def save_figure(analysis: Analysis, path: Path) -> None:
    from pipeline.plots.scree import criterion_figure

    s, batch = analysis.selection, analysis.observed.batch
    unprojected = analysis.selector.method.name == "SSTRS"
    spectra = batch.unprojected if unprojected else batch.spectra
    title = f"{analysis.data.y.path.name}: {s.method}"
    figure = criterion_figure(spectra, s.lambdas, s.rank, title, analysis.observed.unit)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=200)


def save_fit(analysis: Analysis, folder: Path) -> None:
    """In the data's own units: Ŷ = intercept + X·coefficients = mean + scores·loadingsᵀ.

    Covariates get coefficients of their own, and the scores are free of them.
    """
    y, x, covariates = analysis.data.y, analysis.data.x, analysis.data.covariates
    scales, partialling = analysis.observed.scales, analysis.observed.batch.rows.partialling
    fit = fit_rank(analysis.observed, analysis.selection.rank)
    factors = [f"factor{k + 1}" for k in range(analysis.selection.rank)]
    loadings = fit.loadings * scales[:, None]

    def save(
        name: str, corner: str, rows: list[str], columns: list[str], values: np.ndarray
    ) -> None:
        table = pd.DataFrame(values, columns=columns)
        table.insert(0, corner, rows, allow_duplicates=True)
        write_csv(table, folder / f"{name}.csv")

    def adjusted(values: np.ndarray) -> np.ndarray:
        return partialling.residuals(values) if partialling else values

    if x:
        coefficients, scores = fit.weights @ loadings.T, adjusted(x.values) @ fit.weights
        z = covariates.values if covariates else np.empty((len(scores), 0))
        intercept, effects = _regress(y.values - x.values @ coefficients, z, analysis.center)
        names = ["(Intercept)", *x.names, *(covariates.names if covariates else [])]
        table = np.vstack([intercept, coefficients, effects])
        save("coefficients", "predictor", names, y.names, table)
        save("weights", "predictor", x.names, factors, fit.weights)
    else:
        scores = adjusted(y.values) / scales @ fit.loadings
    save("loadings", "response", y.names, factors, loadings)
    labels = y.labels or (x and x.labels) or [str(i + 1) for i in range(len(scores))]
    save("scores", "row", labels, factors, scores)


def _regress(y: np.ndarray, z: np.ndarray, center: bool) -> tuple[np.ndarray, np.ndarray]:
    """The intercept and the least-squares coefficients, whatever the units of Z's columns."""
    y_mean, z_mean, lengths = center * y.mean(axis=0), center * z.mean(axis=0), column_norms(z)
    lengths[lengths == 0] = 1
    effects = np.linalg.lstsq((z - z_mean) / lengths, y - y_mean)[0] / lengths[:, None]
    return y_mean - z_mean @ effects, effects
