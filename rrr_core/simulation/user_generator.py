"""A user's function as a generator."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrr_core.base.source import Source
from rrr_core.base.streams import ReplicateStreams, replicate_generators, stream_key
from rrr_core.selectors.method import Selector
from rrr_core.selectors.user_methods import IMMUTABLE, private_copy
from rrr_core.simulation.generator import Generator, Parameters, PreparedSetting, Replicates, Unmade
from rrr_core.simulation.keys import GridSchema, Key
from rrr_core.simulation.metrics import Metric
from rrr_core.simulation.user_replicates import SharedDesign, UserReplicates
from rrr_core.simulation.watch import DATA, GivenUp, Watch

_LARGEST_BATCH = 256
_BATCH_BYTES = 2**21  # A batch's own arrays stay in cache.


@dataclass(frozen=True, eq=False)
class UserGenerator(Generator):
    """``f(rng, **keys)`` gives a replicate. ``f(setting_rng, **keys)`` gives such a function.

    The second kind ``prepares`` each setting. A whole number reaches either as an int, unless its
    key is among the ``floats``. That does not depend on the key's other values, so growing a study
    never changes a call.
    """

    name: str
    function: Callable[..., Any]
    source: Source
    seed: int
    keys: Mapping[str, Key]
    floats: frozenset[str] = frozenset()
    prepares: bool = False
    common: frozenset[str] = frozenset()

    @property
    def title(self) -> str:  # type: ignore[override]
        return f"the generator {self.name}"

    @property
    def grid(self) -> GridSchema:
        literals = {name: key.literals for name, key in self.keys.items() if key.literals}
        return GridSchema(list(self.keys), literals=literals)

    @property
    def runs_users_code(self) -> bool:
        return True

    def definition(self) -> dict[str, Any]:
        definition = {"name": self.name, "source_sha256": self.source.sha256}
        return {"generator": definition, "grid_keys": list(self.keys)}

    def load(self) -> None:
        inspect.unwrap(self.function)

    def prepare(self, parameters: Parameters) -> PreparedSetting:
        return _Prepared(self, {name: self._argument(name, parameters[name]) for name in self.keys})

    def is_smooth_in(self, key: str) -> bool:
        return not self.prepares or key in self.common

    def _argument(self, name: str, value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return value
        return int(value) if float(value).is_integer() and name not in self.floats else float(value)


class _Prepared(PreparedSetting):
    def __init__(self, generator: UserGenerator, arguments: dict[str, Any]) -> None:
        self.arguments, self.design = arguments, SharedDesign() if generator.prepares else None
        seeding = {k: v for k, v in arguments.items() if k not in generator.common}
        self.key = stream_key(generator.seed, "generator", seeding)
        self.streams = ReplicateStreams(self.key)
        self.setting_rng: np.random.Generator | None = None
        self.previous: Mapping[str, Any] = {}
        self.mutable: set[str] = set()
        function, has_lists = generator.function, list in map(type, arguments.values())
        self.make = lambda rng: function(rng, **(deepcopy(arguments) if has_lists else arguments))
        if generator.prepares:
            (self.setting_rng,) = replicate_generators(stream_key(self.key, "setting"), range(1))
            self.make = self.make(self.setting_rng)
            if not callable(self.make):
                raise ValueError(
                    "a generator that takes setting_rng returns a function of rng, which makes one "
                    f"replicate. This one returned {self.make!r:.60}"
                )
            self.setting_state = _position(self.setting_rng)

    def batch_size(self, selectors: Sequence[Selector], metrics: Sequence[Metric]) -> int:
        return _LARGEST_BATCH

    def draw(self, numbers: range, watch: Watch) -> Iterator[Replicates | Unmade]:
        held: list[Mapping[str, Any]] = []
        self.size, enter = 0, watch.entrance(DATA)
        for number in numbers:
            failure = None
            try:
                enter(number)
                held.append(self._kept(self.make(self.streams.at(number))))
            except (Exception, SystemExit) as error:
                failure = error
            if held and (failure or self.size > _BATCH_BYTES or number == numbers[-1]):
                stop = number + (failure is None)
                yield self._replicates(range(stop - len(held), stop), held)
                held, self.size = [], 0
            if isinstance(failure, GivenUp):
                yield Unmade(range(number, numbers.stop), failure)
                return
            if failure:
                yield Unmade(range(number, number + 1), failure)

    def _replicates(self, numbers: range, held: list[Mapping[str, Any]]) -> Replicates | Unmade:
        if self.setting_rng and _position(self.setting_rng) != self.setting_state:
            problem = (
                "a replicate drew from setting_rng, so its data would depend on the order of work. "
                "Draw from the inner function's rng."
            )
            return Unmade(numbers, ValueError(problem))
        return UserReplicates(numbers, self.key, self.arguments, held, self.design, self.mutable)

    def _kept(self, result: Any) -> Mapping[str, Any]:
        """A copy of the entries, since the function may fill the same arrays again."""
        if type(result) is not dict and not isinstance(result, Mapping):
            advice = " Name the first argument setting_rng to prepare a setting." * callable(result)
            raise ValueError(
                f"a generator returns a dict of entries, such as {{'y': y, 'x': x}}, not "
                f"{result!r:.60}.{advice}"
            )
        entries, is_prepared = {}, self.design is not None
        for name, value in result.items():
            if type(value) is not np.ndarray:
                if type(value) not in IMMUTABLE:
                    value = private_copy(value)
                    self.mutable.add(name)
                entries[name] = value
            elif is_prepared and _is_same(value, self.previous.get(name)):
                entries[name] = self.previous[name]
            else:
                entries[name] = kept = value.copy("K")
                kept.setflags(write=False)
                self.size += kept.nbytes
        if type(rank := entries.get("rank")) is not int or not 0 <= rank < 2**15:
            _check_rank(rank)
        self.previous = entries
        return entries


def _is_same(array: np.ndarray, other: Any) -> bool:
    alike = type(other) is np.ndarray and (other.shape, other.dtype) == (array.shape, array.dtype)
    # The first entry tells most arrays apart.
    return (
        alike
        and array.size > 0
        and array.dtype != object
        and array.item(0) == other.item(0)
        and bool((array == other).all())
    )


def _position(rng: np.random.Generator) -> tuple[Any, ...]:
    state: Any = rng.bit_generator.state
    return *state["state"]["counter"].tolist(), state["buffer_pos"], state["has_uint32"]


def _check_rank(rank: Any) -> None:
    if rank is None:
        return
    is_number = not np.ndim(rank) and np.asarray(rank).dtype.kind in "iuf"
    if not (is_number and 0 <= rank < 2**15 and rank == int(rank)):
        raise ValueError(
            f"'rank' is the true rank, so it should be a whole number of at least 0, not "
            f"{rank!r:.40}. Give any other entry another name."
        )
