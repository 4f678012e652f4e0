import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pipeline.study.definition import load_study, shipped_studies
from pipeline.study.grid import expand
from tests.support.runs import rrr

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_studies_are_valid(page, tmp_path):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            text = (page.parent / (target or page.name)).read_text().lower().replace(",", "")
            assert f"# {anchor.replace('-', ' ')}\n" in text
    np.savetxt(tmp_path / "x.csv", np.random.default_rng(0).normal(size=(30, 5)))
    for name in ("methods.py", "mine.py"):
        (tmp_path / name).write_text("".join(blocks(page, "python")))
    for text in blocks(page, "yaml"):
        (tmp_path / "study.yaml").write_text(text)
        assert len(expand(load_study(tmp_path / "study.yaml")))


def test_the_python_examples_run(tmp_path):
    store = tmp_path / "results/exp1.zarr"
    assert not rrr("run", shipped_studies()["exp1"], "--store", store, "--workers", 1).returncode
    code = "\n".join(block for page in PAGES for block in blocks(page, "python"))
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
