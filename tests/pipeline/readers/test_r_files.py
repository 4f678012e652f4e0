"""Files that a real R writes, in each of the classes that people save."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipeline import InputError
from pipeline.readers import Reading, read_table
from pipeline.readers.pairing.pairs import read_data
from tests.support.r import needs_r, skip_without_r_package

pytestmark = needs_r


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    skip_without_r_package("zoo", "xts", "bit64", "haven", "Matrix", "timeSeries")
    folder = tmp_path_factory.mktemp("r")
    subprocess.run(["Rscript", Path(__file__).with_name("r_objects.R")], cwd=folder, check=True)
    return folder


@pytest.fixture
def y(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return pd.read_csv("y.csv").to_numpy()


def table(path, **options):
    return read_table(Path(path), Reading(**options))


def pair(y, x, drop=False):
    return read_data(Path(y), Path(x), [], Reading(), drop)


def test_every_class_gives_the_values_of_its_csv_file(folder):
    paths = sorted(folder.glob("same/*.rds"))
    assert len(paths) > 400
    for path in paths:
        found, expected = table(path), pd.read_csv(path.with_suffix(".csv"))
        np.testing.assert_allclose(found.values, expected, 1e-13, 1e-13, err_msg=path.name)
        assert not any(found.factors), path.name
        if "a" in expected:
            assert [name.removeprefix("block.") for name in found.names] == list("abc"), path.name


@pytest.mark.parametrize("name", ["dist", "money", "complex", "ticks", "Study", "pMatrix"])
def test_any_other_class_is_refused_by_name(y, name):
    with pytest.raises(InputError, match=f"class '{name}'.*saveRDS"):
        table(f"{name}.rds")


@pytest.mark.parametrize("name", ["Surv", "list", "raw"])
def test_a_column_of_another_class_is_refused_until_it_is_left_out(y, name):
    with pytest.raises(InputError, match=f"class '{name}'.*--ignore 'when'"):
        table(f"{name}.rds")
    assert np.array_equal(table(f"{name}.rds", ignore=["when"]).values, y)


@pytest.mark.parametrize(
    "name", ["annual", "counted", "quarterly", "weekly", "month_ends", "days", "midnights", "zones"]
)
def test_series_are_matched_by_time(y, name):
    paths = f"early-{name}.rds", f"late-{name}.rds"
    with pytest.raises(InputError, match="--drop-incomplete"):
        pair(*paths)
    data = pair(*paths, drop=True)
    assert np.array_equal([data.y.values, data.x.values], [y[3:], y[3:]])
    assert not data.warnings


def test_times_match_their_local_clock_but_never_row_numbers(y):
    assert np.array_equal(pair("early-zones.rds", "local.csv").x.values, y)
    assert np.array_equal(pair("from_two.rds", "frame.rds", drop=True).x.values, y)
    with pytest.raises(InputError, match="nor is any other"):
        pair("early-annual.rds", "early-quarterly.rds")


def test_labels_and_declared_gaps_are_as_in_spss_and_long_codes_keep_their_digits(y):
    ours, theirs = table("survey.rds"), table("survey.sav")
    assert ours.label_columns[1].values[1] == "9007199254740995"
    np.testing.assert_array_equal(ours.values, theirs.values)
    assert ours.factors[3].levels == theirs.factors[3].levels == ["low", "mid", "top"]
    assert ours.factors[3].numbers.tolist() == [1, 2, 5]


@pytest.mark.parametrize("form", ["binary", "text", "hex", "native", "old"])
def test_other_objects_do_not_block_a_workspace(y, form):
    assert np.array_equal(table(f"{form}.RData:Y").values, y)
    assert np.array_equal(table("old.RData", role="y").values, y)
    falling = table(f"{form}.RData:falling", keep=["k"])
    assert np.array_equal(falling.values, np.c_[12:0:-1, np.sort(y[:, 0])])
    assert falling.labels == [str(99991 + i) for i in range(12)]
    block = table(f"{form}.RData:blocks$q")
    assert (block.names, block.labels[-1]) == (list("abc"), "l")
    assert np.array_equal(block.values, -y)


def test_a_matrix_object_is_picked_for_its_role(y):
    data = pair("mixed.RData", "mixed.RData")
    assert np.array_equal([data.y.values, data.x.values], [y, -y])
