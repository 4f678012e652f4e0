import re

import numpy as np
import pytest

import pipeline
from pipeline.results.digits import mean_text, rate_decimals, rate_text
from pipeline.results.standings import standings
from pipeline.results.terminal import closing_text, summary_text
from pipeline.store.archive import open_store
from tests.support.runs import rrr


@pytest.mark.parametrize(
    ("hits", "trials", "text"),
    [
        (100, 200, "0.500 (0.035)"),
        (200, 200, "1.000 (0.000)"),
        (1_590_000, 10**7, "0.1590 (0.0001)"),
        (9_999, 10_000, "0.9999 (0.0001)"),
        (10**6 - 1, 10**6, "0.999999 (0.000001)"),
    ],
)
def test_a_rate_has_enough_digits_for_its_error(hits, trials, text):
    rate = hits / trials
    error = np.sqrt(rate * (1 - rate) / trials)
    assert rate_text(rate, error, rate_decimals(np.array([error, 0, np.nan]))) == text


@pytest.mark.parametrize(
    ("mean", "error", "text"),
    [
        (1.234567, 0.05, "1.235 (0.05)"),
        (1234.567, 0.012, "1234.57 (0.012)"),
        (0.0, 0.0, "0 (0)"),
        (2.5, np.nan, "2.5 (-)"),
        (np.inf, np.nan, "inf (-)"),
    ],
)
def test_a_mean_has_enough_digits_for_its_error(mean, error, text):
    assert mean_text(mean, error) == text


def test_the_comparison_is_the_mean_over_all_replicates(run, store, tmp_path):
    results = run(record=["fit_error"])
    found = standings(pipeline.summarize(store), open_store(store).catalog.layout)
    hits = (results.selected_rank == results.r).sel(selector="STRS").values
    error = np.sqrt(hits.var(axis=1).sum() / 40) / 6
    row = found.table.set_index("Selector").loc["STRS"]
    assert row["Recovery"] == f"{hits.mean():.3f} ({error:.3f})"
    assert row["fit_error"].startswith(
        f"{results.fit_error.sel(selector='STRS').values.mean():.4g}"
    )
    assert f"{hits.mean():.3f} for STRS" in found.findings[0]
    assert closing_text(open_store(store), "s") == summary_text(open_store(store))
    assert not rrr("report", store, "-o", tmp_path / "r.html").returncode
    assert (tmp_path / "r.html").read_text().split("<p>")[1].startswith(found.findings[0])


def test_a_selector_that_skips_hard_settings_is_not_ranked(run, store):
    easy = {"n": 30, "m": 8, "p": 6, "r": 2, "snr": 5}
    run(grid=[easy, easy | {"p": 30, "snr": 0.1}], selectors=["STRS", "BSW-2"])
    found = standings(pipeline.summarize(store), open_store(store).catalog.layout)
    assert found.table["Settings"].tolist() == [2, 1]
    assert re.fullmatch(r"The mean recovery rate is 0\.\d+ for STRS\.", found.findings[0])
    assert "BSW-2 cover fewer settings" in found.findings[1]
