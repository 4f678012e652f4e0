"""Bring a store of format 1 up to format 2. No chunk of results changes."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from pipeline.store.archive import Store, store_of
from pipeline.store.catalog.contents import FORMAT_VERSION
from pipeline.store.catalog.marks import MIGRATING
from pipeline.store.files.lock import Writer
from pipeline.store.layout import Tile
from pipeline.store.survey import tile_files
from pipeline.store.tiles import DamagedChunk


def needs_migration(store: Store) -> bool:
    attrs = store.catalog.attrs
    return attrs["format_version"] < FORMAT_VERSION or MIGRATING in attrs


def migrate(store: Store, writer: Writer, foreign: Collection[Tile]) -> Store:
    """The store opens whole after any one write, and a second call takes up where this stopped.

    The version changes first, so that the first release refuses a half-migrated store. The
    ``foreign`` tiles stay unmarked, as damaged ones do, so the next repair replaces them.
    """
    attrs = {**store.catalog.attrs, "format_version": FORMAT_VERSION, MIGRATING: 1}
    store = store_of(store.storage, replace(store.catalog, attrs=attrs))
    store.publish(writer)
    for tile in sorted(tile_files(store).keys() - set(foreign)):
        with suppress(DamagedChunk):
            store.editor(writer, tile).mark_as_ours()
    finished = {name: value for name, value in attrs.items() if name != MIGRATING}
    store = store_of(store.storage, replace(store.catalog, attrs=finished))
    store.publish(writer)
    return store
