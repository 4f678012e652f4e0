import numpy as np
import pandas as pd
import pytest

from rrr_core import RankWarning, ReducedRankRegression, select_rank
from tests.support.problems import make_data, read_public, sample, shuffled

CLASSICAL = {"n": 150, "m": 30, "q": 20}
SQUARE = {"n": 50, "m": 30, "p": 120, "q": 50}


def selections(count, **setting):
    batch, truth = sample("full", count, **setting)
    return [select_rank(y, truth.design.x, center=False) for y in batch.y]


@pytest.mark.parametrize(
    ("shape", "noise", "words"),
    [
        (CLASSICAL, "correlated0.9", "correlated or unequal"),
        (CLASSICAL, "factors0.5", "correlated or unequal"),
        (CLASSICAL, "serial0.8", "neighbouring rows"),
        ({"n": 40, "m": 100, "q": 20}, "serial0.8", "neighbouring rows"),
        (SQUARE, "factors0.5", "X had no effect on STRS"),
    ],
)
def test_false_ranks_are_warned_of_and_right_ones_are_not(shape, noise, words):
    found = selections(40, **shape, r=2, snr=4, noise=noise)
    false = [any(words in text for text in one.warnings) for one in found if one.rank > 2]
    assert len(false) >= 10
    assert np.mean(false) >= 0.9
    assert sum(bool(one.warnings) for one in found if one.rank == 2) <= 1


@pytest.mark.parametrize("shape", [CLASSICAL, SQUARE, {"n": 20, "m": 6, "q": 5}])
def test_white_noise_is_seldom_warned_of(shape):
    found = selections(200, **shape, r=2, snr=1.3)
    assert np.mean([any("ceiling" not in text for text in one.warnings) for one in found]) <= 0.02


@pytest.mark.parametrize("name", ["yeast", "mice", "nutrimouse", "doubs"])
def test_false_ranks_on_shuffled_real_data_are_warned_of(public_data, name):
    y, x = read_public(public_data, name)
    found = [select_rank(shuffled(y, seed), x) for seed in range(20)]
    assert np.mean([any("Use PERM" in w for w in one.warnings) for one in found if one.rank]) >= 0.9


def test_a_response_in_other_units_is_named_whether_it_adds_a_dimension_or_hides_one():
    y, x = make_data(100, 12, 8, 1, 0.7)
    loud = pd.DataFrame(np.c_[100 * shuffled(y[:, 0], 0), y]).add_prefix("y")
    assert "'y0'" in select_rank(loud, x).warnings[0]
    y, x = make_data(100, 2, 8, 1, 1)
    hiding = select_rank(np.c_[y, 100 * np.random.default_rng(0).normal(size=100)], x)
    assert hiding.rank == 0
    assert "to 'y[:, 2]', and with equal variances the rank would be 1" in hiding.warnings[0]


@pytest.mark.parametrize(
    ("method", "says_so"), [("STRS", True), ("PA", True), ("ROY", True), ("CV", False)]
)
def test_a_method_that_cannot_respect_the_rows_says_so(method, says_so):
    for rows in ({"ordered": True}, {"groups": np.arange(60) // 3}):
        found = select_rank(*make_data(60, 8, 6, 2, 2), method, **rows)
        assert any("takes the rows as independent" in text for text in found.warnings) == says_so


def test_the_function_and_the_estimator_warn_alike_and_of_unlike_indexes():
    y, x = (pd.DataFrame(a) for a in make_data(60, 8, 6, 2, 2))
    y[8], x = 1.0, x.sample(frac=1, random_state=0)
    with pytest.warns(RankWarning) as by_function:
        found = select_rank(y, x)
    with pytest.warns(RankWarning) as by_estimator:
        ReducedRankRegression().fit(x, y)
    texts = [[str(w.message).lower() for w in caught] for caught in (by_function, by_estimator)]
    assert texts[0] == texts[1] == [text.lower() for text in found.warnings]
    assert "pass x.loc[y.index]" in found.warnings[0]
    assert {w.filename for w in [*by_function, *by_estimator]} == {__file__}
    with pytest.warns(RankWarning, match="indexes of y and X disagree"):
        ReducedRankRegression(2).fit(x, y)
    assert len(select_rank(y, x.loc[y.index]).warnings) == 1


def test_any_two_kinds_of_index_can_be_compared():
    y, x = (pd.DataFrame(a) for a in make_data(50, 8, 6, 2, 2))
    nested = y.set_axis(pd.MultiIndex.from_product([range(10), range(5)]))
    assert "Check that they are in the same order" in select_rank(nested, x).warnings[0]
    assert not select_rank(y.set_axis(pd.Index(range(50), dtype="Int64")), x).warnings
