"""Rejection reasons, in the words of the specification."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from flexadr.profiles.uftp.messages import Response

_MAX_SHOWN = 5


class Reason(StrEnum):
    INVALID_SENDER = "Invalid Sender"
    INVALID_MESSAGE = "Invalid Message"
    UNKNOWN_RECIPIENT = "Unknown Recipient"
    BARRED_SENDER = "Barred Sender"
    DUPLICATE_IDENTIFIER = "Duplicate Identifier"
    ALREADY_SUBMITTED = "Already Submitted"
    ISP_DURATION = "ISP duration rejected"
    TIME_ZONE = "Time zone rejected"
    CONGESTION_POINT = "Invalid congestion point"
    UNKNOWN_REFERENCE = "Unknown reference"
    PERIOD_MISMATCH = "Reference Period mismatch"
    EXPIRED = "Reference message expired"
    REVOKED = "Reference message revoked"
    ISPS_OUT_OF_BOUNDS = "ISPs out of bounds"
    ISP_CONFLICT = "ISP conflict"
    PERIOD_OUT_OF_BOUNDS = "Period out of bounds"
    EXPIRATION = "ExpirationDateTime out of bounds"
    UNAUTHORIZED = "Unauthorized"
    NO_CONNECTIONS = "No connections available"
    CONNECTION_CONFLICT = "Connection conflict"
    SUBORDINATE = "Subordinate sequence number"
    LACKING_ISPS = "Lacking ISPs"
    POWER_VALUE = "Power value rejection"
    DEADLINE_EXPIRED = "Deadline expired"
    LACKING_REQUESTED = "Lacking Requested Disposition"
    REQUESTED_POWER_DISCREPANCY = "Requested Power discrepancy"
    POWER_DISCREPANCY = "Power discrepancy"
    NO_BASELINE = "No baseline"
    REQUEST_MISMATCH = "Request mismatch"
    NO_MUTEX = "No MutEx offer support"
    PROCURED = "Flexibility procured"
    ISP_MISMATCH = "ISP mismatch"
    POWER_MISMATCH = "Power mismatch"
    PRICE_MISMATCH = "Price mismatch"
    MISSING_ITEMS = "Missing Settlement Items"
    PERIOD_START = "PeriodStart rejected"
    PERIOD_END = "PeriodEnd rejected"


@dataclass(frozen=True)
class Finding:
    """A broken rule. `detail` gives the value or the limit, or an unknown reference's field."""

    reason: Reason
    detail: str = ""

    def __str__(self) -> str:
        joint = " " if self.reason is Reason.UNKNOWN_REFERENCE else ": "
        return f"{self.reason}{joint}{self.detail:.600}" if self.detail else str(self.reason)


def rejection_text(findings: Sequence[Finding]) -> str:
    return "; ".join(str(finding) for finding in findings[:_MAX_SHOWN])


def rejects(response: Response) -> bool:
    """Whether the message answered is void. `Already Submitted` only says that it arrived twice."""
    repeat = Reason.ALREADY_SUBMITTED.lower() in (response.rejection_reason or "").lower()
    return not response.accepted and not repeat
