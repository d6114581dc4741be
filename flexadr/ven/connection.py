"""How a VEN is to reach its VTN, checked as a whole. Certificates are loaded only if named."""

import ssl
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from yarl import URL

from flexadr.core.errors import InputError
from flexadr.core.hosts import is_loopback
from flexadr.ven.http_client import parse_url

if TYPE_CHECKING:
    from flexadr.adapters.security.certificates import Identity


@dataclass(frozen=True, slots=True, kw_only=True)
class Connection:
    """The fields are `Ven`'s arguments. Raises `InputError` for a mix that cannot work."""

    url: str = field(repr=False)
    timeout: timedelta
    protocol: str
    client_id: str | None
    client_secret: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    cert: Path | None
    key: Path | None
    key_password: str | None = field(repr=False)
    ca: Path | None
    vtn_fingerprints: tuple[str, ...]
    sign: bool
    lenient: bool
    push_url: str | None
    listen: str | None
    xmpp_server: str | None
    token_url: str | None = None
    scope: str | None = None
    mqtt: bool = False

    def __post_init__(self) -> None:
        secure = self.is_xmpp or parse_url(self.url).scheme == "https"
        uses_cert = secure or self.sign or self.takes_tls_pushes
        own_files = self.cert or self.ca or self.vtn_fingerprints
        is_3 = self.protocol.startswith("3")
        faults = {
            "sign and XMPP need protocol 2.0b": is_3 and (self.sign or self.is_xmpp),
            "token_url and scope need a client_id, and protocol 3.1 or 3.0": (
                (self.token_url or self.scope) and not (is_3 and self.client_id)
            ),
            "mqtt needs protocol 3.1, and no push_url": (
                self.mqtt and (self.protocol != "3.1" or self.push_url)
            ),
            "a push_url with https needs a cert, or listen for the port behind a TLS proxy": (
                is_3 and self.takes_tls_pushes and not (self.cert or self.listen)
            ),
            "a TLS context was given, but the VTN's URL does not start with https": (
                self.tls and not secure
            ),
            "give either tls, or cert, ca and vtn_fingerprint": self.tls and own_files,
            "cert, ca and vtn_fingerprint would not be used, since the VTN's URL does not start "
            "with https and sign is off": own_files and not uses_cert,
            "key and key_password need a cert": (self.key or self.key_password) and not self.cert,
            "sign needs a cert to sign with, and the vtn_fingerprint to check replies by": (
                self.sign and not (self.cert and self.vtn_fingerprints)
            ),
            "sign cannot be used over XMPP, whose servers rewrite the XML": (
                self.sign and self.is_xmpp
            ),
            "listen needs a push_url, which tells the VTN where to push": (
                self.listen and not self.push_url
            ),
            "XMPP takes no push_url; it always pushes": self.is_xmpp and self.push_url,
            "xmpp_server needs a URL like xmpp:vtn@example.org/oadr": (
                self.xmpp_server and not self.is_xmpp
            ),
            "a push_url with https needs cert, ca and vtn_fingerprint, so that only the VTN can "
            "push": not is_3
            and self.takes_tls_pushes
            and not (self.cert and self.ca and self.vtn_fingerprints),
        }
        for fault, applies in faults.items():
            if applies:
                raise InputError(fault)

    @property
    def is_xmpp(self) -> bool:
        return str(self.url).strip().lower().startswith("xmpp:")

    @property
    def takes_tls_pushes(self) -> bool:
        return bool(self.push_url) and self.push_base().scheme == "https"

    def push_base(self) -> URL:
        try:
            return parse_url(self.push_url or "")
        except InputError:
            raise InputError("push_url must be like https://site.example:8443") from None

    def listening_address(self) -> tuple[str, int]:
        """Loopback and the push URL's port, unless `listen` says otherwise."""
        base = self.push_base()
        usual = base.host if base.host == "::1" else "127.0.0.1"
        host, port = host_and_port("listen", self.listen or usual, base.port or 0)
        if not self.takes_tls_pushes and not (is_loopback(host) and is_loopback(base.host or "")):
            raise InputError("pushes from beyond loopback need TLS; start push_url with https")
        return host, port

    def identity(self, now: datetime) -> "Identity | None":
        if self.cert is None:
            return None
        from flexadr.adapters.security.certificates import check_current, load_identity

        identity = load_identity(self.cert, self.key, self.key_password)
        # Only expiry stops the start: a controller's clock may be behind until it is set.
        earliest = identity.certificate.not_valid_before_utc
        check_current(identity.certificate, max(now, earliest), str(self.cert))
        return identity

    def client_tls(self, identity: "Identity | None") -> ssl.SSLContext | None:
        if not (identity or self.ca or self.vtn_fingerprints):
            return self.tls
        from flexadr.adapters.security.tls import client_context

        return client_context(identity, self.ca, self.vtn_fingerprints)


def host_and_port(argument: str, text: str, usual_port: int) -> tuple[str, int]:
    bare_ipv6 = text.count(":") > 1 and "[" not in text
    try:
        url = URL(f"//[{text}]" if bare_ipv6 else f"//{text}")
        if url.host and not url.path.strip("/"):
            return url.host, url.port or usual_port
    except ValueError:
        pass
    raise InputError(f"{argument} must be a host, or a host and port like 127.0.0.1:{usual_port}")
