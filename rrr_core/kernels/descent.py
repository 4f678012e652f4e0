"""Block coordinate descent for the row-sparse fit, one problem at a time and not in lanes.

Inside, each factor is a row, so that every inner loop runs along memory.
"""

import math

import numpy as np

from rrr_core.base.arrays import Floats
from rrr_core.kernels.compilation import helper, summing_kernel

_ORTHOGONAL = 1e-14  # The cosine below which two rows need no rotation.
_NULL = 1e-24  # A squared length this far below the largest is rounding.


def descend(
    predictors: Floats,
    y: Floats,
    b: Floats,
    v: Floats,
    lasso: float,
    ridge: float,
    tol: float,
    max_sweeps: int,
) -> tuple[Floats, Floats, int]:
    """Lower ‖Y − XBVᵀ‖²/2 + lasso·Σ‖row of B‖ + ridge·‖B‖²/2, where ``predictors`` is Xᵀ.

    It stops when no row's step moves the fit by ``tol``·‖Y‖. It gives B, V and the sweeps used.
    """
    x, responses, b, v = (np.array(a, order="C") for a in (predictors, y.T, b.T, v.T))
    fitted, sweeps = b @ x, np.zeros(1, np.int64)
    work = np.empty_like(fitted), np.empty_like(v), np.empty(len(b))
    numbers = float(lasso), float(ridge), float(tol * np.linalg.norm(y)), int(max_sweeps)
    _descend(x, np.vecdot(x, x), responses, b, v, fitted, *numbers, *work, sweeps)
    return b.T, v.T, int(sweeps[0])


@summing_kernel
def _descend(
    x: Floats,
    squares: Floats,
    y: Floats,
    b: Floats,
    v: Floats,
    fitted: Floats,
    lasso: float,
    ridge: float,
    small: float,
    max_sweeps: int,
    residual: Floats,
    cross: Floats,
    work: Floats,
    sweeps: np.ndarray,
) -> None:
    while sweeps[0] < max_sweeps:
        sweeps[0] += 1
        for k in range(len(b)):
            for i in range(x.shape[1]):
                residual[k, i] = -fitted[k, i]
            for response in range(len(y)):
                _add(residual[k], v[k, response], y[response])
            _add(fitted[k], 1.0, residual[k])  # For the moment, `fitted` holds YV.
        largest = _sweep(x, squares, b, residual, lasso, ridge, work)
        for k in range(len(b)):
            _add(fitted[k], -1.0, residual[k])
            for response in range(len(y)):
                cross[k, response] = _dot(fitted[k], y[response])
        _orthogonalise(cross, b, fitted)
        _set_directions(cross, v, b, fitted, work)
        if largest <= small * small and sweeps[0] > 1:
            return


@helper
def _sweep(
    x: Floats,
    squares: Floats,
    b: Floats,
    residual: Floats,
    lasso: float,
    ridge: float,
    pull: Floats,
) -> float:
    """Minimise over each predictor's coefficients in turn. It gives the largest squared step."""
    largest = 0.0
    for j in range(len(x)):
        for k in range(len(b)):
            pull[k] = _dot(x[j], residual[k]) + squares[j] * b[k, j]
        length = math.sqrt(_dot(pull, pull))
        factor = (1 - lasso / length) / (squares[j] + ridge) if length > lasso else 0.0
        moved = 0.0
        for k in range(len(b)):
            step = factor * pull[k] - b[k, j]
            if step != 0:
                b[k, j] = factor * pull[k]
                _add(residual[k], -step, x[j])
                moved += step * step
        largest = max(largest, moved * squares[j])
    return largest


@helper
def _orthogonalise(cross: Floats, b: Floats, fitted: Floats) -> None:
    """Make the rows of (XB)ᵀY orthogonal by Jacobi rotations of the factors.

    No rotation changes the penalty. The factors stay rotated, so the next call has little to do.
    """
    for _ in range(30):
        rotated = False
        for k in range(len(cross)):
            for other in range(k):
                first, second = _dot(cross[k], cross[k]), _dot(cross[other], cross[other])
                shared = _dot(cross[k], cross[other])
                if abs(shared) <= _ORTHOGONAL * math.sqrt(first) * math.sqrt(second):
                    continue
                ratio = (second - first) / (2 * shared)
                tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.hypot(1.0, ratio))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                _rotate(cross[k], cross[other], cosine, cosine * tangent)
                _rotate(b[k], b[other], cosine, cosine * tangent)
                _rotate(fitted[k], fitted[other], cosine, cosine * tangent)
                rotated = rotated or min(first, second) > _NULL * max(first, second)
        if not rotated:
            return


@helper
def _set_directions(cross: Floats, v: Floats, b: Floats, fitted: Floats, sizes: Floats) -> None:
    """The best V has the directions of those rows. A factor that has vanished keeps its own."""
    largest = 0.0
    for k in range(len(v)):
        sizes[k] = _dot(cross[k], cross[k])
        largest = max(largest, sizes[k])
    for k in range(len(v)):
        if sizes[k] > _NULL * largest:
            _assign(v[k], 1 / math.sqrt(sizes[k]), cross[k])
    for k in range(len(v)):
        if sizes[k] <= _NULL * largest:
            _assign(b[k], 0.0, b[k])
            _assign(fitted[k], 0.0, fitted[k])
            for other in range(len(v)):
                if other < k or sizes[other] > _NULL * largest:
                    _add(v[k], -_dot(v[k], v[other]), v[other])
            length = math.sqrt(_dot(v[k], v[k]))
            _assign(v[k], 1 / length if length > 1e-4 else 0.0, v[k])


@helper
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@helper
def _add(to: Floats, factor: float, values: Floats) -> None:
    for i in range(len(to)):
        to[i] += factor * values[i]


@helper
def _assign(to: Floats, factor: float, values: Floats) -> None:
    for i in range(len(to)):
        to[i] = factor * values[i]


@helper
def _rotate(one: Floats, other: Floats, cosine: float, sine: float) -> None:
    for i in range(len(one)):
        one[i], other[i] = cosine * one[i] - sine * other[i], sine * one[i] + cosine * other[i]
