"""Bring a store up to what a study asks for, computing only what is missing."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pipeline.errors import InputError, RunError
from pipeline.execution.costs import Trial
from pipeline.execution.dispatch import Dispatcher, describe_settings
from pipeline.execution.job import Job, remove_filed_jobs
from pipeline.execution.parts import Parts
from pipeline.execution.schedule import missing_spans
from pipeline.store.archive import LostCatalog, Store, find_store, store_of
from pipeline.store.catalog.contents import Catalog, Share, Wanted
from pipeline.store.catalog.documents import surviving_chunk_shapes
from pipeline.store.failures import describe_failures
from pipeline.store.files.lock import Writer, hold_lock
from pipeline.store.files.storage import Location, open_storage
from pipeline.store.layout import Tile
from pipeline.store.manifest import sample_of_manifests
from pipeline.store.repairs import UNDER_REPAIR, begin_repair, tiles_under_repair
from pipeline.store.survey import Survey, check_all, describe_warnings, has_results, survey
from pipeline.store.upgrade.migration import migrate, needs_migration
from pipeline.store.upgrade.superseded import superseded
from pipeline.study.definition import Study
from pipeline.sweeps.compatibility import check_compatible, check_not_superseded
from pipeline.sweeps.growth import grow
from pipeline.sweeps.recomputation import foreign_tiles
from pipeline.sweeps.sizing import (
    BEFORE_A_RUN,
    choose_chunks,
    declared_outputs,
    parts_of,
    run_trial,
    with_extra_columns,
)
from pipeline.sweeps.stored_parts import lacking_plugins, stored_parts
from pipeline.sweeps.workers import Workers
from rrr_core.simulation.outputs import Output, Status

_RECHECKS = 2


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
            with suppress(RunError, OSError):
                writer.confirm()
                remove_filed_jobs(storage)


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
        self._trial: Trial | None = None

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
        parts = stored_parts(catalog, study)
        assert parts is not None
        found = self._complete(parts, catalog.wanted)
        for _ in range(_RECHECKS):
            if not (self._disturbed or found.damage):
                break
            # A worker that was taken for dead may have woken, and written over newer results.
            self._disturbed = False
            self.mend(study)
            found = survey(self.store, catalog.wanted, verify=False)
            if found.cells[Status.PENDING].any():
                found = self._complete(parts, catalog.wanted)
        self.warnings = describe_warnings(found, catalog.labels)
        self._check_complete(found)

    def add_outputs(self, outputs: Iterable[Output]) -> None:
        if (catalog := self.store.catalog.with_outputs(outputs)) is not self.store.catalog:
            self._publish(catalog)

    def upgrade(self, study: Study | None) -> None:
        """Migrate a store of an earlier format. This must come before any other write."""
        if self.found and needs_migration(self.found):
            self.progress.say(f"Migrating {self.writer.storage.location} to the current format.")
            foreign = foreign_tiles(self.found, study, self.progress)
            self.found = migrate(self.found, self.writer, foreign)

    def mend(self, study: Study | None) -> None:
        """Recompute the damaged tiles, with all that any study has asked of them."""
        if (checked := check_all(self.store)).outputs:  # The catalog is older than its tiles.
            self.add_outputs(checked.outputs)
            checked = check_all(self.store)
        store, catalog, damage = self.store, self.store.catalog, checked.damage
        self._mended = True
        if not (tiles := sorted({*damage, *tiles_under_repair(store)})):
            return
        parts = stored_parts(catalog, study)
        for tile in tiles:
            if lacking := lacking_plugins(parts, catalog, tile):
                files = "*/c.{0}.{1}, */c.{0}.{1}.*, _rrr/*/c.{0}.{1}.* and _rrr/tiles/{0}.{1}"
                files = files.format(*tile)
                raise InputError(
                    f"damaged chunks hold results of the plug-in {lacking[0]}, and a store's code "
                    "is never run. Give a study that has it to rrr verify --repair --study. Or "
                    f"give those replicates up, by deleting the store's files {files}."
                )
        for key, problem in (item for problems in damage.values() for item in problems.items()):
            self.progress.say(f"{key} is {problem}; recomputing it.")
        assert parts is not None
        begin_repair(store, self.writer, list(damage))
        wanted = Wanted(catalog.requested * ~superseded(catalog))
        found = self._complete(parts, wanted, tiles)
        if found.cells[Status.PENDING].any():
            self._check_complete(found)
        store.storage.delete(UNDER_REPAIR)

    def _complete(self, parts: Parts, wanted: Wanted, only: list[Tile] | None = None) -> Survey:
        found = survey(self.store, wanted, verify=False, only=only)
        if not found.open_tiles:
            return found
        self._compute(parts, wanted, found)
        return survey(self.store, wanted, verify=False, only=only)

    def _recover_catalog(
        self,
        study: Study,
        grid: pd.DataFrame,
        replicates: np.ndarray,
        shard: tuple[str, Share] | None,
    ) -> None:
        """Replace a lost or foreign catalog by this study's, if most tiles match that."""
        storage = self.writer.storage
        if not self._lost and (not self.found or sum(self.found.votes()) >= 0):
            return
        added, rows = self._describe(study, grid, study.record), np.arange(len(grid))
        usual = self._choose_chunks(study, added)
        for chunks in [*surviving_chunk_shapes(storage), usual]:
            catalog = grow(None, study, chunks, added, rows, replicates, shard)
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
        metrics = old.layout.original if old else study.record
        rows = old.locate(grid) if old else np.full(len(grid), -1)
        added = self._describe(study, grid[rows < 0].reset_index(drop=True), metrics)
        rows[rows < 0] = np.arange(len(added)) + (len(old.settings) if old else 0)
        self.upgrade(study)
        chunks = old.chunks if old else self._choose_chunks(study, added)
        self._publish(grow(old, study, chunks, added, rows, replicates, shard))

    def _publish(self, catalog: Catalog) -> None:
        self.found = store_of(self.writer.storage, catalog)
        self.found.publish(self.writer)

    def _describe(self, study: Study, grid: pd.DataFrame, metrics: Iterable[str]) -> pd.DataFrame:
        """The settings with what their generator derives from them."""
        generator = study.generator
        table = with_extra_columns(generator, grid, metrics)
        if len(table) and generator.derived:
            job = Job(self.writer, parts := Parts(generator)).pack()
            seconds = Trial(table[:0]).costs(parts, table).setting
            tasks, parameters = (
                self.workers.tasks(job, seconds.sum()),
                generator.grid.parameters(table),
            )
            table[list(generator.derived)] = describe_settings(tasks, job, parameters, seconds)
        return table

    def _choose_chunks(self, study: Study, settings: pd.DataFrame) -> tuple[int, ...]:
        return choose_chunks(study, settings, self._tried(parts_of(study), settings))

    def _tried(self, parts: Parts, settings: pd.DataFrame) -> Trial:
        if self._trial is None:
            self._trial = run_trial(
                parts, settings, BEFORE_A_RUN if self.workers.isolated else None
            )
        return self._trial

    def _compute(self, parts: Parts, wanted: Wanted, found: Survey) -> None:
        settings = self.store.catalog.settings
        self.add_outputs(declared := declared_outputs(parts, settings))
        asked = {
            column: one for column, one in parts.selectors.items() if wanted.counts[:, column].any()
        }
        running = replace(parts, selectors=asked)
        costs = self._tried(running, settings).costs(running, settings)
        job = Job(self.writer, parts, self.workers.isolated).pack()
        seconds = costs.total(found.unfinished)
        tasks = self.workers.tasks(job, seconds)
        self.progress.start(int(found.unfinished.sum()), seconds)
        spans_of = partial(missing_spans, self.store, wanted=wanted, costs=costs)
        sized = {"", *parts.generator.index_lengths(settings)}
        are_known = not parts.runs_users_code and all(one.index in sized for one in declared)
        dispatcher = Dispatcher(tasks, job, self, found.open_tiles, spans_of, seconds, are_known)
        try:
            dispatcher.run()
        finally:
            self.progress.stop()
        self._disturbed |= tasks.take_losses() | dispatcher.found_damage

    def _check_complete(self, found: Survey) -> None:
        problems = describe_failures(found.failures.values())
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
