"""Unpacks gzip and zip, within the size limit."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from flexadr.adapters.files.job import Job, listed, quoted
from flexadr.adapters.files.limits import MAX_ARCHIVE_MEMBERS
from flexadr.core.errors import InputError

ZIP_MARK = b"PK\x03\x04"
_GZIP_MARK = b"\x1f\x8b"
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
_BEST_DEFLATE_RATIO = 1032
_DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".xml", ".xlsx", ".gz")


def unpack(content: bytes, job: Job) -> bytes:
    """The text or the workbook inside. The content decides, not the file's name."""
    for _ in range(3):
        check_size(len(content), job.options.max_bytes)
        if content.startswith(_OLD_EXCEL_MARK):
            raise InputError("it is an old or locked Excel file; save it as .xlsx or CSV")
        with _refusing_damage():
            if content.startswith(_GZIP_MARK):
                content = _gunzip(content, job)
            elif not content.startswith(ZIP_MARK):
                return content
            else:
                with zipfile.ZipFile(io.BytesIO(content)) as archive:
                    if _is_workbook(archive, job):
                        return content
                    with archive.open(_data_member(archive, job)) as file:
                        content = file.read(job.options.max_bytes + 1)
    raise InputError("it is packed more than twice over; unpack it first")


def check_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(
            f"it is larger than the limit of {max_bytes / 1e6:g} MB unpacked; split it by period"
        )


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile):
        raise InputError(
            "the archive is damaged, cut short or locked; download or unpack it again"
        ) from None


def _gunzip(content: bytes, job: Job) -> bytes:
    if len(content) * _BEST_DEFLATE_RATIO > job.options.max_bytes:
        # The size in a gzip trailer can be forged, so count first and keep nothing.
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as packed:
            while packed.read(1 << 22):
                check_size(packed.tell(), job.options.max_bytes)
    return gzip.decompress(content)


def _is_workbook(archive: zipfile.ZipFile, job: Job) -> bool:
    members = archive.infolist()
    if len(members) > MAX_ARCHIVE_MEMBERS:
        raise InputError(f"the archive has more than {MAX_ARCHIVE_MEMBERS:,} files; unpack it")
    check_size(sum(member.file_size for member in members), job.options.max_bytes)
    # Only for these two methods does zipfile unpack no more than it is asked to read.
    if {member.compress_type for member in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise InputError("the archive uses an unusual compression; unpack it first")
    names = archive.namelist()
    if "mimetype" in names:
        raise InputError("it is an OpenDocument file; save it as .xlsx or CSV")
    return "[Content_Types].xml" in names


def _data_member(archive: zipfile.ZipFile, job: Job) -> str:
    names = [
        name
        for name in archive.namelist()
        if name.lower().endswith(_DATA_SUFFIXES) and not name.startswith("__MACOSX")
    ]
    if not names:
        raise InputError("the archive holds no CSV, XML or xlsx file")
    chosen = job.selected(names) or names
    if len(chosen) > 1:
        raise InputError(f"the archive holds {listed(names)}; choose one with --select")
    job.note(f"Read {quoted(chosen[0])} from the archive.")
    return chosen[0]
