"""Check a store for damage, mend it, and rebuild single replicates."""

from dataclasses import dataclass

from pipeline.errors import InputError
from pipeline.results.tables import varying_parameters
from pipeline.store.archive import Store
from pipeline.store.catalog import Catalog
from pipeline.store.growth import check_compatible, check_sampler_version
from pipeline.store.repairs import UNDER_REPAIR, tiles_under_repair
from pipeline.store.survey import damaged_tiles
from pipeline.store.tiles import TileReader
from pipeline.study.definition import Study
from pipeline.study.grid import as_settings
from pipeline.workflows.filling import Workers, open_engine
from pipeline.workflows.stored_methods import StoredMethods
from rrr_core._base.batch import Batch
from rrr_core._base.observed import observed_design
from rrr_core.simulation.evaluation import Status
from rrr_core.simulation.samplers import SAMPLERS
from rrr_core.simulation.truth import Truth, make_truth


def find_damage(store: Store) -> dict[str, str]:
    """Every file that is missing, empty or corrupt, with its problem."""
    unfinished = (
        {UNDER_REPAIR: "an earlier repair did not finish"} if tiles_under_repair(store) else {}
    )
    chunks = {
        key: problem for tile in damaged_tiles(store).values() for key, problem in tile.items()
    }
    return store.stale_files() | chunks | unfinished


def repair(location: str, study: Study | None, workers: Workers) -> None:
    """Restore the catalog's files, and recompute the damaged tiles and nothing else."""
    with open_engine(location, workers) as engine:
        _check_reproducible(engine.store, study)
        engine.store.publish(engine.writer)
        engine.mend(study)


def _check_reproducible(store: Store, study: Study | None) -> None:
    check_sampler_version(store.catalog, store.storage.location)
    if study:
        check_compatible(store.catalog, study, store.storage.location, lambda label: True)


@dataclass(frozen=True)
class Replay:
    """One replicate rebuilt, beside each selector's stored status and rank."""

    truth: Truth
    batch: Batch
    methods: StoredMethods
    status: list[Status]
    ranks: list[int]


def replay(store: Store, row: int, replicate: int, study: Study | None) -> Replay:
    catalog, layout = store.catalog, store.catalog.layout
    count = int(catalog.requested[row].max())
    if not 0 <= replicate < count:
        raise InputError(f"setting {row} has replicates 0 to {count - 1}, so not {replicate}.")
    _check_reproducible(store, study)
    (setting,), methods = as_settings(catalog.grid([row])), StoredMethods.of(catalog, study)
    if setting.noise not in methods.noise_laws:
        raise InputError(f"the noise {setting.noise} is a plug-in. Give its study with --study.")
    design = (
        None if catalog.design is None else observed_design(catalog.design, catalog.design_centered)
    )
    seed, sampler = catalog.attrs["seed"], SAMPLERS[catalog.settings["sampler"][row]]
    law = methods.noise_laws[setting.noise]
    truth = make_truth(setting, seed, design, law)
    batch = sampler(truth, law, seed, range(replicate, replicate + 1))

    tile, cell = zip(
        divmod(row, layout.settings), divmod(replicate, layout.replicates), strict=True
    )
    reader = TileReader(store.storage, layout, tile)
    status, ranks = (
        reader.values(name, len(catalog.labels))[:, *cell].tolist()
        for name in ("status", "selected_rank")
    )
    return Replay(truth, batch, methods, [Status(code) for code in status], ranks)


def find_setting(catalog: Catalog, conditions: list[str], number: int | None) -> int:
    """The one setting that has this number and meets conditions such as ``r=5``."""
    table = (
        catalog.settings if number is None else catalog.settings[catalog.settings.index == number]
    )
    for condition in conditions:
        key, _, text = condition.partition("=")
        try:
            table = table[table[key] == (text if key in ("noise", "model") else float(text))]
        except (KeyError, ValueError):
            raise InputError(f"cannot read '{condition}'. Write a parameter as in r=5.") from None
    if table.empty:
        raise InputError(f"none of the settings 0 to {len(catalog.settings) - 1} matches.")
    if len(table) > 1:
        keys = ", ".join(varying_parameters(table))
        raise InputError(f"{len(table):,} settings match. Give {keys} as KEY=VALUE, or --setting.")
    return int(table.index[0])
