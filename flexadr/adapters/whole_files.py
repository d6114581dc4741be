"""Writes a file whole or not at all, whenever the power or the disk gives out."""

import os
from contextlib import suppress
from pathlib import Path


def write_whole(path: Path, text: str, *, private: bool = False) -> None:
    """The old file stays until the new one is on disk. Raises `OSError`, and leaves no draft.

    A `private` file is for its owner alone, from its first byte.
    """
    draft, mode = path.parent / f".{path.name}.part", 0o600 if private else 0o666
    try:
        draft.unlink(missing_ok=True)  # one that a crash left may be open to others
        with open(
            draft, "x", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, mode)
        ) as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
    if os.name == "posix":  # the new name must outlast a power cut too
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
