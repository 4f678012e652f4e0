"""At what value of one parameter does each selector reach a recovery rate?"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pipeline._utils.progress import Progress
from pipeline.errors import InputError
from pipeline.store.storage import Location
from pipeline.study.blocks import DOMAINS, Block
from pipeline.study.definition import Study, StudySource, load_study
from pipeline.study.grid import PARAMETERS, block_table, expand, listed_values
from pipeline.workflows.crossing import Call, Crossing, find_crossing, side_of
from pipeline.workflows.filling import Engine, Workers, open_engine, open_workers
from pipeline.workflows.precision import count_successes
from pipeline.workflows.sweep import announce, choose_pool

_FIRST_COUNT = 200  # Just enough to show a rate to be above 0.95.
_GROWTH = 3


def threshold(
    config: StudySource,
    store: Location,
    client: Any = None,
    *,
    vary: str | None = None,
    target: float = 0.95,
    workers: int | None = None,
    cluster: Location | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The smallest ``vary`` (b0, snr or n) at which each selector's recovery reaches ``target``.

    The study's own values of that key are scanned first and bound the search, and its
    ``replicates`` is the most spent on one value. The result has a row for each selector and each
    setting of the other keys, with ``threshold``, a 95% interval from ``low`` to ``high``, and an
    ``outcome`` that says why if there is no crossing. The other arguments are as for `run`.
    """
    connect = choose_pool(client=client, workers=workers, cluster=cluster)
    with open_workers(connect, Progress(progress)) as pool:
        return find_thresholds(load_study(config), store, pool, vary, target)


@dataclass(frozen=True, eq=False)
class _Curve:
    """One setting of the other keys."""

    block: Block
    others: dict[str, Any]
    scan: list[float]


def find_thresholds(
    study: Study, store: Location, workers: Workers, vary: str | None, target: float
) -> pd.DataFrame:
    if not 0 < target < 1:
        raise InputError(f"the target should be above 0 and below 1, as in 0.95, not {target:g}.")
    vary = vary or ("snr" if "snr" in study.blocks[0].values else "b0")
    if vary not in ("b0", "snr", "n"):
        raise InputError(f"a threshold is found over b0, snr or n, not over {vary}.")
    grid, curves = expand(study), _curves(study, vary)
    with open_engine(store, workers) as engine:
        announce(study, grid, store, workers.progress)
        search = _Search(engine, study, vary, target)
        while True:
            found = [
                (curve, index, search.crossing(curve, index))
                for curve in curves
                for index in range(len(study.selectors))
            ]
            wanted = [(curve, value) for curve, _, crossing in found for value in crossing.wanted]
            if not wanted:
                break
            search.measure(list(dict.fromkeys(wanted)))
    table = pd.DataFrame(
        curve.others
        | {"selector": study.selectors[index].label, "threshold": crossing.estimate}
        | {"low": crossing.low, "high": crossing.high, "outcome": crossing.outcome}
        for curve, index, crossing in found
    )
    table = table[
        [
            *(key for key in PARAMETERS if key in table),
            *table.columns.difference(PARAMETERS, sort=False),
        ]
    ]
    table.attrs = {
        "vary": vary,
        "target": target,
        "replicates": int(engine.store.catalog.planned.sum()),
    }
    return table


def _curves(study: Study, vary: str) -> list[_Curve]:
    curves = []
    for block in study.blocks:
        if len(block.values.get(vary, [])) < 2:
            raise study.document.error(
                (*block.place, vary), f"give two or more values of {vary}, to bound the search."
            )
        listed = listed_values(study, block)
        others = [key for key in block.values if key != vary]
        for values, rows in listed.groupby(others, sort=False):
            tied = {key: rows[key].iloc[0] for key in block.ties if rows[key].nunique() == 1}
            named = {
                k: int(v) if k in DOMAINS and DOMAINS[k].whole else v
                for k, v in (dict(zip(others, values, strict=True)) | tied).items()
            }
            curves.append(_Curve(block, named, sorted(rows[vary])))
    return curves


class _Search:
    """Keeps every look at every value. Counts only ever go up a fixed ladder."""

    def __init__(self, engine: Engine, study: Study, vary: str, target: float) -> None:
        self.engine, self.study, self.vary, self.target = engine, study, vary, target
        self.looks: dict[tuple[_Curve, float], list[Any]] = defaultdict(list)
        self.settings: dict[tuple[_Curve, float], tuple[Any, ...]] = {}

    def crossing(self, curve: _Curve, selector: int) -> Crossing:
        call_at = partial(self._call, curve, selector)
        return find_crossing(curve.scan, call_at, self.target, DOMAINS[self.vary].whole)

    def measure(self, points: list[tuple[_Curve, float]]) -> None:
        """Take one more look, with more replicates, at each of these points."""
        self._describe([point for point in points if point not in self.settings])
        if not (points := [point for point in points if point in self.settings]):
            return
        counts = {point: self._count(len(self.looks[point]) - 1) for point in self.settings}
        counts |= {point: self._count(len(self.looks[point])) for point in points}
        table = pd.DataFrame(self.settings.values(), columns=PARAMETERS)
        # Two points can be one setting, as every snr is when r = 0.
        planned = (
            table.assign(count=list(counts.values()))
            .groupby(PARAMETERS, dropna=False, sort=False, as_index=False)["count"]
            .max()
        )
        self.engine.fill(self.study, planned[PARAMETERS], planned["count"].to_numpy())
        for count in sorted({counts[point] for point in points}):
            group = [point for point in points if counts[point] == count]
            grid = pd.DataFrame([self.settings[point] for point in group], columns=PARAMETERS)
            results = count_successes(self.engine, self.study, grid, np.full(len(group), count))
            for point, successes, done in zip(group, *results, strict=True):
                pairs = zip(successes.astype(int).tolist(), done.astype(int).tolist(), strict=True)
                self.looks[point].append(
                    [Call(side_of(*pair, self.target), *pair) for pair in pairs]
                )

    def _count(self, level: int) -> int:
        return min(_FIRST_COUNT * _GROWTH ** max(level, 0), self.study.replicates)

    def _call(self, curve: _Curve, selector: int, value: float) -> Call | None:
        # The first decisive look, so that other selectors' needs do not change this one's answer.
        for level, look in enumerate(self.looks.get((curve, value), [])):
            call: Call = look[selector]
            if call.side or not call.trials or self._count(level) == self.study.replicates:
                return call
        return None

    def _describe(self, points: list[tuple[_Curve, float]]) -> None:
        for curve, value in points:
            listed = pd.DataFrame([{**curve.others, self.vary: value}])
            try:
                table = block_table(self.study, replace(curve.block, where=None), listed)
            except InputError:  # No setting has this value, so no selector has a result there.
                self.looks[curve, value].append([Call(0, 0, 0)] * len(self.study.selectors))
            else:
                self.settings[curve, value] = next(table.itertuples(index=False, name=None))
