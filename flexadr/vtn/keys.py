"""The VTN's own certificates, for TLS and for signatures."""

import hashlib
import ssl
from datetime import datetime
from pathlib import Path

from flexadr.adapters.security.certificates import Identity, check_current, load_identity, to_der
from flexadr.adapters.security.tls import server_context
from flexadr.vtn.settings import Settings


class Keys:
    """Raises `InputError` for a file that cannot be used, or a certificate out of date."""

    def __init__(self, settings: Settings, now: datetime) -> None:
        def loaded(cert: Path, key: Path | None) -> Identity:
            identity = load_identity(cert, key, settings.key_password or None)
            check_current(identity.certificate, now, str(cert))  # rule 516
            return identity

        keys = settings.key or (None,) * len(settings.cert)
        self.identities = [loaded(*pair) for pair in zip(settings.cert, keys, strict=True)]
        self.signer = loaded(settings.sign_cert, settings.sign_key) if settings.sign_cert else None
        # The operator and grid operators come without a certificate, so OpenADR's layer demands it.
        self.tls: ssl.SSLContext | None = (
            server_context(self.identities, settings.ca, optional=True) if self.identities else None
        )

    @property
    def digests(self) -> list[str]:
        """The whole SHA-256 of each certificate that it serves."""
        return [hashlib.sha256(to_der(each.certificate)).hexdigest() for each in self.identities]
