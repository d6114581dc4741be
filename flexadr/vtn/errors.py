"""The ways in which the VTN turns a request down."""

from flexadr.core.errors import FlexadrError, InputError


class FieldError(InputError):
    """One field of a request is wrong."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(f"{field}: {problem}")
        self.field = field


class NotFoundError(InputError):
    """The thing that was asked for does not exist."""


class ConflictError(InputError):
    """The request is well formed, but does not fit the present state."""


class StorageError(FlexadrError):
    """The database failed. Nothing of the request was stored, and it may be tried again."""
