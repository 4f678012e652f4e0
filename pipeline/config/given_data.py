"""The ``design`` section: an X from the user's file, in place of a drawn one."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from pipeline.config.document import Document
from rrr_core.observed import observed_design


class _DesignKeys(BaseModel):
    file: str
    center: bool = True
    header: bool | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    ignore: list[str] = []
    keep: list[str] = []


@dataclass(frozen=True, eq=False)
class GivenDesign:
    """X as it was read. ``sizes`` has n, p and q, where centring makes n one less than the rows."""

    x: np.ndarray
    center: bool
    sizes: dict[str, int]
    description: str

    @property
    def sha256(self) -> str:
        shape = repr(self.x.shape).encode()
        return hashlib.sha256(shape + (self.x + 0.0).astype("<f8").tobytes()).hexdigest()


def read_design(document: Document, entry: Any) -> GivenDesign:
    from pipeline.tables import Reading, read_table

    entry = {"file": str(entry)} if isinstance(entry, str | Path) else entry
    keys = document.validate(_DesignKeys, entry, ("design",))
    reading = Reading(keys.header, keys.decimal, keys.sheet, None, keys.ignore, keys.keep)
    try:
        table = read_table(document.folder / Path(keys.file).expanduser(), reading)
        reading.check_names([table])
        table.require_complete("Remove that row, or fill it in.")
        design = observed_design(table.values, keys.center)
    except ValueError as error:
        raise document.error(("design",), str(error)) from None
    sizes = {"n": design.n, "p": table.values.shape[1], "q": design.q}
    return GivenDesign(table.values, keys.center, sizes, table.describe())
