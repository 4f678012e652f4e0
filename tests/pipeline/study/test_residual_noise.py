import numpy as np
import pytest
import xarray as xr

import pipeline
from pipeline import InputError
from pipeline.store.archive import open_store
from pipeline.sweeps.replay import Replay
from tests.support.runs import study


@pytest.fixture
def residuals(tmp_path):
    values = np.random.default_rng(0).exponential(size=(25, 8)) * np.arange(1, 9)
    np.savetxt(tmp_path / "e.csv", values, delimiter=",")
    return values


def test_rows_are_resampled_kept_and_replayed_without_the_file(client, store, tmp_path, residuals):
    config = study(noise="residuals", r=0, sigma=2) | {"residuals": tmp_path / "e.csv"}
    ranks = pipeline.run(config, store, client, progress=False).selected_rank.values
    assert np.array_equal(xr.open_zarr(store).residuals, residuals)
    centred = residuals - residuals.mean(axis=0)
    pool = 2 * centred / np.sqrt(np.mean(centred**2))
    found = Replay(open_store(store), 0, 3, None)
    distances = np.abs(found.data.entries(0)["y"][:, None] - pool).max(axis=2)
    assert distances.min(axis=1) == pytest.approx(0, abs=1e-12)
    assert 10 < len(set(distances.argmin(axis=1))) < 25

    (store / "selected_rank/c.0.0.0").write_bytes(b"")
    mended = pipeline.run(study(r=0), store, client, progress=False).sel(noise="residuals")
    assert np.array_equal(mended.selected_rank, ranks)
    np.savetxt(tmp_path / "e.csv", residuals[1:], delimiter=",")
    with pytest.raises(InputError, match="the residuals differ"):
        pipeline.run(config, store, client, progress=False)


def test_noise_that_does_not_fit_the_grid_is_refused(client, store, tmp_path, residuals):
    file = {"residuals": tmp_path / "e.csv"}
    for config, message in [
        (study(noise="residuals"), "needs a file"),
        (study() | file, "no setting uses them"),
        (study(noise="residuals", m=9) | file, "m must be 8 and not 9"),
        (study(noise="heteroscedastic1", model="denoising", p=None), "denoising has no X"),
    ]:
        with pytest.raises(InputError, match=message):
            pipeline.run(config, store, client, progress=False)
