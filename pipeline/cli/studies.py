"""Commands that take a study file."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pipeline.cli.options import Cluster, Config, Csv, Scheduler, StoreOption, WorkerCount
from pipeline.errors import InputError


def init(
    name: Annotated[
        str,
        Argument(help="A ready file such as exp1 or slurm. Any other name gives a starter study."),
    ] = "study",
) -> None:
    """Write a study file, NAME.yaml, to edit and run."""
    import json

    from pipeline.study.definition import shipped_studies

    path = Path(name if name.endswith((".yaml", ".yml")) else f"{name}.yaml")
    studies = shipped_studies()
    clusters = {file.stem: file for file in sorted(studies["starter"].parent.glob("clusters/*"))}
    ready = studies | clusters
    path = path.with_suffix(".sh") if ready.get(path.stem, path).suffix == ".sh" else path
    text = ready.get(path.stem, ready["starter"]).read_text(encoding="utf-8")
    text = text.replace("name: starter", f"name: {json.dumps(path.stem, ensure_ascii=False)}")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already. Choose another name.") from None
    command = shlex.join(["rrr", "run", str(path), "--store", str(path.with_suffix(".zarr"))])
    if path.stem in clusters:
        command = f"rrr run STUDY.yaml --store STUDY.zarr --cluster {shlex.quote(str(path))}"
    if path.suffix == ".sh":
        command = f"sbatch {shlex.quote(str(path))} STUDY.yaml"
    print(f"Wrote {path}. Edit it if need be, and run:\n  {command}")
    print(f"Ready files, for rrr init NAME: {', '.join(ready)}", file=sys.stderr)


def plan(config: Config, workers: WorkerCount = None) -> None:
    """Check a study, and estimate its time and size."""
    from rich.filesize import decimal

    from pipeline._utils.progress import duration
    from pipeline.execution.backends.pool import available_cores
    from pipeline.execution.plan import estimate
    from pipeline.execution.trial import check_generator
    from pipeline.study.definition import load_study
    from pipeline.study.grid import expand

    study, workers = load_study(config), workers or available_cores()
    grid = expand(study)
    check_generator(study, grid, needs_rank=bool(study.precision and not study.precision.of))
    found = estimate(study, grid, workers)
    for note in study.notes:
        print(note, file=sys.stderr)
    rows = {
        "Study": study.name,
        "Settings": f"{found.settings:,}",
        "Replicates": ("at most " if study.precision else "")
        + f"{study.replicates:,} per setting, {found.replicates:,} in all",
        "Selectors": ", ".join(selector.label for selector in study.selectors),
        **(
            {"Generator": study.generator.name}
            if study.generator
            else {"Sampler": ", ".join(found.samplers)}
        ),
        "Tasks": f"about {found.tasks:,}",
        "Time": f"about {duration(3 + found.core_seconds / workers)} on {workers} workers "
        f"({duration(found.core_seconds)} of computing)",
        "Size": f"about {decimal(found.bytes)} ({found.bytes:,} bytes) in {found.files:,} files",
    }
    print("\n".join(f"{key:<11}{value}" for key, value in rows.items()))


def run(
    config: Config,
    store: StoreOption,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    shard: Annotated[
        str | None, Option(metavar="I/N", help="Run only share I of N, into a store of its own.")
    ] = None,
    dashboard: Annotated[
        bool, Option("--dashboard", help="Serve Dask's dashboard, on loopback.")
    ] = False,
) -> None:
    """Run a study. Run it again to resume, or to add what you edited in."""
    from pipeline._utils.progress import Progress
    from pipeline.study.definition import load_study
    from pipeline.sweeps.filling import IncompleteRun, open_workers
    from pipeline.sweeps.running import choose_pool, run_study
    from pipeline.sweeps.shards import Shard

    share = None if shard is None else Shard.parse(shard)
    connect = choose_pool(
        workers=workers, scheduler=scheduler, cluster=cluster, dashboard=dashboard
    )
    try:
        with open_workers(connect, Progress()) as pool:
            run_study(load_study(config), store, pool, share)
    except IncompleteRun:
        _print_summary(store)
        raise
    _print_summary(store)


def threshold(
    config: Config,
    store: StoreOption,
    vary: Annotated[
        str | None, Option(metavar="KEY", help="Any numeric key [default: the study's b0 or snr].")
    ] = None,
    target: Annotated[float, Option(metavar="RATE", help="The recovery rate to reach.")] = 0.95,
    csv: Csv = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
) -> None:
    """Find where each selector reaches a recovery rate."""
    from pipeline._utils.progress import Progress
    from pipeline.results.tables import short, write_csv
    from pipeline.study.definition import load_study
    from pipeline.sweeps.filling import open_workers
    from pipeline.sweeps.running import choose_pool
    from pipeline.sweeps.thresholds import find_thresholds

    connect = choose_pool(workers=workers, scheduler=scheduler, cluster=cluster)
    with open_workers(connect, Progress()) as pool:
        table = find_thresholds(load_study(config), store, pool, vary, target)
    if csv:
        write_csv(table, csv)
    interval = "with a 95% interval, " if table.attrs["has_interval"] else ""
    print(
        f"The {table.attrs['vary']} at which recovery reaches {target:g}, {interval}"
        f"from {table.attrs['replicates']:,} replicates\n"
    )
    constant = [key for key in table.columns[:-5] if table[key].nunique(dropna=False) == 1]
    hidden = constant if interval else [*constant, "low", "high"]
    print(table.drop(columns=hidden).map(lambda value: short(value, 4)).to_string(index=False))


def _print_summary(store: str) -> None:
    from pipeline.results.terminal import closing_text, summary_text
    from pipeline.store.archive import open_store

    opened = open_store(store)
    print(closing_text(opened, store) if sys.stdout.isatty() else summary_text(opened))
