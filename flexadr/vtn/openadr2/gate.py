"""Who sent a message, and whether it is to be heard: credentials, certificates and signatures."""

import logging
from datetime import datetime
from functools import partial
from typing import NamedTuple

from flexadr.adapters.security.signatures import SignatureError, Verifier, sign, signer_of
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.reception import Received, SeenDeviations
from flexadr.profiles.openadr2.shapes import Shapes
from flexadr.vtn.openadr2.backend import PROFILE_A, PROFILE_B, Backend
from flexadr.vtn.records import SUSPENDED, EnrolledVen, Signatures

log = logging.getLogger(__name__)

_BEFORE_REGISTRATION = (messages.QueryRegistration, messages.CreatePartyRegistration)


class Proof(NamedTuple):
    """What the transport vouches for: a VEN's credentials, a certificate, or an XMPP sender."""

    caller: EnrolledVen | None = None
    fingerprint: str = ""
    jid: str = ""


class Sender(NamedTuple):
    """`ven` is None for a stranger, whose `fingerprints` open enrolment would bind."""

    ven: EnrolledVen | None
    fingerprints: tuple[str, ...] = ()
    signed: bool = False
    jid: str = ""


class TooFastError(Exception):
    """The VEN is over its rate limit."""


def looks_signed(body: bytes) -> bool:
    return b"SignatureValue>" in body


class Gate:
    def __init__(self, backend: Backend) -> None:
        self._settings, self._clock = backend.context.settings, backend.context.clock
        self._roster, self._signer = backend.context.roster, backend.keys.signer
        self._verifier = Verifier(self._settings.signature_window)
        peers = backend.context.database.peers
        peers.share("nonce", self._verifier.remember, datetime, str)
        self._verifier.on_nonce = partial(peers.tell, self._verifier.remember)
        self._seen, self._shapes = SeenDeviations(), Shapes(lenient=self._settings.lenient)

    def read(self, body: bytes) -> Received:
        """Raises `DecodeError`. Safe on another thread."""
        return self._shapes.receive(body)

    def presumed(self, received: Received, proof: Proof) -> EnrolledVen | None:
        """The VEN that the proof belongs to or, failing that, that the message names."""
        roster, message = self._roster, received.message
        ven_id = getattr(message, "ven_id", "")
        name = ven_id if received.profile == PROFILE_A else getattr(message, "ven_name", "")
        proven = proof.caller or roster.with_mark(proof.fingerprint or _bare(proof.jid))
        return proven or roster.named(name) or roster.with_id(ven_id)

    def admit(
        self, received: Received, body: bytes, proof: Proof, ven: EnrolledVen | None
    ) -> Sender:
        """Raises `ApplicationError` (463) or `TooFastError`. `ven` is as `presumed`."""
        message, shown = received.message, proof.fingerprint
        bound = ven.access.fingerprints if ven else ()
        self._check_transport(received, proof, ven)
        signer = ""
        if self._signer or (ven and self.must_sign(ven)):
            signer = self._checked_signer(message, body, ven)
        if bound and not (proof.jid or shown in bound or signer in bound):
            raise _shut_out("this VEN must show the certificate that it is enrolled with")
        if ven is not None and ven.access.suspended:
            raise _shut_out(f"this VEN is {SUSPENDED}")
        if ven is not None and not self._roster.admit(ven.id, self._clock.now()):
            raise TooFastError
        if received.deviations:
            name = ven.name if ven else getattr(message, "ven_name", "")[:128]
            for each in self._seen.new(name, received.deviations):
                log.warning("VEN %r sends %s, which --lenient takes", name, each)
        if not (shown or signer or proof.jid):
            return Sender(ven)
        return Sender(ven, tuple(sorted({shown, signer} - {""})), bool(signer), proof.jid)

    def is_usual(self, ven: EnrolledVen, proof: Proof) -> bool:
        """Whether it polls over 2.0b, and `admit` takes its unsigned messages but for the rate."""
        bound, shown = ven.access.fingerprints, proof.fingerprint
        is_proven = shown in bound if bound else bool(proof.caller or not shown)
        polls = ven.protocol == PROFILE_B and bool(ven.registration_id) and not ven.link.address
        return is_proven and polls and not (ven.access.suspended or self.must_sign(ven))

    def must_sign(self, ven: EnrolledVen | None, *, registering: bool = False) -> bool:
        policy = ven.access.signatures if ven else Signatures.DEFAULT
        if policy is not Signatures.DEFAULT:
            return policy is Signatures.REQUIRED
        promised = ven is not None and ven.link.signs and not registering
        return self._settings.require_signatures or promised

    def sealed(self, body: bytes, ven: EnrolledVen | None, request: bytes = b"") -> bytes:
        """A 2.0b message, signed if the VEN must sign or has signed its `request`."""
        if self._signer is None or (ven and ven.access.signatures is Signatures.OFF):
            return body
        wanted = self.must_sign(ven) or looks_signed(request)
        return sign(body, self._signer, self._clock.now()) if wanted else body

    def _check_transport(self, received: Received, proof: Proof, ven: EnrolledVen | None) -> None:
        if proof.jid and (ven is None or ven.access.jid != _bare(proof.jid)):
            raise _shut_out("no VEN is enrolled with that JID; see `flexadr ven set --jid`")
        if not (shown := proof.fingerprint):
            return
        if ven and shown in ven.access.fingerprints:
            claimed = getattr(received.message, "ven_id", "")
            if claimed not in ("", ven.id, ven.name if received.profile == PROFILE_A else ""):
                raise _shut_out("that venID does not belong to this certificate")
        elif (ven and ven.access.fingerprints) or not (
            proof.caller or self._settings.open_enrolment
        ):
            raise _shut_out(
                f"the certificate {shown} is not this VEN's; "
                "its operator must run `flexadr ven set NAME --fingerprint`"
            )

    def _checked_signer(
        self, message: messages.Message, body: bytes, ven: EnrolledVen | None
    ) -> str:
        """The fingerprint of who signed it, or "" if no signature is due (rule 514)."""
        if ven and ven.access.signatures is Signatures.OFF:
            return ""
        if not looks_signed(body):
            if self.must_sign(ven, registering=isinstance(message, _BEFORE_REGISTRATION)):
                raise _shut_out("this VEN must sign its messages, and this one is not signed")
            return ""
        try:
            trusted = ven.access.fingerprints if ven else ()
            if not trusted and (ven is None or self._settings.open_enrolment):
                trusted = (signer_of(body),)
            return self._verifier.verify(body, self._clock.now(), trusted)
        except SignatureError as error:
            raise _shut_out(str(error)) from None


def _bare(jid: str) -> str:
    return jid.partition("/")[0]


def _shut_out(reason: str) -> ApplicationError:
    return ApplicationError(Code.NOT_REGISTERED, reason)
