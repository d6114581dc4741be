"""Answers a poll that is, byte for byte with its headers, the VEN's last one to pass every check.

Those checks rest only on the request, the client's certificate, the settings and the VEN's record,
which is replaced whenever it changes. What is left is whether anything is due, and the rate limit.
A VEN's first poll is known by its form.
"""

from datetime import datetime
from hashlib import blake2b
from typing import NamedTuple

from flexadr.vtn.connections import Connection, Reply
from flexadr.vtn.heads import END_OF_HEAD
from flexadr.vtn.openadr2.client_certificates import CertificateError, shown_fingerprint
from flexadr.vtn.openadr2.dispatch import IDLE_REPLY, written_id
from flexadr.vtn.openadr2.events import target_of
from flexadr.vtn.openadr2.forms import Forms, Passed
from flexadr.vtn.openadr2.packing import is_packed
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.bundle import Services


class _Known(NamedTuple):
    ven: EnrolledVen
    fingerprint: str
    idle_reply: Reply


class KnownPolls:
    """One is kept for each VEN, by its digest, since the request may hold a secret."""

    def __init__(self, services: Services) -> None:
        self._roster, self._now = services.roster, services.clock.now
        self._settings, self._dispatcher = services.settings, services.openadr2
        self._events, self._peers = services.openadr2.events, services.context.database.peers
        self._forms = Forms[Reply](services)
        self._known: dict[bytes, _Known] = {}
        self._digests: dict[str, bytes] = {}

    def remember(self, passed: Passed, reply: Reply) -> None:
        """For a poll that got an unsigned oadrResponse."""
        request, _, ven, fingerprint = passed
        if fingerprint and fingerprint not in ven.access.fingerprints:
            return  # it may yet be given to another VEN
        self._keep(blake2b(request).digest(), _Known(ven, fingerprint, reply))
        self._forms.learn(passed, reply)

    def reply(self, connection: Connection, request: bytes) -> Reply | None:
        """None if the request must go the whole way, which nothing done here then affects."""
        digest = blake2b(request).digest()
        known = self._known.get(digest) or self._by_form(connection, request, digest)
        if known is None:
            return None
        (ven, fingerprint, idle_reply), roster, now = known, self._roster, self._now()
        try:
            if shown_fingerprint(connection, (fingerprint,), self._settings) != fingerprint:
                return None
        except CertificateError:
            return None
        ven_id = ven.id
        if roster.with_id(ven_id) is not ven or not self._peers.in_step:
            return None
        if self._dispatcher.has_other_news(ven_id, now):
            return None
        if self._events.is_due_at_poll(ven_id, now):
            if self._peers.possible or not roster.admit(ven_id, now):  # they must hear of it first
                return None
            return self._with_events(known, request, now)
        if not roster.admit(ven_id, now):
            return None
        roster.traffic.note_idle_poll(ven_id)
        return idle_reply

    def _with_events(self, known: _Known, request: bytes, now: datetime) -> Reply:
        ven, _, (status, headers, idle_body, closes) = known
        stencil, target = self._events.for_poll(ven, now), target_of(ven)
        sent = stencil.plain(target)
        bodies = (request.partition(END_OF_HEAD)[2], sent)
        self._roster.traffic.note(ven.id, now, "oadrPoll", "oadrDistributeEvent", 200, "", bodies)
        body = stencil.packed(target) if is_packed(idle_body) else sent
        return Reply(status, headers, body, closes)

    def _by_form(self, connection: Connection, request: bytes, digest: bytes) -> _Known | None:
        if b"/OadrPoll " not in request or not (found := self._forms.match(connection, request)):
            return None
        (status, headers, body, closes), ven, fingerprint = found
        body = (IDLE_REPLY.packed if is_packed(body) else IDLE_REPLY.plain)(written_id(ven.id))
        return self._keep(digest, _Known(ven, fingerprint, Reply(status, headers, body, closes)))

    def _keep(self, digest: bytes, known: _Known) -> _Known:
        self._known.pop(self._digests.get(known.ven.id, b""), None)
        self._digests[known.ven.id], self._known[digest] = digest, known
        return known
