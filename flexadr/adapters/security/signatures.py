"""OpenADR 2.0b's XML signatures, with ReplayProtect (rule 514).

Only the standard's one shape is taken: an envelope of a signature and then the signed object. A
reference is never looked up in the document at large. It must name that very object, which is what
the codec reads, or a part of the signature; so a signed element moved elsewhere proves nothing.
"""

import base64
import hashlib
import heapq
import secrets
from collections.abc import Callable, Collection
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa, utils
from cryptography.hazmat.primitives.hashes import SHA256
from lxml import etree

from flexadr.adapters.security.certificates import (
    Identity,
    PublicKey,
    check_current,
    fingerprint_of,
    strong_key,
    to_der,
)
from flexadr.core.errors import InputError
from flexadr.profiles.openadr2.scalars import write_time
from flexadr.profiles.openadr2.schema import NAMESPACES, Element, parse, qualified

USUAL_WINDOW = timedelta(minutes=5)
MAX_NONCES = 1_000_000
_MAX_REFERENCES = 4

_DS, _DSP = "http://www.w3.org/2000/09/xmldsig#", f"{NAMESPACES['oadr']}/xmldsig-properties"
_NS = {"ds": _DS, "dsp": _DSP}
_C14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
_EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
_INCLUSIVE = (_C14N, "http://www.w3.org/2006/12/xml-c14n11")  # they differ only in xml: attributes
_DIGEST = "http://www.w3.org/2001/04/xmlenc#sha256"
_METHOD = "http://www.w3.org/2001/04/xmldsig-more#{}-sha256"
_SHAPE = [qualified("oadr:oadrPayload"), f"{{{_DS}}}Signature", qualified("oadr:oadrSignedObject")]
_REFERENCE = (
    f'<ds:Reference URI="#{{}}"><ds:DigestMethod Algorithm="{_DIGEST}"/><ds:DigestValue/>'
    "</ds:Reference>"
)


class SignatureError(InputError):
    """A message lacks a valid, fresh signature by the right party."""


def sign(message: bytes, identity: Identity, now: datetime) -> bytes:
    """An encoded 2.0b message with a signature and a new nonce. Sign anew for each sending."""
    root, key = parse(message), identity.key
    root[0].set(qualified("oadr:Id"), "oadrSignedObject")
    signature = etree.fromstring(
        f'<ds:Signature xmlns:ds="{_DS}" Id="signature"><ds:SignedInfo>'
        f'<ds:CanonicalizationMethod Algorithm="{_C14N}"/>'
        f'<ds:SignatureMethod Algorithm="{_method(key.public_key())}"/>'
        f"{_REFERENCE.format('oadrSignedObject')}{_REFERENCE.format('prop')}</ds:SignedInfo>"
        "<ds:SignatureValue/><ds:KeyInfo><ds:X509Data><ds:X509Certificate>"
        f"{_base64(to_der(identity.certificate))}</ds:X509Certificate></ds:X509Data></ds:KeyInfo>"
        '<ds:Object><ds:SignatureProperties Id="prop"><ds:SignatureProperty Target="#signature">'
        f'<dsp:ReplayProtect xmlns:dsp="{_DSP}">'
        f"<dsp:timestamp>{write_time(now.replace(microsecond=0))}</dsp:timestamp>"
        f"<dsp:nonce>{secrets.token_hex(16)}</dsp:nonce></dsp:ReplayProtect>"
        "</ds:SignatureProperty></ds:SignatureProperties></ds:Object></ds:Signature>"
    )
    root.insert(0, signature)
    info, value, _, holder = signature
    for reference, part in zip(info[2:], (root[1], holder[0]), strict=True):
        reference[1].text = _base64(hashlib.sha256(_canonical(part)).digest())
    if isinstance(key, rsa.RSAPrivateKey):
        value.text = _base64(key.sign(_canonical(info), padding.PKCS1v15(), SHA256()))
    else:
        pair = utils.decode_dss_signature(key.sign(_canonical(info), ec.ECDSA(SHA256())))
        value.text = _base64(b"".join(n.to_bytes((key.key_size + 7) // 8) for n in pair))
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8")


def signer_of(message: bytes) -> str:
    """The fingerprint of who claims to have signed it. Nothing is verified."""
    return fingerprint_of(_certificate(_only(parse(message), "ds:Signature")))


class Verifier:
    """Remembers nonces for as long as their time lies within `window` of the clock.

    `on_nonce` hears of each that is used, with the arguments for another verifier's `remember`.
    """

    def __init__(self, window: timedelta = USUAL_WINDOW) -> None:
        self._window = window
        self._seen: set[bytes] = set()
        self._by_time: list[tuple[datetime, bytes]] = []
        self.on_nonce: Callable[[datetime, str], None] = lambda sent, mark_hex: None

    def remember(self, sent: datetime, mark_hex: str) -> None:
        self._forget(sent - self._window)  # the earliest that it can be by now
        if (mark := bytes.fromhex(mark_hex)) not in self._seen:
            self._seen.add(mark)
            heapq.heappush(self._by_time, (sent, mark))

    def _forget(self, now: datetime) -> None:
        while self._by_time and now - self._by_time[0][0] > self._window:
            self._seen.remove(heapq.heappop(self._by_time)[1])

    def verify(self, message: bytes, now: datetime, trusted: Collection[str]) -> str:
        """The signer's fingerprint, which is one of `trusted`.

        Raises `SignatureError`, or `DecodeError` for what is not XML.
        """
        root = parse(message)
        if [root.tag, *(child.tag for child in root[:3])] != _SHAPE or len(root[1]) != 1:
            raise SignatureError("the message is not signed, or not in the standard's form")
        signature, signed_object = root
        certificate = _certificate(signature)
        signer = fingerprint_of(certificate)
        if signer not in trusted:
            raise SignatureError(f"the message is signed by {signer}, which is not expected")
        try:
            check_current(certificate, now, "the signer's certificate")
            key = strong_key(certificate, "the signer's certificate")
        except InputError as error:
            raise SignatureError(str(error)) from None
        info = _only(signature, "ds:SignedInfo")
        _check_value(info, _bytes(_only(signature, "ds:SignatureValue")), key)
        references = info.findall("ds:Reference", _NS)[:_MAX_REFERENCES]
        covered = [_covered_by(each, signature, signed_object) for each in references]
        if signed_object not in covered:
            raise SignatureError("the signature does not cover the message")
        guards = [guard for part in covered for guard in part.iter(f"{{{_DSP}}}ReplayProtect")]
        if not guards:
            raise SignatureError("the signature covers no ReplayProtect")
        self._check_fresh(guards[0], signer, now)
        return signer

    def _check_fresh(self, guard: Element, signer: str, now: datetime) -> None:
        stamp, nonce = _only(guard, "dsp:timestamp").text or "", _only(guard, "dsp:nonce").text
        try:
            sent = datetime.fromisoformat(stamp.strip())
        except ValueError:
            raise SignatureError("the ReplayProtect has no readable time") from None
        sent = sent if sent.tzinfo else sent.replace(tzinfo=UTC)
        if abs(now - sent) > self._window:
            raise SignatureError(
                f"the message was signed at {sent.isoformat()}, over "
                f"{self._window.total_seconds():g} s from this clock; check both clocks"
            )
        self._forget(now)
        mark = hashlib.sha256(f"{signer} {stamp} {nonce}".encode()).digest()[:16]
        if mark in self._seen:
            raise SignatureError("the message is a replay: its nonce has been used")
        if len(self._seen) >= MAX_NONCES:
            raise SignatureError(f"over {MAX_NONCES} signed messages came within the window")
        self.remember(sent, mark.hex())
        self.on_nonce(sent, mark.hex())


def _certificate(signature: Element) -> x509.Certificate:
    found = signature.find("ds:KeyInfo/ds:X509Data/ds:X509Certificate", _NS)
    try:
        return x509.load_der_x509_certificate(b"" if found is None else _bytes(found))
    except (ValueError, x509.InvalidVersion):
        raise SignatureError("the signature holds no readable certificate") from None


def _check_value(info: Element, value: bytes, key: PublicKey) -> None:
    if _only(info, "ds:SignatureMethod").get("Algorithm") != _method(key):
        raise SignatureError("the signature must be RSA-SHA256 or ECDSA-SHA256, as its key is")
    signed = _canonical(info, _only(info, "ds:CanonicalizationMethod"))
    try:
        if isinstance(key, rsa.RSAPublicKey):
            key.verify(value, signed, padding.PKCS1v15(), SHA256())
        else:
            half = len(value) // 2
            pair = int.from_bytes(value[:half]), int.from_bytes(value[half:])
            key.verify(utils.encode_dss_signature(*pair), signed, ec.ECDSA(SHA256()))
    except InvalidSignature:
        raise SignatureError("the signature was not made with its certificate's key") from None


def _covered_by(reference: Element, signature: Element, signed_object: Element) -> Element:
    """The element whose digest the reference holds."""
    parts = [signed_object, *signature.iterfind("ds:Object", _NS)]
    parts += signature.iterfind("ds:Object/ds:SignatureProperties", _NS)
    parts += signature.iterfind("ds:Object/ds:SignatureProperties/ds:SignatureProperty", _NS)
    parts += signature.iterfind("ds:KeyInfo", _NS)
    uri = reference.get("URI")
    named = [p for p in parts if uri == f"#{p.get('Id') or p.get(qualified('oadr:Id'))}"]
    transforms = reference.findall("ds:Transforms/ds:Transform", _NS)
    if len(named) != 1 or len(transforms) > 1:
        raise SignatureError("a reference must name the signed object or the signature's property")
    if _only(reference, "ds:DigestMethod").get("Algorithm") != _DIGEST:
        raise SignatureError("the signature's digests must be SHA-256")
    digest = hashlib.sha256(_canonical(named[0], *transforms)).digest()
    if digest != _bytes(_only(reference, "ds:DigestValue")):
        raise SignatureError("the message was changed after it was signed")
    return named[0]


def _canonical(element: Element, method: Element | None = None) -> bytes:
    algorithm = _C14N if method is None else method.get("Algorithm")
    if algorithm not in (*_INCLUSIVE, _EXCLUSIVE):
        raise SignatureError("the signature may use no transform but canonical XML")
    kept = [] if method is None else [p for c in method for p in c.get("PrefixList", "").split()]
    # Made a document of its own first: lxml's C14N of a subtree misplaces default namespaces.
    alone = parse(etree.tostring(element, with_tail=False))
    try:
        return etree.tostring(
            alone, method="c14n", exclusive=algorithm == _EXCLUSIVE, inclusive_ns_prefixes=kept
        )
    except etree.C14NError:
        raise SignatureError("the message has no canonical form") from None


def _method(key: PublicKey) -> str:
    return _METHOD.format("rsa" if isinstance(key, rsa.RSAPublicKey) else "ecdsa")


def _only(parent: Element, name: str) -> Element:
    found = parent.findall(name, _NS)
    if len(found) != 1:
        raise SignatureError(f"the signature must have exactly one {name}")
    return found[0]


def _bytes(element: Element) -> bytes:
    try:
        return base64.b64decode(element.text or "")
    except ValueError:
        raise SignatureError("a value in the signature is not base64") from None


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
