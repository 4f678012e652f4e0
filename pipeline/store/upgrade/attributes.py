"""Today's view of the attributes of formats 1 and 2, which had no schema.

The facts here describe those releases, and must not follow later changes to the metrics or keys.
"""

from collections.abc import Mapping
from typing import Any

IDENTITY = "seed", "sampler_version", "design_sha256", "design_centered", "generator"
_PAPER_GRID = {
    "keys": [
        *["n", "m", "p", "q", "r", "b0", "snr", "eta", "sigma", "noise", "model", "gamma", "beta"],
        *["draw", "support", "strengths"],
    ],
    "optional": {"support": 0, "strengths": "random"},
    "derived_when": {"b0": ["snr_given", True], "snr": ["snr_given", False]},
    "variant": "sampler",
    "true_rank": "r",
}
_OTHER_METRIC = {
    "gaussian_spectrum": "noise_spectrum",
    "residual": "spectrum",
    **dict.fromkeys(["true_positive_rate", "false_positive_rate"], "support_recovery"),
    **dict.fromkeys(
        ["largest_lambda", "largest_threshold", "noise_norm", "noise_variance"], "tightness"
    ),
}
_COUNTS = "selected_rank", "steps", "warnings", "true_rank"


def current_attrs(attrs: Mapping[str, Any], nodes: Mapping[str, Any]) -> dict[str, Any]:
    """``nodes`` has each array's Zarr metadata, or as much of it as a dataset shows."""
    if "schema" in attrs:
        return dict(attrs)
    grid = _PAPER_GRID | {"sources": {"noise": attrs["noise_sources"]}}
    schema: dict[str, Any] = {
        "outputs": [
            _output(name, node, attrs)
            for name, node in reversed(list(nodes.items()))
            if name != "status" and "replicate" in node["dimension_names"][1:]
        ],
        "grid": {"keys": attrs["grid_keys"]} if "generator" in attrs else grid,
        "varied": {},
        "identity": [attrs.get(name) for name in IDENTITY],
    }
    # Those formats list the ranks last, and then status. Metrics keep the study's order.
    of_metrics = [output for output in reversed(schema["outputs"]) if output["metric"]]
    schema["outputs"] = [one for one in schema["outputs"] if not one["metric"]] + of_metrics
    return {**attrs, "schema": schema}


def _output(name: str, node: Mapping[str, Any], attrs: Mapping[str, Any]) -> dict[str, Any]:
    metric, dims = _OTHER_METRIC.get(name, name), node["dimension_names"]
    output = {
        "name": name,
        "meaning": node["attributes"].get("long_name", ""),
        "metric": metric if metric in attrs["record"] else "",
        "per_selector": "selector" in dims,
        "is_count": name in _COUNTS,
        "is_binary": name == "support_recovery",
        "is_repeatable": name not in ("seconds", "warnings"),
    }
    if "j" in dims:
        width = node["chunk_grid"]["configuration"]["chunk_shape"][-1]
        output |= {"index": "j", "length": node["shape"][-1], "first_index": 1, "width": width}
    return output
