"""TLS contexts with OpenADR's two mandatory suites beside modern ones (rules 67 and 516)."""

import ssl
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from flexadr.adapters.security.certificates import Identity, load_certificates, to_der
from flexadr.adapters.security.fingerprints import fingerprint
from flexadr.core.errors import InputError

MANDATORY_SUITES = ("ECDHE-ECDSA-AES128-SHA256", "AES128-SHA256")
# For TLS 1.2, in order of preference; TLS 1.3 has its own. The last has no forward secrecy.
_SUITES = ":".join(("ECDHE+AESGCM", "ECDHE+CHACHA20", *MANDATORY_SUITES))


def client_context(
    identity: Identity | None = None, ca: Path | None = None, pinned: Collection[str] = ()
) -> ssl.SSLContext:
    """Trusts `ca`, or else the system's authorities, and checks the host's name.

    With `pinned`, the handshake fails unless the server also has one of those fingerprints.
    """
    context = _context(ssl.PROTOCOL_TLS_CLIENT, [identity] if identity else [], ca, pinned)
    if ca is None:
        context.load_default_certs()
    return context


def server_context(
    identities: Sequence[Identity],
    ca: Path | None = None,
    pinned: Collection[str] = (),
    *,
    optional: bool = False,
) -> ssl.SSLContext:
    """Serves both mandatory suites if given an RSA and an ECC identity (rule 68).

    With `ca`, a client must show a certificate from it; if `optional`, it may show none.
    """
    if pinned and (ca is None or optional):
        raise ValueError("a client can be pinned only if it must show a certificate")
    context = _context(ssl.PROTOCOL_TLS_SERVER, identities, ca, pinned)
    if ca is not None:
        context.verify_mode = ssl.CERT_OPTIONAL if optional else ssl.CERT_REQUIRED
    return context


def peer_fingerprint(connection: ssl.SSLObject | None) -> str:
    """Of the certificate that the other end showed, or "" if it showed none."""
    der = connection.getpeercert(binary_form=True) if connection else None
    return fingerprint(der) if der else ""


def _context(
    side: "ssl._SSLMethod", identities: Sequence[Identity], ca: Path | None, pinned: Collection[str]
) -> ssl.SSLContext:
    context = ssl.SSLContext(side)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers(_SUITES)
    context.sslobject_class = _checked_connection(frozenset(pinned))
    if ca is not None:
        context.load_verify_locations(cadata=b"".join(map(to_der, load_certificates(ca))))
    for each in identities:
        try:
            context.load_cert_chain(each.cert_file, each.key_file, each.password or "")
        except OSError as error:
            raise InputError(
                f"cannot use {each.cert_file} for TLS ({error}); save it as PEM, in plain ASCII"
            ) from None
    return context


def _checked_connection(pinned: frozenset[str]) -> type[ssl.SSLObject]:
    class Connection(ssl.SSLObject):
        """Checks the pin before any data is sent, and the expiry for as long as it is open."""

        _expires_s = float("inf")

        def do_handshake(self) -> None:
            super().do_handshake()
            if pinned and (shown := peer_fingerprint(self)) not in pinned:
                raise ssl.SSLCertVerificationError(
                    ssl.SSL_ERROR_SSL, f"the peer's fingerprint is {shown}, which is not pinned"
                )
            if certificate := self.getpeercert():
                self._expires_s = ssl.cert_time_to_seconds(str(certificate["notAfter"]))

        def read(self, *arguments: Any, **options: Any) -> bytes:
            if time.time() > self._expires_s:  # the host's clock, as in OpenSSL's own check
                raise ssl.SSLError(ssl.SSL_ERROR_SSL, "the peer's certificate has expired")
            return super().read(*arguments, **options)

    return Connection
