"""A study: what to simulate, checked and with its defaults filled in."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from pipeline.config.blocks import Block, read_blocks
from pipeline.config.document import Document, Place, read_document
from pipeline.errors import InputError
from rrr_core.errors import suggest
from rrr_core.extras import EXTRAS
from rrr_core.noise import NoiseLaw, noise_law
from rrr_core.selectors import make_selector
from rrr_core.selectors.method import Selector

MAX_REPLICATES = 10**11  # Over all settings.
MAX_SELECTORS = 200

StudySource = str | os.PathLike[str] | Mapping[str, Any]


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a whole number")
    return value


def _as_list(value: Any) -> Any:
    return [] if value is None else [value] if isinstance(value, str | Mapping) else value


Whole = Annotated[int, BeforeValidator(_not_a_flag)]


class _StudyFile(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str | None = None
    seed: Whole = Field(0, ge=0, lt=2**63)
    replicates: Whole = Field(ge=1)
    selectors: Annotated[list[Any], BeforeValidator(_as_list)]
    grid: Any
    record: Annotated[list[str], BeforeValidator(_as_list)] = []
    sampler: Annotated[
        Literal["auto", "spectral", "full"], BeforeValidator(lambda word: str(word).lower())
    ] = "auto"


@dataclass(frozen=True)
class Study:
    document: Document
    name: str
    seed: int
    replicates: int
    selectors: tuple[Selector, ...]
    blocks: list[Block]
    noise_laws: Mapping[str, NoiseLaw]
    record: tuple[str, ...]
    sampler: str

    def resolved(self) -> dict[str, Any]:
        """The study as plain data that reads back as the same study."""
        resolved = {
            "name": self.name,
            "seed": self.seed,
            "replicates": self.replicates,
            "selectors": [
                {"label": s.label, "name": s.method.name, **s.options} for s in self.selectors
            ],
            "grid": self.document.data["grid"],
            "record": self.record,
            "sampler": self.sampler,
        }
        return json.loads(json.dumps(resolved, default=lambda value: np.asarray(value).tolist()))


def shipped_studies() -> dict[str, Path]:
    """The ready studies by name. They are inside the package in a wheel, beside it in a clone."""
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_study(source: StudySource) -> Study:
    """Read a study from a YAML file, or from a mapping with the same keys."""
    if isinstance(source, Mapping):
        document = Document(source, "study", Path.cwd())
    elif isinstance(source, str | os.PathLike):
        document = read_document(Path(source).expanduser())
    else:
        raise InputError(f"a study is a file's path or a mapping, not {type(source).__name__}.")
    file = document.validate(_StudyFile, document.data)

    noise_laws = {"gaussian": noise_law("gaussian")}

    def name_noise(written: str) -> str:
        law = noise_law(written)
        noise_laws[law.name] = law
        return law.name

    return Study(
        document=document,
        name=file.name or Path(document.name).stem,
        seed=file.seed,
        replicates=file.replicates,
        selectors=_read_selectors(document, file.selectors),
        blocks=read_blocks(document, file.grid, name_noise),
        noise_laws=noise_laws,
        record=_read_record(document, file.record),
        sampler=file.sampler,
    )


def _read_selectors(document: Document, entries: list[Any]) -> tuple[Selector, ...]:
    if not 0 < len(entries) <= MAX_SELECTORS:
        raise document.error(("selectors",), f"list 1 to {MAX_SELECTORS} selectors, as in [STRS].")
    selectors: dict[str, Selector] = {}
    for index, entry in enumerate(entries):
        place: Place = ("selectors", index)
        try:
            selector = _read_selector(entry)
        except ValueError as error:
            raise document.error(place, str(error)) from None
        if selector.label in selectors:
            raise document.error(
                place,
                f"duplicate label '{selector.label}'. Remove one, or give it its own label, as in "
                f"{{name: {selector.method.name}, label: other}}.",
            )
        selectors[selector.label] = selector
    return tuple(selectors.values())


def _read_selector(entry: Any) -> Selector:
    options = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    name, label = options.pop("name", None), options.pop("label", None)
    if not isinstance(name, str):
        raise ValueError("expected a name such as STRS, or {name: STRS, eps: 0.1, label: mine}.")
    if label is not None:
        if not isinstance(label, str | int | float) or not str(label).strip():
            raise ValueError("a label should be a short text.")
        label = " ".join(str(label).split())
        if not label.isprintable():
            raise ValueError("a label cannot hold control characters.")
    return make_selector(name, options, label)


def _read_record(document: Document, names: list[str]) -> tuple[str, ...]:
    for index, name in enumerate(names):
        if name.lower() not in EXTRAS:
            raise document.error(
                ("record", index), f"unknown extra '{name}'. {suggest(name, EXTRAS)}"
            )
    return tuple(name for name in EXTRAS if name in map(str.lower, names))
