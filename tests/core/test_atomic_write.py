"""Saving on file systems and devices that lack something."""

import errno
import os

import pytest

from wfst.core.atomic_write import write_atomically


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


def test_a_file_system_without_modes_or_fsync_can_be_written(tmp_path, monkeypatch):
    (path := tmp_path / "m").write_bytes(b"old")
    monkeypatch.setattr(os, "chmod", failing(errno.EPERM))
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    write_atomically(path, [b"new"])
    assert path.read_bytes() == b"new"


def test_a_full_disk_that_shows_only_at_fsync_keeps_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "m").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with pytest.raises(OSError, match="No space"):
        write_atomically(path, [b"new"])
    assert [other.read_bytes() for other in tmp_path.iterdir()] == [b"old"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_device_is_named():
    with pytest.raises(OSError, match=r"No space.*'/dev/full'"):
        write_atomically("/dev/full", [b"new"])
