import errno
import os

import pytest

from sumo_queue.errors import SumoQueueError
from sumo_queue.writing import write_atomic


def test_a_full_disk_is_named_and_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "result.json"
    write_atomic(path, "é\n")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(SumoQueueError, match=r"result\.json: the disk is full"):
        write_atomic(path, "new")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"\xc3\xa9\n"
