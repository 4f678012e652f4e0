"""Clear damaged tiles for recomputing, and remember them until that is done."""

import re

from pipeline.store.archive import Store
from pipeline.store.files.lock import Writer
from pipeline.store.files.storage import PRIVATE
from pipeline.store.layout import Tile
from pipeline.store.manifest import manifest_key
from pipeline.store.survey import tile_files

UNDER_REPAIR = f"{PRIVATE}/under-repair"


def tiles_under_repair(store: Store) -> list[Tile]:
    listed = re.findall(rb"(\d+)\.(\d+)", store.storage.read(UNDER_REPAIR) or b"")
    return [(int(row), int(column)) for row, column in listed]


def begin_repair(store: Store, writer: Writer, damaged: list[Tile]) -> None:
    """Remove the tiles. Without the list, an interrupted repair would look like pending work."""
    tiles = sorted({*tiles_under_repair(store), *damaged})
    writer.write(UNDER_REPAIR, "".join(f"{row}.{column}\n" for row, column in tiles).encode())
    files = tile_files(store, set(damaged))
    for tile in damaged:
        writer.confirm()
        chunks = [key for key in files.get(tile, []) if key != manifest_key(tile)]
        # The manifest goes last, so a tile that is half removed still shows as damaged.
        for key in [*chunks, manifest_key(tile)]:
            store.storage.delete(key)
