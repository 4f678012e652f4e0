"""Run a study into a store."""

import os
from contextlib import nullcontext
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pipeline._utils.progress import Progress, counted
from pipeline.errors import InputError
from pipeline.execution.backends.jobqueue import jobqueue_pool
from pipeline.execution.backends.pool import Connect, Pool, local_pool, scheduler_pool
from pipeline.execution.trial import check_generator
from pipeline.store.files.storage import Location
from pipeline.study.cluster import load_cluster
from pipeline.study.definition import Study, StudySource, load_study
from pipeline.study.grid import expand
from pipeline.sweeps.filling import Workers, open_filler, open_workers
from pipeline.sweeps.shards import Shard

if TYPE_CHECKING:
    import xarray as xr


def run(
    config: StudySource,
    store: Location,
    client: Any = None,
    *,
    workers: int | None = None,
    cluster: Location | None = None,
    progress: bool = True,
) -> "xr.Dataset":
    """Compute whatever the store lacks of a study, and return `open_results` of it.

    Parameters
    ----------
    config : path or mapping
        The path of a study file, or a mapping with the same keys.
    store : path or str
        A folder or an ``s3://`` URL. It is created, resumed or extended as needed.
    client : distributed.Client, optional
        The cluster to run on. It is left open.
    workers : int, optional
        The number of local processes, when there is no client. The default is one per core.
    cluster : path, optional
        A cluster file, to run on SLURM, PBS, SGE or LSF.
    progress : bool, default True
        Whether to report on standard error.

    Returns
    -------
    xarray.Dataset
        Every replicate's results, read lazily.

    Raises
    ------
    InputError
        If the study is invalid or does not match the store. Nothing was changed.
    RunError
        If some cells have no result. All the others are stored.

    Examples
    --------
    >>> import pipeline
    >>> study = {
    ...     "replicates": 50,
    ...     "selectors": ["STRS", "GRS"],
    ...     "record": ["noise_spectrum", "tightness"],
    ...     "grid": {"n": 60, "m": 10, "p": 8, "r": [1, 3], "snr": [1, 3], "draw": [0, 1]},
    ... }
    >>> results = pipeline.run(study, "example.zarr", workers=1, progress=False)
    >>> dict(results.selected_rank.sizes)
    {'setting': 8, 'replicate': 50, 'selector': 2}
    """
    from pipeline.results.dataset import open_results

    connect = choose_pool(client=client, workers=workers, cluster=cluster)
    with open_workers(connect, Progress(progress)) as pool:
        run_study(load_study(config), store, pool)
    return open_results(store)


def run_study(study: Study, store: Location, workers: Workers, shard: Shard | None = None) -> None:
    grid, progress = expand(study), workers.progress
    rule, before = study.precision, progress.computed
    check_generator(study, grid, needs_rank=bool(rule and not rule.of))
    counts, share = np.full(len(grid), rule.min if rule else study.replicates), None
    if shard:
        divide = shard.of_settings if rule else shard.of_replicates
        counts, part = divide(len(grid), int(counts[0]))
        share = str(shard), part
    with open_filler(store, workers) as filler:
        announce(study, grid, store, progress)
        if shard:
            progress.say(f"This is shard {shard}. Join the shards' stores with rrr merge.")
        if rule:
            from pipeline.sweeps.precision import fill_to_precision

            fill_to_precision(filler, study, grid, rule, counts, share)
        else:
            filler.fill(study, grid, counts, share)
    if progress.computed == before:
        progress.say("Nothing to compute: the store is complete.")


def announce(study: Study, grid: pd.DataFrame, store: Location, progress: Progress) -> None:
    for note in study.notes:
        progress.say(note)
    replicates = ("up to " if study.precision else "") + counted(study.replicates, "replicate")
    shape = counted(len(grid), "setting"), replicates, counted(len(study.selectors), "selector")
    progress.say(f"{study.name}: {' × '.join(shape)}, into {os.fspath(store)}")


def choose_pool(
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Location | None = None,
    dashboard: bool = False,
) -> Connect:
    """Where to run. Nothing starts until the result is called."""
    places = {"client": client, "workers": workers, "scheduler": scheduler, "cluster": cluster}
    given = [name for name, value in places.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each say where to run. Give only one.")
    if dashboard and scheduler is not None:
        raise InputError("a running scheduler has its own dashboard, so leave --dashboard out.")
    if dashboard and not find_spec("bokeh"):
        raise InputError("--dashboard needs the dashboard extra: pip install 'bokeh>=3.1'")
    if client is not None:
        if not hasattr(client, "nthreads"):
            raise InputError(f"client should be a distributed.Client, not {type(client).__name__}.")
        return lambda: nullcontext(Pool(client))
    if scheduler is not None:
        return partial(scheduler_pool, scheduler)
    if cluster is not None:
        return partial(jobqueue_pool, load_cluster(Path(cluster)), dashboard)
    if workers is not None and workers < 1:
        raise InputError(f"workers should be at least 1, not {workers}.")
    return partial(local_pool, workers, dashboard)
