"""The parameters of the paper's model. Each is a key of the grid, and is declared here alone."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, NamedTuple, get_type_hints

import numpy as np

from rrr_core.base.exceptions import suggest
from rrr_core.base.streams import stream_key
from rrr_core.simulation.keys import REQUIRED, GridSchema, Key, Rule
from rrr_core.simulation.paper_model.strengths import standard_strengths

_MODELS = ("regression", "denoising")


def _standard_model(written: str) -> str:
    if written.lower() not in _MODELS:
        raise ValueError(f"unknown model '{written}'. {suggest(written, _MODELS)}")
    return written.lower()


def _lists_other_than_r(c: Mapping[str, Any]) -> Any:
    listed = np.char.count(c["strengths"].astype(str), ":") + 1
    return (listed > 1) & (listed != c["r"])


def _size(label: str) -> Key:
    return Key("whole", label, "a whole number from 1 to the limit of 1,000,000", 1, 1e6)


_strength = partial(Key, "number", description="a number from 0 to 1e50", low=0, high=1e50)
_fraction = partial(Key, "number", description="at least 0 and below 1", low=0, high=1 - 1e-12)

_SUPPORT_RULES: tuple[Rule, ...] = (
    (lambda c: c["support"] > c["p"], "A has only p = {p} rows, so not {support}."),
    (
        lambda c: (c["support"] > 0) & (c["support"] < c["r"]),
        "{support} rows cannot have rank r = {r}. Leave such settings out with "
        "'where: r <= support'.",
    ),
    (lambda c: (c["support"] > 0) & (c["gamma"] > 0), "gamma fills every row of A. Give only one."),
)
_STRENGTHS_RULES: tuple[Rule, ...] = (
    (_lists_other_than_r, "'{strengths}' should list r = {r} ratios."),
    (
        lambda c: (c["strengths"] != "random") & (c["gamma"] > 0),
        "gamma changes the singular values too. Give only one.",
    ),
)
_SUPPORT = Key("whole", "Non-zero rows of A", "from 0, for all rows, to p", 0, 1e6)
_STRENGTHS = Key("text", "Strengths of the factors", standard_name=standard_strengths)


class Setting(NamedTuple):
    """One point of a grid. Exactly one of ``b0`` and ``snr`` sets the signal's strength."""

    n: Annotated[int, _size("Rows n")]
    m: Annotated[int, _size("Responses m")]
    p: Annotated[int, _size("Predictors p")]
    q: Annotated[int, _size("Rank q of X")]
    r: Annotated[int, Key("whole", "True rank r", "a whole number from 0 to min(q, m)", 0, 1e6)]
    b0: Annotated[float | None, _strength("Signal scale b0")] = None
    snr: Annotated[float | None, _strength("SNR")] = None
    eta: Annotated[float, _fraction("Correlation η")] = 0.0
    sigma: Annotated[
        float, Key("number", "Noise level σ", "a number from 1e-50 to 1e50", 1e-50, 1e50)
    ] = 1.0
    noise: Annotated[str, Key("text", "Noise")] = "gaussian"
    model: Annotated[str, Key("text", "Model", standard_name=_standard_model)] = "regression"
    gamma: Annotated[float, _fraction("Gamma")] = 0.0
    beta: Annotated[float, Key("number", "Beta", "a number from 0 to 100", 0, 100)] = 1.0
    draw: Annotated[int, Key("whole", "Draw", "a whole number from 0 to 1e12", 0, 1e12)] = 0
    support: Annotated[int, replace(_SUPPORT, rules=_SUPPORT_RULES, optional=True)] = 0
    strengths: Annotated[str, replace(_STRENGTHS, rules=_STRENGTHS_RULES, optional=True)] = "random"

    def key(self, seed: int, purpose: str, common: frozenset[str] = frozenset()) -> int:
        """The key of this setting's random stream for one purpose, without the ``common`` keys."""
        # Defaults are left out so that a new parameter does not change existing streams.
        given = {
            name: value if isinstance(value, str) else float(value)
            for name, value in zip(self._fields, self, strict=True)
            if value is not None and value != self._field_defaults.get(name) and name not in common
        }
        return stream_key(seed, purpose, given)


PAPER_KEYS: dict[str, Key] = {
    name: replace(hint.__metadata__[0], default=Setting._field_defaults.get(name, REQUIRED))
    for name, hint in get_type_hints(Setting, include_extras=True).items()
}
PAPER_GRID = GridSchema(
    list(PAPER_KEYS),
    optional={name: key.default for name, key in PAPER_KEYS.items() if key.optional},
    derived_when={"b0": ["snr_given", True], "snr": ["snr_given", False]},
    variant="sampler",
    true_rank="r",
)
