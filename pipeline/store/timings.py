"""The costs that workers have measured, kept for the next run. No result depends on them."""

from contextlib import suppress

import numpy as np

from pipeline.store.archive import Store
from pipeline.store.files.encoding import ArraySpec
from pipeline.store.files.lock import Writer
from pipeline.store.files.storage import PRIVATE

TIMINGS = f"{PRIVATE}/timings"
# A byte holds the logarithm of a time, to within 10%. Zero stands for none.
_STEPS_PER_DOUBLING, _SHORTEST = 4, 2.0**-40
_SHAPE = np.dtype(("<u4", 2))


def read_timings(store: Store) -> np.ndarray:
    """Seconds by setting, or NaN: to prepare it, and for one replicate's data and each selector."""
    settings, selectors = store.catalog.requested.shape
    seconds = np.full((settings, 2 + selectors), np.nan)
    data = store.storage.read(TIMINGS) or b""
    with suppress(ValueError, RuntimeError):
        rows, columns = np.frombuffer(data, _SHAPE, 1)[0].tolist()
        steps = _spec(rows, columns).decode(data[_SHAPE.itemsize :])[:settings, : 2 + selectors]
        found = _SHORTEST * 2 ** (steps / _STEPS_PER_DOUBLING)
        seconds[: len(steps), : steps.shape[1]] = np.where(steps > 0, found, np.nan)
    return seconds


def write_timings(writer: Writer, seconds: np.ndarray) -> None:
    steps = np.log2(np.maximum(seconds, 2 * _SHORTEST) / _SHORTEST) * _STEPS_PER_DOUBLING
    encoded = _spec(*seconds.shape).encode(np.nan_to_num(steps).round().clip(0, 255))
    writer.write(TIMINGS, np.array(seconds.shape, "<u4").tobytes() + encoded)


def _spec(rows: int, columns: int) -> ArraySpec:
    return ArraySpec(TIMINGS, ("setting", "part"), (rows, columns), "uint8", 0)
