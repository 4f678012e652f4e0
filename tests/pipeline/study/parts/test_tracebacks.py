import pickle
import subprocess
import sys
from pathlib import Path

from pipeline.study.parts.loading import from_file

ROOT = Path(__file__).parents[4]
TEXT = "import helper\n\ndef f():\n    value = 7\n    return helper.g(value)\n"


def load(folder):
    (folder / "mine.py").write_text(TEXT)
    (folder / "helper.py").write_text("def g(v):\n    return [1 / 0 for _ in [v]]\n")
    (folder / "pickled").write_bytes(pickle.dumps(from_file("mine.py:f", folder)))
    return f"import pickle; f = pickle.load(open({str(folder / 'pickled')!r}, 'rb')).__wrapped__\n"


def output(code, typed=""):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=ROOT, input=typed, text=True)


def test_a_traceback_shows_files_that_are_gone_or_edited(tmp_path):
    start = load(tmp_path)
    (tmp_path / "mine.py").unlink()
    (tmp_path / "helper.py").write_text("edited\nedited\n")
    shown = output(f"{start}import traceback\ntry: f()\nexcept: print(traceback.format_exc())")
    assert f'"{tmp_path / "mine.py"}", line 5, in f\n    return helper.g(value)' in shown
    assert "return [1 / 0 for _ in [v]]" in shown
    assert "<dynamic-code>" not in shown


def test_a_breakpoint_by_file_and_line_stops(tmp_path):
    typed = f"break {tmp_path / 'mine.py'}:5\ncontinue\np value * 111\nquit\n"
    assert "777" in output(f"{load(tmp_path)}import pdb; pdb.runcall(f)", typed)
