"""Hand a user's X to the workers through the store, since it may be too large for every task."""

import io
from dataclasses import dataclass

import numpy as np

from pipeline.store.lock import Writer
from pipeline.store.storage import PRIVATE, Storage
from rrr_core.design import Design
from rrr_core.observed import observed_design

KEY = f"{PRIVATE}/design.npy"


@dataclass(frozen=True)
class SharedDesign:
    center: bool

    def load(self, storage: Storage) -> Design:
        return observed_design(np.load(io.BytesIO(storage.read(KEY) or b"")), self.center)


def share_design(writer: Writer, x: np.ndarray | None, center: bool) -> SharedDesign | None:
    """Workers need X before the catalog exists, to describe the first settings."""
    if x is None:
        return None
    file = io.BytesIO()
    np.save(file, np.ascontiguousarray(x))
    if writer.storage.read(KEY) != file.getvalue():
        writer.write(KEY, file.getvalue())
    return SharedDesign(center)
