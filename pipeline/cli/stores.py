"""Commands that take a store."""

import json
import sys
from typing import Annotated

from typer import Argument, Option

from pipeline.cli.options import Cluster, Csv, Json, Scheduler, Shared, Store, StoreOption


def status(
    store: Annotated[str, Argument(metavar="STORE", help="A store, or a folder of shards.")],
    as_json: Json = False,
) -> None:
    """Show how much of the latest study is done, failed or pending, and the time left."""
    from pipeline.sweeps.status import status_of

    found = status_of(store)
    print(json.dumps(found.facts, indent=2) if as_json else "\n".join(found.lines))


def summarize(
    store: Store,
    csv: Csv = None,
    statistics: Annotated[
        list[str] | None,
        Option(metavar="NAME...", help="More than means: sd, median, q0.9, trimmed0.1 and so on."),
    ] = None,
    shared_replicates: Shared = False,
) -> None:
    """Show rates and means, from the replicates that are finished."""
    from pipeline._utils.csv_files import write_csv
    from pipeline.results.rates import summarize_outputs
    from pipeline.results.statistics import parse_statistics
    from pipeline.results.tables import summary_table
    from pipeline.results.terminal import shown_outputs, summary_text
    from pipeline.store.archive import open_store

    asked, opened = parse_statistics(" ".join(statistics or [])), open_store(store)
    only = None if csv else shown_outputs(opened, with_statistics=bool(asked))
    summary = summarize_outputs(opened, only, asked, shared_replicates)
    if csv:
        write_csv(summary_table(summary), csv)
        print(f"Wrote {csv}.", file=sys.stderr)
    print(summary_text(opened, summary))


def merge(
    stores: Annotated[
        list[str], Argument(metavar="STORE...", help="Shards, or stores that agree.")
    ],
    store: StoreOption,
    workers: Annotated[
        int | None, Option("--workers", min=0, metavar="N", help="Local processes [default: none].")
    ] = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
) -> None:
    """Join stores into one. Run it again to resume. The inputs are not changed."""
    from pipeline._utils.progress import Progress
    from pipeline.sweeps import merging
    from pipeline.sweeps.workers import choose_pool, open_workers

    if workers is None and scheduler is None and cluster is None:
        workers = 0
    connect = choose_pool(workers=workers, scheduler=scheduler, cluster=cluster)
    with open_workers(connect, Progress()) as pool:
        merging.merge(stores, store, pool)
