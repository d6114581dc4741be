"""EiReport, from the VTN to a VEN: the meter data that the operator has uploaded for its site.

Requests are held in memory, and each worker tells the others of a change. When one starts, the
metadata goes out again, which ends them on the VEN's side too (rule 306), and it asks anew.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial

from sqlalchemy import Connection

from flexadr.core.reading import Point, Reading
from flexadr.core.times import DAY, EPOCH, MAX_DURATION
from flexadr.profiles.openadr2 import messages, metadata
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.parts import ReportRequest
from flexadr.profiles.openadr2.readings import readings_to_report
from flexadr.vtn.openadr2.backend import Backend, accepted
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.audiences import new_id
from flexadr.vtn.store import readings, uploads

HELD = 31 * DAY
MAX_REQUESTS = 100
MAX_VALUES = 200  # in a message; that fits an XMPP stanza
_SHORTEST_PERIOD = timedelta(seconds=1)


@dataclass(slots=True)
class _Subscription:
    """`point` is None for the metadata. It is served once unless it has a period, `every`."""

    request: ReportRequest
    key: int
    point: Point | None
    every: timedelta
    start: datetime
    end: datetime | None
    due_at: datetime | None
    served_at: datetime = EPOCH
    backlog: list[Reading] = field(default_factory=list)

    @property
    def is_history(self) -> bool:
        point = self.point
        return bool(point and self.request.specifier_id == metadata.history_specifier_of(point))


class OwnReports:
    """`on_change(ven_id)` hears when something may have fallen due."""

    def __init__(self, backend: Backend) -> None:
        self._clock, self._database = backend.context.clock, backend.context.database
        self._metadata_owed: set[str] = set()
        self._subscriptions: dict[str, dict[str, _Subscription]] = {}
        self._offering: set[str] = set()
        self.on_change: Callable[[str], None] = lambda ven_id: None
        self._peers = peers = self._database.peers
        peers.share("uploaded points", self.offer_anew, str)
        peers.share("own reports", self._adopt, str, bool, dict[str, _Subscription])
        peers.share("own report sent", self._shorten, str, str, int)

    async def recover(self) -> None:
        for ven_id in await self._database.read(uploads.sites_with_points):
            self.offer_anew(ven_id)
            self._tell_peers(ven_id)

    def offer_anew(self, ven_id: str) -> None:
        """The site has uploaded points, perhaps new ones."""
        self._offering.add(ven_id)
        self._metadata_owed.add(ven_id)
        self.on_change(ven_id)

    def owe_metadata(self, ven_id: str) -> None:
        """Even with nothing to offer (rule 301)."""
        self._metadata_owed.add(ven_id)
        self._tell_peers(ven_id)
        self.on_change(ven_id)

    def forget(self, ven_id: str) -> None:
        if self._subscriptions.pop(ven_id, None):
            self._tell_peers(ven_id)

    def owes_metadata(self, ven_id: str) -> bool:
        return ven_id in self._metadata_owed

    def due_at(self, ven_id: str) -> datetime | None:
        if not (own := self._subscriptions.get(ven_id)):
            return None
        return min(EPOCH if each.backlog else each.due_at or EPOCH for each in own.values())

    async def metadata(self, ven: EnrolledVen, request_id: str = "") -> messages.Message:
        points, now = list((await self._points(ven)).values()), self._clock.now()
        self._metadata_owed.discard(ven.id)
        own = self._subscriptions.pop(ven.id, {})  # rule 306
        if kept := {key: each for key, each in own.items() if each.point is None}:
            self._subscriptions[ven.id] = kept
        self._tell_peers(ven.id)
        return messages.RegisterReport(
            request_id=new_id("metadata"),
            reports=metadata.points_to_metadata(points, now, HELD)
            + metadata.history_to_metadata(points, now, HELD),
            ven_id=ven.id,
            report_request_id=request_id,  # rule 311
        )

    async def create(self, message: messages.CreateReport, ven: EnrolledVen) -> messages.Message:
        await self._subscribe(ven, message.requests)
        pending = tuple(self._subscriptions.get(ven.id, ()))  # rule 329
        return messages.CreatedReport(
            result=accepted(message.request_id), pending=pending, ven_id=ven.id
        )

    async def cancel(self, message: messages.CancelReport, ven: EnrolledVen) -> messages.Message:
        own = self._subscriptions.get(ven.id, {})
        if not own.keys() >= set(message.report_request_ids):  # rule 336
            raise ApplicationError(Code.INVALID_ID, "no such report request is running")
        self._end(ven, message)
        return messages.CanceledReport(
            result=accepted(message.request_id), pending=tuple(own), ven_id=ven.id
        )

    async def answered(
        self, message: messages.RegisteredReport | messages.UpdatedReport, ven: EnrolledVen
    ) -> messages.Message:
        if isinstance(message, messages.RegisteredReport):
            await self._subscribe(ven, message.requests)  # rule 344
        elif message.cancel:
            self._end(ven, message.cancel)  # rule 328
        return messages.Response(result=accepted(message.result.request_id), ven_id=ven.id)

    async def take(
        self, ven: EnrolledVen, now: datetime
    ) -> tuple[messages.Message, Callable[[], None]] | None:
        """A report that is due, if any, and what to call if it does not arrive."""
        own = self._subscriptions.get(ven.id, {})
        for key, each in list(own.items()):
            if not each.backlog and (each.due_at or now) > now:
                continue
            before = replace(each)
            if not each.backlog:
                if each.point is not None:
                    collect = partial(_collect, ven.key, before, now)
                    each.backlog = await self._database.read(collect)
                is_over = not each.every or (each.end is not None and each.end <= now)
                each.served_at, each.due_at = now, None if is_over else now + each.every
            sent, each.backlog = each.backlog[:MAX_VALUES], each.backlog[MAX_VALUES:]
            if each.due_at is None and not each.backlog:
                own.pop(key, None)
            if before.backlog and each.backlog:
                self._peers.tell(self._shorten, ven.id, key, len(each.backlog))
            else:
                self._tell_peers(ven.id)
            undo = partial(self._restore, ven.id, key, before)
            if each.point is None:
                return await self.metadata(ven, key), undo
            return _update(ven, each, each.point, sent, now), undo
        return None

    def _restore(self, ven_id: str, key: str, subscription: _Subscription) -> None:
        self._subscriptions.setdefault(ven_id, {})[key] = subscription
        self._tell_peers(ven_id)

    def _tell_peers(self, ven_id: str) -> None:
        own = self._subscriptions.get(ven_id, {})
        self._peers.tell(self._adopt, ven_id, self.owes_metadata(ven_id), own)

    def _adopt(self, ven_id: str, owes_metadata: bool, own: dict[str, _Subscription]) -> None:
        (self._metadata_owed.add if owes_metadata else self._metadata_owed.discard)(ven_id)
        self._subscriptions.pop(ven_id, None)
        if own:
            self._subscriptions[ven_id] = own
        self.on_change(ven_id)

    def _shorten(self, ven_id: str, key: str, left: int) -> None:
        if each := self._subscriptions.get(ven_id, {}).get(key):
            each.backlog = each.backlog[-left:]

    async def _points(self, ven: EnrolledVen) -> dict[int, Point]:
        if ven.id not in self._offering:
            return {}
        return await self._database.read(partial(uploads.points_of, ven_key=ven.key))

    async def _subscribe(self, ven: EnrolledVen, requests: tuple[ReportRequest, ...]) -> None:
        if not requests:
            return
        points, now = await self._points(ven), self._clock.now()
        own = self._subscriptions.get(ven.id, {})
        if len(own) + len(requests) > MAX_REQUESTS:
            raise ApplicationError(Code.DEPLOYMENT_OTHER, f"a VEN may make {MAX_REQUESTS} requests")
        new = {each.report_request_id: _subscription(each, points, now) for each in requests}
        self._subscriptions.setdefault(ven.id, {}).update(new)
        self._tell_peers(ven.id)
        self.on_change(ven.id)

    def _end(self, ven: EnrolledVen, message: messages.CancelReport) -> None:
        own = self._subscriptions.get(ven.id, {})
        for key in own.keys() & set(message.report_request_ids):
            if message.report_to_follow:  # rule 345
                own[key].due_at = own[key].end = self._clock.now()
            else:
                del own[key]
        self._tell_peers(ven.id)
        self.on_change(ven.id)


def _subscription(request: ReportRequest, points: dict[int, Point], now: datetime) -> _Subscription:
    every, period = request.report_back, request.period
    start, length = (period.start, period.duration) if period else (now, timedelta(0))
    if not all(timedelta(0) <= each <= MAX_DURATION for each in (every, length)):
        raise ApplicationError(Code.INVALID_DATA, "a duration is negative, or too long")
    if len(request.report_request_id) > 512 or start > now + MAX_DURATION:
        raise ApplicationError(Code.INVALID_DATA, "the ID is too long, or the start too far off")
    if request.specifier_id == metadata.METADATA:
        return _Subscription(
            request, 0, None, every and max(every, _SHORTEST_PERIOD), now, None, now
        )
    for key, point in points.items():
        offered = (metadata.specifier_of(point), metadata.history_specifier_of(point))
        if request.specifier_id in offered and {p.r_id for p in request.points} == {point.name}:
            is_history = request.specifier_id == offered[1]
            if (is_history or every) and start < now - HELD:  # rule 340
                raise ApplicationError(Code.INVALID_DATA, f"{HELD.days} days of data are on offer")
            if (every and every < point.period) or (is_history and (every or not period)):
                raise ApplicationError(Code.INVALID_DATA, "the request breaks rule 317 or 324")
            end = start + length if length and (is_history or every) else None
            due_at = max(now, start + every) if every else now
            return _Subscription(request, key, point, every, start, end, due_at)
    raise ApplicationError(Code.INVALID_ID, "this VTN offers no such report or rID")  # rule 304


def _collect(
    ven_key: int, each: _Subscription, now: datetime, connection: Connection
) -> list[Reading]:
    """What is new or corrected since it was last served (rule 346), or a placeholder (318)."""
    assert each.point is not None
    is_latest = not (each.every or each.is_history)
    start, end = now - HELD if is_latest else max(each.start, now - HELD), min(each.end or now, now)
    found = [
        reading
        for reading, received_at in readings.window(connection, ven_key, [each.key], start, end)
        if reading.time < end and (received_at >= each.served_at or reading.time >= each.served_at)
    ]
    point = each.point
    missing = Reading(point.name, end - point.period, None, point.unit, point.period)
    return (found[-1:] if is_latest else found) or [missing]


def _update(
    ven: EnrolledVen, each: _Subscription, point: Point, sent: list[Reading], now: datetime
) -> messages.Message:
    report = readings_to_report(sent, {point.name: point}, each.request.report_request_id, now)
    if each.is_history:
        specifier_id = each.request.specifier_id
        report = replace(report, specifier_id=specifier_id, name=metadata.HISTORY_REPORT)
    return messages.UpdateReport(request_id=new_id("update"), reports=(report,), ven_id=ven.id)
