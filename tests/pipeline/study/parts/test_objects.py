import functools
import importlib
import itertools
import os
import pickle
import subprocess
import sys
import types
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest

from pipeline.study.parts.loading import from_file, from_module
from pipeline.study.parts.objects import from_object

ROOT = Path(__file__).parents[4]
HELPERS = "import threading\nLOCK = threading.Lock()\nSHIFT = 1\ndef shift(v): return v + SHIFT\n"
SCRIPT = '''\
import collections, dataclasses, enum, functools, sys
import numpy as np, pandas as pd
from numpy import mean as centre
from scipy.stats import norm
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeRegressor
import my_helpers

LEVEL, WORDS, LAW = 2.0, {"a", "b", "c", ("d", 1)}, norm(0, 3)
WEIGHTS = np.array([1.0, 2.0])
TABLE = pd.DataFrame({"u": [1, 2], "v": ["p", "q"], "w": pd.Categorical(["k", "l"])})
FITTED = DecisionTreeRegressor(random_state=0).fit([[0], [1]], [0, 5])
Pair = collections.namedtuple("Pair", "left right")

class Side(enum.Enum):
    UP = 7

@dataclasses.dataclass
class Scale:
    by: float = 1.5
    @functools.cached_property
    def twice(self):
        return self.by * 2
    def __call__(self, v):
        """Scale."""
        return v * self.twice

@functools.cache
def steps(n):
    return 0 if n < 1 else steps(n - 1) + 1

@functools.singledispatch
def size(v): return 11
@size.register(int)
def _(v): return 12

def adding(amount):
    def decorate(function):
        @functools.wraps(function)
        def wrapper(*args): return function(*args) + amount
        return wrapper
    return decorate

first, second = lambda v: v + 21, lambda v: v + 22
scale = Scale()

@adding(31)
def fit(v, power=2, *, out=sys.stdout):
    """Fit."""
    total = centre(WEIGHTS) * LEVEL + TABLE["u"].sum() + len(WORDS)  # Sum.
    total += sum(k for k in range(3) if k in {0, 1, "x", "y"}) + size(1) + LAW.cdf(0)
    total += FITTED.predict([[1]])[0] + Pair(1, Side.UP.value).right + norm.cdf(0)
    return total + scale(v) ** power + steps(3) + second(v) + my_helpers.shift(v)

class Same(TransformerMixin, BaseEstimator):
    def fit(self, x, y): return self
    def transform(self, x): return x * 41

class Mine(RegressorMixin, BaseEstimator):
    def fit(self, x, y): return self
    def predict(self, x): return LEVEL

model = make_pipeline(Same(), FunctionTransformer(first), Ridge(alpha=3))
'''
COSMETIC = (
    SCRIPT.replace("LEVEL, WORDS", "\n\ndef other(): pass\nOTHER = 1\nLEVEL, WORDS")
    .replace('"""Fit."""', "# No docstring.")
    .replace('"""Scale."""', '"""Other words."""')
    .replace("return total + scale(v) ** power +", "return (total +\n scale(v) ** power) +")
)
REPORT = """
from pipeline.study.parts.objects import from_object
print(*(from_object(part).source.sha256 for part in (fit, model, Mine)))
"""


@pytest.fixture
def define(tmp_path, monkeypatch):
    """Import a text as a new module of the user's."""
    numbers, before = itertools.count(), set(sys.modules)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def define(text, helpers=HELPERS):
        name = f"my_script{next(numbers)}"
        (tmp_path / f"{name}.py").write_text(text)
        (tmp_path / "my_helpers.py").write_text(helpers)
        sys.modules.pop("my_helpers", None)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    yield define
    for name in set(sys.modules) - before:
        if name.startswith("my_"):
            del sys.modules[name]


def sha(thing):
    return from_object(thing).source.sha256


def python(*args, folder, seed=0, given=None):
    env = {**os.environ, "PYTHONPATH": str(ROOT), "PYTHONHASHSEED": str(seed)}
    done = subprocess.run(
        [sys.executable, *args], cwd=folder, env=env, input=given, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


@pytest.mark.parametrize(
    ("part", "old", "new"),
    [
        ("fit", "= 2.0,", "= 2.5,"),
        ("fit", '"c"', '"e"'),
        ("fit", "norm(0, 3)", "norm(0, 4)"),
        ("fit", "[1.0, 2.0]", "[1.0, 2.1]"),
        ("fit", '"q"', '"r"'),
        ("fit", '"l"', '"m"'),
        ("fit", '"u": [1, 2]', '"u": [1, 3]'),
        ("fit", "[0, 5]", "[0, 6]"),
        ("fit", "mean as", "median as"),
        ("fit", "left right", "right left"),
        ("fit", "UP = 7", "UP = 8"),
        ("fit", "Scale()", "Scale(2.5)"),
        ("fit", "self.by * 2", "self.by + 2"),
        ("fit", "n < 1", "n <= 1"),
        ("fit", "return 12", "return 13"),
        ("fit", "v + 22", "v + 23"),
        ("fit", "first, second =", "second, first ="),
        ("fit", "adding(31)", "adding(32)"),
        ("fit", "power=2", "power=3"),
        ("fit", "SHIFT = 1", "SHIFT = 2"),
        ("model", "alpha=3", "alpha=4"),
        ("model", "x * 41", "x * 42"),
        ("model", "v + 21", "v - 21"),
        ("Mine", "= 2.0,", "= 2,"),
    ],
)
def test_an_edit_changes_the_hash(define, part, old, new):
    before = sha(getattr(define(SCRIPT), part))
    edited = define(SCRIPT.replace(old, new), HELPERS.replace(old, new))
    assert sha(getattr(edited, part)) != before


def test_layout_use_and_unrelated_definitions_do_not(define):
    one = define(SCRIPT)
    before = [sha(one.fit), sha(one.model), sha(one.Mine)]
    for _ in range(20):
        one.fit(1)
    one.model.fit(np.eye(3), np.ones(3))
    for script in (one, define(COSMETIC, f"{HELPERS}MORE = 1")):
        assert [sha(script.fit), sha(script.model), sha(script.Mine)] == before


def test_timings_and_counters_in_a_fitted_model_do_not(define):
    text = (
        "from sklearn import model_selection as m, neighbors as n\nX = [[k] for k in range(20)]\n"
        "G = m.GridSearchCV(n.KNeighborsRegressor(), {'p': [1]}, cv=2).fit(X, range(20))\n"
        "def f(): return G.predict(X)"
    )
    used = define(text)
    used.f()
    assert sha(used.f) == sha(define(text).f)


def test_kernels_scripts_and_modules_agree(define, tmp_path, monkeypatch):
    import nbclient
    from nbformat import v4

    module = define(SCRIPT)
    expected = [sha(module.fit), sha(module.model), sha(module.Mine)]
    (tmp_path / "main.py").write_text(SCRIPT + REPORT)
    assert python("main.py", folder=tmp_path, seed=1).split() == expected

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("PYTHONHASHSEED", "2")
    failing = "def bad():\n    return 1 / 0\nopen('bad', 'wb').write(from_object(bad).pickled)"
    texts = [SCRIPT, REPORT, f"%time fit(1)\n{COSMETIC}", REPORT, failing]
    book = v4.new_notebook(cells=[*map(v4.new_code_cell, texts)])
    nbclient.NotebookClient(book, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in book.cells[1::2]:
        assert "".join(output.text for output in cell.outputs).split() == expected
    code = "import pickle, traceback\ntry: pickle.load(open('bad', 'rb'))()\n"
    shown = python("-c", f"{code}except Exception: print(traceback.format_exc())", folder=tmp_path)
    assert "line 2, in bad\n    return 1 / 0" in shown


def test_code_without_a_source_is_hashed_by_its_instructions(define, tmp_path):
    def without_source(text):
        space = {"__name__": "__main__"}
        exec(text, space)
        return sha(space["f"])

    text = "def f(a, b):\n    c = [a, b]\n    return [k + 1 for k in c if k in {'p', 'q', 'r'}]"
    same = "\n" + text.replace("c = [a,", "'Words.'\n    pass\n    c = [a,\n")
    assert without_source(text) == without_source(same)
    edits = [
        ("+ 1", "+ 1.0"),
        ("+", "-"),
        ("[a, b]", "[b, a]"),
        ("'r'", "'s'"),
        ("k in {", "a in {"),
    ]
    assert len({without_source(text.replace(*edit)) for edit in [("", ""), *edits]}) == 6
    report = "\nfrom pipeline.study.parts.objects import *\nprint(from_object(f).source.sha256)"
    assert python("-c", text + report, folder=tmp_path, seed=3).strip() == without_source(text)


def test_the_hash_of_plain_code_is_the_same_in_every_version(define):
    text = "K = {'a': (1, 2.5)}\ndef f(y, x=2):\n    return [f'{v:>{x}}' for v in y if K['a']]"
    # Stores hold such hashes, so the recipe must not change.
    assert sha(define(text).f).startswith("297c24156c369ee299ec1d84f0a492e6")


def test_a_file_edited_after_import_does_not_lend_its_hash(define):
    old, new = define("def f(): return 1"), define("def f(): return 2")
    before = sha(old.f)
    Path(old.__file__).write_text("# Moved.\ndef f(): return 1")
    assert sha(old.f) == before
    Path(old.__file__).write_text("def f(): return 2")
    assert sha(old.f) != sha(new.f)
    assert from_object(old.f)() == 1


def test_a_module_that_is_imported_late_or_used_whole_counts(define):
    late = "def f():\n    import my_helpers\n    return my_helpers.A"
    whole = "import my_helpers\ndef f(): return getattr(my_helpers, 'AB'[0])"
    for text in (late, whole):
        hashes = [sha(define(text, helpers).f) for helpers in ("A = 1", "A = 1 # One", "A = 2")]
        assert hashes[0] == hashes[1] != hashes[2]
    assert from_object(define(whole, "A = 5").f)() == 5


def test_parts_run_where_the_users_modules_are_missing(define, tmp_path):
    script = define(SCRIPT)
    parts = [script.fit, functools.partial(script.scale, 2), script.scale.__call__, script.model]
    plugins = [*map(from_object, parts), from_module(f"{script.__name__}:Mine")]
    assert [p.name for p in plugins] == ["fit", "Scale", "__call__", "Pipeline", "Mine"]
    assert plugins[0].source.reference == f"{script.__name__}:fit"
    code = (
        "import pickle, sys, numpy; a, b, c, d, e = pickle.load(sys.stdin.buffer)\n"
        "x = numpy.eye(1)\n"
        "print(a(1), b(), c(3), d.__wrapped__.fit(x, [4]).predict(x)[0], e().predict(0))"
    )
    (tmp_path / "far").mkdir()
    shown = python("-c", code, folder=tmp_path / "far", given=pickle.dumps(plugins))
    assert shown.split() == [str(script.fit(1)), "6.0", "9.0", "4.0", "2.0"]


def test_a_snapshot_and_its_original_leave_each_other_alone(define):
    script = define("K = 1\nclass C:\n    def __call__(self): return K\ndef make(): return C()")
    plugin, maker = from_object(script.C()), from_object(script.make)
    assert type(maker()) is type(plugin.__wrapped__)
    script.K = 2
    assert (script.C()(), from_object(script.C())(), plugin()) == (2, 2, 1)


def test_compiled_functions_count_by_their_code(define):
    text = (
        "import numba\nK = 1\n@numba.vectorize\ndef g(v): return v + K\n"
        "@numba.njit('i8(i8)')\ndef h(v): return v\n@numba.njit\ndef f(v): return g(h(v))"
    )
    script = define(text)
    before = sha(script.f)
    assert script.f(1) == 2
    assert sha(script.f) == before == sha(define(text).f)
    script.K = 5
    assert sha(script.f) != before
    assert from_object(script.f)(1) == 6


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("threading.Lock()", "lock that cannot be hashed.*inside the function"),
        ("{'log': open(__file__)}", "it is a file"),
        ("(k for k in [1])", "generator that cannot be hashed"),
        ("np.random.default_rng()", "random generator.*argument `rng`"),
        ("[random.Random(1).random]", "random generator"),
    ],
)
def test_what_cannot_travel_is_named(define, value, message):
    text = f"import random, threading, numpy as np\nG = {value}\ndef g(): G\ndef f(): g()"
    with pytest.raises(ValueError, match=f"cannot use f: it uses the global 'G' of g.*{message}"):
        from_object(define(text).f)


@pytest.mark.parametrize("thing", [3, "STRS", None, dict, types, np.ones(2)])
def test_other_things_are_refused(thing):
    with pytest.raises(ValueError, match="expected a function or a scikit-learn regressor"):
        from_object(thing)


def test_only_an_installed_class_is_known_by_its_name(define):
    installed = from_module("sklearn.linear_model:Ridge")
    assert installed.source.sha256 == sha256(b"sklearn.linear_model:Ridge").hexdigest()
    assert not installed.source.code_sha256
    script = define(SCRIPT)
    reference = f"{script.__name__}:Mine"
    own = pickle.loads(pickle.dumps(from_module(reference)))
    assert own.source.sha256 == sha256(reference.encode()).hexdigest()
    script.Mine.predict = lambda self, x: 0
    assert from_module(reference).source.code_sha256 != own.source.code_sha256
    script.Mine.lock = script.my_helpers.LOCK
    with pytest.warns(UserWarning, match="will go unnoticed: it uses 'Mine.lock'"):
        assert from_module(reference).source == own.source._replace(code_sha256="")


def test_a_file_still_only_names_a_cached_function_from_the_search_path(define, tmp_path):
    define("import my_helpers", f"{HELPERS}import functools\n@functools.cache\ndef g(): LOCK")
    (tmp_path / "in").mkdir()
    (tmp_path / "in/m.py").write_text("from my_helpers import g\ndef f(): return g")
    assert from_file("in/m.py:f", tmp_path)() is sys.modules["my_helpers"].g
