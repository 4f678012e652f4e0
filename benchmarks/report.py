"""Writing, opening and redrawing the report on a large grid.

A folder given as the argument keeps the stores, which take most of the time.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.commands import rrr
from tests.support.browser import ReportPage, chromium, find_chromium

SIX_KEYS = {
    "n": [60, 80, 100, 150, 250],
    "m": [20, 25, 30, 35, 40],
    "p": 20,
    "r": {"from": 1, "to": 20},
    "snr": {"from": 0.3, "to": 3, "step": 0.3},
    "eta": [0, 0.2, 0.4, 0.6],
    "draw": {"from": 1, "to": 5},
}
TWO_KEYS = {
    "n": {"from": 21, "to": 420},
    "m": 8,
    "p": 6,
    "r": 3,
    "snr": {"from": 0.01, "to": 2.5, "step": 0.01},
}
STUDIES = {
    "10⁵ settings, six keys": {"grid": SIX_KEYS, "replicates": 20, "record": ["fit_error"]},
    "10⁵ settings, 400 × 250": {"grid": TWO_KEYS, "replicates": 100},
    "3 × 10⁵ settings, thinned": {
        "grid": SIX_KEYS | {"draw": {"from": 1, "to": 15}},
        "replicates": 20,
    },
}
CHANGES = [
    ("Outcome", "mean_rank"),
    ("x axis", "n"),
    ("snr", "Panels"),
    ("Outcome", "recovery_rate"),
    ("x axis", "snr"),
    ("r", "Panels"),
    ("View", "Heat map"),
    ("View", "Difference of two methods"),
    ("Minus", "BSW-1.3"),
]
PAINTED = "() => new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def seconds_to_paint(page, started):
    page.page.evaluate(PAINTED)
    return time.perf_counter() - started


def in_browser(path):
    """The seconds to open the page, and for each change of a control, until it is painted."""
    with chromium() as browser:
        started = time.perf_counter()
        page = ReportPage(browser, path)
        opening, redraws = seconds_to_paint(page, started), {}
        page.page.locator("#explorer").scroll_into_view_if_needed()
        for label, choice in CHANGES:
            if page.control(label).count():
                started = time.perf_counter()
                page.choose({label: choice})
                redraws[f"{label}: {choice}"] = seconds_to_paint(page, started)
        if page.problems:
            raise SystemExit(f"the page reported: {page.problems}")
    return opening, redraws


def measure(folder):
    print("| Study, with 4 methods | Writing | Memory | Size | Opening | Slowest redraw |")
    print("|---" * 6 + "|")
    for index, (label, keys) in enumerate(STUDIES.items()):
        study, store, page = (folder / f"{index}.{end}" for end in ("yaml", "zarr", "html"))
        study.write_text(json.dumps({"selectors": ["STRS", "GRS", "BSW-1.1", "BSW-1.3"], **keys}))
        rrr("run", study, "--store", store)
        written = rrr("report", store, "-o", page)
        opening, redraws = in_browser(page)
        slowest = max(redraws, key=redraws.get)
        print(
            f"| {label} | {written.seconds:.0f} s | {written.driver_megabytes:,.0f} MB | "
            f"{page.stat().st_size / 1e6:.1f} MB | {opening:.1f} s | "
            f"{redraws[slowest]:.2f} s ({slowest}) |",
            flush=True,
        )


if __name__ == "__main__":
    if not find_chromium():
        raise SystemExit("This needs chromium on the PATH.")
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
        kept.mkdir(parents=True, exist_ok=True)
        measure(kept)
