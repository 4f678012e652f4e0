"""Find where one selector's recovery rate first reaches a target, by noisy bisection."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pipeline.results.intervals import wilson

# A wrong call at any of the few dozen looks near the crossing would spoil the interval. At three
# standard errors each, the chance of that stays under 5%.
_Z = 3.0
_RESOLUTION = 0.01


class Call(NamedTuple):
    """What is known at one value. ``side`` is -1 below the target, 1 above, 0 too close to call."""

    side: int
    successes: int
    trials: int


def side_of(successes: int, trials: int, target: float) -> int:
    low, high = wilson(np.array(successes), np.array(trials), _Z)
    return int(low > target) - int(high < target)


@dataclass(frozen=True)
class Crossing:
    """``wanted`` lists the values that must be settled before there is an answer."""

    outcome: str = ""
    estimate: float = math.nan
    low: float = math.nan
    high: float = math.nan
    wanted: tuple[float, ...] = ()


def find_crossing(
    scan: list[float], call_at: Callable[[float], Call | None], target: float, whole: bool
) -> Crossing:
    """Bracket the first crossing among the ``scan`` values, then narrow it from both sides.

    ``call_at`` gives None for a value that is not settled yet. The search is replayed from the
    start each time, so it is a pure function of the calls.
    """
    calls: dict[float, Call] = {}
    tried: set[float] = set()  # This includes the values that gave no result.
    asked = scan
    while True:
        answers = {value: call_at(value) for value in asked}
        if unsettled := tuple(value for value, call in answers.items() if call is None):
            return Crossing(wanted=unsettled)
        tried |= answers.keys()
        calls |= {value: call for value, call in answers.items() if call and call.trials}
        calls = dict(sorted(calls.items()))
        if not calls:
            return Crossing("not applicable")
        high = min((value for value, call in calls.items() if call.side > 0), default=math.inf)
        low = max((v for v, call in calls.items() if call.side < 0 and v < high), default=-math.inf)
        if math.isinf(high) or math.isinf(low):
            return _no_crossing(calls, low, high)
        inside = [value for value in calls if low <= value <= high]
        asked = _midpoints(inside, whole, tried, scan[-1] - scan[0])
        if not asked:
            estimate = _interpolate({value: calls[value] for value in inside}, target)
            falls = any(call.side < 0 for value, call in calls.items() if value > high)
            outcome = "found, but lost again at larger values" if falls else "found"
            if whole:  # The answer is the first whole value that reaches the target.
                return Crossing(outcome, max(math.ceil(estimate), low + 1), low + 1, high)
            return Crossing(outcome, estimate, low, high)


def find_rise_or_fall(
    scan: list[float], call_at: Callable[[float], Call | None], target: float, whole: bool
) -> Crossing:
    """As `find_crossing`, but a rate that starts above the target may cross it downwards."""
    rising = find_crossing(scan, call_at, target, whole)
    calls = [call for call in map(call_at, scan) if call and call.trials]
    starts_above = math.isfinite(rising.high) and not math.isfinite(rising.low)
    if not starts_above or not any(call.side < 0 for call in calls):
        return rising
    first_below = next(v for v in scan if (call := call_at(v)) and call.side < 0)
    mirrored = [-value for value in reversed(scan) if value <= first_below]
    fall = find_crossing(mirrored, lambda value: call_at(-value), target, whole)
    wanted = tuple(0.0 - value for value in fall.wanted)
    return Crossing("found: it falls above this", -fall.estimate, -fall.high, -fall.low, wanted)


def _no_crossing(calls: dict[float, Call], low: float, high: float) -> Crossing:
    if math.isfinite(high):
        return Crossing(f"no crossing: already reached at {high:g}", high=high)
    best = max(call.successes / call.trials for call in calls.values())
    if any(call.side == 0 for call in calls.values()):
        return Crossing(f"too close to call: the best rate is {best:.3f}")
    return Crossing(f"no crossing up to {low:g}: the best rate is {best:.3f}")


def _midpoints(inside: list[float], whole: bool, tried: set[float], extent: float) -> list[float]:
    """Split the bracket's two outer gaps, while they are wide beside the doubtful stretch."""
    gaps = list(pairwise(inside))
    doubtful = inside[-2] - inside[1] if len(inside) > 2 else 0
    points = []
    for a, b in dict.fromkeys([gaps[0], gaps[-1]]):
        middle = math.copysign(math.sqrt(a * b), a) if a * b > 0 else (a + b) / 2
        # A tied key such as m = n / 2 rules some whole values out, so neighbours stand in.
        nearby = [round(middle) + step for step in sorted(range(-5, 6), key=abs)]
        rounded = [float(f"{middle:.{digits}g}") for digits in (4, 10)]
        choices = [v for v in (nearby if whole else rounded) if a < v < b]
        size = min(max(abs(a), abs(b)), extent)
        if b - a > max(_RESOLUTION * size, doubtful / 2, 1e-9 * extent):
            points += [value for value in choices if value not in tried][:1]
    return points


def _interpolate(calls: dict[float, Call], target: float) -> float:
    """Where a weighted line through the log odds meets the target's."""
    values = np.array(list(calls))
    hits = np.array([call.successes for call in calls.values()]) + 0.5
    misses = np.array([call.trials - call.successes for call in calls.values()]) + 0.5
    weights = (1 / hits + 1 / misses) ** -0.5
    slope, intercept = np.polyfit(values - values[0], np.log(hits / misses), 1, w=weights)
    if slope <= 0:
        return float(values.mean())
    offset = (math.log(target / (1 - target)) - intercept) / slope
    return float(np.clip(values[0] + offset, values[0], values[-1]))
