"""Small versioned JSON files that outlast a crash."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flexadr.adapters.files import read_text
from flexadr.adapters.whole_files import write_whole
from flexadr.core.errors import InputError


def load_record(path: Path, version: int) -> dict[str, Any]:
    """Empty if there is no such file. Raises `InputError` for a damaged or a newer one."""
    if not path.exists():
        return {}
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} may not be read by this user; change its owner or its mode")
    try:
        record = json.loads(read_text(path))
        found = record.pop("version")
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is damaged; move it away to start afresh") from None
    if found != version:
        raise InputError(f"{path} is not of version {version}; upgrade flexadr")
    return dict(record)


def save_record(path: Path, version: int, record: Mapping[str, Any]) -> None:
    """The old file stays whole until the new one is on disk. Raises `OSError`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, json.dumps({"version": version, **record}))
