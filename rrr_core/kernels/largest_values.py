"""The largest squared singular value of each matrix under several weightings, in lanes."""

from rrr_core.base.arrays import Floats
from rrr_core.kernels import LANES
from rrr_core.kernels.compilation import kernel, routine
from rrr_core.kernels.lanes import empty_lanes, fma, lanes_of, load, store, where
from rrr_core.kernels.matrices import contiguous, fill_gram, gather
from rrr_core.kernels.tridiagonal import reduce_dense

_QUARTERINGS = 27  # Quartering an interval this often leaves 2⁻⁵⁴ of it.


def largest_squares(matrices: Floats, row_weights: Floats, column_weights: Floats) -> Floats:
    """(weightings, matrices). Each weighting is a row of both, and scales rows and columns."""
    count, rows, columns = matrices.shape
    size, long = sorted((rows, columns))
    weights = (column_weights, row_weights) if rows > columns else (row_weights, column_weights)
    work = *(empty_lanes(size, long) for _ in range(2)), empty_lanes(size, size)
    out = empty_lanes(len(row_weights), -(-count // LANES))
    arrays = map(contiguous, (matrices, *weights))
    _largest_squares(*arrays, *work, empty_lanes(size), empty_lanes(size), out)
    return out.reshape(len(out), -1)[:, :count]


@kernel
def _largest_squares(
    matrices: Floats,
    short: Floats,
    long: Floats,
    wide: Floats,
    weighted: Floats,
    gram: Floats,
    d: Floats,
    e2: Floats,
    out: Floats,
) -> None:
    for group in range(out.shape[1]):
        gather(matrices, group * LANES, wide, matrices.shape[1] > matrices.shape[2])
        for pair in range(len(out)):
            for i in range(len(wide)):
                for j in range(wide.shape[1]):
                    store(weighted, (i, j), load(wide, (i, j)) * (short[pair, i] * long[pair, j]))
            fill_gram(weighted, gram)
            reduce_dense(gram, d, e2)
            _find_largest(gram, d, e2)
            store(out, (pair, group), load(d, 0))


@routine
def _find_largest(tridiagonal: Floats, d: Floats, e2: Floats) -> None:
    """Leave it in d[0]. A bound is above it if the bound less the matrix has positive pivots.

    Three bounds are tried at once, since each pivot must wait for a division.
    """
    low = width = lanes_of(0.0)
    for i in range(len(d)):
        store(d, i, load(tridiagonal, (i, 0)))
        store(e2, i, load(tridiagonal, (i, 1)) * load(tridiagonal, (i, 1)) if i else lanes_of(0.0))
        width += load(d, i)
    width = width * 1.000001
    for _ in range(_QUARTERINGS):
        width = 0.25 * width
        x, y, z = low + width, fma(width, 2.0, low), fma(width, 3.0, low)
        a = b = c = lanes_of(1.0)
        for i in range(len(d)):
            a = where(a > 0.0, (x - load(d, i)) - load(e2, i) / a, -1.0)
            b = where(b > 0.0, (y - load(d, i)) - load(e2, i) / b, -1.0)
            c = where(c > 0.0, (z - load(d, i)) - load(e2, i) / c, -1.0)
        low = where(a > 0.0, low, where(b > 0.0, x, where(c > 0.0, y, z)))
    store(d, 0, low)
