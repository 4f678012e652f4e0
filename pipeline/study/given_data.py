"""The ``design`` and ``residuals`` sections: an X, and noise, from the user's files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator

from pipeline.study.document import Document
from rrr_core.base.observed import observed_design
from rrr_core.base.source import Source
from rrr_core.simulation.paper_model.model import table_digest
from rrr_core.simulation.paper_model.noise import RESIDUALS, NoiseLaw, resampled_rows


def _as_words(value: Any) -> list[str]:
    return [str(word) for word in (value if isinstance(value, list) else [value])]


_Words = Annotated[list[str], BeforeValidator(_as_words)]


class _FileKeys(BaseModel):
    file: str
    header: bool | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    ignore: list[str] = []
    keep: list[str] = []
    key: _Words = []
    missing: _Words = []
    transpose: bool = False
    encoding: str | None = None


class _DesignKeys(_FileKeys):
    center: bool = True
    factors: _Words = []


@dataclass(frozen=True, eq=False)
class GivenDesign:
    """X as it was read. ``sizes`` has n, p and q, where centring makes n one less than the rows."""

    x: np.ndarray
    center: bool
    sizes: dict[str, int]
    description: str


@dataclass(frozen=True, eq=False)
class GivenResiduals:
    values: np.ndarray
    description: str


def read_design(document: Document, entry: Any) -> GivenDesign:
    keys = document.validate(_DesignKeys, _long_form(entry), ("design",))
    values, description = _read(document, "design", keys)
    try:
        design = observed_design(values, keys.center)
    except ValueError as error:
        raise document.error(("design",), str(error)) from None
    sizes = {"n": design.n, "p": values.shape[1], "q": design.q}
    return GivenDesign(values, keys.center, sizes, description)


def read_residuals(document: Document, entry: Any) -> GivenResiduals:
    keys = document.validate(_FileKeys, _long_form(entry), (RESIDUALS,))
    values, description = _read(document, RESIDUALS, keys)
    if not np.ptp(values, axis=0).any():
        raise document.error((RESIDUALS,), "all rows are the same, so there is no noise to draw.")
    return GivenResiduals(values, description)


def residual_law(values: np.ndarray) -> NoiseLaw:
    return NoiseLaw(RESIDUALS, resampled_rows(values), Source(RESIDUALS, table_digest(values)))


def _long_form(entry: Any) -> Any:
    return {"file": str(entry)} if isinstance(entry, str | Path) else entry


def _read(document: Document, section: str, keys: _FileKeys) -> tuple[np.ndarray, str]:
    from pipeline.readers import Reading, read_table
    from pipeline.readers.layout.factor_columns import as_numbers, coding_notes, with_dummies

    is_design = section == "design"
    given = keys.model_dump(exclude={"file", "center", "transpose"})
    reading = Reading(**given, transposed=keys.transpose, role="x" if is_design else None)
    try:
        table = read_table(document.folder / Path(keys.file).expanduser(), reading)
        reading.check_names([table])
        table.require_complete("Remove that row, or fill it in.")
        table = with_dummies(table) if is_design else as_numbers(table)
    except ValueError as error:
        raise document.error((section,), str(error)) from None
    notes, warnings = coding_notes(table)
    sentences = [table.describe(), *notes, *(f"Warning: {w}" for w in table.warnings + warnings)]
    return table.values, ". ".join(sentence.removesuffix(".") for sentence in sentences)
