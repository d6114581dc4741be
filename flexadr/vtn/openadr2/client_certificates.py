"""The certificate that came with an HTTP request: from our own TLS, or a trusted proxy's header."""

import base64
import re
from collections.abc import Sequence
from ipaddress import ip_address
from urllib.parse import unquote

from flexadr.adapters.security.fingerprints import fingerprint, parse_fingerprint
from flexadr.adapters.security.tls import peer_fingerprint
from flexadr.core.errors import InputError
from flexadr.vtn.connections import Connection
from flexadr.vtn.settings import Settings

_LONGEST_FINGERPRINT = 95
_PEM_BODY = re.compile(r"-----BEGIN CERTIFICATE-----(.*?)-----END", re.DOTALL)


class CertificateError(InputError):
    """The request is turned away with HTTP 403 (rule 517)."""


def shown_fingerprint(
    connection: Connection, header_values: Sequence[str], settings: Settings
) -> str:
    """Empty if the request has no certificate and needs none. Raises `CertificateError`.

    `header_values` are those of the header that `settings` names for it.
    """
    if settings.behind_proxy:  # any certificate on this connection is the proxy's
        values = [each for each in header_values if each]
        if not values:
            return ""
        address = connection.transport.get_extra_info("peername")
        if len(values) > 1 or not is_trusted(address[0] if address else "", settings):
            header = settings.fingerprint_header
            raise CertificateError(f"{header} is taken only once, and from a trusted proxy")
        return header_fingerprint(values[0])
    if settings.ca is None or not settings.cert:
        return ""
    if connection.fingerprint is None:
        connection.fingerprint = peer_fingerprint(connection.transport.get_extra_info("ssl_object"))
    if not connection.fingerprint:
        raise CertificateError("show a client certificate from this VTN's authority")
    return connection.fingerprint


def is_trusted(peer: str, settings: Settings) -> bool:
    try:
        address = ip_address(peer)
    except ValueError:
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    return any(address in network for network in settings.proxy_networks)


def header_fingerprint(value: str) -> str:
    """From a fingerprint, a whole SHA-256, URL-escaped PEM, or DER in base64."""
    try:
        if len(value) <= _LONGEST_FINGERPRINT:
            return parse_fingerprint(value)
        pem = _PEM_BODY.search(text := unquote(value))
        body = re.sub(r"\s", "", pem[1] if pem else text.strip(":"))
        return fingerprint(base64.b64decode(body, validate=True))
    except ValueError:
        raise CertificateError("the proxy must send the certificate, or its SHA-256") from None
