"""What can be wrong with a peer's message, and the protocol's codes for it."""

from enum import IntEnum, StrEnum

from flexadr.core.errors import InputError


class Code(IntEnum):
    """The application's response codes, which travel under HTTP 200."""

    OK = 200
    OUT_OF_SEQUENCE = 450
    NOT_ALLOWED = 451
    INVALID_ID = 452
    NOT_RECOGNISED = 453
    INVALID_DATA = 454
    COMPLIANCE_OTHER = 459
    SIGNAL_NOT_SUPPORTED = 460
    REPORT_NOT_SUPPORTED = 461
    TARGET_MISMATCH = 462
    NOT_REGISTERED = 463
    DEPLOYMENT_OTHER = 469


class Fault(StrEnum):
    TOO_LARGE = "too large"
    MALFORMED = "malformed"
    DTD = "DTD"
    INVALID = "schema-invalid"
    UNSUPPORTED = "unsupported"  # valid, but no message, or a time that cannot be represented


class DecodeError(InputError):
    """Bytes that are no 2.0b message. `fault` tells the kind and the text the detail."""

    def __init__(self, fault: Fault, detail: str) -> None:
        super().__init__(detail)
        self.fault = fault


class ApplicationError(InputError):
    """A valid message that cannot be acted on. `code` is what the peer is to be told."""

    def __init__(self, code: Code, detail: str) -> None:
        super().__init__(detail)
        self.code = code
