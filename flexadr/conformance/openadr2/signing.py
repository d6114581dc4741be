"""XML signatures in a run (rule 514): the tester's own, spoilt on purpose, and the peer's."""

import base64
from dataclasses import replace
from enum import StrEnum

from flexadr.adapters.security.certificates import load_identity
from flexadr.adapters.security.fingerprints import fingerprint
from flexadr.adapters.security.signatures import Verifier, sign
from flexadr.conformance import wire
from flexadr.conformance.case import SkipError
from flexadr.conformance.certificates import Certificates
from flexadr.conformance.openadr2.heard import Heard
from flexadr.conformance.openadr2.values import NAMESPACE_A
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.times import DAY


class Flaw(StrEnum):
    """Each value describes a message."""

    UNSIGNED = "without a signature"
    ALTERED = "changed after signing"
    STALE = "signed a day ago"


class Signing:
    """Without `wanted`, it signs nothing, and checks only the signatures that do come."""

    def __init__(self, wanted: bool, files: Certificates, clock: Clock) -> None:
        if wanted and files.certificate is None:
            raise InputError("--sign needs the certificate to sign with; give --cert")
        own = files.certificate if wanted else None
        self._identity = load_identity(own, files.key) if own else None
        self._clock, self._verifier = clock, Verifier()

    def require(self) -> None:
        if self._identity is None:
            raise SkipError("signatures are optional; if the peer demands them, pass --sign")

    def seal(self, body: bytes, flaw: Flaw | None = None) -> bytes:
        """What is no whole 2.0b payload is left as it is."""
        if self._identity is None or flaw is Flaw.UNSIGNED or not body.endswith(b"oadrPayload>"):
            return body
        now = self._clock.now()
        signed = sign(body, self._identity, now - DAY if flaw is Flaw.STALE else now)
        end = b"</oadr:oadrSignedObject>"
        return signed.replace(end, b" " + end) if flaw is Flaw.ALTERED else signed

    def read(self, http: wire.Request | wire.Reply) -> Heard:
        """A signature is checked against the certificate in it; whose that is, is not judged."""
        heard = Heard.read(http)
        root = heard.root
        if not root or root.namespace == NAMESPACE_A:
            return heard
        if not (self._identity or root.find("Signature")):
            return heard
        try:
            signer = fingerprint(base64.b64decode(root["Signature/KeyInfo//X509Certificate"]))
            self._verifier.verify(wire.content(http), self._clock.now(), [signer])
        except ValueError as error:  # which an InputError is too
            heard = replace(heard, findings=(*heard.findings, root.breaks(514, str(error))))
        return replace(heard, signature_due=True)
