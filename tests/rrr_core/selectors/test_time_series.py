from functools import partial

import numpy as np
import pytest

from rrr_core.base.observed import observe
from rrr_core.base.series import filtered, own_filters, past_terms
from rrr_core.selectors import make_selector
from tests.support import awkward_data as a


def ranks(case, count, alpha):
    perm = make_selector("PERM", {"alpha": alpha, "permutations": round(1 / alpha)})
    found = []
    for seed in range(count):
        y, x, rank = case(np.random.default_rng(seed))
        found.append(perm(observe(y, x, True, ordered=True).batch).rank[0] - rank)
    return np.array(found)


@pytest.mark.parametrize(
    "case",
    [
        a.mixed_persistence,
        a.noisy_walks,
        a.steps_on_levels,
        partial(a.steps_on_levels, momentum=0.5),
        a.shared_volatility,
        partial(a.mixed_persistence, n=50, m=24, p=24),
        partial(a.vector_autoregression, rank=2),
    ],
)
def test_the_level_holds(case):
    excess = ranks(case, 25, alpha=0.05)
    assert (excess > 0).sum() <= 4 and excess.min() == 0


@pytest.mark.parametrize(
    "case",
    [
        a.vector_autoregression,
        lambda r: a.planted(r, *a.mixed_persistence(r)[:2], 2, 1.5),
        lambda r: a.planted(r, a.white(r, 150, 6), a.walks(r, 150, 4), 2, 0.5),
        lambda r: a.planted(r, a.white(r, 150, 6), 1.0 * (np.arange(150) > 70)[:, None], 1, 3),
    ],
)
def test_a_real_dimension_is_still_found(case):
    assert (ranks(case, 8, alpha=0.02) == 0).sum() >= 7


def test_constant_and_collinear_columns_and_units_change_nothing():
    rng = np.random.default_rng(1)
    y, x, _ = a.planted(rng, *a.mixed_persistence(rng)[:2], 2, 2)
    more = np.c_[1e9 * x, np.ones(150), x[:, 0]]
    batch = observe(np.c_[1e-9 * y, np.zeros(150)], more, True, ordered=True, keep_constant=True)
    assert make_selector("PERM")(batch.batch).rank[0] == 2


def test_a_filter_leaves_the_innovations_of_an_autoregression():
    series = a.autoregressions(np.random.default_rng(0), 3000, [0.8])
    terms = past_terms(series)
    found = filtered(series, terms, own_filters(series, terms))
    assert np.corrcoef(found[1:, 0], series[1:, 0] - 0.8 * series[:-1, 0])[0, 1] > 0.998
