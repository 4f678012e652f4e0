"""What a run, a plan and a store's status say of parts that fail."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import pipeline
from tests.support.runs import rrr

PARTS = """\
import numpy as np

def model(rng, n, broken=0.0):
    if rng.random() < broken:
        raise FloatingPointError("no data")
    return {"y": rng.normal(size=(n, 3)), "u": rng.random()}

def moody(u):
    if u < 0.4:
        return {"value": 1 // 0}
    if u > 0.9:
        raise KeyError(u)
    return {"value": u}

def steady(u):
    return {"seen": u}

def pair(u):
    return u, u

def endless(fit, data):
    return np.inf if data["u"] < 0.5 else 1.0

def picky(fit, data):
    assert data["u"] < 0.5
    return 1

def hidden(u, broken=0.5):
    return {"value": u}

def est(fit, data): return 1
def est_se(fit, data): return 1
"""


@pytest.fixture
def command(here):
    Path("parts.py").write_text(PARTS)

    def command(name, *selectors, record=(), grid=None, options=("--workers", 0)):
        study = {
            "generator": "parts.py:model",
            "selectors": [one if one.isupper() else f"parts.py:{one}" for one in selectors],
            "record": [f"parts.py:{one}" for one in record],
            "replicates": 100,
            "grid": grid or {"n": 10},
        }
        Path("study.yaml").write_text(json.dumps(study))
        return rrr(name, "study.yaml", *(["--store", "s", *options] if name == "run" else []))

    return command


def status(store="s"):
    return json.loads(rrr("status", store, "--json").stdout)


def test_each_kind_of_failure_has_its_count_and_a_replicate_that_replays(
    command, on_client, small_tiles
):
    said = command("run", "moody", "steady", options=on_client).stderr
    u = pipeline.open_results("s").seen.sel(selector="steady").values.ravel()
    assert f"moody failed on {(u < 0.4).sum()} replicates" in said
    assert f"moody failed in another way on {(u > 0.9).sum()} replicates" in said
    assert rrr("merge", "s", "--store", "merged").returncode == 1
    for store in ("s", "merged"):
        kinds = status(store)["failures"]
        assert [one["count"] for one in kinds] == [(u < 0.4).sum(), (u > 0.9).sum()]
    for one, line, code in zip(kinds, (10, 12), ("1 // 0", "raise KeyError(u)"), strict=True):
        again = rrr("replay", "s", "--replicate", one["replicate"], "--study", "study.yaml").stdout
        for text in (one["error"], again):
            assert re.search(rf'parts.py", line {line}, in moody\n.*{re.escape(code)}', text)
            assert "rrr_core" not in text


def test_a_mended_method_leaves_no_failure_behind(command):
    command("run", "pair")
    Path("parts.py").write_text(PARTS.replace("return u, u", "return {'one': u}"))
    assert command("run", "pair").returncode == 0
    assert (status()["failures"], status()["errors"]) == ([], {})


def test_a_generator_that_fails_now_and_then_is_named_once(command):
    said = command("run", "ER", "steady", grid={"n": 10, "broken": 0.1}).stderr
    lost = int((pipeline.open_results("s").status.sel(selector="ER") == 2).sum())
    assert re.findall(r".* failed on \d+", said) == [f"Error: The generator model failed on {lost}"]


def test_a_plan_names_the_setting_in_which_the_generator_always_fails(command):
    planned = command("plan", "steady", "pair", grid={"n": 24, "broken": [0, 1]})
    assert planned.returncode == 0
    assert "in the setting n=24, broken=1.0:" in planned.stderr
    assert "pair failed on every replicate that was tried" in planned.stderr


def test_infinity_is_a_value_and_the_counts_agree(command):
    assert command("run", "steady", record=["endless"]).returncode == 0
    summary = pipeline.summarize("s").squeeze()
    assert (summary.mean_endless, summary.n_endless) == (np.inf, 100)
    assert np.isnan(pipeline.summarize(pipeline.open_results("s")).mean_endless_se.item())
    assert rrr("report", "s", "-o", "r.html").returncode == 0

    said = command("run", "steady", record=["endless", "picky"]).stderr
    summary, found = pipeline.summarize("s").squeeze(), status()
    assert "status 2" not in said
    assert (found["done"], found["failed"]) == (summary.n_done, summary.n_failed) == (100, 0)
    assert found["failed_metrics"] == {"steady": 100 - summary.n_picky.item()}


def test_messages_say_what_to_change(command):
    assert "Return a dict that names each result" in command("run", "pair").stderr
    assert (
        "Rename 'est_se', as in se_est" in command("run", "steady", record=["est", "est_se"]).stderr
    )
    said = command("plan", "hidden", grid={"n": 10, "broken": 0}).stderr
    assert "hidden keeps its default broken=0.5" in said
