"""Simulation sweeps for rank selection: a study goes through Dask into Zarr.

The names in ``__all__`` are the public interface. Submodules are internal.
"""

from typing import TYPE_CHECKING

from pipeline._utils.lazy import lazy_names
from pipeline.errors import InputError, RunError

if TYPE_CHECKING:
    from pipeline.analysis.fitted_model import fit
    from pipeline.analysis.found_rank import select
    from pipeline.report.tables.building import table
    from pipeline.results.comparisons import average_draws, paired_difference, recovery_by_snr
    from pipeline.results.dataset import open_results
    from pipeline.results.effects import key_effects
    from pipeline.results.performance import performance
    from pipeline.results.rates import summarize
    from pipeline.sweeps.running import run
    from pipeline.sweeps.thresholds import threshold

__all__ = [
    "InputError",
    "RunError",
    "average_draws",
    "fit",
    "key_effects",
    "open_results",
    "paired_difference",
    "performance",
    "recovery_by_snr",
    "run",
    "select",
    "summarize",
    "table",
    "threshold",
]

# Loaded on first use, so that workers and `rrr --help` skip the heavy libraries.
_HOMES = {
    "fit": "analysis.fitted_model",
    "select": "analysis.found_rank",
    "open_results": "results.dataset",
    "key_effects": "results.effects",
    "performance": "results.performance",
    "run": "sweeps.running",
    "table": "report.tables.building",
    "threshold": "sweeps.thresholds",
    "summarize": "results.rates",
    **dict.fromkeys(
        ["average_draws", "paired_difference", "recovery_by_snr"], "results.comparisons"
    ),
}
__getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
