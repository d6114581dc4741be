"""A VTN's data folder: its database, its operator's token, and the address that it listens on."""

import os
import secrets
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from flexadr.core.errors import InputError, RefusedError


@contextmanager
def sole_use(lock_file: Path, what: Path) -> Iterator[None]:
    """Hold a lock that the system frees however the process ends, on any platform."""
    try:
        lock = sqlite3.connect(lock_file, timeout=0, isolation_level=None)
    except sqlite3.Error:
        raise InputError(f"cannot write in {lock_file.parent}; choose another folder") from None
    with closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise InputError(f"cannot lock {lock_file}: {error}") from None
            raise RefusedError(
                f"another VTN is already running on {what}; stop it, or give this one its own"
            ) from None
        yield


class DataFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().absolute()
        self.database_file = self.path / "vtn.db"
        self.token_file = self.path / "token"
        self.secrets_file = self.path / "uftp-secrets.json"
        self.url_file = self.path / "url"
        self.digests_file = self.path / "certificate-digests"

    def create(self) -> None:
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot use {self.path} as the data folder: {error.strerror}; choose another"
            ) from None

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Create the folder if need be, and keep other servers out of it."""
        self.create()
        with sole_use(self.path / "lock", self.path):
            try:
                yield
            finally:
                self.url_file.unlink(missing_ok=True)

    def kept_token(self) -> str:
        """The token from an earlier start, or else a new one."""
        if not read_line(self.token_file):
            is_first = not self.token_file.exists()  # then another server may be making one too
            write_private(self.token_file, secrets.token_urlsafe(32), replace=not is_first)
        return read_line(self.token_file)

    def announce(self, url: str, digests: Sequence[str] = ()) -> None:
        """`digests` are the SHA-256 of the certificates served there, for the commands to pin."""
        if digests:
            write_private(self.digests_file, " ".join(digests))
        write_private(self.url_file, url)

    def withdraw(self, url: str) -> None:
        """Unless another server has announced itself here since."""
        if read_line(self.url_file) == url:
            self.url_file.unlink(missing_ok=True)


def read_line(path: Path) -> str:
    """The file's text, or "" if there is no such file."""
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace").strip()
    except (FileNotFoundError, NotADirectoryError):
        return ""
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def write_private(path: Path, line: str, *, replace: bool = True) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with open(draft, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(line + "\n")
            file.flush()
            os.fsync(file.fileno())
        if not replace:
            with suppress(OSError):  # it is there by now, or this file system has no links
                path.hardlink_to(draft)
        if replace or not path.exists():
            draft.replace(path)
        draft.unlink(missing_ok=True)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}") from None
