"""Commands that take a store."""

import json
import sys
from typing import Annotated

from typer import Argument

from pipeline.cli.options import Csv, Json, Store, StoreOption


def status(store: Store, as_json: Json = False) -> None:
    """Show how much of the latest study is done, failed or pending."""
    from pipeline.store.archive import open_store
    from pipeline.store.failures import NAMED_CELLS, describe_failures
    from pipeline.store.files.lock import describe_holder
    from pipeline.store.survey import describe_warnings, survey
    from rrr_core.simulation.outputs import Status

    opened = open_store(store)
    catalog = opened.catalog
    found = survey(opened, catalog.wanted, verify=False)
    total = catalog.planned_total
    finished = total - int(found.unfinished.sum())
    states = [state.name.lower() for state in Status]
    by_selector = {
        label: dict(zip(states, counts.tolist(), strict=True))
        for label, counts in zip(catalog.labels, found.cells.T, strict=True)
        if counts.any()
    }
    failures = sorted(found.failures.values(), key=lambda one: -one.count)
    facts = {
        "name": catalog.attrs["name"],
        "complete": finished == total,
        "settings": int((catalog.planned > 0).sum()),
        "replicates": total,
        "replicates_finished": finished,
        **dict(zip(states, found.cells.sum(axis=1).tolist(), strict=True)),
        "selectors": by_selector,
        "errors": {k: one.example for one in reversed(failures) for k in one.labels},
        "failed_cells": {
            label: sorted({cell for one in failures if label in one.labels for cell in one.cells})[
                :NAMED_CELLS
            ]
            for label in catalog.labels
            if any(label in one.labels for one in failures)
        },
        "failures": [
            {"selectors": one.labels, "part": one.subject, "count": one.count, **one.example}
            for one in failures
        ],
        "failed_metrics": {
            k: int(n) for k, n in zip(catalog.labels, found.unscored, strict=True) if n
        },
        "warned": {k: int(n) for k, n in zip(catalog.labels, found.warned, strict=True) if n},
        "warnings": found.warnings,
        "shard": catalog.attrs.get("shard"),
        "damaged": [key for problems in found.damage.values() for key in problems],
        "locked_by": describe_holder(opened.storage),
    }
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    shard = f", shard {facts['shard']}" if facts["shard"] else ""
    print(
        f"{facts['name']}{shard}: {'complete' if facts['complete'] else 'incomplete'}, "
        f"{finished:,} of {total:,} replicates finished ({1000 * finished // total / 10:g}%), "
        f"{facts['settings']:,} settings\n"
    )
    width = max(map(len, by_selector))
    print(" " * width + "".join(f"{state.replace('_', ' '):>16}" for state in states))
    for label, counts in by_selector.items():
        print(f"{label:<{width}}" + "".join(f"{count:>16,}" for count in counts.values()))
    for failure in describe_failures(failures) + describe_warnings(found, catalog.labels):
        print(f"\n{failure}")
    if found.damage:
        print(f"\nSome chunks are damaged. Mend them with: rrr verify {store} --repair")
    if facts["locked_by"]:
        print(f"\nLocked by a run: {facts['locked_by']}.")


def summarize(store: Store, csv: Csv = None) -> None:
    """Show rates and means, from the replicates that are finished."""
    from pipeline.results.rates import summarize_store
    from pipeline.results.tables import summary_table, write_csv
    from pipeline.results.terminal import summary_text
    from pipeline.store.archive import open_store

    opened, summary = open_store(store), None
    if csv:
        summary = summarize_store(opened)
        write_csv(summary_table(summary), csv)
        print(f"Wrote {csv}.", file=sys.stderr)
    print(summary_text(opened, summary))


def merge(
    stores: Annotated[
        list[str], Argument(metavar="STORE...", help="Shards, or stores that agree.")
    ],
    store: StoreOption,
) -> None:
    """Join stores into one. Run it again to resume. The inputs are not changed."""
    from pipeline._utils.progress import Progress
    from pipeline.sweeps import merging

    merging.merge(stores, store, Progress())
