import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from rrr_core import ReducedRankRegression
from tests.support.naive import truncate
from tests.support.problems import make_data


@parametrize_with_checks([ReducedRankRegression(), ReducedRankRegression(1)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("name", "rank", "rss"),
    [("strs_example", 3, 1329.58726), ("yeast", 4, 1636.597563), ("mice", 5, 768.8892083)],
)
def test_sums_of_squares_of_rrpack(public_data, name, rank, rss):
    index = None if name == "strs_example" else 0
    y, x = (pd.read_csv(public_data / f"{name}_{part}.csv", index_col=index) for part in "yx")
    assert ReducedRankRegression().fit(x, y).rank_ == rank
    model = ReducedRankRegression(2).fit(x, y)
    assert np.sum((y.to_numpy() - model.predict(x)) ** 2) == pytest.approx(rss, rel=1e-8)
    assert list(model.feature_names_in_) == list(x)


@pytest.mark.parametrize(("n", "q", "extra"), [(40, 6, 0), (40, 6, 3), (12, 11, 20)])
@pytest.mark.parametrize("intercept", [True, False])
def test_the_fit_is_truncated_least_squares_of_least_norm(n, q, extra, intercept):
    y, x = make_data(n, 5, q, 2, 2, extra_columns=extra)
    x, y = np.c_[x, np.full(n, 3.0)], y + 10
    xc, yc = x - intercept * x.mean(axis=0), y - intercept * y.mean(axis=0)
    inverse = np.linalg.pinv(xc, rcond=1e-10)
    model = ReducedRankRegression(2, fit_intercept=intercept).fit(x, y)
    assert pytest.approx(inverse @ truncate(xc @ inverse @ yc, 2), abs=1e-9) == model.coef_.T
    assert model.predict(x) == pytest.approx(x @ model.coef_.T + model.intercept_)
    assert model.transform(x) @ model.y_loadings_.T == pytest.approx(xc @ model.coef_.T)
    assert len(model.get_feature_names_out()) == 2


def test_the_two_extreme_ranks():
    y, x = make_data(30, 4, 5, 2, 1)
    assert ReducedRankRegression(4).fit(x, y).coef_ == pytest.approx(
        LinearRegression().fit(x, y).coef_
    )
    assert ReducedRankRegression(0).fit(x, y).predict(x[:1])[0] == pytest.approx(y.mean(axis=0))
    with pytest.raises(ValueError, match="from 0 to 4"):
        ReducedRankRegression(5).fit(x, y)


def test_it_beats_least_squares_in_a_cross_validated_pipeline():
    y, x = make_data(80, 30, 25, 2, 1)
    model = make_pipeline(StandardScaler(), ReducedRankRegression())
    assert cross_val_score(model, x, y).mean() > cross_val_score(LinearRegression(), x, y).mean()
