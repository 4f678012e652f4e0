import gc
import os
import shutil
from pathlib import Path

# Test processes share the cores, and idle BLAS threads spin. This must precede NumPy's import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Hundreds of processes are started, and each would otherwise compile every module again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# A store syncs every file, which takes most of a small run's time on a disk and none in memory.
if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 2**30:
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


def pytest_collection_finish():
    # As in the command: the collector would otherwise keep walking every imported object.
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture
def public_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside this checkout, in ../shared/data")
    return folder
