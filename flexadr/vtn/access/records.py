"""Accounts, and whoever is behind a request."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum

from flexadr.core.errors import InputError

BUILT_IN = "operator"  # the name of whoever holds the server's own token


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"


class ForbiddenError(InputError):
    """The caller is known, and may not do this."""


@dataclass(frozen=True, slots=True)
class Account:
    """Without a `timezone`, the console shows times in the browser's."""

    name: str
    role: Role
    timezone: str = ""
    has_password: bool = False
    created_at: datetime | None = None


@dataclass(frozen=True, slots=True)
class AccountToken:
    """The token is not kept, so it cannot be shown again."""

    name: str
    role: Role
    token: str = field(repr=False)


@dataclass(frozen=True, slots=True)
class Actor:
    """`via` is the way in: console, api or openadr3."""

    name: str
    role: Role
    via: str
    address: str

    @property
    def may_change(self) -> bool:
        return self.role is Role.OPERATOR

    def require_operator(self) -> None:
        if not self.may_change:
            raise ForbiddenError(f"{self.name!r} is a viewer, and only an operator may do that")


OPERATOR = Account(BUILT_IN, Role.OPERATOR)
