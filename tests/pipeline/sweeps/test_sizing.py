import math

import pytest

from pipeline.execution.in_flight import Tasks
from pipeline.study.definition import load_study
from pipeline.study.grid import expand
from pipeline.sweeps import sizing
from tests.support.runs import snapshot, study


def tried(**changes):
    loaded = load_study(study(**changes))
    settings = sizing.with_extra_columns(loaded.generator, expand(loaded), loaded.record)
    return loaded, settings, sizing.run_trial(sizing.parts_of(loaded), settings, sizing.FOR_A_PLAN)


@pytest.mark.parametrize(("draws", "replicates"), [(1, 10**8 // 6), (20_000, 800), (100, 170_000)])
def test_a_hundred_million_replicates_take_few_files(draws, replicates):
    assert sizing.estimate(*tried(draw=range(draws), replicates=replicates), 2).files < 5000


def test_a_pilots_chunks_leave_room_to_grow():
    settings, replicates, _ = sizing.choose_chunks(*tried())
    assert math.ceil(1000 / settings) * math.ceil(10_000 / replicates) < 300


def test_the_estimate_is_close_and_tasks_in_flight_are_bounded(
    run, store, small_tiles, monkeypatch
):
    in_flight, submit = [], Tasks.submit

    def watched(self, *args, **options):
        submit(self, *args, **options)
        in_flight.append(len(self))

    monkeypatch.setattr(Tasks, "submit", watched)
    run(replicates=600)
    expected = sizing.estimate(*tried(replicates=600), 2)
    assert len(in_flight) == pytest.approx(expected.tasks, rel=0.1)
    assert max(in_flight) <= 6
    assert len(snapshot(store)) == expected.files
