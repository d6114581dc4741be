import errno
import os

import pytest

from flexadr.adapters.whole_files import write_whole


def test_a_full_disk_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_whole(path := tmp_path / "kept.json", "old °C")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        write_whole(path, "new")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text(encoding="utf-8") == "old °C"


def test_a_private_file_takes_nothing_from_the_draft_that_a_crash_left(tmp_path):
    (draft := tmp_path / ".key.part").write_text("half of an older one")
    draft.chmod(0o644)
    write_whole(path := tmp_path / "key", "secret", private=True)
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("secret", 0o600)
