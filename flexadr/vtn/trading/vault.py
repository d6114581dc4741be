"""The signing key and the OAuth2 secrets, in a file that only its owner can read."""

from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from flexadr.core.errors import InputError
from flexadr.vtn.folder import read_line, write_private
from flexadr.vtn.store.database import Transaction

FORMAT = 1


class _Content(BaseModel):
    format: int
    secrets: dict[str, str] = Field({}, repr=False)


class Vault:
    """Raises `InputError` if the file is damaged or from a newer release."""

    def __init__(self, path: Path) -> None:
        self.path, self._secrets = path, dict[str, str]()
        if text := read_line(path):
            try:
                content = _Content.model_validate_json(text)
            except ValidationError:
                raise InputError(f"{path} is damaged; restore it from a backup") from None
            if content.format > FORMAT:
                raise InputError(f"{path} was written by a newer flexadr; upgrade flexadr")
            self._secrets = content.secrets

    def get(self, name: str) -> str:
        """The secret, or "" if there is none."""
        return self._secrets.get(name, "")

    def put(self, transaction: Transaction, name: str, secret: str) -> None:
        """An empty secret removes it. It is in the file at once, whatever the transaction does."""
        self._keep(name, secret)

    def recover(self, transaction: Transaction) -> None:
        """With one worker, the file is all there is."""

    def _keep(self, name: str, secret: str) -> None:
        if secret != self.get(name):
            secrets = {key: each for key, each in (self._secrets | {name: secret}).items() if each}
            write_private(self.path, _Content(format=FORMAT, secrets=secrets).model_dump_json())
            self._secrets = secrets
