"""Every public name has a NumPy-style docstring, whose example runs."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pipeline
import rrr_core
from pipeline import plots

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module, names in [
        (pipeline, dir(pipeline)),
        (plots, plots.__all__),
        (rrr_core, dir(rrr_core)),
    ]
    for name in names
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_names_each_parameter_and_the_result(name):
    public = PUBLIC[name]
    text = inspect.getdoc(public)
    assert "Examples\n--------" in text
    if inspect.isfunction(public):
        assert "Returns\n-------" in text
    if inspect.isfunction(public) or not issubclass(public, Exception):
        for parameter in inspect.signature(public).parameters:
            assert re.search(rf"^(\*\*)?{parameter}( : |$)", text, re.MULTILINE), parameter


def test_the_examples_give_what_they_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for name in sorted(PUBLIC, key=lambda name: name != "pipeline.run"):  # It makes the store.
        example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
        runner.run(example)
    assert runner.tries > 4 * len(PUBLIC)
    assert runner.failures == 0


def test_the_site_has_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    index = (tmp_path / "search/search_index.json").read_text()
    assert [name for name in PUBLIC if f'#{name}"' not in index] == []
