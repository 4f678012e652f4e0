"""Tell whether tiles of format 1 are a store's own, by computing some replicates again.

They carry no mark. Only built-in selectors are asked: a user's may be random, or may crash.
"""

import numpy as np

from pipeline._utils.progress import Progress, counted
from pipeline.execution.plan import Costs
from pipeline.store.archive import Store
from pipeline.store.layout import Tile
from pipeline.store.survey import tile_files
from pipeline.store.tiles import FOREIGN, DamagedChunk, TileReader
from pipeline.store.upgrade.migration import needs_migration
from pipeline.store.upgrade.superseded import superseded
from pipeline.study.definition import Study
from pipeline.study.grid import as_parameters
from pipeline.sweeps.stored_parts import StoredMethods
from rrr_core.simulation.evaluation import Status, evaluate

NOT_REPRODUCED = f"{FOREIGN}: computing it again gives other results"
_SETTINGS_PER_TILE = 6
# This many consecutive replicates are recomputed at each place that is tried.
_MOST_REPLICATES = 16
_SECONDS_PER_PLACE = 0.02


def foreign_tiles(store: Store, study: Study | None, progress: Progress) -> list[Tile]:
    """The tiles without a mark whose cells are not what the store's settings and seed give."""
    if not needs_migration(store):
        return []
    check, tiles = _Check(store, study), sorted(tile_files(store))
    verdicts = {}
    for tile in tiles:
        verdicts[tile] = check.is_ours(tile)
        progress.now_and_then(f"Recomputed samples of {len(verdicts):,} of {len(tiles):,} tiles.")
    if unknown := sum(verdict is None for verdict in verdicts.values()):
        progress.say(
            f"{counted(unknown, 'tile')} of format 1 could not be checked for results of another "
            "study. That takes a built-in selector, and the study file if the noise is a plug-in."
        )
    return [tile for tile, verdict in verdicts.items() if verdict is False]


class _Check:
    def __init__(self, store: Store, study: Study | None) -> None:
        self.store, self.catalog = store, store.catalog
        self.methods = StoredMethods.of(self.catalog, study)
        self.model = self.methods.papers_model(self.catalog)
        self.selectors = {k: s for k, s in self.methods.selectors.items() if not s.method.source}
        self.metrics = [m for m in self.methods.metrics if m.name in self.catalog.layout.original]
        self.seconds = Costs.of_papers_model(
            self.catalog.settings, list(self.selectors.values()), self.metrics
        ).replicate
        built_in = np.isin(np.arange(len(self.catalog.labels)), list(self.selectors))
        has_law = self.catalog.settings["noise"].isin(self.model.noise_laws).to_numpy()
        self.repeatable = np.outer(has_law, built_in) & ~superseded(self.catalog)

    def is_ours(self, tile: Tile) -> bool | None:
        """None if there is no telling. Other damage is for the checksums to find."""
        try:
            reader = self.store.reader(tile)
            return True if reader.manifest.mark else self._judge(reader)
        except DamagedChunk as error:
            return error.problem != FOREIGN

    def _judge(self, reader: TileReader) -> bool | None:
        layout, width = reader.layout, len(self.catalog.labels)
        status = reader.values("status", -(-width // layout.selectors) * layout.selectors)
        reach = np.zeros(status.shape[:2], np.int64)
        asked = layout.reach(reader.tile, self.catalog.requested).T
        reach[:width, : asked.shape[1]] = asked
        if status[np.arange(layout.replicates) >= reach[:, :, None]].any():
            return False  # No study of this store has asked for that cell.
        done = status[:width, : asked.shape[1]] == Status.DONE
        if not done.any():
            return True
        done &= self.repeatable[layout.rows(reader.tile)].T[:, :, None]
        if not done.any():
            return None
        stored = {
            name: reader.values(name, width)
            for name, spec in layout.results.items()
            if "selector" in spec.dims and name != "warnings"
        }
        return all(
            self._agrees(reader.tile, offset, start, done, stored)
            for offset, start in _telling_places(stored["selected_rank"], done)
        )

    def _agrees(
        self, tile: Tile, offset: int, start: int, done: np.ndarray, stored: dict[str, np.ndarray]
    ) -> bool:
        catalog, layout = self.catalog, self.catalog.layout
        row, first = layout.rows(tile).start + offset, tile[1] * layout.replicates
        count = int(np.clip(_SECONDS_PER_PLACE / self.seconds[row], 1, _MOST_REPLICATES))
        stop = min(start + count, layout.replicates)
        columns = np.flatnonzero(done[:, offset, start]).tolist()
        (parameters,), (sampler,) = as_parameters(catalog.grid([row])), catalog.samplers([row])
        draw = self.model.prepare(parameters, sampler, catalog.attrs["seed"])
        selectors = [self.selectors[column] for column in columns]
        found = evaluate(*draw(range(first + start, first + stop)), selectors, self.metrics).values
        cells = columns, offset, slice(start, stop)
        return all(
            np.isclose(values[cells], found[name], equal_nan=True)[done[cells]].all()
            for name, values in stored.items()
        )


def _telling_places(ranks: np.ndarray, done: np.ndarray) -> list[tuple[int, int]]:
    """Settings and replicates in a tile. Another study is least likely to share a rare rank."""
    rarest: dict[int, int] = {}
    chance: dict[int, float] = {}
    rows = np.flatnonzero(done.any(axis=(0, 2))).tolist()
    for row in rows:
        for column in np.flatnonzero(done[:, row].any(axis=1)):
            present = np.flatnonzero(done[column, row])
            values = ranks[column, row, present]
            shares = np.bincount(values)[values] / len(values)
            if shares.min() < chance.get(row, np.inf):
                rarest[row], chance[row] = int(present[shares.argmin()]), shares.min()
    chosen = {rows[0], rows[-1], *sorted(rows, key=chance.__getitem__)[: _SETTINGS_PER_TILE - 2]}
    # The first release would add to a foreign tile, so either end may be the foreign part.
    ends = {row: np.flatnonzero(done[:, row].any(axis=0))[[0, -1]].tolist() for row in chosen}
    return sorted({(row, start) for row in chosen for start in (*ends[row], rarest[row])})
