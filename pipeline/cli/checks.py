"""Commands that check a store."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from pipeline.cli.options import Cluster, Scheduler, Store, WorkerCount
from pipeline.errors import RunError

StudyFile = Annotated[
    Path | None, Option("--study", metavar="FILE", help="The study file, if it has plug-ins.")
]


def verify(
    store: Store,
    repair: Annotated[bool, Option("--repair", help="Recompute what is damaged.")] = False,
    study: StudyFile = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
) -> None:
    """Find chunks that are missing, empty, corrupt or from another study."""
    from pipeline._utils.progress import Progress, counted
    from pipeline.store.archive import open_store
    from pipeline.store.survey import survey
    from pipeline.study.definition import load_study
    from pipeline.sweeps import maintenance
    from pipeline.sweeps.filling import open_workers
    from pipeline.sweeps.running import choose_pool

    given = load_study(study) if study else None
    damage = maintenance.find_damage(open_store(store), given)
    for key, problem in damage.items():
        print(f"{key}: {problem}")
    if damage and not repair:
        print(f"{counted(len(damage), 'damaged file')}. Mend with: rrr verify {store} --repair")
        raise Exit(1)
    if damage:
        connect = choose_pool(workers=workers, scheduler=scheduler, cluster=cluster)
        with open_workers(connect, Progress()) as pool:
            maintenance.repair(store, given, pool)
        if left := maintenance.find_damage(open_store(store)):
            raise RunError(f"{min(left)} is still damaged. The disk may be failing.")
    opened = open_store(store)
    print(f"Repaired {counted(len(damage), 'file')}." if damage else "No damage.")
    if unfinished := int(survey(opened, opened.catalog.wanted, verify=False).unfinished.sum()):
        print(f"Not finished: {counted(unfinished, 'replicate')}. Run the study again for those.")


def replay(
    store: Store,
    where: Annotated[
        list[str] | None, Argument(metavar="[KEY=VALUE]...", help="The setting, as in r=5 b0=0.2.")
    ] = None,
    setting: Annotated[int | None, Option(metavar="N", help="The setting, by its number.")] = None,
    replicate: Annotated[int, Option(metavar="N", help="The replicate's number.")] = 0,
    study: StudyFile = None,
    save: Annotated[Path | None, Option(metavar="FILE.npz", help="Save the data.")] = None,
) -> None:
    """Rebuild one replicate, and show each selector's steps."""
    import traceback

    import numpy as np

    from pipeline.store.archive import open_store
    from pipeline.store.catalog.documents import unused_keys
    from pipeline.store.upgrade.superseded import superseded
    from pipeline.study.definition import load_study
    from pipeline.sweeps import maintenance
    from rrr_core import NotApplicable
    from rrr_core.simulation.evaluation import Status, evaluate

    opened = open_store(store)
    row = maintenance.find_setting(opened.catalog, where or [], setting)
    found = maintenance.replay(opened, row, replicate, load_study(study) if study else None)
    batch, truth = found.batch, found.truth
    unused = unused_keys(opened.catalog.settings) if opened.catalog.is_papers_model else []
    shown = {k: v for k, v in found.parameters.items() if v is not None and k not in unused}
    given = ", ".join(f"{key}={value}" for key, value in shown.items())
    print(f"Setting {row}, replicate {replicate}: {given}")
    print("Singular values of PY:", *(f"{d:.4g}" for d in np.sqrt(batch.spectra.d2[0])))
    print(f"Residual sum of squares: {batch.spectra.residual[0]:.6g}")
    differing = []
    for column, label in enumerate(opened.catalog.labels):
        status, steps = found.status[column], []
        stored = f"rank {found.ranks[column]}" if status == Status.DONE else status.name.lower()
        if column not in found.methods.selectors:
            print(f"\n{label}: a plug-in, run only with --study (stored: {stored})")
            continue
        try:
            choice = found.methods.selectors[column](batch)
            outcome = f"rank {choice.rank[0]}"
            if choice.lambdas is not None and choice.ranks is not None:
                path = zip(choice.lambdas[:, 0], choice.ranks[:, 0], strict=True)
                steps = [
                    f"  step {t}: λ = {lam:.6g} selects {k}" for t, (lam, k) in enumerate(path)
                ]
            if choice.p_values is not None:
                steps = [
                    f"  dimension {k}: p = {p:.2g}" for k, p in enumerate(choice.p_values[0], 1)
                ]
        except NotApplicable as reason:
            outcome, steps = "not_applicable", [f"  {reason}"]
        except Exception:
            outcome, steps = "failed", [traceback.format_exc()]
        print(f"\n{label}:", f"{outcome} (stored: {stored})".replace("_", " "))
        print(*steps, sep="\n", end="\n" if steps else "")
        if outcome.startswith("rank") and found.methods.metrics:
            scored = evaluate(
                batch, truth, [found.methods.selectors[column]], found.methods.metrics
            )
            for metric in found.methods.metrics:
                for name, (third, _) in metric.variables.items():
                    if third == "selector":
                        print(f"  {name} = {scored.values[name].item():.6g}")
            print(*(trace for _, trace in scored.errors.values()), sep="", end="")
        if superseded(opened.catalog)[row, column]:
            print("  The stored rank is from a definition that has since been corrected.")
        elif outcome != stored and status in (Status.DONE, Status.NOT_APPLICABLE):
            differing.append(label)
    if save:
        data = truth.data(batch, 0)
        if opened.catalog.is_papers_model:
            x = {} if batch.design.x is None else {"x": data["x"]}
            data = {"y": data["y"], "a": data["coefficients"], **x}
        arrays: Any = {k: v for k, v in data.items() if isinstance(v, np.ndarray | int | float)}
        np.savez(save, **arrays)
    if differing:
        raise RunError(f"the replay differs from the store for {', '.join(differing)}.")
