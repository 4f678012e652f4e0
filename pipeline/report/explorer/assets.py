"""The one script that a report embeds: the libraries, their licences, and our own code."""

from pathlib import Path

_FOLDER = Path(__file__).parent
_LIBRARIES = "d3.min.js", "plot.umd.min.js"
# They share one scope, and the last one starts the page.
_SCRIPTS = (
    *("unpacking", "study", "quantiles", "averaging", "view", "points", "wording", "python"),
    *("axes", "curves", "maps", "figure", "hover", "saving", "controls", "main"),
)


def script() -> str:
    def read(path: Path) -> str:
        return path.read_text(encoding="utf-8")

    vendor = _FOLDER / "vendor"
    licences = [f"/* {path.stem}\n{read(path)}*/" for path in sorted(vendor.glob("*.LICENSE"))]
    own = [read(_FOLDER / "scripts" / f"{name}.js") for name in _SCRIPTS]
    libraries = [read(vendor / name) + ";" for name in _LIBRARIES]
    return "\n".join([*licences, *libraries, '(() => {\n"use strict";', *own, "})();"])
