"""Why a message cannot be read."""

from flexadr.core.errors import InputError


class UnreadableError(InputError):
    """The bytes are no UFTP message that can be used. `line` is where, if that is known."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(f"line {line}: {message}" if line else message)
        self.line = line


class OffSchemaError(UnreadableError):
    """It is not well-formed, or the schema of its version refuses it."""


class UnsupportedError(UnreadableError):
    """The schema may allow it, but it is ambiguous, of another version, or past a limit."""


class SignatureError(InputError):
    """None of the sender's keys signed the message."""
