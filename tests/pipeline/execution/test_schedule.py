from pipeline.execution.pieces import Span
from pipeline.execution.schedule import cut


def test_pieces_cover_the_work_once_at_an_even_cost():
    costs = [1e-6, 1e-6, 0.05, 1e-6, 3.0]
    spans = [Span(row, None, range(7, 207), (0,), 1e-3, cost) for row, cost in enumerate(costs)]
    pieces = list(cut((0, 0), spans, lambda: 1.0))
    cells = [(s.row, i) for piece in pieces for s in piece.spans for i in s.replicates]
    assert cells == [(row, i) for row in range(5) for i in range(7, 207)]
    assert all(1 <= piece.seconds <= 4 for piece in pieces)
