"""Commands that take a store."""

import json
import sys

from pipeline.cli.options import Csv, Json, Store


def status(store: Store, as_json: Json = False) -> None:
    """Show how much of the latest study is done, failed or pending."""
    from pipeline.store.archive import open_store
    from pipeline.store.lock import describe_holder
    from pipeline.store.survey import describe_failures, survey
    from rrr_core.simulation.evaluation import Status

    opened = open_store(store)
    catalog = opened.catalog
    found = survey(opened, catalog.wanted, verify=False)
    total = int(catalog.planned.sum())
    finished = total - int(found.unfinished.sum())
    states = [state.name.lower() for state in Status]
    by_selector = {
        label: dict(zip(states, counts.tolist(), strict=True))
        for label, counts in zip(catalog.labels, found.cells.T, strict=True)
        if counts.any()
    }
    facts = {
        "name": catalog.attrs["name"],
        "complete": finished == total,
        "settings": int((catalog.planned > 0).sum()),
        "replicates": total,
        "replicates_finished": finished,
        **dict(zip(states, found.cells.sum(axis=1).tolist(), strict=True)),
        "selectors": by_selector,
        "errors": found.errors,
        "damaged": [key for problems in found.damage.values() for key in problems],
        "locked_by": describe_holder(opened.storage),
    }
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    print(
        f"{facts['name']}: {'complete' if facts['complete'] else 'incomplete'}, {finished:,} of "
        f"{total:,} replicates finished ({1000 * finished // total / 10:g}%), "
        f"{facts['settings']:,} settings\n"
    )
    width = max(map(len, by_selector))
    print(" " * width + "".join(f"{state.replace('_', ' '):>16}" for state in states))
    for label, counts in by_selector.items():
        print(f"{label:<{width}}" + "".join(f"{count:>16,}" for count in counts.values()))
    for failure in describe_failures(found, catalog.labels):
        print(f"\n{failure}")
    if found.damage:
        print(f"\nSome chunks are damaged. Mend them with: rrr verify {store} --repair")
    if facts["locked_by"]:
        print(f"\nLocked by a run: {facts['locked_by']}.")


def summarize(store: Store, csv: Csv = None) -> None:
    """Show recovery rates, from the replicates that are finished."""
    from pipeline.results.rates import summarize_store
    from pipeline.results.tables import long_table, recovery_text, write_csv
    from pipeline.store.archive import open_store

    summary = summarize_store(open_store(store), ranks_only=csv is None)
    if csv:
        write_csv(long_table(summary), csv)
        print(f"Wrote {csv}.", file=sys.stderr)
    print(recovery_text(summary))
