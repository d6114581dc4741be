"""Keys, and the SignedMessage envelope: an Ed25519 signature followed by the payload's bytes."""

import base64
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, Self

from nacl.exceptions import CryptoError
from nacl.signing import SigningKey, VerifyKey
from pydantic import AfterValidator, TypeAdapter, ValidationError

from flexadr.core.errors import InputError
from flexadr.profiles.uftp import codec
from flexadr.profiles.uftp.errors import OffSchemaError, SignatureError
from flexadr.profiles.uftp.messages import Message
from flexadr.profiles.uftp.parts import Element, Role
from flexadr.profiles.uftp.scalars import Address, Domain

MAX_ENVELOPE_BYTES = 7_000_000  # the largest payload in base64, with room for line breaks
_MAX_ENVELOPE_TAGS = 16
_KEY_BYTES = 32
_CS1 = "cs1."
_DOMAIN, _ADDRESS = TypeAdapter[str](Domain), TypeAdapter[str](Address)


def parse_domain(text: str) -> str:
    """A party's domain as people type it. Raises InputError."""
    return _checked(_DOMAIN, text.strip().lower().removesuffix("."))


def parse_address(text: str) -> str:
    """The address of a congestion point or a connection. Raises InputError."""
    return _checked(_ADDRESS, text.strip())


def _checked(kind: TypeAdapter[str], text: str) -> str:
    try:
        return kind.validate_python(text)
    except ValidationError as error:
        why = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"{text!r:.100} {why}") from None


def _from_base64(text: str) -> bytes:
    packed = re.sub("[ \t\r\n]", "", text)
    try:
        raw = base64.b64decode(packed, validate=True)
    except ValueError:
        raise InputError("is not base64") from None
    if _to_base64(raw) != packed:
        raise InputError("is not base64")
    return raw


def _to_base64(raw: bytes) -> str:
    return base64.b64encode(raw).decode()


def _key_bytes(text: str) -> bytes:
    try:
        return _from_base64(text)
    except InputError:
        return b""


def parse_public_key(text: str) -> str:
    """The signing key as plain base64, from that or from the published `cs1.` form."""
    text = text.strip()
    raw = _key_bytes(text.removeprefix(_CS1))
    if len(raw) == _KEY_BYTES or (len(raw) == 2 * _KEY_BYTES and text.startswith(_CS1)):
        return _to_base64(raw[:_KEY_BYTES])
    raise InputError(  # without the value: 64 plain bytes are somebody's secret key
        "not a public key: expected 44 characters of base64, or cs1. and 44 or 88 of them"
    )


@dataclass(frozen=True)
class Identity:
    """A party and the key that it signs with."""

    domain: str
    role: Role
    signing_key: SigningKey = field(repr=False)

    @classmethod
    def generate(cls, domain: str, role: Role) -> Self:
        return cls(parse_domain(domain), role, SigningKey.generate())

    @classmethod
    def restore(cls, domain: str, role: Role, secret_key: str) -> Self:
        """From libsodium's 64-byte secret key in base64. Raises InputError."""
        raw = _key_bytes(secret_key)
        if len(raw) == 2 * _KEY_BYTES:
            key = SigningKey(raw[:_KEY_BYTES])
            if bytes(key.verify_key) == raw[_KEY_BYTES:]:
                return cls(parse_domain(domain), role, key)
        raise InputError("not a secret signing key: expected libsodium's 64 bytes in base64")

    @property
    def secret_key(self) -> str:
        return _to_base64(bytes(self.signing_key) + bytes(self.signing_key.verify_key))

    @property
    def public_key(self) -> str:
        return _to_base64(bytes(self.signing_key.verify_key))

    @property
    def published_key(self) -> str:
        """The `cs1.` form for DNS. UFTP 3 encrypts nothing, so its second key is never used."""
        public = self.signing_key.verify_key
        return _CS1 + _to_base64(bytes(public) + bytes(public.to_curve25519_public_key()))


class Envelope(Element):
    """A SignedMessage. Its sender is only a claim until `verify` has passed."""

    sender_domain: Domain
    sender_role: Role
    body: Annotated[str, AfterValidator(lambda text: _to_base64(_from_base64(text)))]

    @property
    def unverified_payload(self) -> bytes:
        return base64.b64decode(self.body)[2 * _KEY_BYTES :]

    def verify(self, public_keys: Iterable[str]) -> bytes:
        """The payload, if one of the keys signed it. Raises SignatureError."""
        signed = base64.b64decode(self.body)
        for key in public_keys:
            try:
                return VerifyKey(base64.b64decode(parse_public_key(key))).verify(signed)
            except CryptoError:
                continue
        raise SignatureError(f"the signature is not that of {self.sender_domain}")


def read_envelope(xml: bytes) -> Envelope:
    """Raises OffSchemaError or UnsupportedError."""
    root = codec.parse(xml, MAX_ENVELOPE_BYTES, _MAX_ENVELOPE_TAGS)
    if root.tag != "SignedMessage":
        raise OffSchemaError(f"expected SignedMessage, not {root.tag!r:.80}", root.sourceline)
    return codec.read_element(root, Envelope)


def seal(message: Message | bytes, sender: Identity) -> bytes:
    """The body to post. Bytes are signed as they are, so that a tester can send a broken one."""
    payload = message if isinstance(message, bytes) else codec.encode(message)
    body = _to_base64(bytes(sender.signing_key.sign(payload)))
    envelope = Envelope(sender_domain=sender.domain, sender_role=sender.role, body=body)
    return codec.write_element("SignedMessage", envelope)
