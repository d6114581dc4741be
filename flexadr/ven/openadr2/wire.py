"""Messages to and from bytes as this VEN is set to: its profile, signatures and leniency."""

import logging
from collections.abc import Callable

from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.openadr2.errors import DecodeError, Fault
from flexadr.profiles.openadr2.messages import Message
from flexadr.profiles.openadr2.profile_a import encode_a
from flexadr.profiles.openadr2.reception import SeenDeviations, receive

log = logging.getLogger("flexadr.ven")


class Wire:
    """`sign` and `verify` are set together. `verify` raises `InputError`."""

    def __init__(self, profile: str, *, lenient: bool) -> None:
        self._profile, self._lenient = profile, lenient
        self._seen = SeenDeviations()
        self.sign: Callable[[bytes], bytes] | None = None
        self.verify: Callable[[bytes], object] | None = None

    def write(self, message: Message) -> bytes:
        body = encode_a(message) if self._profile == "2.0a" else encode(message)
        return self.sign(body) if self.sign else body

    def read(self, body: bytes) -> Message:
        """Raises `DecodeError`, or another `InputError` for want of a valid signature."""
        if self.verify:
            self.verify(body)
        message, profile, deviations = receive(body, lenient=self._lenient)
        if profile != self._profile:
            raise DecodeError(
                Fault.INVALID, f"it is OpenADR {profile}; set protocol to that, if the VTN's is"
            )
        for deviation in self._seen.new("VTN", deviations):
            log.warning("the VTN sends %s, which is taken since lenient is on", deviation)
        return message
