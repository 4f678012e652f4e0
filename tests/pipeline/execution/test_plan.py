import math

import pytest

from pipeline.execution.in_flight import Tasks
from pipeline.execution.pieces import Span
from pipeline.execution.plan import choose_layout, cut, estimate
from pipeline.study.definition import load_study
from pipeline.study.grid import expand
from tests.support.runs import snapshot, study


def test_pieces_cover_the_work_once_at_an_even_cost():
    costs = [1e-6, 1e-6, 0.05, 1e-6, 3.0]
    spans = [Span(row, None, "", range(7, 207), (0,), 1e-3, cost) for row, cost in enumerate(costs)]
    pieces = list(cut((0, 0), spans, lambda: 1.0))
    cells = [(s.row, i) for piece in pieces for s in piece.spans for i in s.replicates]
    assert cells == [(row, i) for row in range(5) for i in range(7, 207)]
    assert all(1 <= piece.seconds <= 4 for piece in pieces)


@pytest.mark.parametrize(("draws", "replicates"), [(1, 10**8 // 6), (20_000, 800), (100, 170_000)])
def test_a_hundred_million_replicates_take_few_files(draws, replicates):
    large = load_study(study(draw=range(draws), replicates=replicates))
    assert estimate(large, expand(large), 2).files < 5000


def test_a_pilots_chunks_leave_room_to_grow():
    pilot = load_study(study())
    layout = choose_layout(pilot, expand(pilot))
    assert math.ceil(1000 / layout.settings) * math.ceil(10_000 / layout.replicates) < 300


def test_the_estimate_is_close_and_tasks_in_flight_are_bounded(
    run, store, small_tiles, monkeypatch
):
    in_flight, submit = [], Tasks.submit

    def watched(self, *args, **options):
        submit(self, *args, **options)
        in_flight.append(len(self))

    monkeypatch.setattr(Tasks, "submit", watched)
    run(replicates=600)
    planned = load_study(study(replicates=600))
    expected = estimate(planned, expand(planned), 2)
    assert len(in_flight) == pytest.approx(expected.tasks, rel=0.1)
    assert max(in_flight) <= 6
    assert len(snapshot(store)) == expected.files
