"""A catalog as Zarr documents and coordinate chunks. One code reads and writes every format."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pipeline.store.catalog.contents import NESTED_ATTRS, TABLE_DIMS, Catalog, Share
from pipeline.store.files.encoding import ArraySpec
from pipeline.store.files.storage import PRIVATE, Storage
from rrr_core.simulation.paper_model.setting import PAPER_KEYS

ROOT = "zarr.json"
_DIGESTS = f"{PRIVATE}/{ROOT}"
COLUMN_CHUNK = 16_384
_FILLS = {"int64": 0, "float64": np.nan, "bool": False, "string": ""}
# The keys are NumPy's kinds of type. Any other kind is stored as text.
_STORED_TYPES = {"i": "int64", "f": "float64", "b": "bool"}


def to_files(catalog: Catalog) -> dict[str, bytes]:
    """In a safe order of writing: the root last."""
    sizes, nodes = catalog.sizes, {}
    files: dict[str, bytes] = {}
    settings = {name: catalog.settings[name].to_numpy() for name in _stored_columns(catalog)}
    indexes = {"setting": np.arange(sizes["setting"]), "selector": np.array(catalog.labels, object)}
    if any("j" in spec.dims for spec in catalog.layout.results.values()):
        indexes["j"] = np.arange(1, sizes["j"] + 1)
    for name, values in (settings | indexes).items():
        dtype = _STORED_TYPES.get(values.dtype.kind, "string")
        spec = _column_spec(name, dtype, "setting" if name in settings else name)
        files |= _encode_column(spec, values)
        nodes[name] = spec.metadata((len(values),))
    counts = {"planned": catalog.planned, "requested": catalog.requested.ravel()}
    for name, values in (counts | (catalog.share._asdict() if catalog.share else {})).items():
        files |= _encode_column(_column_spec(f"{PRIVATE}/{name}"), values)
    for name, spec in catalog.layout.results.items():
        nodes[name] = spec.metadata(tuple(sizes[dim] for dim in spec.dims))
        nodes[name]["attributes"]["coordinates"] = " ".join(settings)
    for name, (_, values) in catalog.given_tables.items():
        spec = _table_spec(name, values.shape)
        files[spec.key(0, 0)] = spec.encode(values)
        nodes[name] = spec.metadata(values.shape)

    group = {"zarr_format": 3, "node_type": "group", "attributes": {}}
    inline = {"kind": "inline", "must_understand": False, "metadata": nodes}
    documents = {f"{name}/{ROOT}": node for name, node in {PRIVATE: group, **nodes}.items()}
    documents[ROOT] = group | {"attributes": catalog.plain_attrs, "consolidated_metadata": inline}
    texts = {key: json.dumps(node, indent=1).encode() for key, node in documents.items()}
    if catalog.attrs["format_version"] > 1:
        digests = {key: _digest(data) for key, data in (files | {ROOT: texts[ROOT]}).items()}
        texts[_DIGESTS] = json.dumps(group | {"attributes": {"sha256": digests}}, indent=1).encode()
    return files | texts


def from_files(read_unchecked: Callable[[str], bytes]) -> Catalog:
    """Raises ValueError if the files are not all of one catalog."""
    root = json.loads(read_unchecked(ROOT))
    attrs = {k: json.loads(v) if k in NESTED_ATTRS else v for k, v in root["attributes"].items()}
    has_digests = attrs["format_version"] > 1
    digests = json.loads(read_unchecked(_DIGESTS))["attributes"]["sha256"] if has_digests else {}

    def read(key: str) -> bytes:
        data = read_unchecked(key)
        if has_digests and _digest(data) != digests[key]:
            raise ValueError(f"{key} belongs to another catalog")
        return data

    if json.loads(read(ROOT)) != root:
        raise ValueError("the catalog changed while it was read")
    nodes = root["consolidated_metadata"]["metadata"]
    chunks = {k: node["chunk_grid"]["configuration"]["chunk_shape"] for k, node in nodes.items()}
    spectrum = [chunks[k][2] for k in nodes if nodes[k]["dimension_names"][2:] == ["j"]]
    count, _, selectors = nodes["status"]["shape"]

    def column(name: str, dtype: str = "int64", length: int = count) -> np.ndarray:
        spec = _column_spec(name, dtype)
        parts = [spec.decode(read(spec.key(i))) for i in range(-(-length // COLUMN_CHUNK))]
        return np.concatenate(parts)[:length]

    names = nodes["status"]["attributes"]["coordinates"].split()
    columns: dict[str, Any] = {name: column(name, nodes[name]["data_type"]) for name in names}
    if "generator" not in attrs:
        columns |= {k: key.default for k, key in PAPER_KEYS.items() if k not in columns}
    specs = [_table_spec(name, tuple(chunks[name])) for name in TABLE_DIMS if name in nodes]
    share = (column(f"{PRIVATE}/{name}") for name in Share._fields)
    return Catalog(
        attrs,
        pd.DataFrame(columns),
        (*chunks["status"], max(spectrum, default=1)),
        column(f"{PRIVATE}/planned"),
        column(f"{PRIVATE}/requested", length=count * selectors).reshape(count, selectors),
        share=Share(*share) if "shard" in attrs else None,
        **{spec.name: spec.decode(read(spec.key(0, 0))).copy() for spec in specs},
    )


def surviving_chunk_shapes(storage: Storage) -> list[tuple[int, ...]]:
    """What the arrays' own documents say of a tile's shape, for when the catalog is lost."""
    shapes = []
    for name in ("status", "selected_rank", "steps"):
        with suppress(ValueError, LookupError, TypeError):
            node = json.loads(storage.read(f"{name}/{ROOT}") or b"")
            settings, replicates, selectors = node["chunk_grid"]["configuration"]["chunk_shape"]
            shapes.append((settings, replicates, selectors))
    return list(dict.fromkeys(shapes))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _stored_columns(catalog: Catalog) -> list[str]:
    unused = unused_keys(catalog.settings) if catalog.is_papers_model else []
    return [name for name in catalog.settings if name not in unused]


def unused_keys(settings: pd.DataFrame) -> list[str]:
    """The optional keys of the paper's model that have their default in every setting."""
    optional = {name: key for name, key in PAPER_KEYS.items() if key.optional and name in settings}
    return [name for name, key in optional.items() if (settings[name] == key.default).all()]


def _table_spec(name: str, shape: tuple[int, ...]) -> ArraySpec:
    return ArraySpec(name, TABLE_DIMS[name], shape, "float64", np.nan)


def _column_spec(name: str, dtype: str = "int64", dim: str = "setting") -> ArraySpec:
    return ArraySpec(name, (dim,), (COLUMN_CHUNK,), dtype, _FILLS[dtype])


def _encode_column(spec: ArraySpec, values: np.ndarray) -> dict[str, bytes]:
    files = {}
    for index, start in enumerate(range(0, len(values), COLUMN_CHUNK)):
        chunk, part = spec.blank(), values[start : start + COLUMN_CHUNK]
        chunk[: len(part)] = part
        files[spec.key(index)] = spec.encode(chunk)
    return files
