"""Choose a new store's chunks, and estimate what a study will take."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipeline.execution.costs import Costs, Trial
from pipeline.execution.parts import Parts
from pipeline.execution.schedule import piece_seconds
from pipeline.execution.trial import spread_rows, try_settings
from pipeline.store.catalog.documents import COLUMN_CHUNK
from pipeline.store.layout import Layout
from pipeline.study.definition import Study
from rrr_core.simulation.generator import Generator
from rrr_core.simulation.outputs import BOOKKEEPING, Output

_TILE_CELLS = 2**18
_TILE_BYTES = 48 * 2**20
_TILE_SECONDS = 300  # A damaged tile is recomputed whole.
_CHUNK_SELECTORS = 16
# However costly its cells, a tile may hold this many, and a store need not have more tiles.
_FEWEST_TILE_CELLS, _ENOUGH_TILES = 1024, 1000
_SPARE_SETTING = 0.25  # A tile is not given another setting for less than this share of one.
# These compressed sizes were measured on the shipped studies. Ranks shrink to almost nothing.
_RANK_BYTES, _SCORE_BYTES = 0.25, 7
_STORE_BYTES, _SETTING_BYTES, _MANIFEST_BYTES = 100_000, 30, 1000
# The settings to try, the seconds to spend, and those to wait for one call.
BEFORE_A_RUN, FOR_A_PLAN = (4, 0.5, 3.0), (8, 5.0, 30.0)


@dataclass(frozen=True)
class Estimate:
    """What a study would take, from nothing."""

    settings: int
    replicates: int
    core_seconds: float
    tasks: int
    bytes: int
    files: int


def parts_of(study: Study) -> Parts:
    selectors = dict(enumerate(study.selectors))
    return Parts(study.generator, selectors, study.metrics, study.files, study.time_limit)


def with_extra_columns(
    generator: Generator, grid: pd.DataFrame, metrics: Iterable[str]
) -> pd.DataFrame:
    """The settings as a store that starts with these metrics keeps them."""
    return grid.assign(**generator.extra_columns(grid, list(metrics)))


def run_trial(
    parts: Parts, settings: pd.DataFrame, effort: tuple[int, float, float] | None
) -> Trial:
    """Built-in parts need none, since a formula gives their cost."""
    if effort is None or not parts.runs_users_code:
        return Trial(settings[:0])
    tried = settings.iloc[spread_rows(len(settings), effort[0])]
    return Trial(
        tried, try_settings(parts, parts.generator.grid.parameters(tried), *effort[1:], True)
    )


def declared_outputs(parts: Parts, settings: pd.DataFrame) -> list[Output]:
    lengths = parts.generator.index_lengths(settings)
    return [
        replace(one, length=lengths.get(one.index, one.length)) for one in parts.declared_outputs
    ]


def choose_chunks(study: Study, settings: pd.DataFrame, trial: Trial) -> tuple[int, int, int]:
    """Chunks that are few enough for a file quota, small enough to rewrite, and can grow."""
    count, parts = len(study.selectors), parts_of(study)
    width = math.ceil(count / math.ceil(count / _CHUNK_SELECTORS))
    outputs = _expected(parts, settings, trial, (1, 1, 1)).outputs
    cell_bytes = count + sum(np.dtype(one.dtype).itemsize * _numbers(one, count) for one in outputs)
    total = len(settings) * study.replicates
    quick = _TILE_SECONDS / trial.costs(parts, settings).replicate.mean()
    affordable = max(quick, total / _ENOUGH_TILES, _FEWEST_TILE_CELLS)
    cells = int(min(_TILE_CELLS, _TILE_BYTES / cell_bytes, affordable, max(total, _TILE_CELLS / 4)))
    cells = max(cells, 1)
    # A small study may be the pilot of a large one, so spare room goes to both directions.
    replicates = math.ceil(study.replicates * math.sqrt(max(cells / total, 1)))
    replicates = math.ceil(replicates / math.ceil(replicates / cells))
    return math.ceil(cells / replicates - _SPARE_SETTING), replicates, width


def estimate(study: Study, settings: pd.DataFrame, trial: Trial, workers: int) -> Estimate:
    parts, count = parts_of(study), len(study.selectors)
    layout = _expected(parts, settings, trial, choose_chunks(study, settings, trial))
    costs: Costs = trial.costs(parts, settings)
    seconds = costs.total(np.full(len(settings), study.replicates))
    tiles = math.ceil(len(settings) / layout.settings) * math.ceil(
        study.replicates / layout.replicates
    )
    pieces = math.ceil(seconds / piece_seconds(seconds / 2, workers))
    sizes = {"selector": count, **layout.lengths}
    chunks = sum(
        math.prod(
            math.ceil(sizes[dim] / step)
            for dim, step in zip(spec.dims[2:], spec.chunks[2:], strict=True)
        )
        for spec in layout.results.values()
    )
    scores = [one for one in layout.outputs if one.name not in (kept.name for kept in BOOKKEEPING)]
    cell_bytes = _RANK_BYTES * count + _SCORE_BYTES * sum(_numbers(one, count) for one in scores)
    fixed_bytes = _STORE_BYTES + _SETTING_BYTES * len(settings) + _MANIFEST_BYTES * tiles
    total = len(settings) * study.replicates
    return Estimate(
        settings=len(settings),
        replicates=total,
        core_seconds=seconds,
        tasks=tiles if pieces <= tiles and not parts.runs_users_code else 2 * max(pieces, tiles),
        bytes=int(fixed_bytes + total * cell_bytes),
        files=tiles * (chunks + 1) + _catalog_files(study, settings, layout),
    )


def _expected(
    parts: Parts, settings: pd.DataFrame, trial: Trial, chunks: tuple[int, int, int]
) -> Layout:
    found = (output for one in trial.results for output in one.outputs)
    return Layout(*chunks).with_outputs([*declared_outputs(parts, settings), *found])


def _numbers(output: Output, selectors: int) -> int:
    """For one replicate."""
    return max(output.length, 1) * (selectors if output.per_selector else 1)


def _catalog_files(study: Study, settings: pd.DataFrame, layout: Layout) -> int:
    columns = len(settings.columns) - len(study.generator.grid.unused(settings))
    columns += len(["setting", "selector", *layout.lengths])
    chunks = (columns + len(["planned", "requested"])) * math.ceil(len(settings) / COLUMN_CHUNK)
    documents = columns + len(layout.results) + len(["root", "private group", "archive"])
    return chunks + documents
