"""Where the 2.0b Profile Specification is at odds with itself, either reading passes."""

from flexadr.conformance.verdict import Waiver

HANDSHAKE_DROPPED = Waiver(
    "handshake-dropped",
    "Rule 517 answers a TLS failure with HTTP 403, where the transport chapter ends the handshake.",
)
NO_METADATA_AGAIN = Waiver(
    "no-metadata-again",
    "Rule 301 wants report metadata after a re-registration, and rule 405 does not.",
)
