"""Answers a poll that is, byte for byte with its headers, the VEN's last one to pass every check.

Those checks rest only on the request, the client's certificate, the settings and the VEN's record,
which is replaced whenever it changes. What is left is whether anything is due, and the rate limit.
"""

from hashlib import blake2b
from typing import NamedTuple

from flexadr.vtn.connections import Connection, Reply
from flexadr.vtn.openadr2.client_certificates import CertificateError, shown_fingerprint
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.bundle import Services


class _Known(NamedTuple):
    ven: EnrolledVen
    fingerprint: str
    reply: Reply


class IdlePolls:
    """One is kept for each VEN, by its digest, since the request may hold a secret."""

    def __init__(self, services: Services) -> None:
        self._roster, self._now = services.roster, services.clock.now
        self._settings, self._has_news = services.settings, services.openadr2.has_news
        if (peers := services.context.database.peers).possible:
            has_news = self._has_news
            self._has_news = lambda ven_id, now: not peers.in_step or has_news(ven_id, now)
        self._known: dict[bytes, _Known] = {}
        self._digests: dict[str, bytes] = {}

    def remember(self, request: bytes, ven: EnrolledVen, fingerprint: str, reply: Reply) -> None:
        """For an unsigned poll that got an unsigned oadrResponse, as `ven` then stood."""
        if fingerprint and fingerprint not in ven.access.fingerprints:
            return  # it may yet be given to another VEN
        self._known.pop(self._digests.get(ven.id, b""), None)
        digest = self._digests[ven.id] = blake2b(request).digest()
        self._known[digest] = _Known(ven, fingerprint, reply)

    def reply(self, connection: Connection, request: bytes) -> Reply | None:
        """None, with nothing changed, if the request must go the whole way."""
        known = self._known.get(blake2b(request).digest())
        if known is None:
            return None
        (ven, fingerprint, reply), roster, now = known, self._roster, self._now()
        try:
            if shown_fingerprint(connection, (fingerprint,), self._settings) != fingerprint:
                return None
        except CertificateError:
            return None
        ven_id = ven.id
        if roster.with_id(ven_id) is not ven or self._has_news(ven_id, now):
            return None
        if not roster.admit(ven_id, now):
            return None
        roster.traffic.note_idle_poll(ven_id)
        return reply
