"""Bring a store up to what a study asks for, computing only what is missing."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import pandas as pd

from pipeline._utils.progress import Progress
from pipeline.errors import InputError, RunError
from pipeline.execution.backends.pool import Connect
from pipeline.execution.dispatch import Driver, describe_settings
from pipeline.execution.in_flight import Tasks
from pipeline.execution.plan import Costs, choose_layout, missing_spans
from pipeline.execution.worker import Job, PackedJob
from pipeline.store.archive import Store, find_store, store_of
from pipeline.store.growth import check_compatible, check_not_superseded, grow
from pipeline.store.layout import Layout, Tile
from pipeline.store.lock import Writer, hold_lock
from pipeline.store.repairs import UNDER_REPAIR, begin_repair, tiles_under_repair
from pipeline.store.shared_data import share_design, share_residuals
from pipeline.store.storage import Location, open_storage
from pipeline.store.superseded import superseded
from pipeline.store.survey import Survey, damaged_tiles, describe_failures, survey
from pipeline.study.definition import Study
from pipeline.study.grid import as_settings, choose_samplers
from pipeline.workflows.stored_methods import StoredMethods
from rrr_core.simulation.evaluation import Status


class Workers:
    """A pool that starts when it is first needed, and can serve several stores in turn."""

    def __init__(self, connect: Connect, progress: Progress, stack: ExitStack) -> None:
        self.progress = progress
        self._connect, self._stack = connect, stack
        self._tasks: Tasks | None = None
        self._checked: PackedJob | None = None

    def tasks(self, job: PackedJob, seconds: float) -> Tasks:
        if self._tasks is None:
            self._tasks = Tasks(self._stack.enter_context(self._connect()), self.progress)
            self._stack.callback(self._tasks.cancel)
        if job != self._checked:
            self._tasks.check_workers(job, seconds)
            self._checked = job
        return self._tasks


@contextmanager
def open_workers(connect: Connect, progress: Progress) -> Iterator[Workers]:
    with ExitStack() as stack:
        yield Workers(connect, progress, stack)


@contextmanager
def open_engine(location: Location, workers: Workers) -> Iterator["Engine"]:
    storage = open_storage(location)
    find_store(storage)  # Refuses a folder that holds something else, before the lock touches it.
    with hold_lock(storage, workers.progress.say) as writer:
        yield Engine(writer, workers)


class Engine:
    """A store whose lock is held."""

    def __init__(self, writer: Writer, workers: Workers) -> None:
        self.writer, self.workers, self.progress = writer, workers, workers.progress
        self.found = find_store(writer.storage)
        self._mended = False

    @property
    def store(self) -> Store:
        if self.found is None:
            raise InputError(f"there is no store at {self.writer.storage.location}.")
        return self.found

    def fill(self, study: Study, grid: pd.DataFrame, replicates: np.ndarray | int) -> None:
        """Compute whatever is missing of each setting's first ``replicates``."""
        self._register(study, grid, np.broadcast_to(replicates, len(grid)))
        if not self._mended:
            self.mend(study)
        catalog = self.store.catalog
        self._check_complete(
            self._complete(self._job(study, catalog.layout, catalog.labels), catalog.wanted)
        )

    def mend(self, study: Study | None) -> None:
        """Recompute the damaged tiles, with all that any study has asked of them."""
        store, catalog, damage = self.store, self.store.catalog, damaged_tiles(self.store)
        self._mended = True
        if not (tiles := sorted({*damage, *tiles_under_repair(store)})):
            return
        methods = StoredMethods.of(catalog, study)
        for tile in tiles:
            if lacking := methods.lacking(catalog, tile):
                files = "*/c.{0}.{1}, */c.{0}.{1}.* and _rrr/tiles/{0}.{1}".format(*tile)
                raise InputError(
                    f"damaged chunks hold results of the plug-in {lacking[0]}, and a store's code "
                    "is never run. Give a study that has it to rrr verify --repair --study. Or "
                    f"give those replicates up, by deleting the store's files {files}."
                )
        for key, problem in (item for problems in damage.values() for item in problems.items()):
            self.progress.say(f"{key} is {problem}; recomputing it.")
        design = share_design(self.writer, catalog.design, catalog.design_centered)
        seed = catalog.attrs["seed"]
        laws = share_residuals(self.writer, catalog.residuals, methods.noise_laws)
        job = Job(self.writer, catalog.layout, seed, methods.selectors, laws, design)
        begin_repair(store, self.writer, list(damage))
        found = self._complete(job, catalog.requested * ~superseded(catalog), tiles)
        if found.cells[Status.PENDING].any():
            self._check_complete(found)
        store.storage.delete(UNDER_REPAIR)

    def _complete(self, job: Job, wanted: np.ndarray, only: list[Tile] | None = None) -> Survey:
        found = survey(self.store, wanted, verify=False, only=only)
        if not found.open_tiles:
            return found
        self._compute(job, wanted, found)
        return survey(self.store, wanted, verify=False, only=only)

    def _register(self, study: Study, grid: pd.DataFrame, replicates: np.ndarray) -> None:
        old = self.found.catalog if self.found else None
        if old:
            check_compatible(old, study, self.writer.storage.location, self._has_results)
            check_not_superseded(old, study, self.writer.storage.location)
        layout = old.layout if old else choose_layout(study, grid)
        rows = old.locate(grid) if old else np.full(len(grid), -1)
        added = self._describe(study, layout, grid[rows < 0])
        rows[rows < 0] = np.arange(len(added)) + (len(old.settings) if old else 0)
        self.found = store_of(
            self.writer.storage, grow(old, study, layout, added, rows, replicates)
        )
        self.found.publish(self.writer)

    def _describe(self, study: Study, layout: Layout, grid: pd.DataFrame) -> pd.DataFrame:
        table = grid.assign(
            sampler=choose_samplers(grid, study.sampler, layout.record),
            snr_given=grid["snr"].notna(),
            d_r=np.nan,
        ).reset_index(drop=True)
        if len(table):
            stored = self.store.catalog.labels if self.found else []
            labels = list(dict.fromkeys([*stored, *(s.label for s in study.selectors)]))
            job = self._job(study, layout, labels).pack()
            seconds = Costs.of(table, [], []).setting
            tasks = self.workers.tasks(job, seconds.sum())
            table[["b0", "snr", "d_r"]] = describe_settings(tasks, job, as_settings(grid), seconds)
        return table

    def _job(self, study: Study, layout: Layout, labels: list[str]) -> Job:
        selectors = {labels.index(selector.label): selector for selector in study.selectors}
        given = study.design
        design = share_design(self.writer, given.x, given.center) if given else None
        residuals = study.residuals.values if study.residuals else None
        laws = share_residuals(self.writer, residuals, study.noise_laws)
        return Job(self.writer, layout, study.seed, selectors, laws, design)

    def _has_results(self, label: str) -> bool:
        catalog = self.store.catalog
        found = survey(self.store, catalog.requested, verify=False)
        finished = found.cells[[Status.DONE, Status.NOT_APPLICABLE], catalog.labels.index(label)]
        return bool(finished.any() or found.damage)

    def _compute(self, job: Job, wanted: np.ndarray, found: Survey) -> None:
        store, packed = self.store, job.pack()
        costs = Costs.of(store.catalog.settings, list(job.selectors.values()), job.layout.record)
        seconds = costs.total(found.unfinished)
        tasks = self.workers.tasks(packed, seconds)
        self.progress.start(int(found.unfinished.sum()), seconds)
        try:
            Driver(
                tasks,
                packed,
                found.open_tiles,
                lambda tile: missing_spans(store, tile, wanted, costs),
                seconds,
            ).run()
        finally:
            self.progress.stop()

    def _check_complete(self, found: Survey) -> None:
        problems = describe_failures(found, self.store.catalog.labels)
        if pending := int(found.cells[Status.PENDING].sum()):
            problems.append(
                f"{pending:,} cells are still pending. Their workers kept dying, as when memory "
                "runs out or a plug-in crashes, or their chunks were damaged. Run the command "
                "again."
            )
        if problems:
            raise IncompleteRun("\n".join(problems))


class IncompleteRun(RunError):
    """The run reached its end, but some cells have no result."""
