"""The IDs of the relay's own events, which are its only record of what each is for.

They are stored with the event itself, so no crash can part the two. Their form is a stored
format: `relay-LINK-NONCE`, or for a share `relay-LINK-KIND_BASE-NONCE`.
"""

import hashlib
import re
import secrets
from dataclasses import dataclass

from flexadr.core.signal import SignalKind

_FORM = re.compile(r"relay-([0-9a-f]{16})-(?:(dispatch|setpoint)_(-?\d{1,20})-)?[0-9a-f]{8}")


def digest(content: object) -> str:
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:16]


@dataclass(frozen=True, slots=True)
class Origin:
    """`link` is the `digest` of the utility's event ID.

    A share has the `kind` of signal that it serves. That signal's value is `base_kw` plus the
    change that is shared out: for a setpoint, the summed baseline as it was frozen.
    """

    link: str
    kind: SignalKind | None = None
    base_kw: float = 0.0

    def new_id(self) -> str:
        """A cancelled event's ID cannot be used again, hence the nonce."""
        share = f"{self.kind}_{round(self.base_kw * 1000)}-" if self.kind else ""
        return f"relay-{self.link}-{share}{secrets.token_hex(4)}"

    @classmethod
    def of(cls, event_id: str) -> "Origin | None":
        """None for an event that the operator made."""
        if not (found := _FORM.fullmatch(event_id)):
            return None
        link, kind, base_w = found.groups()
        return cls(link, SignalKind(kind), int(base_w) / 1000) if kind else cls(link)
