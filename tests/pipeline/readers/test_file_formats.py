"""One data set in every format, and files that must be refused."""

import bz2
import gzip
import io
import json
import lzma
import resource
import struct
import zipfile
import zlib
from functools import partial

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xlwt

from pipeline import InputError
from pipeline.readers import Reading, read_table
from pipeline.readers.pairing.pairs import read_data
from tests.support.file_formats import MATRICES, TABLES
from tests.support.runs import rrr, rrr_process

LEVELS = ["clay", "none", "sandy loam"]


def keys(rng, n):
    return [
        [201101 + 100 * (i // 12) + i % 12 for i in range(n)],
        pd.date_range("2019-12-20", periods=n).strftime("%Y%m%d").astype(int),
        rng.choice(10**6, n, replace=False) + 10**6,
        [f"P{number}" for number in rng.choice(999, n, replace=False)],
    ][rng.integers(4)]


def laid_out(rng, frame, name, key):
    frame = frame.copy()
    frame.insert(rng.integers(frame.shape[1] + 1), name, key)
    return frame


def transposed(frame, key):
    flipped = frame.astype(str if "soil" in frame else float).set_axis(key).T
    return flipped.rename_axis("name").reset_index()


@pytest.mark.parametrize("form", TABLES)
def test_tables_come_back_the_same_however_they_were_saved(tmp_path, form):
    for seed in range(8):
        rng = np.random.default_rng([seed, zlib.crc32(form.encode())])
        n, order = 14, rng.permutation(14)
        y = pd.DataFrame(rng.normal(size=(n, 3)).round(4)).add_prefix("y")
        x = pd.DataFrame(rng.normal(size=(n, 2)).round(4)).add_prefix("x")
        x["soil"] = pd.Categorical(rng.permutation(np.resize(LEVELS, n)))
        key = np.array(keys(rng, n)) if seed < 5 else np.array([f"s{i}a" for i in range(n)])
        frames = [
            transposed(y, key) if seed in (5, 7) else laid_out(rng, y, "plot", key),
            transposed(x.iloc[order][["x0", "x1"] if seed == 7 else list(x)], key[order])
            if seed in (6, 7)
            else laid_out(rng, x, rng.choice(["plot", "where"]), key).iloc[order],
        ]
        paths = [tmp_path / f"{name}{seed}" for name in "yx"]
        for frame, path in zip(frames, paths, strict=True):
            TABLES[form](frame.reset_index(drop=True), path)
        data = read_data(*paths, [], Reading(), drop=False)
        expected = pd.get_dummies(x).to_numpy(float)[:, : 2 if seed == 7 else None]
        np.testing.assert_allclose(data.y.values, y, 1e-14, err_msg=str(seed))
        np.testing.assert_allclose(data.x.values, expected, 1e-14, err_msg=str(seed))
        assert data.x.names == ["x0", "x1", *(f"soil[{k}]" for k in LEVELS)][: expected.shape[1]]
        assert not data.warnings


@pytest.mark.parametrize("form", MATRICES)
def test_matrices_come_back_the_same_however_they_were_saved(tmp_path, form):
    for seed in range(4):
        rng = np.random.default_rng([seed, zlib.crc32(form.encode())])
        y, x, order = rng.normal(size=(14, 3)), rng.normal(size=(14, 2)), rng.permutation(14)
        key, soil = rng.choice(10**6, 14, replace=False), rng.permutation(np.arange(14) % 3)
        for name, matrix in (("y", np.c_[y, key]), ("x", np.c_[key, x, soil][order])):
            MATRICES[form](matrix.T if seed % 2 else matrix, tmp_path / f"{name}{seed}")
        paths = tmp_path / f"y{seed}", tmp_path / f"x{seed}"
        data = read_data(*paths, [], Reading(), False, "both" if seed % 2 else None)
        assert np.array_equal(data.y.values, y)
        assert np.array_equal(data.x.values, np.c_[x, soil])


def test_public_r_files_give_the_ranks_of_their_csv_files(public_data):
    def ranks(*args):
        found = json.loads(rrr("select", *args, "--json").stdout)
        return found["rank"], found["check"]["rank"], found["singular_values"][0]

    mice = public_data / "mice.RData"
    expected = ranks("--y", public_data / "mice_y.csv", "--x", public_data / "mice_x.csv")
    assert ranks("--y", f"{mice}:y", "--x", f"{mice}:mice$x") == pytest.approx(expected)
    assert ranks("--y", public_data / "tobacco.rda", "--responses", "Y*")[0] == 1


def test_parts_are_picked_by_name_number_or_role(tmp_path):
    a, b = np.random.default_rng(0).normal(size=(2, 9, 3))
    scipy.io.savemat(mat := tmp_path / "d.mat", {"X": a, "Y": b, "more": {"w": 2 * a}})
    data = read_data(mat, mat, [], Reading(), False)
    assert np.array_equal([data.x.values, data.y.values], [a, b])
    for part in ("w", "more.w", "more/w", "3"):
        assert np.array_equal(read_table(tmp_path / f"d.mat:{part}", Reading()).values, 2 * a)
    with pytest.raises(InputError, match=r"no array 'z'. It has 3 arrays: X, Y, more/w"):
        read_table(tmp_path / "d.mat:z", Reading())
    with pd.ExcelWriter(book := tmp_path / "b.xlsx") as writer:
        for name, values in (("species", a), ("env", b)):
            pd.DataFrame(values).to_excel(writer, sheet_name=name)
    with pytest.raises(InputError, match="2 sheets: species, env"):
        read_data(book, book, [], Reading(), False)
    assert np.allclose(read_data(book, tmp_path / "b.xlsx:env", [], Reading(), False).x.values, b)


def test_sparse_rows_and_missing_values_in_arff(tmp_path):
    (path := tmp_path / "a.arff").write_text(
        "@relation r\n@attribute a real\n@attribute 'b c' integer\n@attribute k {0,1}\n"
        "@data\n{0 1.5, 2 1}\n{}\n?,3,0 % note\n"
    )
    table = read_table(path, Reading())
    assert (table.names, table.factors[2].levels) == (["a", "b c", "k"], ["0", "1"])
    assert np.array_equal(table.values, [[1.5, 0, 1], [0, 0, 0], [np.nan, 3, 0]], equal_nan=True)


def test_labelled_ratings_are_numbers_as_responses_and_a_factor_as_a_predictor(tmp_path):
    rating = pd.Categorical.from_codes([0, 2, 1, 1, 2, 0], ["poor", "fair", "good"])
    pd.DataFrame({"a": rating, "b": rating[::-1]}).to_stata(
        path := tmp_path / "d.dta", write_index=False
    )
    data = read_data(path, None, ["a"], Reading(), False)
    assert data.y.values.ravel().tolist() == [0, 2, 1, 1, 2, 0]
    assert data.x.names == ["b[fair]", "b[good]", "b[poor]"]
    assert read_data(path, None, ["a"], Reading(keep=["b"]), False).x.names == ["b"]


def test_nothing_in_a_file_is_run_or_followed(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    np.savez(tmp_path / "a.npz", a=np.array([Trap(), Trap()]))
    pd.to_pickle(Trap(), tmp_path / "a.pkl.gz")
    np.arange(6.0).tofile(tmp_path / "other")
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        outside = file.create_dataset("a", (6,), float, external=[(tmp_path / "other", 0, 48)])
        outside.attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for name, message in (("a.npz", "pickled"), ("a.pkl.gz", "pickle"), ("a.mat", "other files")):
        with pytest.raises(InputError, match=message):
            read_table(tmp_path / name, Reading())
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("form", sorted(TABLES.keys() - {"csv", "european", "arff"}))
def test_a_file_that_was_cut_short_is_refused_by_name(tmp_path, form):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3))).add_prefix("v")
    TABLES[form](frame, path := tmp_path / "cut")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 | 1])
    with pytest.raises(InputError, match="cut"):
        read_table(path, Reading())


def zipped(**files):
    with zipfile.ZipFile(
        packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return packed.getvalue()


def mat_bomb():
    body = zlib.compress(bytes(2**24))
    return (
        b"MATLAB 5.0 MAT-file".ljust(124)
        + b"\0\1IM"
        + (struct.pack("<II", 15, len(body)) + body) * 400
    )


def r_bomb():
    """1:2e9, as R saves it."""
    words = struct.pack

    def symbol(name):
        return words(">iii", 1, 0x40009, len(name)) + name

    info = words(">i", 2) + symbol(b"compact_intseq") + words(">i", 2) + symbol(b"base")
    info += words(">iiiii", 2, 13, 1, 13, 254)
    start = b"X\n" + words(">iiii", 3, 0x40400, 0x30500, 5) + b"UTF-8"
    return start + words(">i", 238) + info + words(">iiddd", 14, 3, 2e9, 1, 1) + words(">i", 254)


ODS = (
    '<o><table:table><table:table-row table:number-rows-repeated="1000000"><table:table-cell '
    'office:value="1" table:number-columns-repeated="9000"/></table:table-row></table:table></o>'
)
BOMBS = {
    "gzip": lambda: gzip.compress(bytes(2**24)) * 600,
    "bzip2": lambda: bz2.compress(bytes(2**24)) * 600,
    "xz": lambda: lzma.compress(bytes(2**24), preset=0) * 600,
    "twice": lambda: zipped(inner=gzip.compress(bytes(2**24)) * 600),
    "lines": lambda: gzip.compress(b"0\n" * 2**22) * 12,
    "mat": mat_bomb,
    "r": r_bomb,
    "ods": lambda: zipped(**{"content.xml": ODS, "mimetype": ""}),
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_small_file_that_unpacks_past_the_limit_is_refused_under_a_memory_cap(tmp_path, kind):
    (path := tmp_path / "bomb").write_bytes(BOMBS[kind]())
    assert path.stat().st_size < 10**7
    cap = partial(resource.setrlimit, resource.RLIMIT_DATA, (2**30, 2**30))
    done = rrr_process("select", "--y", path, preexec_fn=cap)
    assert (done.returncode, "over the limit" in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(tmp_path, state):
    a, b = np.random.default_rng(0).normal(size=(2, 9, 3))
    with pd.ExcelWriter(tmp_path / "b.xlsx", engine="openpyxl") as writer:
        for name, values in (("old", a), ("new", b)):
            pd.DataFrame(values).to_excel(writer, sheet_name=name)
        writer.sheets["old"].sheet_state = state
    book = xlwt.Workbook()
    for name, values in (("old", a), ("new", b)):
        sheet = book.add_sheet(name)
        sheet.visibility = (name == "old") * (1 if state == "hidden" else 2)
        for (row, column), value in np.ndenumerate(values):
            sheet.write(row, column, value)
    book.save(tmp_path / "b.xls")
    for file in ("b.xlsx", "b.xls"):
        assert np.allclose(read_table(tmp_path / file, Reading()).values, b)
        assert np.allclose(read_table(tmp_path / f"{file}:old", Reading()).values, a)


def test_an_array_of_structures_is_a_table(tmp_path):
    records = np.array([("s1", 1.5, 2), ("s2", [], 7), ("s3", 0.5, 4)], "O,O,O")
    scipy.io.savemat(tmp_path / "s.mat", {"s": records})
    table = read_table(tmp_path / "s.mat", Reading())
    assert table.labels == ["s1", "s2", "s3"]
    np.testing.assert_array_equal(table.values, [[1.5, 2], [np.nan, 7], [0.5, 4]])


def test_a_format_that_is_not_read_is_named_with_a_way_out(tmp_path):
    with h5py.File(tmp_path / "HDF5", "w") as file:
        file["x"] = np.eye(3)
    pd.DataFrame({"a": [1.5]}).to_feather(tmp_path / "Feather")
    (tmp_path / "nor in another format").write_bytes(b"\1\0\0\0\xd8" * 99)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=f": this is .*{path.name}.*Export"):
            read_table(path, Reading())
