"""OpenADR's certificate fingerprint: the last ten bytes of the SHA-256 of the DER form."""

import hashlib
import re

from flexadr.core.errors import InputError


def fingerprint(certificate_der: bytes) -> str:
    return hashlib.sha256(certificate_der).digest()[-10:].hex(":").upper()


def parse_fingerprint(text: str) -> str:
    """In any case, with or without separators, or as a whole SHA-256. Raises `InputError`."""
    digits = re.sub(r"[\s:-]", "", str(text))
    if not re.fullmatch(r"[0-9A-Fa-f]{20}|[0-9A-Fa-f]{64}", digits):
        raise InputError(
            "a fingerprint is ten pairs of hex digits, like 0A:1B:2C:3D:4E:5F:60:71:82:93; "
            "`flexadr cert fingerprint FILE` prints it"
        )
    return bytes.fromhex(digits)[-10:].hex(":").upper()
