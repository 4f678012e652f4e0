"""Arrays and data frames in place of files."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from pipeline import InputError
from pipeline.readers import InMemory, Reading
from pipeline.readers.pairing.new_rows import read_new_rows
from pipeline.readers.pairing.pairs import read_data

RNG = np.random.default_rng(0)
Y = pd.DataFrame(RNG.normal(size=(24, 4)), [f"s{i}" for i in range(24)]).add_prefix("y")
X = pd.DataFrame(RNG.normal(size=(24, 3)), Y.index).add_prefix("x")


def read(y, x, drop=False, **options):
    return read_data(InMemory("y", y), InMemory("x", x), [], Reading(**options), drop)


def test_a_frame_is_read_as_its_parquet_file_is(tmp_path):
    y = Y.mask(Y > 1.9)
    x = X.assign(soil=np.resize(["peat", "sand"], 24), dose=pd.Categorical(list("123") * 8))[::-1]
    y.to_parquet(tmp_path / "y")
    x.to_parquet(tmp_path / "x")
    saved = read_data(tmp_path / "y", tmp_path / "x", [], Reading(covariates=["x0"]), True)
    given = read(y, x, drop=True, covariates=["x0"])
    for role in ("y", "x", "covariates"):
        one, other = getattr(given, role), getattr(saved, role)
        assert (one.names, one.labels) == (other.names, other.labels)
        assert np.array_equal(one.values, other.values)
    assert read(Y.y1, X.x2.rename(None)[::-1]).x.values.ravel().tolist() == X.x2.tolist()


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix])
def test_all_of_an_array_is_data_and_rows_pair_by_position(form):
    codes, months = RNG.choice(10**6, 24, replace=False), 201101 + np.arange(24) % 12
    y, x = np.c_[np.arange(24), codes, Y], np.c_[codes[::-1], np.arange(24), months, X]
    data = read(form(y), form(x))
    assert np.array_equal(np.c_[data.y.values, data.x.values], np.c_[y, x])
    assert not data.warnings
    assert not read(form(y), X.set_axis(RNG.permutation(24))).warnings
    new = read_new_rows(InMemory("new", form(x[:5])), [data.x], Reading())
    assert np.array_equal(new.values, x[:5])
    with pytest.raises(InputError, match="new: it has 5 columns"):
        read_new_rows(InMemory("new", form(x[:5].T)), [data.x], Reading())


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([[1, 2], [3]], "x: expected rows of numbers"),
        (["a"] * 24, "give a pandas DataFrame"),
        (np.zeros((24, 2, 2)), "x: expected a table"),
        ([None, *range(23)], "x, row 1, column 'V1': the value is missing"),
        (np.ma.masked_equal(np.arange(24), 2), "x, row 3, column 'V1': the value is missing"),
        (X.values.T, "y has 24 rows of data but x has 3"),
    ],
)
def test_refusals_use_the_given_name(x, message):
    with pytest.raises(InputError, match=message):
        read(Y, x)


def test_the_limit_on_files_does_not_apply(monkeypatch):
    monkeypatch.setattr("pipeline.readers.table.MAX_CELLS", 10)
    assert read(Y.values, X.assign(g=np.resize(["a", "b"], 24))).x.values.shape == (24, 5)
