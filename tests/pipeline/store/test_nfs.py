"""A folder store, on a stand-in for an NFS client as nfs(5) describes it."""

import errno
import os
from pathlib import Path

import pytest

from pipeline.store.files.lock import hold_lock
from pipeline.store.files.storage import open_storage


@pytest.fixture
def cached_look_ups(monkeypatch):
    """A name that was absent stays so, until its folder is opened."""
    absent, read, scandir = set(), Path.read_bytes, os.scandir

    def read_bytes(path):
        for name in [*reversed(path.parents), path]:
            if name in absent or not name.exists():
                absent.add(name)
                raise FileNotFoundError
        return read(path)

    def open_folder(folder):
        absent.difference_update([name for name in absent if name.parent == Path(folder)])
        return scandir(folder)

    monkeypatch.setattr(Path, "read_bytes", read_bytes)
    monkeypatch.setattr(os, "scandir", open_folder)


def test_a_file_that_another_machine_has_just_made_is_found(tmp_path, cached_look_ups):
    storage = open_storage(tmp_path)
    assert storage.read("a/b/file") is None
    (tmp_path / "a/b").mkdir(parents=True)
    (tmp_path / "a/b/file").write_bytes(b"new")
    with pytest.raises(FileNotFoundError):
        (tmp_path / "a/b/file").read_bytes()
    assert storage.read("a/b/file") == b"new"


def test_a_stale_handle_is_opened_again(tmp_path, monkeypatch):
    answers = iter([OSError(errno.ESTALE, "Stale file handle")] * 2)

    def read_bytes(path):
        for error in answers:
            raise error
        return b"new"

    monkeypatch.setattr(Path, "read_bytes", read_bytes)
    assert open_storage(tmp_path).read("file") == b"new"


def test_a_link_that_was_sent_twice_still_takes_the_lock(store, monkeypatch):
    link = os.link
    monkeypatch.setattr(os, "link", lambda *paths: (link(*paths), link(*paths)))
    with hold_lock(open_storage(store), print) as writer:
        assert writer.is_current()
