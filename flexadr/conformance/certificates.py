"""The files with which the tester speaks TLS."""

import ssl
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn, Self

from flexadr.core.errors import InputError


@dataclass(frozen=True)
class Certificates:
    """PEM files: the `authority` that signed the peer's certificate, and the tester's own.

    `old_suites` are OpenSSL's names for cipher suites that a standard demands and Python omits.
    """

    authority: Path | None = None
    certificate: Path | None = None
    key: Path | None = None
    old_suites: tuple[str, ...] = ()

    def anonymous(self) -> Self:
        return replace(self, certificate=None, key=None)

    def client(self, only_suite: str = "") -> ssl.SSLContext:
        """With `only_suite`, it speaks TLS 1.2 with that suite alone. Raises InputError."""
        context = self._loaded(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        if self.authority is None:
            context.load_default_certs()
        if only_suite:
            context.maximum_version = ssl.TLSVersion.TLSv1_2
            context.set_ciphers(only_suite)
        return context

    def server(self) -> ssl.SSLContext:
        """With an authority, it demands a client certificate. Raises InputError."""
        if self.certificate is None:
            raise InputError("to listen with TLS, give the tester's certificate with --cert")
        context = self._loaded(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
        context.verify_mode = ssl.CERT_REQUIRED if self.authority else ssl.CERT_NONE
        return context

    def _loaded(self, context: ssl.SSLContext) -> ssl.SSLContext:
        if self.key and not self.certificate:
            raise InputError("a key needs its certificate; give that with --cert")
        usual = [suite["name"] for suite in context.get_ciphers()]
        context.set_ciphers(":".join([*usual, *self.old_suites]))
        path = self.authority
        try:
            if path:
                context.load_verify_locations(path)
            if path := self.certificate:
                context.load_cert_chain(path, self.key, _refuse_password)
        except ssl.SSLError:
            raise InputError(f"{path} is no PEM certificate, or its key does not fit") from None
        except OSError as error:
            raise InputError(f"cannot read {path} or its key: {error.strerror}") from None
        return context


def _refuse_password() -> NoReturn:
    raise InputError("the key is encrypted; give a copy without a password")
