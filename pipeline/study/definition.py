"""A study: what to simulate, checked and with its defaults filled in."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from pipeline.errors import InputError
from pipeline.study.blocks import Block, read_blocks
from pipeline.study.document import Document, Place, read_document
from pipeline.study.given_data import (
    GivenDesign,
    GivenResiduals,
    read_design,
    read_residuals,
    residual_law,
)
from pipeline.study.names import check_names
from pipeline.study.parts.lookup import find_generator, find_metric, find_noise_law, find_selector
from pipeline.study.user_keys import generator_keys
from rrr_core.base.exceptions import suggest
from rrr_core.selectors.method import Selector
from rrr_core.simulation.keys import Key
from rrr_core.simulation.metrics import METRICS, Metric
from rrr_core.simulation.paper_model.noise import RESIDUALS, NoiseLaw, noise_law
from rrr_core.simulation.paper_model.setting import PAPER_KEYS
from rrr_core.simulation.user_generator import UserGenerator

MAX_REPLICATES = 10**11  # This limits the total over all settings.
MAX_SELECTORS = 200
MAX_METRICS = 50

StudySource = str | os.PathLike[str] | Mapping[str, Any]


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a whole number")
    return value


def _seconds(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError("should be a number of seconds, as in 60")
    return value


def _as_list(value: Any) -> Any:
    return [] if value is None else [value] if isinstance(value, str | Mapping) else value


Whole = Annotated[int, BeforeValidator(_not_a_flag)]


class Precision(BaseModel):
    """Replicates until each recovery rate, or each mean ``of`` a metric, has this error."""

    se: float = Field(gt=0, allow_inf_nan=False)
    of: str | None = None
    min: Whole = Field(0, ge=1)
    max: Whole = Field(0, ge=1)


class _Count(BaseModel):
    replicates: Whole = Field(ge=1)


class _StudyFile(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str | None = None
    seed: Whole = Field(0, ge=0, lt=2**63)
    replicates: Any
    selectors: Annotated[list[Any], BeforeValidator(_as_list)]
    grid: Any
    generator: str | None = None
    design: Any = None
    residuals: Any = None
    record: Annotated[list[str], BeforeValidator(_as_list)] = []
    sampler: Annotated[
        Literal["auto", "spectral", "full"], BeforeValidator(lambda word: str(word).lower())
    ] = "auto"
    time_limit: Annotated[float | None, BeforeValidator(_seconds)] = Field(
        None, gt=0, allow_inf_nan=False
    )


@dataclass(frozen=True)
class Study:
    document: Document
    name: str
    seed: int
    replicates: int  # The most for one setting, under a precision rule.
    precision: Precision | None
    selectors: tuple[Selector, ...]
    blocks: list[Block]
    noise_laws: Mapping[str, NoiseLaw]
    metrics: tuple[Metric, ...]
    keys: Mapping[str, Key]
    generator: UserGenerator | None  # None for the paper's model.
    sampler: str
    design: GivenDesign | None
    residuals: GivenResiduals | None
    time_limit: float | None  # Seconds for one method on one replicate.

    @property
    def record(self) -> tuple[str, ...]:
        return tuple(metric.name for metric in self.metrics)

    @property
    def notes(self) -> list[str]:
        """What the user should know about how its files were read."""
        files = [given.description for given in (self.design, self.residuals) if given]
        ties = {(key, tie.text) for block in self.blocks for key, tie in block.ties.items()}
        # A user's key may have been meant as text.
        doubtful = sorted(tie for tie in ties if self.generator and tie[1] in self.keys)
        return [
            *self.document.notes,
            *(f"Read {description}." for description in files),
            *(
                f"{key} takes the value of {other}. For text, write [{other}]."
                for key, other in doubtful
            ),
        ]

    def resolved(self) -> dict[str, Any]:
        """The study as plain data that reads back as the same study."""
        resolved = {
            "name": self.name,
            "seed": self.seed,
            "replicates": self.precision.model_dump(exclude_none=True)
            if self.precision
            else self.replicates,
            "selectors": [
                {"label": s.label, "name": s.reference, **s.options} for s in self.selectors
            ],
            "grid": self.document.data["grid"],
            "record": [m.source.reference if m.source else m.name for m in self.metrics],
            "sampler": self.sampler,
        }
        if self.time_limit:
            resolved["time_limit"] = self.time_limit
        if self.generator:
            resolved["generator"] = self.generator.source.reference
        for key, given in (("design", self.design), (RESIDUALS, self.residuals)):
            if given:
                resolved[key] = self.document.data[key]
        return json.loads(json.dumps(resolved, default=_plain))


def _plain(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else np.asarray(value).tolist()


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
    residuals = None if file.residuals is None else read_residuals(document, file.residuals)
    if residuals:
        noise_laws[RESIDUALS] = residual_law(residuals.values)

    def name_noise(written: str) -> str:
        if residuals and written.strip().lower() == RESIDUALS:
            return RESIDUALS
        law = find_noise_law(written, document.folder)
        if noise_laws.setdefault(law.name, law).source != law.source:
            raise ValueError(f"two different functions are named '{law.name}'. Rename one.")
        return law.name

    generator, keys = _read_generator(document, file)
    if not generator:
        keys["noise"] = replace(keys["noise"], standard_name=name_noise)
    metrics = _read_record(document, file.record, keys, generator)
    replicates, precision = _read_replicates(document, file.replicates, metrics)
    selectors = _read_selectors(document, file.selectors)
    blocks = read_blocks(document, file.grid, keys)
    if residuals and not any(RESIDUALS in block.values.get("noise", []) for block in blocks):
        raise document.error(
            (RESIDUALS,), "no setting uses them. Add 'noise: residuals' to the grid."
        )
    return Study(
        document=document,
        name=file.name or Path(document.name).stem,
        seed=file.seed,
        replicates=replicates,
        precision=precision,
        selectors=selectors,
        blocks=blocks,
        noise_laws=noise_laws,
        metrics=metrics,
        keys=keys,
        generator=generator,
        sampler=file.sampler,
        design=None if file.design is None else read_design(document, file.design),
        residuals=residuals,
        time_limit=file.time_limit,
    )


def _read_generator(
    document: Document, file: _StudyFile
) -> tuple[UserGenerator | None, dict[str, Key]]:
    if file.generator is None:
        return None, dict(PAPER_KEYS)
    for key, unset in (("design", None), ("residuals", None), ("sampler", "auto")):
        if getattr(file, key) != unset:
            raise document.error((key,), "the generator makes all the data, so leave this key out.")
    try:
        plugin = find_generator(file.generator, document.folder)
        keys, floats = generator_keys(plugin, plugin.name, file.grid)
        check_names(keys, [])
    except ValueError as error:
        raise document.error(("generator",), str(error)) from None
    return UserGenerator(plugin.name, plugin, plugin.source, floats), keys


def _read_replicates(
    document: Document, given: Any, metrics: tuple[Metric, ...]
) -> tuple[int, Precision | None]:
    if not isinstance(given, Mapping):
        return document.validate(_Count, {"replicates": given}).replicates, None
    rule = document.validate(Precision, given, ("replicates",))
    means = [k for m in metrics for k, (third, _) in m.variables.items() if third == "selector"]
    if rule.of is None and not 1e-5 <= rule.se < 0.5:
        problem = f"should be at least 0.00001 and less than 0.5, not {rule.se:g}."
        raise document.error(("replicates", "se"), problem)
    if rule.of is not None and rule.of not in means:
        hint = suggest(rule.of, means) if means else "Add it there."
        raise document.error(("replicates", "of"), f"'{rule.of}' is not under record. {hint}")
    if rule.of is not None and not rule.max:
        raise document.error(("replicates", "max"), "give one, since a metric has no bound.")
    # A rate of ½ has the largest variance, so it needs the most replicates.
    rule.max = rule.max or max(math.ceil(0.25 / rule.se**2 - 1e-6), rule.min)
    rule.min = rule.min or min(100, rule.max)
    if rule.min > rule.max:
        raise document.error(("replicates", "min"), f"this is above max, {rule.max}. Lower it.")
    return rule.max, rule


def _read_selectors(document: Document, entries: list[Any]) -> tuple[Selector, ...]:
    if not 0 < len(entries) <= MAX_SELECTORS:
        raise document.error(("selectors",), f"list 1 to {MAX_SELECTORS} selectors, as in [STRS].")
    selectors: dict[str, Selector] = {}
    for index, entry in enumerate(entries):
        place: Place = ("selectors", index)
        try:
            selector = find_selector(entry, document.folder)
        except ValueError as error:
            raise document.error(place, str(error)) from None
        if selector.label in selectors:
            raise document.error(
                place,
                f"duplicate label '{selector.label}'. Remove one, or give it its own label, as in "
                f"{{name: {selector.reference}, label: other}}.",
            )
        selectors[selector.label] = selector
    return tuple(selectors.values())


def _read_record(
    document: Document, names: list[str], keys: Mapping[str, Key], generator: UserGenerator | None
) -> tuple[Metric, ...]:
    """The built-in metrics in their usual order, and then the user's."""
    if len(names) > MAX_METRICS:
        raise document.error(("record",), f"list at most {MAX_METRICS} metrics.")
    metrics: list[Metric] = []
    for index, name in enumerate(names):
        try:
            metrics.append(metric := find_metric(name, document.folder))
            check_names(keys, [one.name for one in metrics if one.source])
            if generator and metric.in_batch and not metric.of_fit:
                raise ValueError(f"{metric.name} is for the built-in generator alone.")
        except ValueError as error:
            raise document.error(("record", index), str(error)) from None
    return (*(m for m in METRICS.values() if m in metrics), *(m for m in metrics if m.source))
