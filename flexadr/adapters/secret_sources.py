"""A password or token that a site file names, but does not hold."""

import os
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationInfo, model_validator

from flexadr.adapters.files import read_text
from flexadr.core.errors import InputError
from flexadr.flexibility.settings import Name, Settings

_MAX_BYTES = 16_000
_HOW = 'write { env = "NAME" } or { file = "path" }'


class Secret(Settings):
    """Looked up only when it is needed, so that a site can be planned without it."""

    env: Name | None = None
    file: Path | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_a_reference(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"must not stand in the site file; {_HOW}")
        if isinstance(path := given.get("file"), str) and info.context:
            expanded = Path(os.path.expandvars(path)).expanduser()
            return {**given, "file": info.context["folder"] / expanded}
        return given

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError(f"needs one source; {_HOW}")
        return self

    def reveal(self) -> str:
        """Raises `InputError` if it is not there, or is not one line of text."""
        if self.file is not None:
            source, text = str(self.file), read_text(self.file, _MAX_BYTES)
        else:
            source, text = (
                f"the environment variable {self.env}",
                os.environ.get(self.env or "", ""),
            )
        if not text.strip():
            raise InputError(f"{source} is not set or is empty; put the secret in it")
        if not text.strip().isprintable():
            raise InputError(f"{source} must hold the secret alone, on one line")
        return text.strip()
