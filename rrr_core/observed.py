"""Turn a user's Y and X into a batch of one replicate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rrr_core.arrays import Floats
from rrr_core.batch import Batch
from rrr_core.design import EPS, Design, column_norms, remove_mean, squares
from rrr_core.spectra import without_rounding_noise


@dataclass(frozen=True, eq=False)
class Observed:
    """Checked and factorised data. The batch holds Y / ``unit``, whose squares cannot overflow."""

    batch: Batch
    unit: float


def observe(y: ArrayLike, x: ArrayLike | None, center: bool) -> Observed:
    """Check, centre and factorise the data once, for any number of selectors."""
    responses, precision = as_matrix(y, "y")
    rows = len(responses)
    if center and rows < 2:
        raise ValueError("centring needs at least 2 rows. Give more rows, or turn centring off.")
    design = Design(rows - center) if x is None else observed_design(x, center, rows)

    unit = float(np.ldexp(1.0, np.frexp(np.abs(responses).max())[1] - 1))
    responses = responses / unit
    tolerance = max(EPS * max(64, 8 * np.sqrt(max(responses.shape))), 2 * precision)
    floor = tolerance**2 * squares(responses[None])
    data = (remove_mean(responses) if center else responses)[None]
    spectra = without_rounding_noise(design.spectra(data), floor)
    return Observed(Batch(spectra, design, lambda: data, rounding_floor=float(floor[0])), unit)


def observed_design(x: ArrayLike, center: bool, rows: int | None = None) -> Design:
    """The design for a user's X. Centring leaves it one row fewer."""
    predictors, precision = as_matrix(x, "x")
    if rows is not None and len(predictors) != rows:
        raise ValueError(f"y has {rows} rows but x has {len(predictors)}. They must match.")
    scales = column_norms(predictors)
    design = Design.of(remove_mean(predictors) if center else predictors, scales, precision)
    if design.q == 0:
        raise ValueError(f"x has rank 0: every column is {'constant' if center else 'zero'}.")
    return design


def as_matrix(data: ArrayLike, name: str) -> tuple[Floats, float]:
    """A finite float64 matrix, and the relative precision of the type it came in."""
    if np.ma.is_masked(data):
        raise ValueError(f"{name} has masked values. Remove or fill those rows.")
    try:
        given = np.asarray(data)
        if given.dtype.kind in "cmM":
            raise TypeError(f"its type is {given.dtype}")
        matrix = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a table of real numbers: {error}.") from None
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(f"{name} must have rows and columns, but its shape is {given.shape}.")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(
            f"{name}[{row}, {column}] is {matrix[row, column]}. Remove or fill that row."
        )
    return matrix, max(EPS, float(np.finfo(given.dtype).eps) if given.dtype.kind == "f" else 0)
