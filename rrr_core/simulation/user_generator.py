"""Generators: the paper's model, and a user's function. Each makes data and its truth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rrr_core.base.batch import Batch
from rrr_core.base.design import Design
from rrr_core.base.fit import read_only
from rrr_core.base.inputs import as_matrix
from rrr_core.base.observed import observe
from rrr_core.base.source import Source
from rrr_core.base.streams import replicate_generators, stream_key
from rrr_core.simulation.paper_model.noise import NoiseLaw
from rrr_core.simulation.paper_model.samplers import SAMPLERS
from rrr_core.simulation.paper_model.setting import Setting
from rrr_core.simulation.paper_model.truth import Truth, make_truth

Parameters = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Generated:
    """What a user's generator returned for one replicate."""

    entries: Mapping[str, Any]

    def data(self, batch: Batch, position: int) -> dict[str, Any]:
        return {"x": batch.design.matrix, **self.entries}


# From replicates to their batch and its truth. A user's generator takes one replicate at a time.
Draw = Callable[[range], tuple[Batch, Truth | Generated]]


@dataclass(frozen=True, eq=False)
class PaperModel:
    """All replicates of a setting share X and A, so they come in large batches."""

    noise_laws: Mapping[str, NoiseLaw]
    design: Design | None = None

    def truth(self, parameters: Parameters, seed: int) -> Truth:
        setting = Setting(**parameters)
        return make_truth(setting, seed, self.design, self.noise_laws[setting.noise])

    def prepare(self, parameters: Parameters, sampler: str, seed: int) -> Draw:
        truth = self.truth(parameters, seed)
        noise = self.noise_laws[truth.setting.noise]
        return lambda replicates: (SAMPLERS[sampler](truth, noise, seed, replicates), truth)


@dataclass(frozen=True, eq=False)
class UserGenerator:
    """``f(rng, **parameters)``, called once for each replicate.

    A whole number reaches it as an int, unless its key is among the ``floats``. That does not
    depend on the key's other values, so growing a study never changes a call.
    """

    name: str
    function: Callable[..., Any]
    source: Source
    floats: frozenset[str]

    def prepare(self, parameters: Parameters, sampler: str, seed: int) -> Draw:
        arguments = {name: self._argument(name, value) for name, value in parameters.items()}
        key = stream_key(seed, "generator", arguments)

        def draw(replicates: range) -> tuple[Batch, Generated]:
            (rng,) = replicate_generators(key, replicates)
            entries = _checked(self.function(rng, **arguments))
            rows = {"groups": entries.get("groups"), "ordered": entries.get("ordered", False)}
            observed = observe(entries["y"], entries.get("x"), False, keep_constant=True, **rows)
            batch = replace(observed.in_own_units(), key=key, replicates=replicates, simulated=True)
            return batch, Generated(entries)

        return draw

    def _argument(self, name: str, value: Any) -> Any:
        if isinstance(value, str | bool):
            return value
        return int(value) if value == int(value) and name not in self.floats else float(value)


Generator = PaperModel | UserGenerator


def _checked(result: Any) -> dict[str, Any]:
    """The entries, with those that the built-in metrics read as matrices of matching shapes."""
    if not isinstance(result, Mapping) or result.get("y") is None:
        raise ValueError(f"a generator returns a dict with at least 'y', not {result!r:.80}")
    entries = {name: value for name, value in result.items() if value is not None}
    for name in entries.keys() & {"y", "x", "coefficients", "x_new", "y_new"}:
        entries[name] = as_matrix(entries[name], name)[0]
    n, m = entries["y"].shape
    p = entries["x"].shape[1] if "x" in entries else n
    new = len(entries.get("x_new", entries.get("y_new", [])))
    for name, shape in (("coefficients", (p, m)), ("x_new", (new, p)), ("y_new", (new, m))):
        if name in entries and entries[name].shape != shape:
            raise ValueError(f"'{name}' should have the shape {shape}, not {entries[name].shape}")
    rank = entries.get("rank", 0)
    if np.ndim(rank) or np.asarray(rank).dtype.kind not in "iuf" or rank not in range(2**15):
        raise ValueError(f"'rank' should be a whole number of at least 0, not {rank!r:.40}")
    return {k: read_only(v) if isinstance(v, np.ndarray) else v for k, v in entries.items()}
