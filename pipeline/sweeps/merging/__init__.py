"""Join shards, or compatible stores, into one store. The inputs are only read."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pipeline._utils.progress import Progress, counted, first_few
from pipeline.errors import InputError, RunError
from pipeline.store.archive import Store, find_store, open_store, store_of
from pipeline.store.catalog.contents import Wanted
from pipeline.store.files.lock import hold_lock
from pipeline.store.files.storage import Location, Storage, open_storage
from pipeline.store.manifest import manifest_key
from pipeline.store.survey import survey
from pipeline.store.tiles import DamagedChunk
from pipeline.store.upgrade.migration import migrate, needs_migration
from pipeline.sweeps.merging.cells import Input, merge_tile
from pipeline.sweeps.merging.union import check_mergeable, united_catalog, whole_study
from pipeline.sweeps.recomputation import NOT_REPRODUCED, foreign_tiles


def merge(locations: Sequence[Location], out: Location, progress: Progress) -> None:
    """Add every finished cell to ``out``. A second call only adds what the first did not."""
    storage = open_storage(out)
    stores = list({s.storage.location: s for s in map(open_store, locations)}.values())
    for store in stores:
        _check_apart(store.storage, storage)
    # This comes before the lock, which would create the output's folder.
    check_mergeable(stores, find_store(storage))
    for store in filter(None, [*stores, find_store(storage)]):
        if foreign := foreign_tiles(store, None, progress):
            raise DamagedChunk(store.storage.location, manifest_key(foreign[0]), NOT_REPRODUCED)
    with hold_lock(storage, progress.say) as writer:
        existing = find_store(storage)
        check_mergeable(stores, existing)
        if existing and needs_migration(existing):
            existing = migrate(existing, writer, [])
        merged = store_of(storage, united_catalog(stores, existing))
        merged.publish(writer)
        inputs = [Input.of(store, merged.catalog) for store in stores]
        sizes = merged.catalog.sizes
        tiles = list(merged.catalog.layout.tiles(sizes["setting"], sizes["replicate"]))
        for done, tile in enumerate(tiles):
            merge_tile(merged, writer, tile, inputs)
            progress.now_and_then(f"Merged {done + 1:,} of {len(tiles):,} tiles.")
    progress.say(f"Merged {counted(len(stores), 'store')} into {out}.")
    _check_complete(merged, inputs)


def _check_apart(one: Storage, out: Storage) -> None:
    first, second = Path(one.location), Path(out.location)
    if first.is_relative_to(second) or second.is_relative_to(first):
        raise InputError(
            f"{one.location} is an input, and inputs are never changed. Give --store another place."
        )


def _check_complete(merged: Store, inputs: list[Input]) -> None:
    """Each input's cells need only that input's metrics."""
    counts: dict[int, np.ndarray] = {}
    for source in inputs:
        catalog = source.store.catalog
        bits = merged.catalog.layout.bits(catalog.current_metrics)
        wanted = counts.setdefault(bits, np.zeros_like(merged.catalog.requested))
        cells = np.ix_(source.rows, np.array(source.columns))
        wanted[cells] = np.maximum(wanted[cells], whole_study(catalog))
    surveys = (survey(merged, Wanted(one, bits=bits), verify=False) for bits, one in counts.items())
    unfinished = int(np.max([found.unfinished for found in surveys], axis=0).sum())
    if not unfinished:
        return
    catalogs = [source.store.catalog for source in inputs]
    shards = [catalog.attrs["shard"].split("/") for catalog in catalogs if catalog.share]
    absent = ""
    if len(totals := {int(total) for _, total in shards}) == 1:
        numbers = sorted(set(range(1, min(totals) + 1)) - {int(number) for number, _ in shards})
        if numbers:
            absent = f" These shards were not among the inputs: {first_few(numbers, most=20)}."
    raise RunError(
        f"{counted(unfinished, 'replicate')} of the merged store are pending or failed.{absent} "
        "Finish the inputs and merge again, or run the study on the merged store."
    )
