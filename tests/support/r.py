"""For the tests that run a real R."""

import shutil
import subprocess
from pathlib import Path

import pytest

from pipeline.study.parts.r_function import RFunction, from_r_file

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed: no Rscript")


def skip_without_r_package(*names: str) -> None:
    check = "for (k in commandArgs(TRUE)) if (!nzchar(system.file(package = k))) cat(k, '')"
    done = subprocess.run(["Rscript", "-e", check, *names], capture_output=True, check=True)
    if absent := done.stdout.decode().split():
        pytest.skip(f"the R package {absent[0]} is not installed")


def r_function(folder: Path, text: str, name: str = "fit", files: dict | None = None) -> RFunction:
    (folder / "rival.R").write_bytes(text.encode())
    return from_r_file(f"rival.R:{name}", folder, files or {})
