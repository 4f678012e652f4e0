import numpy as np
import pandas as pd
import pytest
from sklearn.cross_decomposition import PLSRegression
from sklearn.neighbors import KNeighborsRegressor

from rrr_core import NotApplicable, select_rank
from rrr_core.selectors import make_selector
from tests.support.naive import Problem
from tests.support.problems import make_data


@pytest.mark.parametrize(
    ("name", "q", "ranks"),
    [("strs_example", 20, [3, 3, 3]), ("yeast", 106, [4, 4, 4]), ("mice", 59, [5, 4, 4])],
)
def test_ranks_of_the_authors_r_package(public_data, name, q, ranks):
    index = None if name == "strs_example" else 0
    y, x = (pd.read_csv(public_data / f"{name}_{part}.csv", index_col=index) for part in "yx")
    results = [select_rank(y, x, method) for method in ("STRS", "STRS-DB", "GRS")]
    assert [result.rank for result in results] == ranks
    assert (results[0].n, results[0].q) == (len(y) - 1, q)


def test_centring_removes_the_intercept_and_one_row():
    y, x = make_data(40, 9, 6, 2, 2)
    result = select_rank(y + 50, np.c_[x - 7, np.full(40, 0.1)])
    naive = Problem(y - y.mean(axis=0), x - x.mean(axis=0))
    assert (result.n, result.q, result.rank) == (39, 6, 2)
    assert result.singular_values == pytest.approx(naive.d)
    assert result.sigma**2 == pytest.approx(naive.rss(2) / (39 * 9 - 2 * (6 + 9 - 2)))


def test_no_x_means_the_identity():
    y, _ = make_data(50, 30, 50, 2, 2)
    alone, explicit = select_rank(y, center=False), select_rank(y, np.eye(50), center=False)
    assert (alone.q, alone.ranks) == (50, explicit.ranks)
    assert alone.rank == 2


@pytest.mark.parametrize(
    ("y", "x", "message"),
    [
        ([[1, 2], [3, np.nan]], None, r"y\[1, 1\] is nan"),
        (np.eye(3), np.full((3, 1), np.inf), r"x\[0, 0\] is inf"),
        (np.eye(3), np.eye(4), "3 rows but x has 4"),
        (np.eye(3), np.ones((3, 2)), "every column is constant"),
        (np.ones((2, 2, 2)), None, "shape"),
        (np.empty((0, 3)), None, "shape"),
        ([["a", "b"]], None, "real numbers"),
        (np.eye(3) * 1j, None, "real numbers"),
        (np.ma.masked_equal(np.eye(3), 1), None, "masked"),
        ([[1.0, 2.0]], None, "at least 2 rows"),
    ],
)
def test_bad_data_is_named(y, x, message):
    with pytest.raises(ValueError, match=message):
        select_rank(y, x)


@pytest.mark.parametrize(
    ("name", "options", "label"),
    [
        ("strs", {}, "STRS"),
        ("strs-mc", {}, "STRS-MC"),
        ("bsw-1.30", {}, "BSW-1.3"),
        ("BSW", {"c": 2}, "BSW-2"),
        ("kf_cv", {}, "KF-CV"),
    ],
)
def test_labels(name, options, label):
    assert make_selector(name, options).label == label


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("STRZ", {}, "Did you mean 'STRS'"),
        ("BWS-1.3", {}, "Did you mean 'BSW-1.3'"),
        ("BSW", {}, "needs a value for C"),
        ("BSW-0", {}, "above 0"),
        ("BSW-2", {"C": 3}, "only once"),
        ("STRS", {"eps": 1}, "below 1"),
        ("STRS", {"esp": 0.1}, "Did you mean 'eps'"),
    ],
)
def test_bad_selectors_are_explained(name, options, message):
    with pytest.raises(ValueError, match=message):
        make_selector(name, options)


@pytest.mark.parametrize("condition", [1e1, 1e4, 1e5, 1e8])
def test_an_ill_conditioned_x_is_projected_accurately(condition):
    rng = np.random.default_rng(0)
    basis, turn = (np.linalg.qr(rng.standard_normal((rows, 6)))[0] for rows in (50, 6))
    y = rng.standard_normal((50, 4))
    result = select_rank(y, (basis * np.geomspace(1, condition, 6)) @ turn, center=False)
    expected = np.linalg.svd(basis.T @ y, compute_uv=False)
    assert result.singular_values == pytest.approx(expected, rel=1e-14 * condition)


def test_a_users_method_gets_the_data_in_its_own_units():
    def by_known_sigma(y, x, sigma):
        values = np.linalg.svd(np.linalg.qr(x)[0].T @ y, compute_uv=False)
        return np.sum(values > sigma * 1.2 * (np.sqrt(x.shape[1]) + np.sqrt(y.shape[1])))

    def in_a_batch(spectra, sigma):
        edge = sigma * 1.2 * (np.sqrt(spectra.q) + np.sqrt(spectra.m))
        return (spectra.d2 > edge**2).sum(axis=1)

    y, x = make_data(80, 9, 6, 3, 2)
    for method in (by_known_sigma, in_a_batch):
        found = select_rank(50 * y, x, method, sigma=50)
        assert (found.rank, found.method) == (3, method.__name__)


def test_a_method_may_give_coefficients_or_be_a_regressor():
    y, x = make_data(80, 9, 6, 3, 2)
    assert select_rank(y, x, lambda y, x: np.linalg.lstsq(x, y)[0]).rank == 6
    assert select_rank(y, x, PLSRegression(2)).rank == 2
    assert select_rank(y, x, PLSRegression, n_components=4).rank == 4
    with pytest.raises(NotApplicable, match="no coef_"):
        select_rank(y, x, KNeighborsRegressor())
    with pytest.raises(ValueError, match="6 × 9 coefficients"):
        select_rank(y, x, lambda y, x: np.ones((9, 6)))
