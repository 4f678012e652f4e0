"""Files that follow from an analysis: a figure, and the fit."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.analysis.fitted import Fitted
from pipeline.analysis.selection import Analysis
from pipeline.readers import Table
from pipeline.results.tables import write_csv
from rrr_core import RankWarning
from rrr_core.fitting.decompositions import unprojected

FIT_FILES = ("coefficients.csv", "weights.csv", "loadings.csv", "scores.csv")
PREDICTIONS = "predictions.csv"


def save_figure(analysis: Analysis, path: Path) -> None:
    from pipeline.plots.scree import criterion_figure

    s, batch = analysis.selection, analysis.observed.batch
    spectra = unprojected(batch) if analysis.selector.method.name == "SSTRS" else batch.spectra
    title = f"{analysis.data.y.path.name}: {s.method}"
    figure = criterion_figure(spectra, s.lambdas, s.rank, title, analysis.observed.unit)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=200)


def predictions(fitted: Fitted, new: Table) -> pd.DataFrame:
    """``new`` has the predictors, and then the covariates."""
    values = fitted.predict(*np.hsplit(new.values, [len(fitted.factors.weights)]))
    labels = new.labels or [str(row + 1) for row in range(len(values))]
    return named_table("row", labels, fitted.data.y.names, values)


def save_fit(fitted: Fitted, folder: Path, predicted: pd.DataFrame | None = None) -> None:
    y, x, covariates = fitted.data.y, fitted.data.x, fitted.data.covariates
    factors = fitted.factor_names
    tables = {
        "loadings": named_table("response", y.names, factors, fitted.loadings),
        "scores": named_table("row", fitted.row_labels, factors, fitted.scores),
    }
    if x:
        intercept, effects = fitted.intercept_and_effects
        names = ["(Intercept)", *x.names, *(covariates.names if covariates else [])]
        values = np.vstack([intercept, fitted.coefficients, effects])
        tables["coefficients"] = named_table("predictor", names, y.names, values)
        tables["weights"] = named_table("predictor", x.names, factors, fitted.factors.weights)
    if predicted is not None:
        write_csv(predicted, folder / PREDICTIONS)
    elif (folder / PREDICTIONS).exists():
        warnings.warn(f"{folder / PREDICTIONS} is from an earlier fit.", RankWarning, stacklevel=2)
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")


def named_table(
    corner: str, rows: list[str], columns: list[str], values: np.ndarray
) -> pd.DataFrame:
    table = pd.DataFrame(values, columns=columns)
    table.insert(0, corner, rows, allow_duplicates=True)
    return table
