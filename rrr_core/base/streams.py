"""Random streams that are found by name, so that no draw depends on the order of work."""

import hashlib
import json
from collections.abc import Iterator

import numpy as np


def stream_key(*names: object) -> int:
    """A 128-bit key for a sequence of JSON values."""
    text = json.dumps(names, sort_keys=True, separators=(",", ":"))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16], "little")


def frozen_generator(*names: object) -> np.random.RandomState:
    """A generator for fixed quantities. NumPy promises never to change RandomState's draws."""
    return np.random.RandomState(np.random.PCG64(stream_key(*names)))


def replicate_generators(key: int, replicates: range) -> Iterator[np.random.Generator]:
    """An independent Philox stream for each replicate."""
    for replicate in replicates:
        yield np.random.Generator(np.random.Philox(key=key, counter=[0, 0, 0, replicate]))
