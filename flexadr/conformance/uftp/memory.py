"""What a rehearsal party keeps between runs: its key, and how far it has settled."""

import os
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field, ValidationError

from flexadr.adapters.files.text import read_text
from flexadr.adapters.whole_files import write_whole
from flexadr.core.errors import InputError
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity, parse_domain

FORMAT = 1


class Memory(BaseModel):
    format: int
    secret_key: str = Field(repr=False)
    settled_until: dict[str, date] = {}

    @classmethod
    def open(cls, path: Path, domain: str, role: Role) -> tuple[Self, Identity]:
        """Read the file, or start it with a new key. Raises InputError."""
        if not os.path.lexists(path):
            cls(format=FORMAT, secret_key=Identity.generate(domain, role).secret_key).save(path)
        text, domain = read_text(path, max_bytes=1_000_000), parse_domain(domain)
        with suppress(ValidationError):
            if _Format.model_validate_json(text).format > FORMAT:
                raise InputError(f"{path} was written by a newer flexadr; upgrade to use it")
        try:
            memory = cls.model_validate_json(text)
            return memory, Identity.restore(domain, role, memory.secret_key)
        except (ValidationError, InputError):
            raise InputError(f"{path} is not a rehearsal's key file; name another") from None

    def save(self, path: Path) -> None:
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_whole(path, self.model_dump_json(indent=2), private=True)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}; choose another") from None


class _Format(BaseModel):
    format: int
