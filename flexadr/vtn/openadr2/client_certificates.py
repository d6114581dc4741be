"""The certificate that came with an HTTP request: from our own TLS, or a trusted proxy's header."""

import base64
import re
from ipaddress import ip_address
from urllib.parse import unquote

from aiohttp import web

from flexadr.adapters.security.fingerprints import fingerprint, parse_fingerprint
from flexadr.adapters.security.tls import peer_fingerprint
from flexadr.core.errors import InputError
from flexadr.vtn.settings import Settings

_LONGEST_FINGERPRINT = 95
_PEM_BODY = re.compile(r"-----BEGIN CERTIFICATE-----(.*?)-----END", re.DOTALL)


class CertificateError(InputError):
    """The request is turned away with HTTP 403 (rule 517)."""


def shown_fingerprint(request: web.Request, settings: Settings) -> str:
    """Empty if it came with no certificate and needs none. Raises `CertificateError`."""
    if settings.behind_proxy:  # any certificate on this connection is the proxy's
        header = settings.fingerprint_header
        values = [each for each in request.headers.getall(header, []) if each] if header else []
        if not values:
            return ""
        if len(values) > 1 or not is_trusted(request.remote or "", settings):
            raise CertificateError(f"{header} is taken only once, and from a trusted proxy")
        return header_fingerprint(values[0])
    if settings.ca is None or not settings.cert:
        return ""
    if shown := peer_fingerprint(request.get_extra_info("ssl_object")):
        return shown
    raise CertificateError("show a client certificate from this VTN's authority")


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
