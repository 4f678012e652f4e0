import json
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pipeline
from pipeline.store.archive import open_store
from pipeline.store.files.lock import hold_lock
from pipeline.store.tiles import TileReader
from pipeline.sweeps.shards import Shard
from rrr_core import RankWarning
from tests.support.runs import FIXTURES, assert_same_results, rrr, wait_for, write_study

WIDE = {"draw": list(range(70)), "replicates": 4}


@given(
    st.lists(st.one_of(st.integers(1, 30), st.integers(500, 6000)), min_size=1, max_size=3),
    st.one_of(st.integers(1, 50), st.just(9000)),
    st.integers(1, 40),
    st.booleans(),
)
def test_shards_cover_every_replicate_once(blocks, replicates, total, may_split):
    assume(total <= sum(blocks) * (replicates if may_split else 1))
    parts = [
        Shard(number, total).assignment(blocks, replicates, may_split)
        for number in range(1, total + 1)
    ]
    assert all(len(one.rows) and len(set(one.rows)) == len(one.rows) for one in parts)
    rows, first, stop = np.concatenate(
        [[one.rows, one.share.first, one.stop] for one in parts], axis=1
    )
    rows, first, stop = (values[np.lexsort((first, rows))] for values in (rows, first, stop))
    starts, ends = rows * replicates + first, rows * replicates + stop
    assert (starts[0], ends[-1]) == (0, sum(blocks) * replicates)
    assert (starts[1:] == ends[:-1]).all()


@pytest.mark.parametrize(
    "shape", [(1000, 20, 5), (13, 6, 4, 6, 5), (10, 10, 10, 10, 10), (50, 2), (10,)]
)
@pytest.mark.parametrize("total", [10, 64, 100])
def test_shards_cost_about_the_same_whichever_key_sets_the_cost(shape, total):
    keys = np.indices(shape).reshape(len(shape), -1)
    costs = 10 ** (keys / (np.array(shape)[:, None] - 1))  # Tenfold along one key.
    parts = [
        Shard(number, total).assignment([keys.shape[1]], 200, True)
        for number in range(1, total + 1)
    ]
    spent = np.array([costs[:, one.rows] @ (one.stop - one.share.first) for one in parts])
    assert (spent.max(axis=0) < 1.3 * spent.mean(axis=0)).all()


def test_one_costly_block_is_shared_by_all():
    assert all(
        10**5 in Shard(number, 9).assignment([10**5, 1], 200, True).rows for number in range(1, 10)
    )


@pytest.fixture
def shard(here):
    def run(number, total=3, **changes):
        config = write_study(Path("study.yaml"), **changes)
        return rrr(
            "run",
            config,
            "--store",
            f"shards/{number}",
            "--shard",
            f"{number}/{total}",
            "--workers",
            0,
        )

    return run


def test_wide_shards_hold_only_their_settings_and_merge_into_one_runs_order(
    shard, run, store, monkeypatch, on_client
):
    for number in (1, 2, 3):
        assert shard(number, **WIDE).returncode == 0
    assert sum(len(open_store(f"shards/{number}").catalog.settings) for number in (1, 2, 3)) == 420
    whole, reads, block = run(**WIDE), Counter(), TileReader.block

    def counted(reader, spec, *place):
        reads[reader.storage.location, reader.tile, spec.name, place] += 1
        return block(reader, spec, *place)

    monkeypatch.setattr(TileReader, "block", counted)
    monkeypatch.setattr("pipeline.sweeps.sizing._TILE_CELLS", 200)
    assert rrr("merge", "shards/3", "shards/1", "shards/2", "--store", "merged").returncode == 0
    assert {count for (location, *_), count in reads.items() if "shards/" in location} == {1}
    assert (
        rrr("merge", *Path("shards").iterdir(), "--store", "by-workers", *on_client).returncode == 0
    )
    for merged in ("merged", "by-workers"):
        assert pipeline.open_results(merged).equals(whole)


def test_a_merge_without_some_settings_never_passes_for_complete(shard, run, store):
    shard(1, **WIDE), shard(3, **WIDE)
    done = rrr("merge", "shards/1", "shards/3", "--store", "merged")
    assert "settings. These shards were not among the inputs: 2." in done.stderr
    assert not json.loads(rrr("status", "merged", "--json").stdout)["complete"]
    with pytest.warns(RankWarning, match="lacks 1.. of its study's settings"):
        pipeline.summarize("merged")
    shard(2, **WIDE)
    assert rrr("merge", *Path("shards").iterdir(), "--store", "merged").returncode == 0
    run(**WIDE)
    assert_same_results("merged", store)


def test_shards_that_the_second_release_began_are_finished_and_merged(here, store):
    with zipfile.ZipFile(FIXTURES / "format-2-shard.zip") as archive:
        archive.extractall("shards/2")
    config = FIXTURES / "format-2-shard.yaml"
    for number in (1, 2, 3):
        done = rrr(
            "run", config, "--store", f"shards/{number}", "--shard", f"{number}/3", "--workers", 0
        )
        assert ("Nothing to compute" in done.stderr) == (number == 2)
    assert rrr("merge", *Path("shards").iterdir(), "--store", "merged").returncode == 0
    assert pipeline.open_results("merged").equals(
        pipeline.run(config, store, workers=0, progress=False)
    )


def test_the_status_of_a_folder_of_shards(shard, monkeypatch):
    shard(1, 4), shard(3, 4)
    monkeypatch.setattr("pipeline.store.files.lock.HEARTBEAT_SECONDS", 0.05)
    for path in Path("shards/3").rglob("*0.*"):
        path.unlink()
    stopped = rrr("status", "shards").stdout
    for text in (
        "60 of 240 replicates finished (25%)",
        "Shard 3/4: 0%, stopped",
        "2 not started: 2, 4",
    ):
        assert text in stopped
    with hold_lock(open_store("shards/3").storage, print, lambda: 600):
        wait_for(lambda: json.loads(rrr("status", "shards", "--json").stdout)["seconds_left"])
        assert "Shard 3/4: 0%, running, about 10" in rrr("status", "shards").stdout
        assert "It has about 10" in rrr("status", "shards/3").stdout
