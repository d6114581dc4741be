"""Whom the tester plays against a VTN."""

from dataclasses import dataclass, field
from datetime import timedelta
from enum import StrEnum

from flexadr.conformance.certificates import Certificates
from flexadr.core.errors import InputError
from flexadr.profiles.openadr3.objects import Version


class Role(StrEnum):
    """The values begin the command's options, as in --ven2-token."""

    LOGIC = "bl"
    VEN = "ven"
    OTHER = "ven2"

    @property
    def wording(self) -> str:
        return {"bl": "business logic", "ven": "a VEN", "ven2": "a second VEN"}[self]

    @property
    def options(self) -> str:
        prefix = "" if self is Role.VEN else f"{self}-"
        return f"--{prefix}client-id and --{prefix}client-secret, or --{self}-token"


@dataclass(frozen=True)
class Credentials:
    """A client ID with its secret, or a `token` that is used as it is."""

    client_id: str = ""
    secret: str = field(default="", repr=False)
    token: str = field(default="", repr=False)

    def __post_init__(self) -> None:
        if not (self.token.isascii() and self.token.isprintable()):
            raise InputError("a token must be printable ASCII, to fit in a header")
        if self.client_id and not (self.secret or self.token):
            raise InputError(f"the client {self.client_id!r} needs its secret or a token")

    def __bool__(self) -> bool:
        return bool(self.client_id or self.token)


@dataclass(frozen=True)
class VtnSettings:
    """Without a `version` the URL's is taken, or else 3.1.0.

    `certificates` are for the connection to the VTN, and `listener` for serving the callbacks.
    `push_url` is where the VTN reaches `push_port`, which is on loopback.
    """

    version: Version | None = None
    logic: Credentials = field(default_factory=Credentials)
    ven: Credentials = field(default_factory=Credentials)
    other_ven: Credentials = field(default_factory=Credentials)
    token_url: str = ""
    certificates: Certificates = field(default_factory=Certificates)
    listener: Certificates = field(default_factory=Certificates)
    push_port: int = 0
    push_url: str = ""
    patience: timedelta = timedelta(seconds=2)
    timeout: timedelta = timedelta(seconds=5)

    def of(self, role: Role) -> Credentials:
        return {Role.LOGIC: self.logic, Role.VEN: self.ven, Role.OTHER: self.other_ven}[role]
