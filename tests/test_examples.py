"""The example studies, as `rrr init` writes them."""

from pathlib import Path

import numpy as np
import pytest

import pipeline
from pipeline.study.definition import load_study
from tests.support.r import skip_without_r_package
from tests.support.runs import rrr

# Bias, empirical SE, model SE and coverage, from the 1,600 replicates that Morris, White and
# Crowther published in tpmorris/simtutorial.
PUBLISHED = {
    (1, "exponential"): (-0.0029, 0.2093, 0.2079, 0.9544),
    (1, "weibull"): (-0.0032, 0.2094, 0.2080, 0.9544),
    (1, "cox"): (-0.0021, 0.2091, 0.2080, 0.9544),
    (1.5, "exponential"): (0.0494, 0.1381, 0.1539, 0.9600),
    (1.5, "weibull"): (0.0048, 0.1516, 0.1541, 0.9556),
    (1.5, "cox"): (0.0062, 0.1511, 0.1542, 0.9575),
}


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name, **changes):
        last_command = rrr("init", name).stdout.splitlines()[-1].split()
        assert sum(len(path.read_text().splitlines()) for path in Path().iterdir()) <= 65
        study = load_study(f"{name}.yaml").document.data | changes
        results = pipeline.run(study, f"{name}.zarr", workers=0, progress=False)
        assert r"\textbf" in rrr(*last_command[1:], "--format", "latex").stdout
        return results

    return run


def test_inference_agrees_with_the_published_figures(example):
    results = example("inference").load()
    for (gamma, model), published in PUBLISHED.items():
        one = results.sel(gamma=gamma, selector=model)
        spread = one.estimate.std(ddof=1)
        found = one.estimate.mean() + 0.5, spread, np.sqrt((one.se**2).mean()), one.covered.mean()
        # Both sides have 1,600 replicates.
        errors = np.array([spread, spread / np.sqrt(2), one.se.std(), np.sqrt(0.95 * 0.05)]) / 40
        assert (abs(np.subtract(found, published)) < 3 * np.sqrt(2) * errors).all()


def test_validation_finds_a_strong_rank_and_the_oracle_always_does(example):
    rates = pipeline.summarize(example("validation", replicates=30)).recovery_rate
    assert (rates.sel(selector="oracle") == 1).all()
    strong = rates.sel(r=2, signal=0.4)
    assert strong.sel(selector="tuned") > 0.9 > 0.5 > strong.sel(penalty=0.5)


def test_outliers_are_found_by_trimming(example):
    far = pipeline.summarize(example("outliers", replicates=20)).sel(share=0.2, shift=4)
    assert far.mean_missed.sel(selector="trimmed") < 0.01
    assert far.mean_coef_error.sel(selector="least_squares") > 3 * far.mean_coef_error.sel(
        selector="trimmed"
    )


def test_missing_responses_cost_em_the_least(example):
    errors = pipeline.summarize(example("missing", replicates=20)).mean_fit_error
    assert np.ptp(errors.sel(share=0).values) < 1e-9
    assert errors.sel(share=0.2).idxmin() == "em"


def test_the_rival_in_r_finds_the_rows(example):
    skip_without_r_package("glmnet")
    summary = pipeline.summarize(example("rival", replicates=2))
    assert (summary.mean_true_positive_rate.sel(r=3) > 0.8).all()
    assert (summary.mean_lambda_min.sel(selector="lasso") > 0).all()


def test_init_overwrites_no_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("missing.py").write_text("mine")
    assert "missing.py exists already" in rrr("init", "missing").stderr
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
