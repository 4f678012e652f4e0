"""Every option that an error advises works when it is typed as given."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipeline import InputError
from pipeline.readers import Reading
from pipeline.readers.pairing.pairs import read_data

RNG = np.random.default_rng(0)
Y = pd.DataFrame(RNG.normal(size=(24, 4)).round(2)).add_prefix("y")
X = pd.DataFrame(RNG.normal(size=(24, 3)).round(2)).add_prefix("x")
NAMES, SOIL = [f"s{i}" for i in range(24)], np.resize(["peat", "sand"], 24)
WEIGHTS, ORDER = RNG.uniform(1, 9, 24).round(3), RNG.permutation(24)
DAYS = np.repeat(pd.date_range("2020-01-01", periods=12).astype(str), 2)
OPTION = re.compile(r"--[a-z-]+(?:[ =](?:(?:'[^']*'|\\')+|[.,](?= |$)|0\.\d+|(?:y|x|both)\b))?")


def csv(frame, **options):
    return frame.to_csv(**{"index": False} | options)


def labelled(frame, labels, **options):
    return frame.set_axis(labels).to_csv(**options)


CASES = {
    "other labels": (labelled(Y, NAMES), labelled(X, [f"t{k}" for k in NAMES]), ""),
    "other labels, no header": (
        labelled(Y, NAMES, header=False),
        labelled(X, [f"t{k}" for k in NAMES], index_label="site"),
        "",
    ),
    "other labels over V1": (
        labelled(Y.set_axis(["V1", "V2", "V3", "V4"], axis=1), NAMES),
        labelled(X, [f"t{k}" for k in NAMES]),
        "",
    ),
    "samples in columns": (csv(Y.T, header=False), csv(X), ""),
    "a weight in both": (
        csv(Y.assign(pid=range(1, 25), wt=WEIGHTS)),
        csv(X.assign(pid=range(1, 25), wt=WEIGHTS)),
        "--key pid",
    ),
    "a code in both": (csv(Y.assign(k=ORDER // 4)), csv(X.assign(k=ORDER // 4)), ""),
    "a key or a variable": (Y.to_csv(), csv(X.assign(run=ORDER)), ""),
    "a panel": (csv(Y), csv(X.assign(day=DAYS, soil=SOIL)), ""),
    "an awkward name": (csv(Y.assign(**{"farmer's soil, top [*]": SOIL})), csv(X), ""),
    "a factor with no name": (labelled(Y.assign(soil=SOIL), NAMES, header=False), csv(X), ""),
    "amounts": (csv(Y), csv(X.assign(cost=[f"${i % 5}" for i in range(24)])), ""),
    "limits": (csv(Y), csv(X.assign(z=["<0.5", "n.d.", *WEIGHTS[2:]])), "--drop-incomplete"),
    "gaps": (csv(Y), csv(X.assign(z=[None, *WEIGHTS[1:]])), ""),
    "an empty column": (csv(Y), csv(X.assign(z=None)), ""),
}


def read(words):
    """The words of a command line, as the commands pass them on."""
    given = dict(re.findall(r"--([a-z-]+)(?:[\0=](?!--)([^\0]*))?", "\0".join(words)))
    lists = {k: given[k].split(",") for k in ("ignore", "keep", "key", "factors") if k in given}
    reading = Reading(
        decimal=given.get("decimal"),
        groups=given.get("groups"),
        missing=given["missing"].split(",") if "missing" in given else (),
        **lists,
    )
    share = float(given["max-missing"]) if "max-missing" in given else None
    drop, transpose = "drop-incomplete" in given, given.get("transpose")
    paths = Path("y.csv"), Path("x.csv")
    return read_data(*paths, [], reading, drop, transpose, share, "impute" in given)


def test_either_advised_decimal_mark_reads_quoted_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = RNG.integers(1000, 9999, (2, 24, 3))
    for name, part in zip("yx", values, strict=True):
        Path(f"{name}.csv").write_text(csv(pd.DataFrame(part).add_prefix(name).map("{:,}".format)))
    with pytest.raises(InputError, match=r"--decimal \. or --decimal ,"):
        read([])
    assert np.array_equal(read(["--decimal", "."]).x.values, values[1])
    assert np.allclose(read(["--decimal", ","]).x.values, values[1] / 1000)


@pytest.mark.parametrize("case", CASES)
def test_each_advised_option_reads_the_files_and_loses_no_variable(tmp_path, monkeypatch, case):
    monkeypatch.chdir(tmp_path)
    y, x, given = CASES[case]
    Path("y.csv").write_text(y)
    Path("x.csv").write_text(x)
    with pytest.raises(InputError) as error:
        read(given.split())
    options = OPTION.findall(str(error.value))
    assert options
    for option in options:
        added = ["--impute"] if f"Adding {option}" in str(error.value) else []
        if "," in option and option.startswith("--key"):  # The other file needs the key too.
            Path("y.csv").write_text(csv(Y.assign(day=DAYS, soil=SOIL)))
        data = read([*given.split(), *added, *shlex.split(option)])
        Path("y.csv").write_text(y)
        assert np.array_equal(data.y.values[-20:, :4], Y[-20:]), option
        assert data.x.values.shape[1] >= 3, option
        assert not (case == "a weight in both" and option.startswith("--key"))
