"""One colour and marker for each selector, and the words on the axes."""

import json
from collections.abc import Collection
from itertools import cycle
from typing import TYPE_CHECKING, Any

from rrr_core.simulation.paper_model.setting import PAPER_KEYS

if TYPE_CHECKING:
    import xarray as xr

# From the colour-blind-safe palettes of Okabe and Ito, and of Tol. Markers differ as well.
_KNOWN = {
    "STRS": ("#000000", "o"),
    "GRS": ("#D55E00", "s"),
    "BSW-0.7": ("#E69F00", "v"),
    "BSW-0.9": ("#56B4E9", "^"),
    "BSW-1.1": ("#009E73", "D"),
    "BSW-1.3": ("#0072B2", "P"),
    "BSW-1.5": ("#CC79A7", "X"),
    "SSTRS": ("#882255", "h"),
    "STRS-DB": ("#44AA99", "<"),
    "KF-2": ("#999933", ">"),
    "KF-CV": ("#AA4499", "*"),
    "TW": ("#CC3311", "d"),
}
_SPARE_COLOURS = ["#332288", "#117733", "#CC6677", "#888888", "#DDAA33", "#6699CC", "#661100"]
MARKERS = "osD^vPX<>h*d"
DASHES = ["-", "--", ":", "-."]

_WORDS = {
    "mean_rank": "Mean selected rank",
    "mean_final_lambda": "Mean final λ",
    "mean_fit_error": "‖XÂ − XA‖ / √(nm)",
    "mean_coef_error": "‖Â − A‖ / √(pm)",
    "conjecture_ratio": "E dⱼ(PE) / E dⱼ(Z)",
    "j": "Index j",
}


def axis_label(name: str, users_keys: Collection[str] = ()) -> str:
    """A user's key is shown as it was written, whatever that name means in the paper."""
    if name in users_keys:
        return literal(name)
    if name in PAPER_KEYS:
        return PAPER_KEYS[name].label
    return _WORDS.get(name, literal(name[:1].upper() + name[1:].replace("_", " ")))


def literal(text: object) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def selector_styles(dataset: "xr.Dataset") -> dict[str, dict[str, Any]]:
    """Styles for all of the store's selectors, so that a subset keeps its colours."""
    stored = list(json.loads(dataset.attrs.get("selectors", "{}")))
    present = (
        dataset["selector"].to_numpy().ravel().tolist() if "selector" in dataset.coords else []
    )
    labels = list(dict.fromkeys([*stored, *present]))
    unused = [colour for label, (colour, _) in _KNOWN.items() if label not in labels]
    spare = zip(cycle(_SPARE_COLOURS + unused), cycle(MARKERS[1:]))
    pairs = {label: _KNOWN.get(label) or next(spare) for label in labels}
    return {label: {"color": colour, "marker": marker} for label, (colour, marker) in pairs.items()}
