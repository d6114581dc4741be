"""The file in which a controller keeps what it has learned and promised."""

import json
from pathlib import Path

from flexadr.adapters.files import read_text
from flexadr.adapters.stored_json import save_record
from flexadr.core.errors import InputError
from flexadr.flexibility.thermal.model import check_version
from flexadr.ven.control.controller import Controller

VERSION = 1
MAX_BYTES = 100_000_000


def recall(controller: Controller, path: Path) -> None:
    """Does nothing if there is no such file. Raises `InputError` if it cannot be used."""
    if not path.exists():
        return
    try:
        record = json.loads(read_text(path, MAX_BYTES))
        check_version(record, VERSION, "controller's memory")
        controller.restore(record)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"cannot use {path}: {error}; mend that, or move the file away to start afresh"
        ) from None


def remember(controller: Controller, path: Path) -> None:
    """The old file stays whole until the new one is on disk. Raises `OSError`."""
    save_record(path, VERSION, controller.to_record())
