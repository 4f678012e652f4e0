import sys
from types import SimpleNamespace

from rrr_core.base import clock
from rrr_core.kernels import routes


def test_compiling_a_kernel_is_no_cost_of_a_replicate(monkeypatch):
    now, costs = [0.0], iter([60, 1])

    def kernel():
        now[0] += next(costs)

    monkeypatch.setattr(clock, "perf_counter", lambda: now[0])
    monkeypatch.setattr(clock, "_stopped", clock._Stopped())
    monkeypatch.setattr(routes, "_failures", [])
    monkeypatch.setitem(sys.modules, "rrr_core.kernels.made_up", SimpleNamespace(kernel=kernel))
    call = routes._compiled_or(kernel, "made_up")
    call(), call()
    assert (now[0], clock.working_seconds()) == (61, 1)
