import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import pipeline
from rrr_core import ReducedRankRegressionCV
from rrr_core.base.rows import Rows
from rrr_core.fitting.tuning import usual_splits
from tests.support.problems import make_data, sample
from tests.support.runs import rrr, write_data


@pytest.fixture(autouse=True)
def few_subsamples(monkeypatch):
    monkeypatch.setattr("pipeline.analysis.stability._SUBSAMPLES", 3)


@pytest.fixture
def data():
    y, x = make_data(60, 6, 8, 2, 1.5)
    return y + 100, x * np.geomspace(0.01, 1000, 8) + 7


def fit(*args):
    done = rrr("fit", *args, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_held_out_r2_is_a_nested_cross_validation(data, tmp_path):
    y, x = data
    found, errors, baseline = fit(*write_data(tmp_path, y, x)), 0, 0
    for kept, held in usual_splits(Rows(), 60, 10):
        model = ReducedRankRegressionCV(scale=True).fit(x[kept], y[kept])
        errors += np.sum((y[held] - model.predict(x[held])) ** 2)
        baseline += np.sum((y[held] - y[kept].mean(axis=0)) ** 2)
    whole = ReducedRankRegressionCV(scale=True).fit(x, y)
    assert found["held_out_r2"] == pytest.approx(1 - errors / baseline)
    assert (found["rank"], found["alpha"]) == (whole.rank_, pytest.approx(whole.alpha_))
    assert found["beats_baseline"]


@pytest.mark.parametrize(
    "options", [[], ["--scale"], ["--sparse", "--refit"], ["--rank", 1, "--covariates", "x7"]]
)
def test_predictions_match_columns_by_name_and_follow_the_saved_coefficients(
    data, tmp_path, options
):
    y, x = data
    files, frame = write_data(tmp_path, y, x), pd.DataFrame(x).add_prefix("x")
    new = frame[:9].iloc[:, ::-1].assign(x3=range(9), note="text", site=list("abcdefghi"))
    new.set_index("site").to_csv(tmp_path / "new.csv")
    done = rrr(
        "fit", *files, *options, "--predict", tmp_path / "new.csv", "--save", tmp_path / "fit"
    )
    assert done.returncode == 0, done.stderr
    a, found = (
        pd.read_csv(tmp_path / f"fit/{name}.csv", index_col=0)
        for name in ("coefficients", "predictions")
    )
    assert list(found.index) == list("abcdefghi")
    assert np.allclose(found, a.iloc[0] + new[a.index[1:]] @ a.iloc[1:])
    residuals = y - (a.iloc[0] + frame[a.index[1:]] @ a.iloc[1:]).to_numpy()
    assert np.allclose(residuals.mean(axis=0), 0)
    assert residuals.var() < 0.6 * y.var(axis=0).mean()


def test_one_new_row_goes_to_standard_output(data, tmp_path):
    y, x = data
    pd.DataFrame(x[:1]).add_prefix("x").to_csv(tmp_path / "new.csv", index=False)
    done = rrr("fit", *write_data(tmp_path, y, x), "--predict", tmp_path / "new.csv")
    expected = ReducedRankRegressionCV(scale=True).fit(x, y).predict(x[:1])
    assert np.allclose(pd.read_csv(io.StringIO(done.stdout), index_col=0), expected)


@pytest.mark.parametrize("options", [[], ["--sparse"]])
def test_noise_is_said_to_be_no_better_than_the_mean(tmp_path, options):
    found = fit(*write_data(tmp_path, *make_data(30, 5, 60, 0, 0)), *options)
    assert "no better than the mean" in found["verdict"]
    assert found["held_out_r2"] < 0.03


def test_groups_keep_a_subjects_rows_from_predicting_each_other(tmp_path):
    rng = np.random.default_rng(0)
    y, x = (rng.normal(size=(15, k)).repeat(4, 0) + 0.1 * rng.normal(size=(60, k)) for k in (4, 20))
    files = write_data(tmp_path, y, x)
    assert fit(*files)["held_out_r2"] > 0.9
    pd.DataFrame(x).add_prefix("x").assign(who=np.arange(60) // 4).to_csv(tmp_path / "x.csv")
    assert fit(*files, "--groups", "who")["held_out_r2"] < 0.1
    assert fit(*files, "--ignore", "who", "--ordered")["held_out_r2"] < 0.4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--rank", 7], "from 0 to 6"),
        (["--refit"], "Add --sparse"),
        (["--sparse", "--l1-ratio", 0], "above 0"),
        (["--predict", "y.csv"], "needs the column 'x0', and 7 more"),
        (["--report", "page.pdf"], "ends in .html"),
        (["--save", "y.csv/fit"], "is a file"),
    ],
)
def test_bad_options_are_refused_before_any_work(data, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    done = rrr("fit", *write_data(tmp_path, *data), *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


@pytest.mark.parametrize("command", [["select"], ["fit", "--sparse"], ["fit", "--rank", 1]])
def test_a_report_stands_alone_and_keeps_names_as_text(data, tmp_path, command):
    files, page = write_data(tmp_path, *data), tmp_path / "page.html"
    for name in "yx":
        path = tmp_path / f"{name}.csv"
        path.write_text(path.read_text().replace(f"{name}0", "<script>$\\bad{$</script>"))
    done = rrr(*command, *files, "--report", page)
    assert done.returncode == 0, done.stderr
    text = page.read_text()
    assert "&lt;script&gt;" in text
    assert "<script" not in text
    assert not re.search(r'(src|href)="(?!data:|#)', text)
    figures = "p-values", "held-out", "explained", "biplot", "loadings", "ranks", "predictors"
    assert re.findall(r'<figure id="(.*?)"', text) == list(figures)
    assert "60 rows × 8 columns" in text


@pytest.mark.parametrize("with_x", [True, False])
def test_a_report_without_factors_or_without_x(tmp_path, with_x):
    files = write_data(tmp_path, *make_data(40, 8, 5, 0 if with_x else 2, 3))
    done = rrr("select", *files[: 4 if with_x else 2], "--report", tmp_path / "page.html")
    assert done.returncode == 0, done.stderr
    assert ("no factors to show" if with_x else "Biplot") in (tmp_path / "page.html").read_text()


def test_in_a_sweep_a_tuned_fit_is_scored_by_its_own_coefficients(run, store):
    shape = {"n": 40, "m": 6, "p": 12, "r": 2, "b0": 0.5, "support": 4}
    selectors = ["RIDGE", "ANN", {"name": "SPARSE", "refit_alpha": 1}, "STRS"]
    results = run(
        **shape, replicates=6, selectors=selectors, record=["coef_error", "support_recovery"]
    )
    batch, truth = sample("spectral", 1, seed=7, q=12, **shape)
    model = ReducedRankRegressionCV(scale=True, fit_intercept=False).fit(truth.design.x, batch.y[0])
    expected = np.sqrt(np.mean((model.coef_.T - truth.coefficients) ** 2))
    assert float(results.coef_error[0, 0, 0]) == pytest.approx(expected)
    false_positives = pipeline.summarize(store).mean_false_positive_rate[0].values
    assert false_positives[2] < 0.3 < false_positives[3]


def test_a_level_that_a_fold_lacks_does_not_make_the_origin_matter(data, tmp_path):
    found = []
    for shift in (0, 1000):
        files = write_data(tmp_path, data[0] + shift, data[1])
        frame = pd.DataFrame(data[1] - shift).add_prefix("x").assign(site=np.arange(60) // 10)
        frame.to_csv(tmp_path / "x.csv")
        found.append(fit(*files, "--covariates", "site", "--groups", "site")["held_out_r2"])
    assert found[0] == pytest.approx(found[1])
    assert found[0] > 0.5
