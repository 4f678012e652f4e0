"""Try a user's generator on a few settings, to check it and to estimate its cost."""

import inspect
import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pipeline.execution.isolation.current_call import CurrentCall, RunningCall
from pipeline.execution.isolation.sandbox import Died, run_in_sandbox
from pipeline.study.definition import Study
from pipeline.study.grid import as_parameters
from rrr_core.base.captured_warnings import captured_warnings
from rrr_core.selectors.method import Selector
from rrr_core.simulation.evaluation import evaluate
from rrr_core.simulation.metrics import Metric
from rrr_core.simulation.paper_model import cost
from rrr_core.simulation.user_generator import UserGenerator

_MOST_SETTINGS = 8
# Each setting is tried this often, since the first call is slow and a model may fail now and then.
_ATTEMPTS = 3
_BUDGET_SECONDS = 3.0
_PATIENCE_SECONDS = 20.0  # A slower call is left to the workers, which report on it.
# This is the engine's own time for one selector on a batch of one replicate.
_BOOKKEEPING_SECONDS = 1e-4


@dataclass(frozen=True)
class _Tried:
    """``error`` is the last attempt's, if none succeeded. A slow one has no ``entries``."""

    seconds: float = 0.0
    m: int = 1
    q: int = 1
    entries: frozenset[str] | None = frozenset()
    error: str = ""


def check_generator(study: Study, grid: pd.DataFrame, needs_rank: bool) -> None:
    """Refuse a generator that never works, or that lacks what the study asks of it."""
    if not study.generator:
        return
    tried = _try_some(study.generator, study.seed, grid)
    worked = [one for one in tried.values() if not one.error]
    if not worked:
        raise study.document.error(("generator",), next(iter(tried.values())).error)
    if any(one.entries is None for one in worked):
        return
    returned = frozenset().union(*(one.entries or () for one in worked))
    needs = {metric.name: metric.needs for metric in study.metrics}
    needs |= {"the recovery rate": ("rank",)} if needs_rank else {}
    for name, entries in needs.items():
        if lacking := [f"'{entry}'" for entry in entries if entry not in returned]:
            problem = f"{name} needs {study.generator.name} to return {' and '.join(lacking)}."
            raise study.document.error(("generator",), problem)


def replicate_seconds(
    generator: UserGenerator,
    seed: int,
    grid: pd.DataFrame,
    selectors: Sequence[Selector],
    metrics: Sequence[Metric],
    time_methods: bool,
) -> np.ndarray:
    """For each setting, from a power law through those that were tried.

    A run leaves the methods to its workers, where a slow one hands back its work. A plan has no
    workers, and times them here.
    """
    tried = {row: one for row, one in _try_some(generator, seed, grid).items() if not one.error}
    seconds, deadline = {}, time.monotonic() + _BUDGET_SECONDS
    for row, one in tried.items():
        if not time_methods:
            methods = cost.method_seconds(one.m, one.q, selectors, metrics)
            seconds[row] = one.seconds + methods + _BOOKKEEPING_SECONDS * len(selectors)
        elif not seconds or time.monotonic() < deadline:
            parameters = as_parameters(grid.iloc[[row]])[0]
            seconds[row] = _attempt(generator, seed, parameters, selectors, metrics).seconds
    seconds = {row: value for row, value in seconds.items() if value}
    if not seconds:
        return np.full(len(grid), _BOOKKEEPING_SECONDS)
    logs, rows = np.log(list(seconds.values())), list(seconds)
    sizes = np.log1p(grid.select_dtypes("number").abs().to_numpy(dtype=float))
    sizes = sizes - sizes[rows].mean(axis=0)
    # A little ridge, since there may be more keys than settings were tried.
    gram = sizes[rows].T @ sizes[rows] + 0.01 * np.eye(sizes.shape[1])
    fitted = logs.mean() + sizes @ np.linalg.solve(gram, sizes[rows].T @ (logs - logs.mean()))
    return np.exp(np.clip(fitted, logs.min() - 1, logs.max() + 3))


def _try_some(generator: UserGenerator, seed: int, grid: pd.DataFrame) -> dict[int, _Tried]:
    """The first and the last setting, and then others spread between them."""
    spread = np.linspace(0, len(grid) - 1, _MOST_SETTINGS).round().astype(int).tolist()
    rows = list(dict.fromkeys([spread[0], spread[-1], *spread]))
    tried: dict[int, _Tried] = {}
    for row, parameters in zip(rows, as_parameters(grid.iloc[rows]), strict=True):
        if _ATTEMPTS * sum(one.seconds for one in tried.values()) < _BUDGET_SECONDS:
            tried[row] = _remembered(generator, seed, tuple(parameters.items()))
    return tried


@lru_cache(maxsize=256)
def _remembered(generator: UserGenerator, seed: int, parameters: tuple[Any, ...]) -> _Tried:
    return _attempt(generator, seed, dict(parameters), [], [])


def _attempt(
    generator: UserGenerator,
    seed: int,
    parameters: dict[str, Any],
    selectors: Sequence[Selector],
    metrics: Sequence[Metric],
) -> _Tried:
    """In a sandbox, since the driver must outlive a generator that crashes or hangs."""
    results, failure = [], ""
    for replicate in range(_ATTEMPTS):
        arguments = generator, seed, parameters, selectors, metrics, replicate
        try:
            (one,) = run_in_sandbox(_timed_replicate, arguments, _lose_patience)
        except TimeoutError:
            one = _Tried(_PATIENCE_SECONDS, entries=None)
        except Died as death:
            one = _Tried(error=f"{_call_text(generator, parameters)} {death}.")
        if one.error:
            failure = one.error
            continue
        results.append(one)
        if one.seconds > _BUDGET_SECONDS:
            break
    return min(results, key=lambda one: one.seconds, default=_Tried(error=failure))


def _lose_patience(call: RunningCall, seconds: float) -> None:
    if seconds > _PATIENCE_SECONDS:
        raise TimeoutError


def _timed_replicate(
    current: CurrentCall,
    generator: UserGenerator,
    seed: int,
    parameters: dict[str, Any],
    selectors: Sequence[Selector],
    metrics: Sequence[Metric],
    replicate: int,
) -> Iterator[_Tried]:
    draw = generator.prepare(parameters, "", seed)
    # This loads the generator, so that its imports are not timed as a replicate's cost.
    inspect.unwrap(generator.function)
    for selector in selectors:
        selector.method.load()
    with captured_warnings():
        started = time.perf_counter()
        try:
            batch, truth = draw(range(replicate, replicate + 1))
        except (Exception, SystemExit) as error:
            tried = _Tried(error=_describe(generator, parameters, error))
        else:
            evaluate(batch, truth, selectors, metrics)
            seconds, entries = time.perf_counter() - started, frozenset(truth.data(batch, 0))
            tried = _Tried(seconds, batch.spectra.m, batch.spectra.q, entries)
    yield tried


def _call_text(generator: UserGenerator, parameters: dict[str, Any]) -> str:
    arguments = ", ".join(f"{name}={value!r}" for name, value in parameters.items())
    return f"{generator.name}(rng, {arguments})"


def _describe(generator: UserGenerator, parameters: dict[str, Any], error: BaseException) -> str:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.name == generator.name]
    place = f" at line {frames[0].lineno}" if frames else ""
    return f"{_call_text(generator, parameters)} fails{place}: {type(error).__name__}: {error}"
