"""Time, memory and files as a study grows, and what one task costs the driver and the disk."""

import statistics
import tempfile
import time
from pathlib import Path
from unittest import mock

import pipeline
from benchmarks.commands import LOW_DIMENSIONAL, rrr, write_study
from pipeline.execution.dispatch import Dispatcher
from pipeline.execution.in_flight import Tasks
from pipeline.store.archive import open_store
from pipeline.store.files.lock import hold_lock


def many_settings(draws):
    return {
        **LOW_DIMENSIONAL,
        "r": list(range(20)),
        "b0": [0.1, 0.15, 0.2, 0.25, 0.3],
        "draw": {"from": 1, "to": draws},
    }


def growth(folder):
    studies = {
        "10⁷ replicates": (158_731, LOW_DIMENSIONAL),
        "10⁸ replicates": (1_587_302, LOW_DIMENSIONAL),
        "10⁴ settings × 100": (100, many_settings(100)),
        "10⁵ settings × 100": (100, many_settings(1000)),
    }
    print(
        "| Study | plan | run | status | run again | summarize --csv | Driver | Worker | Files | "
        "Size |"
    )
    print("|---" * 10 + "|")
    for index, (label, sizes) in enumerate(studies.items()):
        study, store = write_study(folder / "study.yaml", *sizes), folder / str(index)
        run = "run", study, "--store", store
        summarize = "summarize", store, "--csv", folder / "summary.csv"
        steps = [rrr(*args) for args in (("plan", study), run, ("status", store), run, summarize)]
        files = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
        print(
            f"| {label} | {' | '.join(f'{step.seconds:.1f} s' for step in steps)} | "
            f"{max(step.driver_megabytes for step in steps):.0f} MB | "
            f"{steps[1].worker_megabytes:.0f} MB | {len(files):,} | {sum(files) / 1e6:.0f} MB |"
        )


def mixed_costs(folder):
    costly = {"n": 400, "m": 300, "p": 300, "r": 5, "b0": 0.1, "noise": "t6"}
    study = write_study(folder / "mixed.yaml", 4000, [many_settings(2), costly])
    run = rrr("run", study, "--store", folder / "mixed")
    shares = " and ".join(f"{cpu / run.seconds:.0%}" for cpu in run.worker_cpu_seconds)
    print(f"\n200 cheap settings and one costly: {run.seconds:.0f} s, workers busy {shares} of it")


def cost_per_task(folder):
    driving, drive = [], Dispatcher.run

    def timed(driver):
        started = time.process_time()
        drive(driver)
        driving.append(time.process_time() - started)

    with (
        mock.patch.object(Dispatcher, "run", timed),
        mock.patch.object(Tasks, "submit", autospec=True, side_effect=Tasks.submit) as submit,
        mock.patch("pipeline.execution.schedule._PIECE_SECONDS", (0.02, 0.02)),  # Little idle time.
    ):
        pipeline.run(write_study(folder / "tasks.yaml", 100_000), folder / "tasks", progress=False)
    print(
        f"Dispatcher and scheduler: {1e3 * driving[0] / submit.call_count:.1f} ms of CPU per task"
    )

    store, times = open_store(folder / "1"), []
    layout = store.catalog.layout
    with hold_lock(store.storage, print) as writer:
        for row in range(30):
            started, editor = time.perf_counter(), store.editor(writer, (row, 0))
            every = range(layout.selectors), (slice(None), slice(None))
            for name in layout.results:
                editor.put(name, *every, editor.get(name, *every))
            editor.save()
            times.append(time.perf_counter() - started)
    cells = layout.settings * layout.replicates
    print(f"Rewriting a tile of {cells:,} replicates: {1e3 * statistics.median(times):.0f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (growth, mixed_costs, cost_per_task):
            part(Path(scratch))
