"""Bring a store up to what a study asks for, computing only what is missing."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

import numpy as np
import pandas as pd

from pipeline._utils.progress import Progress
from pipeline.errors import InputError, RunError
from pipeline.execution.backends.pool import Connect
from pipeline.execution.dispatch import Dispatcher, describe_settings
from pipeline.execution.in_flight import Tasks
from pipeline.execution.job import Job, PackedJob
from pipeline.execution.plan import Costs, choose_layout, missing_spans
from pipeline.store.archive import LostCatalog, Store, find_store, store_of
from pipeline.store.catalog.contents import Share, Wanted
from pipeline.store.catalog.documents import surviving_chunk_shapes
from pipeline.store.files.lock import Writer, hold_lock
from pipeline.store.files.storage import Location, open_storage
from pipeline.store.layout import Layout, Tile
from pipeline.store.repairs import UNDER_REPAIR, begin_repair, tiles_under_repair
from pipeline.store.shared_data import share_design, share_residuals
from pipeline.store.survey import (
    Survey,
    damaged_tiles,
    describe_failures,
    describe_warnings,
    has_results,
    survey,
)
from pipeline.store.tiles import sample_of_manifests
from pipeline.store.upgrade.migration import migrate, needs_migration
from pipeline.store.upgrade.superseded import superseded
from pipeline.study.definition import Study
from pipeline.study.grid import as_parameters
from pipeline.study.paper_grid import choose_samplers
from pipeline.sweeps.compatibility import check_compatible, check_not_superseded
from pipeline.sweeps.growth import grow
from pipeline.sweeps.recomputation import foreign_tiles
from pipeline.sweeps.stored_parts import StoredMethods
from rrr_core.simulation.evaluation import Status

_RECHECKS = 2


class Workers:
    """A pool that starts when it is first needed, and can serve several stores in turn."""

    def __init__(self, connect: Connect, progress: Progress, stack: ExitStack) -> None:
        self.progress = progress
        self._connect, self._stack = connect, stack
        self._tasks: Tasks | None = None
        self._checked: PackedJob | None = None

    def tasks(self, job: PackedJob, seconds: float) -> Tasks:
        if self._tasks is None:
            pool = self._stack.enter_context(self._connect())
            if pool.dashboard:
                self.progress.say(f"Dashboard: {pool.dashboard}")
            self._tasks = Tasks(pool, self.progress)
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
def open_filler(location: Location, workers: Workers) -> Iterator["Filler"]:
    storage = open_storage(location)
    with suppress(LostCatalog):
        find_store(storage)  # Refuses a folder of something else, before the lock touches it.
    with hold_lock(storage, workers.progress.say) as writer:
        filler = Filler(writer, workers)
        try:
            yield filler
        finally:
            for text in filler.warnings:
                workers.progress.say(text)


class Filler:
    """A store whose lock is held. ``warnings`` describes those that its methods have raised."""

    def __init__(self, writer: Writer, workers: Workers) -> None:
        self.writer, self.workers, self.progress = writer, workers, workers.progress
        self.found: Store | None = None
        self._lost: LostCatalog | None = None
        try:
            self.found = find_store(writer.storage)
        except LostCatalog as error:
            self._lost = error
        self.warnings: list[str] = []
        self._mended = self._disturbed = False

    @property
    def store(self) -> Store:
        if self.found is None:
            raise self._lost or InputError(f"there is no store at {self.writer.storage.location}.")
        return self.found

    def fill(
        self,
        study: Study,
        grid: pd.DataFrame,
        replicates: np.ndarray | int,
        shard: tuple[str, Share] | None = None,
    ) -> None:
        """Compute whatever is missing of each setting's first ``replicates``, or of a shard's."""
        counts = np.broadcast_to(replicates, len(grid))
        if not self._mended:
            self._recover_catalog(study, grid, counts, shard)
        self._register(study, grid, counts, shard)
        if not self._mended:
            self.mend(study)
        catalog = self.store.catalog
        methods = StoredMethods.of(catalog, study)
        job = self._job(methods)
        found = self._complete(job, catalog.wanted)
        for _ in range(_RECHECKS):
            if not (self._disturbed or found.damage):
                break
            # A worker that was taken for dead may have woken, and written over newer results.
            self._disturbed = False
            self.mend(study)
            found = survey(self.store, catalog.wanted, verify=False)
            if found.cells[Status.PENDING].any():
                found = self._complete(job, catalog.wanted)
        self.warnings = describe_warnings(found, catalog.labels)
        self._check_complete(found)

    def upgrade(self, study: Study | None) -> None:
        """Migrate a store of an earlier format. This must come before any other write."""
        if self.found and needs_migration(self.found):
            self.progress.say(f"Migrating {self.writer.storage.location} to the current format.")
            foreign = foreign_tiles(self.found, study, self.progress)
            self.found = migrate(self.found, self.writer, foreign)

    def mend(self, study: Study | None) -> None:
        """Recompute the damaged tiles, with all that any study has asked of them."""
        store, catalog, damage = self.store, self.store.catalog, damaged_tiles(self.store)
        self._mended = True
        if not (tiles := sorted({*damage, *tiles_under_repair(store)})):
            return
        methods = StoredMethods.of(catalog, study)
        for tile in tiles:
            if lacking := methods.lacking(catalog, tile):
                files = "*/c.{0}.{1}, */c.{0}.{1}.*, _rrr/*/c.{0}.{1}.* and _rrr/tiles/{0}.{1}"
                files = files.format(*tile)
                raise InputError(
                    f"damaged chunks hold results of the plug-in {lacking[0]}, and a store's code "
                    "is never run. Give a study that has it to rrr verify --repair --study. Or "
                    f"give those replicates up, by deleting the store's files {files}."
                )
        for key, problem in (item for problems in damage.values() for item in problems.items()):
            self.progress.say(f"{key} is {problem}; recomputing it.")
        job = self._job(methods)
        begin_repair(store, self.writer, list(damage))
        wanted = Wanted(catalog.requested * ~superseded(catalog))
        found = self._complete(job, wanted, tiles)
        if found.cells[Status.PENDING].any():
            self._check_complete(found)
        store.storage.delete(UNDER_REPAIR)

    def _complete(self, job: Job, wanted: Wanted, only: list[Tile] | None = None) -> Survey:
        found = survey(self.store, wanted, verify=False, only=only)
        if not found.open_tiles:
            return found
        self._compute(job, wanted, found)
        return survey(self.store, wanted, verify=False, only=only)

    def _recover_catalog(
        self,
        study: Study,
        grid: pd.DataFrame,
        replicates: np.ndarray,
        shard: tuple[str, Share] | None,
    ) -> None:
        """Replace a lost or foreign catalog by this study's, if the tiles' marks speak for it."""
        storage = self.writer.storage
        if not self._lost and (not self.found or sum(self.found.votes()) >= 0):
            return
        layout = choose_layout(study, grid)
        added, rows = self._describe(study, layout, grid), np.arange(len(grid))
        usual = layout.settings, layout.replicates, layout.selectors
        for chunks in [*surviving_chunk_shapes(storage), usual]:
            catalog = grow(None, study, (*chunks, layout.spectrum), added, rows, replicates, shard)
            rebuilt = store_of(storage, catalog)
            votes = rebuilt.votes()
            if (votes and sum(votes) >= 0) or not sample_of_manifests(storage):
                self.progress.say(
                    "The store's description is damaged; restoring it from the study."
                )
                rebuilt.publish(self.writer)
                self.found, self._lost = rebuilt, None
                return
        if self._lost:
            raise self._lost

    def _register(
        self,
        study: Study,
        grid: pd.DataFrame,
        replicates: np.ndarray,
        shard: tuple[str, Share] | None,
    ) -> None:
        if self.found:
            location = self.writer.storage.location
            check_compatible(self.found.catalog, study, location, partial(has_results, self.found))
            check_not_superseded(self.found.catalog, study, location)
        old = self.found.catalog if self.found else None
        layout = old.layout if old else choose_layout(study, grid)
        rows = old.locate(grid) if old else np.full(len(grid), -1)
        added = self._describe(study, layout, grid[rows < 0].reset_index(drop=True))
        rows[rows < 0] = np.arange(len(added)) + (len(old.settings) if old else 0)
        self.upgrade(study)
        chunks = layout.settings, layout.replicates, layout.selectors, layout.spectrum
        grown = grow(old, study, chunks, added, rows, replicates, shard)
        self.found = store_of(self.writer.storage, grown)
        self.found.publish(self.writer)

    def _describe(self, study: Study, layout: Layout, grid: pd.DataFrame) -> pd.DataFrame:
        """The settings with what follows from them in the paper's model."""
        if study.generator:
            return grid
        table = grid.assign(
            d_r=np.nan,
            sampler=choose_samplers(grid, study.sampler, layout.original),
            snr_given=grid["snr"].notna(),
        )
        if len(table):
            design, residuals = study.design, study.residuals.values if study.residuals else None
            job = Job(
                self.writer,
                layout,
                study.seed,
                share_residuals(self.writer, residuals, study.noise_laws),
                share_design(self.writer, design.x, design.center) if design else None,
            ).pack()
            seconds = Costs.of_papers_model(table, [], []).setting
            tasks = self.workers.tasks(job, seconds.sum())
            parameters = as_parameters(grid)
            table[["b0", "snr", "d_r"]] = describe_settings(tasks, job, parameters, seconds)
        return table

    def _job(self, methods: StoredMethods) -> Job:
        catalog = self.store.catalog
        return Job(
            self.writer,
            catalog.layout,
            catalog.attrs["seed"],
            share_residuals(self.writer, catalog.residuals, methods.noise_laws),
            share_design(self.writer, catalog.design, catalog.design_centered),
            methods.generator,
            methods.selectors,
            methods.metrics,
            methods.time_limit,
        )

    def _compute(self, job: Job, wanted: Wanted, found: Survey) -> None:
        store, catalog, packed = self.store, self.store.catalog, job.pack()
        selectors = [one for column, one in job.selectors.items() if wanted.counts[:, column].any()]
        if job.user_generator:
            costs = Costs.by_trial(
                job.user_generator, job.seed, catalog.grid(), selectors, job.metrics
            )
        else:
            costs = Costs.of_papers_model(catalog.settings, selectors, job.metrics)
        seconds = costs.total(found.unfinished)
        tasks = self.workers.tasks(packed, seconds)
        self.progress.start(int(found.unfinished.sum()), seconds)
        spans_of = partial(missing_spans, store, wanted=wanted, costs=costs)
        dispatcher = Dispatcher(tasks, packed, store.marks, found.open_tiles, spans_of, seconds)
        try:
            dispatcher.run()
        finally:
            self.progress.stop()
        self._disturbed |= dispatcher.found_damage or tasks.health.lost
        tasks.health.lost = False

    def _check_complete(self, found: Survey) -> None:
        problems = describe_failures(found, self.store.catalog.labels)
        if pending := int(found.cells[Status.PENDING].sum()):
            problems.append(
                f"{pending:,} cells are still pending. Their workers kept dying, as when memory "
                "runs out, or their chunks were damaged. Run the command again."
            )
        if not problems and (failed := int(found.cells[Status.FAILED].sum())):
            problems.append(f"{failed:,} cells failed. Run the command again to see why.")
        if problems:
            raise IncompleteRun("\n".join(problems))


class IncompleteRun(RunError):
    """The run reached its end, but some cells have no result."""
