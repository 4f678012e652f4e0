import os
import subprocess
import sys

import boto3
import pytest
from moto.server import ThreadedMotoServer

import pipeline
from tests.support.runs import (
    assert_same_results,
    finished_replicates,
    rrr,
    started,
    wait_for,
    write_study,
)


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }.items():
        monkeypatch.setenv(name, value)
    boto3.client("s3").create_bucket(Bucket="results")
    yield "s3://results"
    server.stop()


def test_a_run_a_kill_and_a_resume_on_s3(bucket, client, on_client, tmp_path):
    store, total = f"{bucket}/study.zarr", 6 * 150_000
    config = write_study(tmp_path / "study.yaml", n=150, m=30, p=20, replicates=total // 6)
    with started("run", config, "--store", store, "--workers", 1):
        wait_for(lambda: finished_replicates(store))
        with pytest.raises(pipeline.InputError, match="in use by another run"):
            pipeline.run(config, store, client)
    kept = finished_replicates(store)
    assert 0 < kept < total
    resumed = rrr("run", config, "--store", store, *on_client)
    assert resumed.returncode == 0, resumed.stderr
    assert f"of {total:,} replicates" not in resumed.stderr

    pipeline.run(config, tmp_path / "local", client, progress=False)
    assert_same_results(store, tmp_path / "local")
    assert rrr("verify", store).stdout == "No damage.\n"
    plain = f"import xarray; print(int(xarray.open_zarr({store!r}).selected_rank[5].count()))"
    assert subprocess.check_output([sys.executable, "-c", plain], text=True) == "300000\n"

    absent = rrr("run", config, "--store", "s3://absent/study.zarr")
    assert (absent.returncode, "Check the bucket" in absent.stderr) == (1, True)
