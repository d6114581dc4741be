"""Knows a request that is, byte for byte with its headers, one that has passed every check, but for
the VEN's credentials and venID. A fleet's polls and answers come in a handful of such forms.

What is left to check is who sent it. A VEN that is in any way unusual goes the whole way.
"""

import base64
import re
from typing import Generic, NamedTuple, TypeVar

from flexadr.profiles.openadr2.runs import is_literal
from flexadr.vtn.connections import Connection
from flexadr.vtn.heads import END_OF_HEAD
from flexadr.vtn.openadr2.client_certificates import CertificateError, shown_fingerprint
from flexadr.vtn.openadr2.gate import Proof
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.bundle import Services
from flexadr.vtn.services.roster import Roster

Meaning = TypeVar("Meaning")

_MAX_BYTES, _MAX_FORMS = 4096, 512
_LOGIN = re.compile(rb"\r\n[Aa]uthorization: (Basic [A-Za-z0-9+/=]+)\r\n")
_VEN_ID = re.compile(rb"venID>([A-Za-z0-9_.:@-]+)<")


class Passed(NamedTuple):
    """A direct, unsigned 2.0b request that was taken from `ven`, as it then stood."""

    request: bytes
    authorization: str | None
    ven: EnrolledVen
    fingerprint: str


def caller_of(roster: Roster, authorization: str) -> EnrolledVen | None:
    """The VEN whose HTTP Basic credentials those are, if any."""
    scheme, _, encoded = authorization.partition(" ")
    try:
        client_id, _, secret = base64.b64decode(encoded).decode().partition(":")
    except ValueError:
        return None
    return roster.with_credentials(client_id, secret) if scheme.lower() == "basic" else None


class Forms(Generic[Meaning]):
    def __init__(self, services: Services) -> None:
        self._roster, self._settings = services.roster, services.settings
        self._gate = services.openadr2.gate
        self._meanings: dict[object, Meaning] = {}

    def learn(self, passed: Passed, meaning: Meaning) -> None:
        request, authorization, ven, fingerprint = passed
        form, login, ven_id = _taken_apart(request)
        if form is None or form in self._meanings or (login, ven_id) != (authorization, ven.id):
            return
        if fingerprint and self._settings.behind_proxy:
            return  # it is in a header, so no other VEN has this form
        # Written out, and only once, the ID that was found must be the one that the parser read.
        body = request.partition(END_OF_HEAD)[2]
        is_plain = body.isascii() and is_literal(body.decode()) and b"&" not in body
        if not is_plain or request.count(ven.id.encode()) != 1 or self._gate.read(body).deviations:
            return
        if len(self._meanings) >= _MAX_FORMS:
            self._meanings.clear()
        self._meanings[form] = meaning

    def match(
        self, connection: Connection, request: bytes
    ) -> tuple[Meaning, EnrolledVen, str] | None:
        """With the sender and its fingerprint. None if the request must go the whole way."""
        form, login, ven_id = _taken_apart(request)
        meaning = self._meanings.get(form)
        if meaning is None or (ven := self._roster.with_id(ven_id)) is None:
            return None
        try:
            shown = shown_fingerprint(connection, (), self._settings)
        except CertificateError:
            return None
        if login is None:
            is_proven = bool(shown) or self._settings.takes_names_on_trust
        else:
            is_proven = caller_of(self._roster, login) is ven
        is_usual = is_proven and self._gate.is_usual(ven, Proof(None, shown))
        return (meaning, ven, shown) if is_usual else None


def _taken_apart(request: bytes) -> tuple[object, str | None, str]:
    """Its form, if it has one, its Authorization and its venID."""
    if len(request) > _MAX_BYTES:
        return None, None, ""
    body_at = request.find(END_OF_HEAD) + len(END_OF_HEAD)
    if (ven_id := _VEN_ID.search(request, body_at)) is None:
        return None, None, ""
    login, (id_start, id_end) = _LOGIN.search(request, 0, body_at), ven_id.span(1)
    start, end = login.span(1) if login else (0, 0)
    # The ID's length counts, since Content-Length stays the same.
    form = (request[:start], request[end:id_start], id_end - id_start, request[id_end:])
    return form, login[1].decode() if login else None, ven_id[1].decode()
