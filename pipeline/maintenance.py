"""Check a store for damage, mend it, and rebuild single replicates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.config.study import Study
from pipeline.engine import Workers, open_engine
from pipeline.errors import InputError
from pipeline.execute.work import Job
from pipeline.grid import as_settings
from pipeline.store.archive import Store
from pipeline.store.catalog import Catalog
from pipeline.store.design import share_design
from pipeline.store.growth import check_compatible, check_sampler_version
from pipeline.store.survey import survey
from pipeline.store.tiles import TileReader
from pipeline.summary.tables import varying_parameters
from rrr_core.batch import Batch
from rrr_core.noise import NoiseLaw, noise_law
from rrr_core.observed import observed_design
from rrr_core.samplers import SAMPLERS
from rrr_core.selectors import make_selector
from rrr_core.selectors.method import Selector
from rrr_core.simulate import Status
from rrr_core.truth import Truth, make_truth

_NEEDS_STUDY = "a plug-in, and a store's code is never run. Give its study file with --study"


@dataclass(frozen=True)
class Methods:
    """What can be run again: the store's built-in methods, and the plug-ins of a given study."""

    selectors: Mapping[int, Selector]
    noise_laws: Mapping[str, NoiseLaw]

    @classmethod
    def of(cls, store: Store, study: Study | None) -> "Methods":
        catalog = store.catalog
        check_sampler_version(catalog, store.storage.location)
        selectors = {
            column: make_selector(definition["name"], definition["options"], label)
            for column, (label, definition) in enumerate(catalog.attrs["selectors"].items())
            if "source_sha256" not in definition
        }
        built_in = set(catalog.settings["noise"]) - set(catalog.attrs["noise_sources"])
        laws = {name: noise_law(name) for name in built_in}
        if study:
            check_compatible(catalog, study, store.storage.location, lambda label: True)
            known = (s for s in study.selectors if s.label in catalog.labels)
            selectors |= {catalog.labels.index(s.label): s for s in known}
            laws |= study.noise_laws
        return cls(selectors, laws)


def find_damage(store: Store) -> dict[str, str]:
    """Every file that is missing, empty or corrupt, with its problem."""
    found = survey(store, np.zeros_like(store.catalog.requested), verify=True)
    return store.stale_files() | {k: v for tile in found.damage.values() for k, v in tile.items()}


def repair(location: str, study: Study | None, workers: Workers) -> None:
    """Restore the catalog's files, and recompute the damaged tiles and nothing else."""
    with open_engine(location, workers) as engine:
        store, catalog = engine.store, engine.store.catalog
        store.publish(engine.writer)
        damaged = list(survey(store, np.zeros_like(catalog.requested), verify=True).damage)
        if not damaged:
            return
        methods = Methods.of(store, study)
        for tile in damaged if study is None else []:
            rows = catalog.layout.rows(tile)
            columns = np.flatnonzero(catalog.layout.reach(tile, catalog.requested).any(axis=0))
            lacking = [catalog.labels[c] for c in columns if c not in methods.selectors]
            lacking += sorted(set(catalog.settings["noise"][rows]) - set(methods.noise_laws))
            if lacking:
                raise InputError(
                    f"the damaged chunks hold results of {lacking[0]}, {_NEEDS_STUDY}."
                )
        design = share_design(engine.writer, catalog.design, catalog.design_centered)
        seed = catalog.attrs["seed"]
        job = Job(
            engine.writer, catalog.layout, seed, methods.selectors, methods.noise_laws, design
        )
        engine.complete(job, np.zeros_like(catalog.requested))


@dataclass(frozen=True)
class Replay:
    """One replicate rebuilt, beside each selector's stored status and rank."""

    truth: Truth
    batch: Batch
    methods: Methods
    status: list[Status]
    ranks: list[int]


def replay(store: Store, row: int, replicate: int, study: Study | None) -> Replay:
    catalog, layout = store.catalog, store.catalog.layout
    count = int(catalog.requested[row].max())
    if not 0 <= replicate < count:
        raise InputError(f"setting {row} has replicates 0 to {count - 1}, so not {replicate}.")
    (setting,), methods = as_settings(catalog.grid([row])), Methods.of(store, study)
    if setting.noise not in methods.noise_laws:
        raise InputError(f"the noise {setting.noise} is {_NEEDS_STUDY}.")
    design = (
        None if catalog.design is None else observed_design(catalog.design, catalog.design_centered)
    )
    seed, sampler = catalog.attrs["seed"], SAMPLERS[catalog.settings["sampler"][row]]
    truth = make_truth(setting, seed, design)
    batch = sampler(truth, methods.noise_laws[setting.noise], seed, range(replicate, replicate + 1))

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
