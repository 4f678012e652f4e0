import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pipeline
from pipeline import InputError
from rrr_core import ReducedRankRegression
from tests.support.problems import make_data
from tests.support.runs import select, write_data


@pytest.mark.parametrize(
    ("name", "q", "ranks"),
    [("strs_example", 20, [3, 3, 3]), ("yeast", 106, [4, 4, 4]), ("mice", 59, [5, 4, 4])],
)
def test_the_public_data_sets_as_they_are(public_data, name, q, ranks):
    files = "--y", public_data / f"{name}_y.csv", "--x", public_data / f"{name}_x.csv"
    result = json.loads(select(*files, "--json", "--compare").stdout)
    assert (result["rank"], result["q"], result["method"]) == (ranks[0], q, "STRS")
    assert [result["comparison"][method] for method in ("STRS", "STRS-DB", "GRS")] == ranks


def test_one_file_equals_two_and_centring_can_be_turned_off(tmp_path):
    y, x = make_data(40, 6, 5, 2, 2)
    two = select(*write_data(tmp_path, y, x), "--json")
    assert "header in row 1; row labels, not variables: column 1" in two.stderr
    both = pd.concat([pd.DataFrame(x).add_prefix("x"), pd.DataFrame(y).add_prefix("y")], axis=1)
    both.to_csv(tmp_path / "both.csv")
    for names in ("y*", "y0:y5", "y0,y1,y2,y3,y4,y5"):
        one = select("--y", tmp_path / "both.csv", "--responses", names, "--json")
        assert json.loads(one.stdout)["sigma"] == pytest.approx(json.loads(two.stdout)["sigma"])
    assert json.loads(two.stdout)["n"] == 39
    assert (
        json.loads(select(*write_data(tmp_path, y, x), "--json", "--no-center").stdout)["n"] == 40
    )


@pytest.mark.parametrize(
    ("shape", "spread", "method", "warning"),
    [
        ((100, 12, 8, 3), 1, "STRS", None),
        ((100, 12, 8, 8), 1, "STRS", "ceiling K"),
        ((150, 30, 149, 20), 1, "STRS", "ceiling K"),
        ((100, 12, 8, 3), 1, "SSTRS", "skinny"),
        ((100, 12, 8, 0), 100, "STRS", "Use PERM"),
    ],
)
def test_warnings(tmp_path, shape, spread, method, warning):
    y, x = make_data(*shape, strength=20)
    files = write_data(tmp_path, y * np.geomspace(1, spread, shape[1]), x)
    warnings = json.loads(select(*files, "--method", method, "--json").stdout)["warnings"]
    assert any(warning in text for text in warnings) if warning else not warnings


@pytest.mark.parametrize("scale", [[], ["--scale"]])
def test_the_saved_fit_is_in_the_datas_units_and_names(tmp_path, scale):
    y, x = make_data(60, 6, 5, 2, 3)
    y, x = y + 5, x - 2
    select(
        *write_data(tmp_path, y, x),
        "--save",
        tmp_path / "fit",
        "--plot",
        tmp_path / "d.png",
        *scale,
    )
    fit = {path.stem: pd.read_csv(path, index_col=0) for path in (tmp_path / "fit").iterdir()}
    assert list(fit["coefficients"].index[:2]) == ["(Intercept)", "x0"]
    assert list(fit["coefficients"]) == list(fit["loadings"].index) == [f"y{j}" for j in range(6)]
    unit = y.std(axis=0, ddof=1) if scale else 1
    expected = ReducedRankRegression().fit(x, y / unit).predict(x) * unit
    assert np.c_[np.ones(60), x] @ fit["coefficients"].to_numpy() == pytest.approx(expected)
    assert (fit["scores"] @ fit["loadings"].T).to_numpy() + y.mean(axis=0) == pytest.approx(
        expected
    )
    assert (tmp_path / "d.png").read_bytes().startswith(b"\x89PNG")


def test_a_reliability_study_uses_and_keeps_the_users_x(client, tmp_path, store):
    y, x = make_data(60, 12, 5, 2, 1, extra_columns=2)
    files, study = write_data(tmp_path, 3 * y, x), tmp_path / "check.yaml"
    select(*files, "--write-study", study)
    study.write_text(study.read_text().replace("replicates: 2000", "replicates: 200"))
    with pytest.raises(InputError, match="exists already"):
        select(*files, "--write-study", study)
    results = pipeline.run(study, store, client, progress=False)
    assert np.array_equal(xr.open_zarr(store).design, x)
    centred = np.c_[np.ones(60), x]
    left = 3 * (y - centred @ np.linalg.lstsq(centred, y)[0])
    assert results.residuals.values == pytest.approx(left)
    assert set(results.noise.values) == {"gaussian", "residuals"}
    assert {key: int(results[key][0]) for key in "nmpq"} == {"n": 59, "m": 12, "p": 7, "q": 5}
    assert float(results.sigma[0]) == pytest.approx(3, rel=0.1)
    rates = pipeline.summarize(store).recovery_rate.sel(r=2, selector="STRS", noise="gaussian")
    assert rates.sel(snr=0.6) < 0.5 < 0.95 < rates.sel(snr=2)

    design = tmp_path / "check-x.csv"
    (pd.read_csv(design) * 2).to_csv(design, index=False)
    with pytest.raises(InputError, match="the design differs"):
        pipeline.run(study, store, client, progress=False)
