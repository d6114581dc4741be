"""A VTN to run inside another program."""

import os
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ValidationError

from flexadr.adapters.data_folder import default_folder
from flexadr.adapters.files import ReadOptions
from flexadr.adapters.uftp.peer import MESSAGE_PATH, Peer
from flexadr.core.clock import Clock, SystemClock
from flexadr.core.errors import FlexadrError, InputError
from flexadr.core.event import Event
from flexadr.core.opt import OptSchedule
from flexadr.core.reading import Reading
from flexadr.core.signal import Signal
from flexadr.core.validation import describe_invalid
from flexadr.measurement.settlement.terms import Terms, parse_terms
from flexadr.profiles.uftp.parts import Role
from flexadr.vtn.app import bound_host, listening
from flexadr.vtn.fleet.records import Placement
from flexadr.vtn.folder import DataFolder
from flexadr.vtn.hosting import hosted, listening_socket
from flexadr.vtn.monitoring.board import Board
from flexadr.vtn.openadr2.endpoint import PATH
from flexadr.vtn.openadr2.expressible import check_sendable
from flexadr.vtn.openadr2.report_plan import Wish
from flexadr.vtn.openadr3.clients import ClientCredentials
from flexadr.vtn.openadr3.settings import read_settings
from flexadr.vtn.records import Access, Audience, Credentials, EventDetails, Group, Programme
from flexadr.vtn.services.bundle import Services
from flexadr.vtn.services.mailbox import REREGISTER, UNREGISTER
from flexadr.vtn.settings import Settings
from flexadr.vtn.settlement.records import IssuedStatement, Selection, SiteSettings, Upload
from flexadr.vtn.store.database import Database
from flexadr.vtn.store.location import locate
from flexadr.vtn.trading.records import (
    CongestionPoint,
    Contract,
    OfferRules,
    Party,
    PeerEntry,
    Trade,
)
from flexadr.vtn.trading.vault import Vault

R = TypeVar("R", bound=BaseModel)
_READINGS_PER_QUERY = 10_000
_PEER_FIELDS = ("domain", "role", "public_keys", "url", "version")
_WILDCARDS = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}


class Vtn:
    """Serves for the length of an `async with` block.

    `data` is its folder, and `db` the URL of a PostgreSQL database, or of a SQLite one that lies
    elsewhere. Without a `token`, the operator's is FLEXADR_TOKEN, or else one kept in the folder.
    The other keywords are the fields of `Settings`. Each method returns once its change is on disk,
    and raises `InputError` if it is refused. `openadr3` is that protocol's settings file, or its
    tables. On PostgreSQL each `Vtn` is one worker, and others may run beside it.
    """

    def __init__(
        self,
        data: Path | str | None = None,
        *,
        db: str | None = None,
        token: str | None = None,
        clock: Clock | None = None,
        openadr3: Path | str | Mapping[str, object] | None = None,
        **settings: Any,
    ) -> None:
        self._settings = Settings(**settings)
        self._openadr3 = read_settings(openadr3)
        self._folder = DataFolder(Path(data) if data else default_folder())
        self._location = locate(db) if db else self._folder.database_file
        self._socket: socket.socket | None = None
        self._board = Board()
        self._clock = clock or SystemClock()
        self._stack = AsyncExitStack()
        self._running: Services | None = None
        self.token = (token or os.environ.get("FLEXADR_TOKEN", "")).strip()
        if not (self.token.isascii() and self.token.isprintable()):
            raise InputError("the operator's token must be printable ASCII, to fit in a header")
        self.data = self._folder.path
        self.url = ""

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            if isinstance(self._location, Path):
                stack.enter_context(self._folder.claimed())
            self._settle_token()
            services = await stack.enter_async_context(
                hosted(self._location, self._folder, self.token, self._new_services)
            )
            serving = listening(services, self.token, self._socket, self._board)
            self._set_url(await stack.enter_async_context(serving))
            self._folder.announce(self.url, services.keys.digests)
            if self._socket is None:
                stack.callback(self._folder.withdraw, self.url)
            self._running, self._stack = services, stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._running = None
        await self._stack.aclose()

    @contextmanager
    def _for_workers(self) -> Iterator[None]:
        """Take the port and settle the token, for processes that are forked within the block."""
        if isinstance(self._location, Path):
            raise InputError(
                "--workers must be 1: a SQLite database is served by one process; "
                "for more, give --db postgresql://... (`flexadr vtn move` takes the data there)"
            )
        self._settle_token()
        with listening_socket(bound_host(self._settings.host), self._settings.port) as self._socket:
            self._set_url(self._socket.getsockname()[1])
            try:
                with self._board.shared():
                    yield
            finally:
                self._folder.withdraw(self.url)

    def _settle_token(self) -> None:
        self._folder.create()
        self.token = self.token or self._folder.kept_token()

    def _set_url(self, port: int) -> None:
        host = bound_host(_WILDCARDS.get(self._settings.host, self._settings.host))
        scheme = "https" if self._settings.cert else "http"
        self.url = f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"

    def _new_services(self, database: Database, vault: Vault) -> Services:
        checks = [check_sendable]
        return Services(self._settings, self._clock, database, checks, vault, self._openadr3)

    @property
    def openadr2_url(self) -> str:
        """What a 2.0b VEN is pointed at."""
        return self.url + PATH

    @property
    def openadr3_url(self) -> str:
        """What a 3.1 client is pointed at. For 3.0, the last part is 3.0.1."""
        return f"{self.url}/openadr3/3.1.0"

    @property
    def _services(self) -> Services:
        if self._running is None:
            raise FlexadrError("the VTN is not running; use it inside `async with`")
        return self._running

    async def add_client(self, name: str, scopes: Sequence[str] = ()) -> ClientCredentials:
        """An OpenADR 3 business-logic client, by default with all of its scopes."""
        return await self._services.openadr3.clients.add(name, _names(scopes))

    async def add_ven(
        self, name: str, *, ven_id: str = "", client_id: str = "", **access: Any
    ) -> Credentials:
        """`access` takes `fingerprints`, `signatures` and `jid`."""
        return await self._services.enrolment.add(
            name, ven_id, Access(**_listed(access)), client_id
        )

    async def change_ven(self, name: str, **access: Any) -> None:
        """As for `add_ven`, and the `push_url` of a 2.0a VEN. What is left out stays."""
        await self._services.enrolment.change(name, **_listed(access))

    async def reregister_ven(self, name: str) -> None:
        await self._services.openadr2.registration.order(name, REREGISTER)

    async def unregister_ven(self, name: str) -> None:
        """The registration ends once the VEN has confirmed it."""
        await self._services.openadr2.registration.order(name, UNREGISTER)

    async def schedules(self, name: str) -> list[OptSchedule]:
        """The VEN's opt schedules that are yet to end, oldest first."""
        return await self._services.opts.schedules(name)

    async def request_readings(
        self,
        name: str,
        points: Sequence[str] = (),
        *,
        every: timedelta | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> list[str]:
        """`every` so often, or the history from `start`, or the latest. Returns request IDs."""
        wish = Wish(_names(points), every, start, end)
        return await self._services.openadr2.reports.ask(name, wish)

    async def cancel_readings(
        self, name: str, request_ids: Sequence[str], *, last_report: bool = False
    ) -> None:
        await self._services.openadr2.reports.end(name, _names(request_ids), last_report)

    async def remove_ven(self, name: str) -> None:
        await self._services.enrolment.remove(name)

    async def add_group(self, name: str, vens: Sequence[str] = ()) -> Group:
        return await self._services.groups.add(Group(name, _names(vens)))

    async def add_programme(
        self,
        name: str,
        vens: Sequence[str] = (),
        *,
        market_context: str = "",
        currency: str = "",
        template: str = "",
        timezone: str = "",
    ) -> Programme:
        programme = Programme(name, market_context, currency, _names(vens), template, timezone)
        return await self._services.programmes.add(programme)

    async def create_event(
        self,
        start: datetime,
        signals: Sequence[Signal],
        *,
        vens: Sequence[str] = (),
        groups: Sequence[str] = (),
        programme: str = "",
        **fields: Any,
    ) -> Event:
        """`fields` are those of `Event`, such as `priority` or `randomise_start`."""
        draft = Event(fields.pop("id", ""), start, tuple(signals), **_listed(fields))
        audience = Audience(_names(vens), _names(groups), programme)
        return await self._services.events.create(draft, audience, fields)

    async def request_flexibility(
        self,
        power_kw: float,
        start: datetime,
        duration: timedelta,
        *,
        vens: Sequence[str] = (),
        groups: Sequence[str] = (),
        programme: str = "",
    ) -> Event:
        """Share a change in power (negative: less consumption) among those sites, or among all."""
        audience = Audience(_names(vens), _names(groups), programme)
        return await self._services.events.request_flexibility(power_kw, start, duration, audience)

    async def change_event(self, event_id: str, **fields: Any) -> Event:
        """`fields` are those of `Event`. What is already past stays as it was."""
        if "signals" in fields:
            fields["signals"] = tuple(fields["signals"])
        return await self._services.events.change(
            event_id, lambda event: replace(event, **_listed(fields))
        )

    async def cancel_event(self, event_id: str) -> Event:
        return await self._services.events.cancel(event_id)

    async def event(self, event_id: str) -> EventDetails:
        """Its status, the sites' answers and, for a flexibility event, its delivery."""
        return await self._services.events.details(event_id)

    async def readings(
        self,
        name: str,
        *,
        point: str = "",
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> list[Reading]:
        """What the site has reported, oldest first, stamped from `start` up to `end`."""
        found: list[Reading] = []
        after = ""
        while True:
            page = await self._services.readings.page(
                name, point=point, start=start, end=end, after=after, limit=_READINGS_PER_QUERY
            )
            found += page.readings
            if not (after := page.next):
                return found

    async def set_terms(
        self, programme: str, terms: Terms | Mapping[str, object], *, since: datetime | None = None
    ) -> None:
        """For its events from `since` on (default: now); past ones are then settled again."""
        await self._services.settlement.set_terms(programme, parse_terms(terms), since)

    async def set_site(self, name: str, **settings: object) -> SiteSettings:
        """`settings` are those of `SiteSettings`, such as `timezone` and `country`."""
        return await self._services.settlement.change_site(name, settings)

    async def upload_meter(self, name: str, content: bytes, **options: Any) -> Upload:
        """Store a meter file for a site. `options` are those of `ReadOptions`."""
        files = self._services.meter_files
        return await files.upload(name, content, "the meter file", ReadOptions(**options))

    async def statements(self, **selection: Any) -> list[IssuedStatement]:
        """With their inputs. `selection` takes the fields of `Selection`, such as `event_id`."""
        return (await self._services.settlement.page(Selection(**selection), inputs=True)).items

    async def init_usef(self, domain: str, **market: Any) -> Peer:
        """Returns this VTN as others must list it. `market` takes the fields of `Party`."""
        party = await self._services.arrangements.init(_record(Party, domain=domain, **market))
        return Peer(party.domain, Role.AGR, (party.public_key,), self.url + MESSAGE_PATH)

    async def add_peer(self, peer: Peer) -> None:
        """A grid operator or a reference operator."""
        fields = {name: getattr(peer, name) for name in _PEER_FIELDS}
        if login := peer.credentials:
            fields |= {"token_url": login.token_url, "client_id": login.client_id}
            fields |= {"scope": login.scope or ""}
        secret = login.client_secret if login else ""
        await self._services.arrangements.add_peer(_record(PeerEntry, **fields), secret)

    async def add_point(
        self, address: str, dso: str, *, sites: Sequence[str] = (), **fields: Any
    ) -> CongestionPoint:
        """Trade there with those VENs. `fields` are those of `CongestionPoint`, like `meter`."""
        point = _record(CongestionPoint, address=address, dso=dso, **fields)
        return await self._services.arrangements.add_point(point, _names(sites))

    async def place_site(self, name: str, **fields: Any) -> Placement:
        """`fields` are those of `Placement`, such as `feeder` or `contracted_decrease_kw`."""
        return (await self._services.portfolio.place({name: fields}))[name]

    async def add_contract(self, contract_id: str, dso: str, **terms: Any) -> Contract:
        """`terms` are the fields of `Contract`, such as `power` and `penalty_per_mw`."""
        contract = _record(Contract, id=contract_id, dso=dso, **terms)
        return await self._services.arrangements.add_contract(contract)

    async def set_offer_rules(self, **rules: Any) -> OfferRules:
        """From now on offers need no approval. `rules` are the fields of `OfferRules`."""
        return await self._services.arrangements.set_rules(_record(OfferRules, **rules))

    async def trades(self, conversation_id: str = "") -> list[Trade]:
        """Oldest first. An ordered one has the `event_id` of its flexibility event."""
        return await self._services.trades.page(conversation=conversation_id)


def _record(kind: type[R], **fields: object) -> R:
    try:
        return kind(**fields)
    except ValidationError as error:
        raise InputError(describe_invalid(error)) from None


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _listed(fields: Mapping[str, Any]) -> dict[str, Any]:
    """With one name, or any sequence of them, as a tuple."""
    plural = ("fingerprints", "resource_ids", "group_ids", "party_ids")
    return {key: _names(value) if key in plural else value for key, value in fields.items()}
