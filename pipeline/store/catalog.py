"""Everything in a store but the results: its settings, selectors, sizes and provenance."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.store.encoding import ArraySpec
from pipeline.store.layout import Layout
from pipeline.store.storage import PRIVATE
from pipeline.study.grid import PARAMETERS

FORMAT_VERSION = 1
ROOT = "zarr.json"
_COLUMN_CHUNK = 16_384
_FILLS = {"int64": 0, "float64": np.nan, "bool": False, "string": ""}
_SETTING_TYPES = {
    **dict.fromkeys(["n", "m", "p", "q", "r", "draw"], "int64"),
    **dict.fromkeys(["b0", "snr", "d_r", "eta", "sigma", "gamma", "beta"], "float64"),
    **dict.fromkeys(["noise", "model", "sampler"], "string"),
    "snr_given": "bool",
}
_TABLE_DIMS = {"design": ("row", "predictor"), "residuals": ("residual_row", "response")}
# Nested attributes are JSON text, so that a dataset can be saved to any format.
_NESTED = ("study", "selectors", "noise_sources", "record", "library_versions")


@dataclass(frozen=True, eq=False)
class Catalog:
    """A store's description.

    Attributes
    ----------
    attrs
        ``selectors`` maps each label, in the store's order, to its definition.
    settings
        One row per setting, with b0 and snr both filled in, and d_r, sampler and snr_given.
    planned : (settings,) array
        The replicates that the latest study asks for: 0 for a setting that it dropped.
    requested : (settings, selectors) array
        The most replicates that any study has asked for. A repair restores these.
    """

    attrs: Mapping[str, Any]
    settings: pd.DataFrame
    layout: Layout
    planned: np.ndarray
    requested: np.ndarray
    design: np.ndarray | None = None
    residuals: np.ndarray | None = None

    @property
    def labels(self) -> list[str]:
        return list(self.attrs["selectors"])

    @property
    def design_centered(self) -> bool:
        return bool(self.attrs.get("design_centered"))

    @property
    def given_tables(self) -> dict[str, tuple[tuple[str, str], np.ndarray]]:
        """The user's own data that the store keeps, with its dimensions."""
        tables = {name: (dims, getattr(self, name)) for name, dims in _TABLE_DIMS.items()}
        return {name: table for name, table in tables.items() if table[1] is not None}

    @property
    def sizes(self) -> dict[str, int]:
        return {
            "setting": len(self.settings),
            "replicate": int(self.requested.max()),
            "selector": len(self.labels),
            "j": int(np.minimum(self.settings["q"], self.settings["m"]).max()),
        }

    @property
    def wanted(self) -> np.ndarray:
        """The replicates that the latest study asks for, by setting and selector."""
        current = [selector["label"] for selector in self.attrs["study"]["selectors"]]
        return np.outer(self.planned, np.isin(self.labels, current))

    @property
    def plain_attrs(self) -> dict[str, Any]:
        return {k: json.dumps(v) if k in _NESTED else v for k, v in self.attrs.items()}

    def grid(self, rows: Any = slice(None)) -> pd.DataFrame:
        """Settings as their study gave them, with only one of b0 and snr."""
        table = self.settings.iloc[rows]
        given = table["snr_given"]
        return table[PARAMETERS].assign(b0=table["b0"].mask(given), snr=table["snr"].where(given))

    def locate(self, grid: pd.DataFrame) -> np.ndarray:
        """Each setting's row in the store, or -1."""
        rows = grid[PARAMETERS].merge(self.grid().reset_index(names="row"), how="left")["row"]
        return rows.fillna(-1).to_numpy(dtype=np.int64, copy=True)

    def to_files(self) -> dict[str, bytes]:
        """The Zarr documents and coordinate chunks, in a safe order of writing: the root last."""
        sizes, nodes = self.sizes, {}
        files: dict[str, bytes] = {}
        columns = {name: self.settings[name].to_numpy() for name in _SETTING_TYPES}
        columns |= {
            "setting": np.arange(sizes["setting"]),
            "selector": np.array(self.labels, object),
        }
        if any("j" in spec.dims for spec in self.layout.arrays.values()):
            columns["j"] = np.arange(1, sizes["j"] + 1)
        for name, values in columns.items():
            files |= _encode_column(_column_spec(name), values)
            nodes[name] = _column_spec(name).metadata((len(values),))
        for name, values in (("planned", self.planned), ("requested", self.requested.ravel())):
            files |= _encode_column(_column_spec(f"{PRIVATE}/{name}"), values)
        for name, spec in self.layout.arrays.items():
            nodes[name] = spec.metadata(tuple(sizes[dim] for dim in spec.dims))
            nodes[name]["attributes"]["coordinates"] = " ".join(_SETTING_TYPES)
        for name, (_, values) in self.given_tables.items():
            spec = _table_spec(name, values.shape)
            files[spec.key(0, 0)] = spec.encode(values)
            nodes[name] = spec.metadata(values.shape)

        group = {"zarr_format": 3, "node_type": "group", "attributes": {}}
        inline = {"kind": "inline", "must_understand": False, "metadata": nodes}
        documents = {f"{name}/{ROOT}": node for name, node in {PRIVATE: group, **nodes}.items()}
        documents[ROOT] = group | {"attributes": self.plain_attrs, "consolidated_metadata": inline}
        return files | {key: json.dumps(node, indent=1).encode() for key, node in documents.items()}

    @classmethod
    def from_files(cls, read: Callable[[str], bytes]) -> "Catalog":
        root = json.loads(read(ROOT))
        attrs = {k: json.loads(v) if k in _NESTED else v for k, v in root["attributes"].items()}
        nodes = root["consolidated_metadata"]["metadata"]
        chunks = {
            k: node["chunk_grid"]["configuration"]["chunk_shape"] for k, node in nodes.items()
        }
        spectrum = [chunks[k][2] for k in nodes if nodes[k]["dimension_names"][2:] == ["j"]]
        settings, replicates, width = chunks["status"]
        layout = Layout(
            settings, replicates, width, max(spectrum, default=1), tuple(attrs["record"])
        )
        count, _, selectors = nodes["status"]["shape"]

        def column(name: str, length: int = count) -> np.ndarray:
            spec = _column_spec(name)
            parts = [spec.decode(read(spec.key(i))) for i in range(-(-length // _COLUMN_CHUNK))]
            return np.concatenate(parts)[:length]

        specs = [_table_spec(name, tuple(chunks[name])) for name in _TABLE_DIMS if name in nodes]
        return cls(
            attrs,
            pd.DataFrame({name: column(name) for name in _SETTING_TYPES}),
            layout,
            column(f"{PRIVATE}/planned"),
            column(f"{PRIVATE}/requested", count * selectors).reshape(count, selectors),
            **{spec.name: spec.decode(read(spec.key(0, 0))) for spec in specs},
        )


def _table_spec(name: str, shape: tuple[int, ...]) -> ArraySpec:
    return ArraySpec(name, _TABLE_DIMS[name], shape, "float64", np.nan)


def _column_spec(name: str) -> ArraySpec:
    dtype = _SETTING_TYPES.get(name, "string" if name == "selector" else "int64")
    dim = "setting" if name in _SETTING_TYPES else name
    return ArraySpec(name, (dim,), (_COLUMN_CHUNK,), dtype, _FILLS[dtype])


def _encode_column(spec: ArraySpec, values: np.ndarray) -> dict[str, bytes]:
    files = {}
    for index, start in enumerate(range(0, len(values), _COLUMN_CHUNK)):
        chunk, part = spec.blank(), values[start : start + _COLUMN_CHUNK]
        chunk[: len(part)] = part
        files[spec.key(index)] = spec.encode(chunk)
    return files
