"""The built-in metrics, found by name."""

from rrr_core.simulation.metrics import GENERAL_METRICS
from rrr_core.simulation.paper_model.metrics import PAPER_METRICS

# A store's marks depend on this order, so a new metric goes at the end.
METRICS = {
    metric.name: metric for metric in [*GENERAL_METRICS[:2], *PAPER_METRICS, *GENERAL_METRICS[2:]]
}
