"""Reads certificates and keys, and says what is wrong with them."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TypeAlias

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from flexadr.adapters.security.fingerprints import fingerprint
from flexadr.core.errors import InputError

PrivateKey: TypeAlias = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey
PublicKey: TypeAlias = rsa.RSAPublicKey | ec.EllipticCurvePublicKey

MAX_FILE_BYTES = 4_000_000


@dataclass(frozen=True, slots=True)
class Identity:
    """A certificate with its key, and the files that they came from."""

    certificate: x509.Certificate
    key: PrivateKey = field(repr=False)
    cert_file: Path
    key_file: Path
    password: str | None = field(default=None, repr=False)


def load_identity(cert_file: Path, key_file: Path | None, password: str | None = None) -> Identity:
    """From PEM files; without `key_file` the key is in `cert_file`. Raises `InputError`."""
    certificate, key_file = load_certificates(cert_file)[0], key_file or cert_file
    secret = password.encode() if password else None
    try:
        key = serialization.load_pem_private_key(_read(key_file), secret)
    except InputError:
        raise
    except TypeError:
        problem = "is not encrypted; give no password" if password else "needs its password"
        raise InputError(f"the key in {key_file} {problem}") from None
    except (ValueError, UnsupportedAlgorithm):
        doubt = ", or its password is wrong" if password else "; name the key's file"
        raise InputError(f"{key_file} holds no private key in PEM form{doubt}") from None
    if key.public_key() != strong_key(certificate, str(cert_file)):
        raise InputError(f"the key in {key_file} does not belong to the certificate {cert_file}")
    assert isinstance(key, PrivateKey)
    return Identity(certificate, key, cert_file, key_file, password)


def load_certificates(path: Path) -> list[x509.Certificate]:
    """All in a PEM file, or the one in a DER file. Raises `InputError`."""
    data = _read(path)
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        data = data.decode("utf-16", errors="replace").encode()
    try:
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(data)]
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path} holds no certificate in PEM or DER form") from None


def to_der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def fingerprint_of(certificate: x509.Certificate) -> str:
    return fingerprint(to_der(certificate))


def common_name(certificate: x509.Certificate) -> str:
    names = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    return str(names[0].value) if names else ""


def strong_key(certificate: x509.Certificate, label: str) -> PublicKey:
    """The certificate's key. Raises `InputError` unless rule 68 admits it."""
    try:
        key = certificate.public_key()
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if isinstance(key, rsa.RSAPublicKey) and key.key_size >= 2048:
        return key
    if isinstance(key, ec.EllipticCurvePublicKey) and key.key_size >= 224:
        return key
    raise InputError(f"{label} needs an RSA key of 2048 bits or more, or an ECC key of 224")


def check_current(certificate: x509.Certificate, now: datetime, label: str) -> None:
    """Raise `InputError` for a certificate that has expired or is not yet valid (rule 516)."""
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if now > last:
        raise InputError(f"{label} expired at {last.isoformat()}; renew it")
    if now < first:
        raise InputError(f"{label} is not valid before {first.isoformat()}; check the clock")


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over {MAX_FILE_BYTES} bytes, so is no certificate or key")
    return data
