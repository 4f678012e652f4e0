from pathlib import Path

import pytest

from pipeline.study.parts.loading import from_file


@pytest.mark.parametrize(
    ("own", "code"),
    [
        ("pipeline/prep.py", "from pipeline.prep import clean"),
        ("pipeline.py", "from pipeline import clean"),
        ("pipeline.py", "import pipeline\npipeline.clean()"),
        ("rrr_core/prep.py", "import rrr_core.prep"),
    ],
)
def test_a_hidden_module_is_named(tmp_path, own, code):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("def clean(): pass")
    (tmp_path / "m.py").write_text(code)
    with pytest.raises(ValueError, match=f"your {tmp_path / Path(own).parts[0]} .*Rename yours"):
        from_file("m.py:f", tmp_path)


def test_this_project_and_a_folder_of_data_are_no_clash(tmp_path):
    root = Path(__file__).parents[4]
    (tmp_path / "rrr_core").mkdir()
    (tmp_path / "pipeline").symlink_to(root / "pipeline")
    for name in ("pipeline", "rrr_core"):
        (tmp_path / "m.py").write_text(f"import {name}.prep")
        with pytest.raises(ValueError, match=f"No module named '{name}.prep'"):
            from_file("m.py:f", tmp_path)
