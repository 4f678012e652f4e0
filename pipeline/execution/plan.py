"""Choose a store's chunks, and cut the missing work into pieces by estimated cost."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.execution import trial
from pipeline.execution.pieces import Piece, Span
from pipeline.store.archive import Store
from pipeline.store.catalog.contents import Wanted, layout_of, longest_spectrum
from pipeline.store.catalog.documents import COLUMN_CHUNK, unused_keys
from pipeline.store.layout import Layout, Tile
from pipeline.store.survey import wanted_status
from pipeline.study.definition import Study
from pipeline.study.grid import as_parameters
from pipeline.study.paper_grid import choose_samplers
from pipeline.sweeps.growth import study_attrs
from rrr_core.selectors.method import Selector
from rrr_core.simulation.evaluation import Status, is_unfinished
from rrr_core.simulation.metrics import Metric
from rrr_core.simulation.paper_model import cost
from rrr_core.simulation.user_generator import UserGenerator

_TILE_CELLS = 2**18
_TILE_BYTES = 48 * 2**20
_TILE_SECONDS = 300  # A damaged tile is recomputed whole.
# A piece is long beside the scheduler's cost for a task, and short beside a job's wall time.
_PIECE_SECONDS = 0.2, 4.0
_WORKERS_PER_DRIVER = 128  # Past this, pieces lengthen so that the driver keeps up.
_CHUNK_SELECTORS = 16
# However costly its cells, a tile may hold this many, and a store need not have more tiles.
_FEWEST_TILE_CELLS, _ENOUGH_TILES = 1024, 1000
_SPARE_SETTING = 0.25  # A tile is not given another setting for less than this share of one.
_PIECES_LEFT_PER_WORKER = 6
_LONGEST_STRETCH = 1.3  # A piece may grow by this factor, rather than leave a sliver of its span.
# These compressed sizes were measured on the shipped studies. Ranks shrink to almost nothing.
_RANK_BYTES, _SCORE_BYTES = 0.25, 7
_STORE_BYTES, _SETTING_BYTES, _MANIFEST_BYTES = 100_000, 30, 1000


@dataclass(frozen=True)
class Costs:
    """Estimated core-seconds for each setting: to prepare it, and for one replicate."""

    setting: np.ndarray
    replicate: np.ndarray

    @classmethod
    def of_study(cls, study: Study, grid: pd.DataFrame, time_methods: bool = False) -> "Costs":
        methods = study.selectors, study.metrics
        if study.generator:
            return cls.by_trial(study.generator, study.seed, grid, *methods, time_methods)
        samplers = choose_samplers(grid, study.sampler, study.record)
        return cls.of_papers_model(grid.assign(sampler=samplers), *methods)

    @classmethod
    def by_trial(
        cls,
        generator: UserGenerator,
        seed: int,
        grid: pd.DataFrame,
        selectors: Sequence[Selector],
        metrics: Sequence[Metric],
        time_methods: bool = False,
    ) -> "Costs":
        seconds = trial.replicate_seconds(generator, seed, grid, selectors, metrics, time_methods)
        return cls(np.zeros(len(grid)), seconds)

    @classmethod
    def of_papers_model(
        cls, settings: pd.DataFrame, selectors: Sequence[Selector], metrics: Sequence[Metric]
    ) -> "Costs":
        n, m, p, q, r = (settings[key].to_numpy(float) for key in "nmpqr")
        spectral = (settings["sampler"] == "spectral").to_numpy()
        spikes = np.where(settings["gamma"] > 0, np.minimum(q, m), r)
        return cls(
            cost.setting_seconds(n, m, p, q),
            cost.replicate_seconds(n, m, q, spikes, spectral, selectors, metrics),
        )

    def total(self, replicates: np.ndarray) -> float:
        return float(self.replicate @ replicates + self.setting @ (replicates > 0))


@dataclass(frozen=True)
class Estimate:
    """What a study would take, from nothing."""

    settings: int
    replicates: int
    samplers: list[str]
    core_seconds: float
    tasks: int
    bytes: int
    files: int


def choose_layout(study: Study, grid: pd.DataFrame) -> Layout:
    """Chunks that are few enough for a file quota, small enough to rewrite, and can grow."""
    spectrum = 1 if study.generator else longest_spectrum(grid)
    width = math.ceil(len(study.selectors) / math.ceil(len(study.selectors) / _CHUNK_SELECTORS))
    attrs = study_attrs(study)
    one_cell = layout_of(attrs, (1, 1, len(study.selectors), spectrum))
    cell_bytes = sum(spec.blank().nbytes for spec in one_cell.arrays.values())
    total = len(grid) * study.replicates
    quick = _TILE_SECONDS / Costs.of_study(study, grid).replicate.mean()
    affordable = max(quick, total / _ENOUGH_TILES, _FEWEST_TILE_CELLS)
    cells = int(min(_TILE_CELLS, _TILE_BYTES / cell_bytes, affordable, max(total, _TILE_CELLS / 4)))
    # A small study may be the pilot of a large one, so spare room goes to both directions.
    replicates = math.ceil(study.replicates * math.sqrt(max(cells / total, 1)))
    replicates = math.ceil(replicates / math.ceil(replicates / cells))
    settings = math.ceil(cells / replicates - _SPARE_SETTING)
    return layout_of(attrs, (settings, replicates, width, spectrum))


def estimate(study: Study, grid: pd.DataFrame, workers: int) -> Estimate:
    layout = choose_layout(study, grid)
    seconds = Costs.of_study(study, grid, time_methods=True).total(
        np.full(len(grid), study.replicates)
    )
    tiles = math.ceil(len(grid) / layout.settings) * math.ceil(study.replicates / layout.replicates)
    pieces = math.ceil(seconds / piece_seconds(seconds / 2, workers))
    depth = math.ceil(len(study.selectors) / layout.selectors)
    chunks = sum(depth if "selector" in spec.dims else 1 for spec in layout.arrays.values())
    scores = [layout.arrays[k] for metric in layout.record for k in layout.variables(metric)]
    widths = {"selector": len(study.selectors), "j": layout.spectrum, "replicate": 1}
    score_count = sum(widths[spec.dims[-1]] for spec in scores)
    cell_bytes = _RANK_BYTES * len(study.selectors) + _SCORE_BYTES * score_count
    fixed_bytes = _STORE_BYTES + _SETTING_BYTES * len(grid) + _MANIFEST_BYTES * tiles
    total = len(grid) * study.replicates
    return Estimate(
        settings=len(grid),
        replicates=total,
        samplers=[]
        if study.generator
        else sorted(set(choose_samplers(grid, study.sampler, study.record))),
        core_seconds=seconds,
        tasks=tiles if pieces <= tiles else 2 * pieces,
        bytes=int(fixed_bytes + total * cell_bytes),
        files=tiles * (chunks + 1) + _catalog_files(study, grid, layout),
    )


def piece_seconds(seconds_left: float, workers: int) -> float:
    """How long a piece should be. They shorten near the end, so that workers finish together."""
    shortest, longest = _PIECE_SECONDS
    longest *= max(workers / _WORKERS_PER_DRIVER, 1)
    share = seconds_left / (_PIECES_LEFT_PER_WORKER * max(workers, 1))
    return float(np.clip(share, shortest, longest))


def missing_spans(store: Store, tile: Tile, wanted: Wanted, costs: Costs) -> Iterator[Span]:
    """The tile's unfinished cells, as runs of replicates that lack the same selectors."""
    catalog, layout = store.catalog, store.catalog.layout
    status = wanted_status(store.reader(tile), wanted)
    missing, has_result = is_unfinished(status), (status == Status.DONE.value).any(axis=2)
    offsets = np.flatnonzero(missing.any(axis=(0, 2)))
    rows, first = offsets + layout.rows(tile).start, tile[1] * layout.replicates
    settings, samplers = as_parameters(catalog.grid(rows)), catalog.samplers(rows)
    changes = (missing[:, :, 1:] != missing[:, :, :-1]).any(axis=0)
    for offset, row, setting, sampler in zip(offsets, rows, settings, samplers, strict=True):
        edges = [0, *(np.flatnonzero(changes[offset]) + 1).tolist(), missing.shape[2]]
        for start, stop in zip(edges, edges[1:], strict=False):  # noqa: RUF007
            if columns := tuple(np.flatnonzero(missing[:, offset, start]).tolist()):
                replicates = range(first + start, first + stop)
                seconds = float(costs.setting[row]), float(costs.replicate[row])
                proven = tuple(column for column in columns if has_result[column, offset])
                yield Span(int(row), setting, sampler, replicates, columns, *seconds, proven)


def cut(tile: Tile, spans: Iterable[Span], seconds: Callable[[], float]) -> Iterator[Piece]:
    """Pack spans into pieces of about ``seconds()``, splitting those that are too long."""
    held: list[Span] = []
    room = seconds()
    for span in spans:
        while span.replicates:
            # Preparing a setting again for every piece must not outweigh the replicates.
            count = math.ceil(max(room, span.setup_seconds) / span.replicate_seconds)
            if len(span.replicates) < _LONGEST_STRETCH * count:
                count = len(span.replicates)
            held.append(span._replace(replicates=span.replicates[:count]))
            span = span._replace(replicates=span.replicates[count:])
            room -= held[-1].seconds
            if room <= 0:
                yield Piece(tile, held)
                held, room = [], seconds()
    if held:
        yield Piece(tile, held)


def _catalog_files(study: Study, grid: pd.DataFrame, layout: Layout) -> int:
    derived = (
        0 if study.generator else len(["d_r", "sampler", "snr_given"]) - len(unused_keys(grid))
    )
    columns = len(study.keys) + derived + len(["setting", "selector"])
    chunks = (columns + len(["planned", "requested"])) * math.ceil(len(grid) / COLUMN_CHUNK)
    documents = columns + len(layout.results) + len(["root", "private group", "archive"])
    return chunks + documents
