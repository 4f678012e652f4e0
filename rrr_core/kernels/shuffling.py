"""Shuffle columns in lanes, in the orders that sorting the raw bits of NumPy's Philox gives."""

from functools import lru_cache

import numpy as np

from rrr_core._base.arrays import Floats, Ints
from rrr_core.kernels import LANES
from rrr_core.kernels.compilation import helper, kernel
from rrr_core.kernels.lanes import (
    Lanes,
    empty_lanes,
    get_flat,
    lane_numbers,
    load,
    reinterpret,
    set_flat,
    store,
    where,
)
from rrr_core.kernels.matrices import contiguous

# Of Philox4x64-10 (Salmon, Moraes, Dror and Shaw, 2011).
_MULTIPLIERS = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
_KEY_STEPS = 0x9E3779B97F4A7C15, 0xBB67AE8584CAA73B
_ROUNDS = 10
_LOW, _HALF = np.uint64(0xFFFFFFFF), np.uint64(32)


def shuffle_rows(matrices: Floats, key: int, replicates: range, number: int) -> Floats:
    """Shuffle within each row, by the ``number``-th stretch of each replicate's stream."""
    _, rows, size = matrices.shape
    words = key % 2**64, key >> 64
    keys = [
        [(w + i * step) % 2**64 for w, step in zip(words, _KEY_STEPS, strict=True)]
        for i in range(_ROUNDS)
    ]
    out, mask = np.empty(matrices.shape), np.uint64(2 ** size.bit_length() - 1)
    stream = np.array(keys, np.uint64), replicates.start, number * rows * size
    work = empty_lanes(size + 8, dtype=np.uint64)
    _shuffle(contiguous(matrices), *stream, _sorting_network(size), mask, work, out)
    return out


@lru_cache(maxsize=8)
def _sorting_network(size: int) -> Ints:
    """The pairs that Batcher's merge exchange compares, whatever the values."""
    pairs, places = [np.empty((0, 2), int)], np.arange(size)
    top = p = 2 ** (size - 1).bit_length() // 2
    while p:
        q, r, distance = top, 0, p
        while distance:
            chosen = places[(places + distance < size) & (places & p == r)]
            pairs.append(np.c_[chosen, chosen + distance])
            q, r, distance = q // 2, p, q - p
        p //= 2
    return np.concatenate(pairs)


@kernel
def _shuffle(
    matrices: Floats,
    keys: np.ndarray,
    first: int,
    skipped: int,
    network: Ints,
    mask: np.uint64,
    work: np.ndarray,
    out: Floats,
) -> None:
    count, rows, size = matrices.shape
    for start in range(0, count, LANES):
        replicates = lane_numbers() + (first + start)
        for row in range(rows):
            block, offset = divmod(skipped + row * size, 4)
            for i in range(0, offset + size, 4):
                words = _philox(keys, block + i // 4 + 1, replicates)
                for t in range(4):
                    store(work, i + t, words[t])
            # Each place rides in the last bits of its word. Floats compare fastest everywhere.
            for i in range(size):
                store(work, i, ((load(work, offset + i) >> 2) & ~mask) | i)
            for step in range(len(network)):
                i, j = get_flat(network, 2 * step), get_flat(network, 2 * step + 1)
                one, other = reinterpret(load(work, i)), reinterpret(load(work, j))
                store(work, i, reinterpret(where(one < other, one, other)))
                store(work, j, reinterpret(where(one > other, one, other)))
            for lane in range(min(LANES, count - start)):
                origin = ((start + lane) * rows + row) * size
                for i in range(size):
                    place = np.int64(get_flat(work, i * LANES + lane) & mask)
                    set_flat(out, origin + i, get_flat(matrices, origin + place))


@helper
def _philox(keys: np.ndarray, block: int, replicates: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    b = c = replicates & 0
    a, d = b + block, replicates
    for step in range(_ROUNDS):
        high_a, low_a = _wide_product(a, _MULTIPLIERS[0])
        high_c, low_c = _wide_product(c, _MULTIPLIERS[1])
        a, b, c, d = high_c ^ b ^ keys[step, 0], low_c, high_a ^ d ^ keys[step, 1], low_a
    return a, b, c, d


@helper
def _wide_product(x: Lanes, y: np.uint64) -> tuple[Lanes, Lanes]:
    """Both halves of a 128-bit product, from the 32-bit products that processors have in lanes."""
    x_low, x_high, y_low, y_high = x & _LOW, x >> _HALF, y & _LOW, y >> _HALF
    lowest = x_low * y_low
    middle = x_high * y_low + (lowest >> _HALF)
    other = x_low * y_high + (middle & _LOW)
    return x_high * y_high + (middle >> _HALF) + (other >> _HALF), (other << _HALF) | (
        lowest & _LOW
    )
