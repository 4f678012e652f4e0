import importlib
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline.study.parts.files import StudyFiles, read_files
from pipeline.study.parts.loading import from_file


def write(folder, contents):
    for name, data in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def test_names_are_normalised_and_folders_are_read_without_litter(tmp_path):
    write(tmp_path, dict.fromkeys(["a", "d/e/b", "d/.git/c", "d/__pycache__/c", "other"], b"1"))
    (tmp_path / "d/loop").symlink_to(tmp_path / "d")
    files = pickle.loads(pickle.dumps(read_files(["d/", "./a", "d\\e\\b"], tmp_path)))
    assert files.contents == {"a": b"1", "d/e/b": b"1"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent", "no file or folder 'absent'"),
        ("/a", "relative name"),
        ("C:\\a", "relative name"),
        ("empty/../large", "without '..'"),
        ("empty", "has no files"),
        ("large", "over the limit of 32 MB"),
    ],
)
def test_bad_names_are_refused(tmp_path, name, message):
    (tmp_path / "empty").mkdir()
    with (tmp_path / "large").open("wb") as file:
        file.truncate(2**25 + 1)
    with pytest.raises(ValueError, match=message):
        read_files([name], tmp_path)


def test_line_ends_count_only_in_binary_files():
    found = StudyFiles({"a": b"1\r\n", "b": b"1\n", "c": b"\0\r\n", "d": b"\0\n"}).digests
    assert found["a"] == found["b"]
    assert found["c"] != found["d"]


def test_each_study_sees_its_own_files_and_leaves_no_trace():
    before, folders = (Path.cwd(), list(sys.path)), []
    for value in (1, 2):
        files = StudyFiles({"t.csv": b"%d" % value, "my_lib/part.py": b"V = %d" % value})
        with files.in_working_folder() as folder:
            module = importlib.import_module("my_lib.part")
            assert module.V == int(Path("t.csv").read_text()) == value
        with pytest.raises(KeyError), pickle.loads(pickle.dumps(files)).in_working_folder():
            assert Path.cwd() == folder
            assert importlib.import_module("my_lib.part") is module
            raise KeyError
        assert (Path.cwd(), sys.path) == before
        assert "my_lib" not in sys.modules
        folders.append(folder)
    assert [folder.exists() for folder in folders] == [False, True]
    with StudyFiles().in_working_folder():
        assert (Path.cwd(), sys.path) == before


def test_only_the_folders_of_dead_processes_are_cleared(tmp_path):
    start = (
        "import os\nfrom pipeline.study.parts.files import StudyFiles\n"
        "with StudyFiles({'a': b''}).in_working_folder() as folder: print(folder, flush=True); "
    )
    options = {"cwd": Path(__file__).parents[4], "env": {**os.environ, "TMPDIR": str(tmp_path)}}
    options |= {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", f"{start}input()"], **options) as alive:
        kept = Path(alive.stdout.readline().strip())
        subprocess.run([sys.executable, "-c", f"{start}os._exit(0)"], **options)
        assert len(list(tmp_path.iterdir())) == 2
        subprocess.run([sys.executable, "-c", start], **options)
        assert list(tmp_path.iterdir()) == [kept]
        alive.communicate("\n")
    assert not list(tmp_path.iterdir())


def test_top_level_code_reads_declared_files_and_keeps_its_hash(tmp_path):
    reads = b"import my_far\nV = int(open('t.csv').read())\ndef f(): return V + my_far.g()"
    plain = b"import my_far\ndef f(): return my_far.g()"
    write(tmp_path, {"t.csv": b"4", "my_far.py": b"def g(): return 1", "in/m.py": reads})
    write(tmp_path, {"plain.py": plain})
    files = read_files(["t.csv", "my_far.py"], tmp_path)
    assert from_file("in/m.py:f", tmp_path, files)() == 5
    with files.in_working_folder():
        importlib.import_module("my_far")
    assert (
        from_file("plain.py:f", tmp_path, files).source == from_file("plain.py:f", tmp_path).source
    )
