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
# Western words never have three accented letters in a row; Cyrillic and Asian code pages do.
_OTHER_ALPHABET = re.compile(rb"[\xa1-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[\x83\x86-\x89\x8c][^ ]")
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\x88][\x80-\xbf]")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_text(path: Path | str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A small text file, with `\\n` line ends and no byte-order mark.

    Reads UTF-8, UTF-16, UTF-32 and Windows-1252. Raises InputError for a file that is missing,
    a folder, binary, in another code page or larger than `max_bytes`.
    """
    try:
        with opened(path) as file:
            content = file.read(max_bytes + 1)
        if len(content) > max_bytes:
            raise InputError(f"it is larger than the limit of {max_bytes:,} bytes")
        text = _decode(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    """Unlike in a table's preamble, a wrongly decoded name here would be used."""
    encoding = detect_encoding(content)
    foreign = _OTHER_ALPHABET.search(content) if encoding == LEGACY_ENCODING else None
    try:
        if foreign is None:
            return content.decode(encoding)
        at = foreign.start()
    except UnicodeDecodeError as error:
        at = error.start
    line = content.count(b"\n", 0, at) + 1
    raise InputError(f"cannot tell the encoding of line {line}; save the file as UTF-8")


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
        # UTF-8 with a stray byte is still UTF-8.
        return "utf-8-sig" if _UTF8_LETTER.search(content) else LEGACY_ENCODING
    return "utf-8-sig"
