"""Undo the rotations of the band model, in lanes. `samplers/lift.py` has the same in NumPy."""

import numpy as np

from rrr_core.base.arrays import Floats, Ints
from rrr_core.kernels import LANES
from rrr_core.kernels.band import draw_in_lanes, fill_factor
from rrr_core.kernels.compilation import kernel, routine
from rrr_core.kernels.lanes import empty_lanes, fma, lanes_of, load, store
from rrr_core.kernels.matrices import contiguous, gather, multiply, orthonormalise, scatter


def rotate_band(
    stream: tuple[int, range, int, Floats],
    top: Ints,
    band: Ints,
    spikes: Floats,
    sides: tuple[Floats, Floats],
    normals: tuple[Floats, Floats, Floats],
    tall: bool,
) -> Floats:
    """Each replicate's matrix, or NaN where a basis could not be completed precisely.

    ``sides`` are the signal's short and long vectors, and ``normals`` complete the three bases.
    """
    (size, long), width = (len(side) for side in sides), len(top)
    out = np.empty((len(stream[1]), *((long, size) if tall else (size, long))))
    work = (
        *(empty_lanes(rows, long) for rows in (top.shape[1], size, size)),
        empty_lanes(*top.shape),
        empty_lanes(size, width + 1),
        *(empty_lanes(size, size) for _ in range(2)),
    )
    given = map(contiguous, (spikes, *sides, *normals))
    _rotate_band(draw_in_lanes(*stream), top, band, tall, *given, *work, out)
    return out


@kernel
def _rotate_band(
    drawn: Floats,
    top: Ints,
    band: Ints,
    tall: bool,
    spikes: Floats,
    short_side: Floats,
    long_side: Floats,
    for_top: Floats,
    for_right: Floats,
    for_left: Floats,
    long_basis: Floats,
    right: Floats,
    matrix: Floats,
    dense_top: Floats,
    factor: Floats,
    left: Floats,
    product: Floats,
    out: Floats,
) -> None:
    for group in range(len(drawn)):
        numbers, first, width = drawn[group], group * LANES, len(top)
        for i in range(len(spikes)):
            store(numbers, top[i, i], load(numbers, top[i, i]) + spikes[i])
        fill_factor(numbers, top, band, factor)
        for i in range(width):
            for j in range(top.shape[1]):
                store(
                    dense_top, (i, j), lanes_of(0.0) if top[i, j] < 0 else load(numbers, top[i, j])
                )
        _complete(long_side, for_top, first, long_basis)
        multiply(dense_top, long_basis, right)
        gather(for_right, first, right[width:], True)
        orthonormalise(right, 0, len(right))
        _complete(short_side, for_left, first, left)
        for i in range(len(left)):
            for j in range(len(left)):
                total = lanes_of(0.0)
                for k in range(j, min(j + width + 1, len(left))):
                    total = fma(load(left, (k, i)), load(factor, (k, k - j)), total)
                store(product, (i, j), total)
        multiply(product, right, matrix)
        scatter(matrix, first, out, tall)


@routine
def _complete(fixed: Floats, normals: Floats, first: int, basis: Floats) -> None:
    given = fixed.shape[1]
    for i in range(given):
        for t in range(len(fixed)):
            store(basis, (i, t), fixed[t, i])
    gather(normals, first, basis[given:], True)
    orthonormalise(basis, given, len(basis))
