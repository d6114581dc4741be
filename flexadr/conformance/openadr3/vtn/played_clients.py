"""The clients that the tester plays: their tokens, their requests, and undoing what they did."""

import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple
from urllib.parse import quote, urlencode

from yarl import URL

from flexadr.adapters.urls import on_loopback
from flexadr.conformance import wire
from flexadr.conformance.case import FailError, SkipError, expect, prerequisite
from flexadr.conformance.openadr3.heard import FORM_TYPE, JSON_TYPE, Heard, Party, document_in
from flexadr.conformance.openadr3.schema import KINDS
from flexadr.conformance.openadr3.shapes import Json, is_number
from flexadr.conformance.openadr3.vtn.answer import Answer
from flexadr.conformance.openadr3.vtn.audits import AUDITS
from flexadr.conformance.openadr3.vtn.listener import Listener
from flexadr.conformance.openadr3.vtn.settings import Role, VtnSettings
from flexadr.conformance.openadr3.writing import encoded
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.profiles.openadr3.objects import PAGE_SIZE, Version

MAX_PAGES = 200
MAX_SILENCES = 3
Query = Mapping[str, str | int | Sequence[str]]
_SERVICES = {"auth/server": "authServerInfo", "notifiers": "notifiersResponse"}


class Undo(NamedTuple):
    """Deletes the object at `path`, or with a `body` writes that back."""

    client: "Client"
    path: str
    body: Json | None = None


@dataclass
class Client:
    """Whatever it creates is deleted when the case ends. An empty `token` is anonymous."""

    tester: "PlayedClients"
    token: str
    good_until: datetime | None = None

    async def send(
        self, method: str, path: str, body: Json | bytes | None = None, query: Query | None = None
    ) -> Answer:
        headers = {"accept": JSON_TYPE} | ({"content-type": JSON_TYPE} if body is not None else {})
        headers |= {"authorization": f"Bearer {self.token}"} if self.token else {}
        url = f"{self.tester.url}/{path}" + (f"?{urlencode(query, doseq=True)}" if query else "")
        sent = encoded(body) if isinstance(body, dict) else body or b""
        answer = await self.tester.exchange(wire.Request(method, url, headers, sent), path)
        if method == "POST":
            with suppress(FailError):
                self.tester.undos.append(Undo(self, path_of(path, answer.object)))
        return answer

    async def get(self, path: str, **query: str | int | Sequence[str]) -> Answer:
        return await self.send("GET", path, query=query)

    async def create(self, path: str, body: Json) -> Json:
        """For an object that the case builds on: if it is refused, the case is skipped."""
        with prerequisite(f"a new object in /{path.rpartition('/')[2]}"):
            return (await self.send("POST", path, body)).object

    async def list_all(self, path: str, **query: str | Sequence[str]) -> list[Json]:
        found: list[Json] = []
        for skip in range(0, MAX_PAGES * PAGE_SIZE, PAGE_SIZE):
            page = (await self.get(path, **query, skip=skip, limit=PAGE_SIZE)).items
            if len(page) < PAGE_SIZE or page[0] in found[:1]:  # the latter: skip is ignored
                return found + page
            found += page
        raise SkipError(f"/{path} holds over {len(found)} objects, too many to look through")


def path_of(collection: str, stored: Json) -> str:
    """A dot is escaped twice, so that an ID like ".." cannot name another path."""
    return f"{collection}/{quote(stored['id'], safe='').replace('.', '%252E')}"


class PlayedClients(Party):
    def __init__(
        self, url: str, transport: wire.Transport, settings: VtnSettings, clock: Clock
    ) -> None:
        super().__init__(clock, settings.patience, AUDITS, settings.version or Version.V3_1)
        self.url, self.transport, self.settings = url, transport, settings
        self.anonymous, self.listener = Client(self, ""), Listener(self)
        self.undos: list[Undo] = []
        self.left_behind: list[str] = []
        self.undone_count = 0
        self._clients: dict[Role, Client] = {}
        self._no_token: dict[Role, str] = {}
        self._token_url, self._silences = settings.token_url, 0
        for role in Role:
            self.recorder.hide(settings.of(role).secret, settings.of(role).token)

    def name(self) -> str:
        """A name that nothing else on the VTN has."""
        return f"conformance-{secrets.token_hex(6)}"

    def only_3_1(self, what: str) -> None:
        if not self.is_3_1:
            raise SkipError(f"3.0.1 has no {what}")

    def first_given(self, *roles: Role) -> Role:
        return next((role for role in roles if self.settings.of(role)), roles[0])

    async def client(self, role: Role) -> Client:
        """Raises SkipError without credentials that work. Wrong ones are tried only once."""
        given, known = self.settings.of(role), self._clients.get(role)
        if not given:
            raise SkipError(f"needs {role.wording}; give {role.options}")
        if known and (known.good_until is None or self.clock.now() < known.good_until):
            return known
        if role not in self._no_token:
            try:
                self._clients[role] = (
                    Client(self, given.token) if given.token else await self.login(role)
                )
                return self._clients[role]
            except FailError as error:
                self._no_token[role] = f"needs a token for {role.wording}, but {error}"
        raise SkipError(self._no_token[role])

    async def login(self, role: Role, **changed: str) -> Client:
        return self.client_from(await self.ask_for_token(role, **changed))

    def client_from(self, answer: Answer) -> Client:
        issued = answer.having(200).document if isinstance(answer.document, dict) else {}
        token, life_s = issued.get("access_token"), issued.get("expires_in", 0)
        usable = isinstance(token, str) and token and token.isascii() and token.isprintable()
        expect(usable, f"{answer}, and no access_token")
        self.recorder.hide(str(token))
        life = timedelta(
            seconds=min(life_s, 3600) / 2 if is_number(life_s) and life_s > 0 else 1800
        )
        return Client(self, str(token), self.clock.now() + life)

    async def ask_for_token(self, role: Role, **changed: str) -> Answer:
        given = self.settings.of(role)
        if not (given.client_id and given.secret):
            raise SkipError(f"needs {role.wording}'s {role.options.partition(',')[0]}")
        form = {"grant_type": "client_credentials", "client_id": given.client_id}
        body = urlencode(form | {"client_secret": given.secret} | changed).encode()
        headers = {"content-type": FORM_TYPE, "accept": JSON_TYPE}
        request = wire.Request("POST", await self._find_token_url(), headers, body)
        return await self.exchange(request, "auth/token")

    async def exchange(self, request: wire.Request, path: str) -> Answer:
        if self._silences >= MAX_SILENCES:
            raise SkipError("the VTN has stopped answering")
        try:
            reply = await self.transport(request)
        except wire.NoReplyError as error:
            self._silences += 1
            self.recorder.note(f"{request.method} {request.url}", str(error))
            raise
        self._silences, asked = 0, f"{request.method} /{path}"
        exchange, document = wire.record(self.recorder, request, reply), document_in(reply)
        schema, listed = _schema_for(request.method, path, reply.status)
        self.audit(asked, Heard(request, reply, document, self.version, schema, listed), exchange)
        return Answer(asked, reply, document)

    async def tidy(self) -> None:
        while self.undos:
            undo, done = self.undos.pop(), False
            helper = self._clients.get(Role.LOGIC, undo.client)
            for client in (undo.client, helper):
                with suppress(FailError, SkipError):
                    if not done:
                        answer = await client.send("PUT" if undo.body else "DELETE", *undo[1:])
                        done = answer.ok or answer.status == 404
            self.undone_count += done
            if not done:
                self.left_behind.append(f"/{undo.path}")

    async def _find_token_url(self) -> str:
        """A secret goes to another server than the VTN only if the user names that server."""
        if not self._token_url:
            found, base = f"{self.url}/auth/token", URL(self.url)
            if self.is_3_1:
                told = (await self.anonymous.get("auth/server")).document
                with suppress(InputError, LookupError, TypeError, AttributeError):
                    found = str(wire.parse_url(told["tokenURL"]))
            url = URL(found)
            same_host = url.host == base.host or (on_loopback(url) and on_loopback(base))
            if not same_host or (url.scheme, url.port) != (base.scheme, base.port):
                raise SkipError(f"the VTN's tokens come from {found:.200}; confirm by --token-url")
            self._token_url = str(base.with_path(url.raw_path, encoded=True))
        return self._token_url


def _schema_for(method: str, path: str, status: int) -> tuple[str, bool]:
    """The schema's name, and whether the reply is a list of such."""
    if path == "auth/token":
        return {200: "clientCredentialResponse", 400: "authError"}.get(status, ""), False
    if status >= 300:
        return "problem" if status >= 400 else "", False
    if path.startswith(tuple(_SERVICES)):
        return _SERVICES.get(path, "notifierTopicsResponse"), False
    parts = path.split("/")
    kind = parts[::2][-1].removesuffix("s")
    return kind if kind in KINDS else "", method == "GET" and len(parts) % 2 == 1
