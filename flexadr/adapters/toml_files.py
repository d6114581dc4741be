"""The TOML files in which people describe a site or a community."""

import tomllib
from pathlib import Path
from typing import Any

from flexadr.adapters.files.text import read_text
from flexadr.core.errors import InputError


def read_toml(path: Path | str, max_bytes: int) -> dict[str, Any]:
    """Raises `InputError` that names the file and the cure."""
    text = read_text(path, max_bytes)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply") from None
    except ValueError as error:
        raise InputError(
            f"{path} is not valid TOML: {str(error)[:200]}; text needs straight quotes, "
            "numbers a decimal point, and each key may appear once"
        ) from None
