"""A certificate authority for tests and pilots, kept as files in one folder."""

import ipaddress
import os
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID

from flexadr.adapters.security.certificates import (
    Identity,
    PrivateKey,
    check_current,
    load_identity,
)
from flexadr.core.errors import InputError
from flexadr.core.times import HOUR

AUTHORITY = "ca"
_NAME = re.compile(r"\w[\w.@-]*")
_MAX_NAME_BYTES = 64  # X.509's limit for a common name
_HOST = re.compile(r"(\*\.)?[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*")


def make_authority(folder: Path, now: datetime, life: timedelta, *, ecc: bool = False) -> Identity:
    """Write `ca.crt` and `ca.key`. Raises `InputError`, and never overwrites."""
    key = _new_key(ecc)
    subject = _subject(f"flexadr test authority {os.urandom(4).hex()}")
    builder = _builder(subject, key, now, life, is_authority=True).issuer_name(subject)
    return _write(folder, AUTHORITY, builder.sign(key, hashes.SHA256()), key)


def issue(
    folder: Path,
    name: str,
    now: datetime,
    life: timedelta,
    *,
    hosts: Sequence[str] = (),
    ecc: bool = False,
) -> Identity:
    """Write `NAME.crt` and `NAME.key`, signed by the folder's authority, and never overwrite.

    Each can act as a client, since a VTN that pushes is one; with `hosts`, as their server too.
    """
    if not _NAME.fullmatch(name) or len(name.encode()) > _MAX_NAME_BYTES:
        raise InputError(
            f"a certificate's name is up to {_MAX_NAME_BYTES} letters, digits and . _ @ -, "
            f"unlike {name[:80]!r}"
        )
    ca_file = folder / f"{AUTHORITY}.crt"
    if not ca_file.exists():
        raise InputError(f"{folder} has no authority; make one with `flexadr cert authority`")
    authority, key = load_identity(ca_file, ca_file.with_suffix(".key")), _new_key(ecc)
    check_current(authority.certificate, now, str(ca_file))
    life = min(life, authority.certificate.not_valid_after_utc - now)
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH]
    builder = _builder(_subject(name), key, now, life, is_authority=False)
    if hosts:
        uses.append(ExtendedKeyUsageOID.SERVER_AUTH)
        builder = builder.add_extension(x509.SubjectAlternativeName(map(_host, hosts)), False)
    signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.key.public_key())
    builder = builder.add_extension(x509.ExtendedKeyUsage(uses), False).add_extension(signer, False)
    builder = builder.issuer_name(authority.certificate.subject)
    return _write(folder, name, builder.sign(authority.key, hashes.SHA256()), key)


def _new_key(ecc: bool) -> PrivateKey:
    return ec.generate_private_key(ec.SECP256R1()) if ecc else rsa.generate_private_key(65537, 2048)


def _subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])


def _host(text: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(text))
    except ValueError:
        if not _HOST.fullmatch(text):
            raise InputError(
                f"{text[:80]!r} is no host name or IP address; leave out any scheme and port"
            ) from None
        return x509.DNSName(text)


def _builder(
    subject: x509.Name, key: PrivateKey, now: datetime, life: timedelta, *, is_authority: bool
) -> x509.CertificateBuilder:
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=not is_authority and isinstance(key, rsa.RSAPrivateKey),
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder(subject_name=subject, public_key=key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - HOUR)  # for a peer whose clock is behind
        .not_valid_after(now + life)
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), True)
        .add_extension(usage, True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
    )


def _write(folder: Path, name: str, certificate: x509.Certificate, key: PrivateKey) -> Identity:
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    cert_file, key_file = folder / f"{name}.crt", folder / f"{name}.key"
    files = (
        (key_file, 0o600, key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)),
        (cert_file, 0o644, certificate.public_bytes(pem)),
    )
    made: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, mode, content in files:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                made.append(path)
                file.write(content)
    except OSError as error:
        for path in made:
            path.unlink()
        raise InputError(
            f"cannot write {error.filename or folder}: {error.strerror}; "
            "nothing is ever overwritten, so choose another name or folder"
        ) from None
    return Identity(certificate, key, cert_file, key_file)
