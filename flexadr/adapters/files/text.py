"""Bytes to text, in whatever encoding an editor or a spreadsheet saved them."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from flexadr.adapters.files.limits import MAX_TEXT_BYTES
from flexadr.core.errors import InputError

LEGACY_ENCODING = "cp1252"

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_text(path: Path | str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A small text file, with `\\n` line ends and no byte-order mark.

    Reads UTF-8, UTF-16, UTF-32 and Windows-1252. Raises InputError for a file that is missing,
    a folder, binary or larger than `max_bytes`.
    """
    try:
        with opened(path) as file:
            content = file.read(max_bytes + 1)
        if len(content) > max_bytes:
            raise InputError(f"it is larger than the limit of {max_bytes:,} bytes")
        text = content.decode(detect_encoding(content), errors="replace")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def opened(path: Path | str) -> Iterator[IO[bytes]]:
    """The file, for reading. The caller adds its name to any InputError."""
    try:
        with Path(path).open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError("there is no such file; check the path") from None
    except IsADirectoryError:
        raise InputError("it is a folder; name a file in it") from None
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None


def detect_encoding(content: bytes) -> str:
    """The codec that reads `content`. Raises InputError if it is not text."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if _CONTROL_BYTES.search(head):
        raise InputError("it is a binary file, not text; save it as plain text (UTF-8)")
    if content.isascii() or content.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), 1 << 20):
            decoder.decode(content[start : start + (1 << 20)])
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8-sig"
