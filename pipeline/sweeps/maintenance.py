"""Check a store for damage, mend it, and rebuild single replicates."""

import traceback
from dataclasses import dataclass
from typing import Any

from pipeline._utils.progress import Progress
from pipeline.errors import InputError, RunError
from pipeline.store.archive import Store
from pipeline.store.catalog.contents import Catalog
from pipeline.store.repairs import UNDER_REPAIR, tiles_under_repair
from pipeline.store.survey import damaged_tiles
from pipeline.store.tiles import manifest_key
from pipeline.study.definition import Study
from pipeline.study.grid import as_parameters
from pipeline.sweeps.compatibility import check_compatible, check_sampler_version
from pipeline.sweeps.filling import Workers, open_filler
from pipeline.sweeps.recomputation import NOT_REPRODUCED, foreign_tiles
from pipeline.sweeps.stored_parts import StoredMethods
from rrr_core.base.batch import Batch
from rrr_core.simulation.evaluation import Status
from rrr_core.simulation.paper_model.truth import Truth
from rrr_core.simulation.user_generator import Generated


def find_damage(store: Store, study: Study | None = None) -> dict[str, str]:
    """Every file that is missing, empty, corrupt or from another study, with its problem."""
    unfinished = (
        {UNDER_REPAIR: "an earlier repair did not finish"} if tiles_under_repair(store) else {}
    )
    chunks = {
        key: problem for tile in damaged_tiles(store).values() for key, problem in tile.items()
    }
    if study:
        _check_reproducible(store, study)
    foreign = map(manifest_key, foreign_tiles(store, study, Progress()))
    return store.stale_files() | chunks | dict.fromkeys(foreign, NOT_REPRODUCED) | unfinished


def repair(location: str, study: Study | None, workers: Workers) -> None:
    """Restore the catalog's files, and recompute the damaged tiles and nothing else."""
    with open_filler(location, workers) as filler:
        _check_reproducible(filler.store, study)
        filler.upgrade(study)
        filler.store.publish(filler.writer)
        filler.mend(study)


def _check_reproducible(store: Store, study: Study | None) -> None:
    check_sampler_version(store.catalog, store.storage.location)
    if study:
        check_compatible(store.catalog, study, store.storage.location, lambda kind, name: True)


@dataclass(frozen=True)
class Replay:
    """One replicate rebuilt, beside each selector's stored status and rank."""

    parameters: dict[str, Any]
    truth: Truth | Generated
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
    (parameters,), methods = as_parameters(catalog.grid([row])), StoredMethods.of(catalog, study)
    if catalog.is_papers_model and parameters["noise"] not in methods.noise_laws:
        noise = parameters["noise"]
        raise InputError(f"the noise {noise} is a plug-in. Give its study with --study.")
    if not (catalog.is_papers_model or methods.generator):
        raise InputError("the generator is a plug-in. Give its study with --study.")
    generator = methods.generator or methods.papers_model(catalog)
    draw = generator.prepare(parameters, catalog.samplers([row])[0], catalog.attrs["seed"])
    try:
        batch, truth = draw(range(replicate, replicate + 1))
    except Exception:
        raise RunError(f"the data cannot be made:\n{traceback.format_exc().rstrip()}") from None

    tile, cell = zip(
        divmod(row, layout.settings), divmod(replicate, layout.replicates), strict=True
    )
    reader = store.reader(tile)
    status, ranks = (
        reader.values(name, len(catalog.labels))[:, *cell].tolist()
        for name in ("status", "selected_rank")
    )
    return Replay(parameters, truth, batch, methods, [Status(code) for code in status], ranks)


def find_setting(catalog: Catalog, conditions: list[str], number: int | None) -> int:
    """The one setting that has this number and meets conditions such as ``r=5``."""
    table = (
        catalog.settings if number is None else catalog.settings[catalog.settings.index == number]
    )
    for condition in conditions:
        key, _, text = condition.partition("=")
        try:
            table = table[table[key] == _as_value(text, table[key].dtype.kind)]
        except (KeyError, ValueError):
            raise InputError(f"cannot read '{condition}'. Write a parameter as in r=5.") from None
    if table.empty:
        raise InputError(f"none of the settings 0 to {len(catalog.settings) - 1} matches.")
    if len(table) > 1:
        varying = catalog.grid(table.index).nunique() > 1
        keys = ", ".join(varying.index[varying])
        raise InputError(f"{len(table):,} settings match. Give {keys} as KEY=VALUE, or --setting.")
    return int(table.index[0])


def _as_value(text: str, kind: str) -> Any:
    """``kind`` is NumPy's letter for the column's type."""
    if kind == "b":
        return {"true": True, "false": False}[text.lower()]
    return float(text) if kind in "if" else text
