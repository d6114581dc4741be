"""Another party, and the addresses that may be used to reach it."""

from dataclasses import dataclass, field

from yarl import URL

from flexadr.adapters.urls import (
    on_loopback,
    parse_web_url,
)
from flexadr.core.errors import InputError
from flexadr.profiles.uftp.messages import V3_0, V3_1
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import parse_domain, parse_public_key

MESSAGE_PATH = "/shapeshifter/api/v3/message"


def parse_url(text: str) -> URL:
    """An HTTPS address, or an HTTP one on loopback. Raises InputError."""
    url = parse_web_url(text, f"not a URL; write it like https://dso.example{MESSAGE_PATH}")
    if url.user is not None or url.password is not None:
        raise InputError("a URL may not hold a user name or a password; take them out")
    if url.scheme == "http" and not on_loopback(url):
        raise InputError(f"plain HTTP is for loopback only; reach {url.host} with https://")
    return url


@dataclass(frozen=True)
class ClientCredentials:
    """For OAuth2's client credentials grant, where a broker wants a bearer token."""

    token_url: str
    client_id: str
    client_secret: str = field(repr=False)
    scope: str | None = None

    def __post_init__(self) -> None:
        parse_url(self.token_url)


@dataclass(frozen=True)
class Peer:
    """Checked and tidied as it is made; raises InputError.

    It has two `public_keys` while it changes its key. A `url` without a path gets the standard's.
    """

    domain: str
    role: Role
    public_keys: tuple[str, ...]
    url: str
    version: str = V3_1
    credentials: ClientCredentials | None = None

    def __post_init__(self) -> None:
        if self.version not in (V3_0, V3_1):
            raise InputError(f"version {self.version!r} is not supported; use {V3_0} or {V3_1}")
        if not self.public_keys:
            raise InputError(f"{self.domain} needs a public key")
        url = parse_url(self.url)
        url = url.with_path(MESSAGE_PATH) if url.path == "/" else url
        object.__setattr__(self, "url", str(url))
        object.__setattr__(self, "domain", parse_domain(self.domain))
        object.__setattr__(self, "public_keys", tuple(map(parse_public_key, self.public_keys)))
