"""The check that comes with `rrr select`, and its covariates, groups and order."""

import json

import numpy as np
import pandas as pd
import pytest

from pipeline import InputError
from rrr_core import select_rank
from tests.support.problems import make_data, sample
from tests.support.runs import select, write_data


def result(*args):
    return json.loads(select(*args, "--json").stdout)


def simulated(folder, **setting):
    batch, truth = sample("full", 1, **setting)
    return write_data(folder, batch.y[0], truth.design.x)


@pytest.mark.parametrize(
    ("setting", "flags", "sentence"),
    [
        ({}, [], "Believe 2: PERM, which allows the responses any covariance, agrees with STRS."),
        ({"noise": "factors0.8"}, [], "Believe PERM's 2, not STRS's"),
        ({"snr": 1.4}, ["--method", "GRS"], "chance does not explain dimension 2"),
        ({"noise": "serial0.8"}, [], "Neither rank can be trusted yet"),
        ({"noise": "serial0.8"}, ["--ordered"], "STRS takes the rows as independent"),
        ({}, ["--method", "PERM", "--no-check"], "Believe 2: PERM allows"),
        ({"n": 40, "p": 90, "q": 40}, [], "Believe 2 as a lower bound"),
        ({}, ["--method", "BSW-0.5"], "it cannot confirm BSW-0.5's dimension"),
        ({"n": 4, "q": 2}, [], "unchecked, because PERM is not applicable"),
    ],
)
def test_the_verdict(tmp_path, setting, flags, sentence):
    files = simulated(tmp_path, **{"n": 100, "m": 12, "q": 8, "r": 2, "snr": 5, **setting})
    assert sentence in select(*files, *flags).stdout


def test_the_command_equals_the_function_and_its_check_can_be_skipped(tmp_path, monkeypatch):
    batch, truth = sample("full", 1, n=100, m=12, q=8, r=2, snr=5, noise="factors0.8")
    y, x = batch.y[0], truth.design.x
    files = write_data(tmp_path, y, x)
    found, perm = result(*files), select_rank(y, x, "PERM")
    assert found["check"] == {"method": "PERM", "rank": 2, "p_values": list(perm.p_values)}
    assert found["warnings"] == list(select_rank(y, x).warnings) != []
    monkeypatch.setattr("pipeline._utils.progress._QUIET_SECONDS", 0)
    assert "(--no-check skips this): dimension 2" in select(*files).stderr
    skipped = result(*files, "--no-check", "--compare")
    assert (skipped["check"], "PERM" in skipped["comparison"]) == (None, False)


@pytest.mark.parametrize(
    ("y", "x", "flags", "rank", "check", "warning"),
    [
        ("corr_y", "corr_x", [], 1, 0, "correlated"),
        ("wide_y", "wide_x", [], 3, 0, "X had no effect on STRS"),
        ("cv_y", "cv_x", ["--method", "CV"], 2, 2, ""),
        ("cv_y", "cv_x_shuffled_columns", ["--method", "CV"], 2, 2, ""),
        ("zeros_y", "zeros_x", [], 2, 2, "constant"),
    ],
)
def test_the_shared_cases(public_data, y, x, flags, rank, check, warning):
    cases = public_data.parent / "cases"
    found = result("--y", cases / f"{y}.csv", "--x", cases / f"{x}.csv", *flags)
    assert (found["rank"], found["check"]["rank"]) == (rank, check)
    assert warning in "".join(found["warnings"])


@pytest.fixture
def frames():
    y, x = make_data(60, 6, 5, 2, 2)
    year, age = np.arange(1960, 2020), np.random.default_rng(1).normal(50, 9, 60)
    site = [f"site {i // 4}" for i in range(60)]
    y = pd.DataFrame(y + np.outer(age, np.arange(6)) + year[:, None]).add_prefix("y")
    return y.assign(year=year), pd.DataFrame(x).add_prefix("x").assign(
        year=year, age=age, site=site
    )


def save(folder, y, x):
    y.to_csv(folder / "y.csv", index=False)
    x.to_csv(folder / "x.csv", index=False)
    return "--y", folder / "y.csv", "--x", folder / "x.csv"


FLAGS = "--covariates", "age,year", "--groups", "site"


def test_covariates_and_groups_follow_their_rows_into_the_fit(tmp_path, frames):
    y, x = frames
    responses, predictors, z = y.filter(regex=r"y\d"), x.filter(like="x"), x[["year", "age"]]
    expected = select_rank(responses, predictors, "PERM", covariates=z, groups=x.site)
    x.merge(y).to_csv(tmp_path / "all.csv", index=False)
    one_file = "--y", tmp_path / "all.csv", "--responses", "y0:y5"
    for files in (save(tmp_path, y, x.assign(site=x.site)), one_file):
        found = result(*files, *FLAGS, "--save", tmp_path / "fit")
        assert (found["n"], found["m"], found["p"], found["rank"]) == (57, 6, 5, 2)
        assert found["check"]["p_values"] == list(expected.p_values)
        table = pd.read_csv(tmp_path / "fit/coefficients.csv", index_col=0)
        left = responses - x.assign(**{"(Intercept)": 1})[table.index] @ table
        assert np.c_[np.ones(60), z - z.mean()].T @ left.to_numpy() == pytest.approx(0, abs=1e-6)
        assert (left**2).sum().sum() == pytest.approx(expected.sigma**2 * (57 * 6 - 2 * 9))


def test_a_covariate_that_labels_the_rows_still_matches_them(tmp_path, frames):
    y, x = (frame.rename(columns={"year": "id"}) for frame in frames)
    flags = "--covariates", "age,id", "--groups", "site"
    assert result(*save(tmp_path, y, x[::-1]), *flags) == result(*save(tmp_path, y, x), *flags)


def test_bad_covariates_and_groups_are_named(tmp_path, frames):
    y, x = frames
    gap = x.assign(site=x.site.mask(x.index == 3))
    for tables, flags, message in [
        ((y, x), ["--covariates", "agee", "--groups", "site"], "Did you mean 'age'"),
        ((y, x), [*FLAGS, "--ordered"], "either --groups or --ordered"),
        ((y, x), [*FLAGS, "--ignore", "site"], "cannot be ignored"),
        ((y, x), ["--covariates", "x*,age,year", "--groups", "site"], "none is left"),
        ((y, gap), FLAGS, "row 5, column 'site': the group is missing"),
        ((y.assign(age=x.age + 1), x), FLAGS, "'age' is in both files"),
        ((y.assign(site="a"), x), FLAGS, "'site' is in both files"),
    ]:
        with pytest.raises(InputError, match=message):
            select(*save(tmp_path, *tables), *flags)
    assert result(*save(tmp_path, y, gap), *FLAGS, "--drop-incomplete")["n"] == 56


def test_the_groups_can_be_a_covariate_too(tmp_path, frames):
    found = result(*save(tmp_path, *frames), "--covariates", "site", "--groups", "site")
    assert found["n"] == len(frames[1]) - frames[1].site.nunique()
