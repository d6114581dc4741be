"""Which reports to ask a VEN for, given its metadata, and how to read them when they come."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import StrEnum

from flexadr.core.reading import Point, Reading
from flexadr.core.times import MINUTE, format_duration
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.metadata import METADATA, OfferedPoint, points_from_metadata
from flexadr.profiles.openadr2.parts import (
    Period,
    Report,
    ReportRequest,
    RequestedPoint,
    SamplingRate,
)
from flexadr.profiles.openadr2.readings import readings_from_report
from flexadr.vtn.errors import ConflictError, FieldError
from flexadr.vtn.services.audiences import new_id

REQUEST_PREFIX = "report"
MAX_EXTRA_REQUESTS = 1000
_PERIOD_IF_NONE_OFFERED = 15 * MINUTE
_MAX_TEXT = 512
_ZERO = timedelta(0)


class RequestState(StrEnum):
    RUNNING = "running"
    REFUSED = "refused"
    ENDING = "ending"  # cancelled, with one last report to follow (rule 345)
    CANCELLED = "cancelled"


@dataclass(frozen=True, slots=True)
class Wish:
    """Readings `every` so often, or else once: the latest or, with a `start`, the history."""

    points: tuple[str, ...] = ()
    every: timedelta | None = None
    start: datetime | None = None
    end: datetime | None = None


@dataclass(frozen=True, slots=True)
class ReportPlan:
    """By specifier, its points by rID; and by reportRequestID, the specifier and the period.

    A period of zero is a one-shot. `states` holds the requests that do not run, and `r_ids` the
    points of those that the operator made.
    """

    offered: dict[str, dict[str, OfferedPoint]]
    requested: dict[str, tuple[str, timedelta]]
    states: dict[str, RequestState] = field(default_factory=dict)
    r_ids: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def for_metadata(cls, metadata: Sequence[Report], wanted: timedelta | None) -> "ReportPlan":
        """Every point but history, as near to the `wanted` period (None: shortest) as it allows."""
        rates = {
            (report.specifier_id, description.r_id): description.sampling
            for report in metadata
            for description in report.descriptions
        }
        found = points_from_metadata(metadata)
        live = {each.r_id: each.point for each in found if not each.history}
        offered: dict[str, dict[str, OfferedPoint]] = {}
        wishes: dict[tuple[str, timedelta], None] = {}
        for each in found:
            point = each.point
            if max(map(len, (point.name, point.unit, each.specifier_id))) > _MAX_TEXT:
                raise ApplicationError(
                    Code.INVALID_DATA, f"IDs and units may have {_MAX_TEXT} characters"
                )
            period = _period(point, rates[each.specifier_id, each.r_id], wanted)
            if not each.history:
                wishes[each.specifier_id, period] = None
            elif live.get(each.r_id) == replace(point, name=each.r_id):
                point = live[each.r_id]  # so that its history fills the telemetry's gaps
            chosen = replace(each, point=replace(point, period=period))
            offered.setdefault(each.specifier_id, {})[each.r_id] = chosen
        return cls(offered, {new_id(REQUEST_PREFIX): wish for wish in wishes})  # rule 322

    def sources(self) -> list[OfferedPoint]:
        return [each for points in self.offered.values() for each in points.values()]

    def points(self) -> list[Point]:
        """Those that readings may come for: history counts once it has been asked for."""
        asked = {specifier_id for specifier_id, _ in self.requested.values()}
        sources = sorted(self.sources(), key=lambda each: each.history)
        points: dict[str, Point] = {}
        for each in sources:
            if not each.history or each.specifier_id in asked:
                points.setdefault(each.point.name, each.point)
        return list(points.values())

    def covered(self, request_id: str) -> list[OfferedPoint]:
        specifier_id, period = self.requested[request_id]
        points = self.offered[specifier_id]
        if request_id in self.r_ids:
            return [points[r_id] for r_id in self.r_ids[request_id]]
        return [each for each in points.values() if each.point.period == period]

    def requests(self, now: datetime) -> tuple[ReportRequest, ...]:
        endless = Period(start=now.replace(microsecond=0), duration=_ZERO)  # rule 325
        return tuple(self._request(request_id, endless) for request_id in self.requested)

    def with_wish(self, wish: Wish, now: datetime) -> tuple["ReportPlan", list[ReportRequest]]:
        """Also the requests to send, one for each report concerned. Raises `InputError`."""
        period, r_ids = _span(wish, now), dict[str, list[str]]()
        for each in self._wished(wish):
            r_ids.setdefault(each.specifier_id, []).append(each.r_id)
        new = {new_id(REQUEST_PREFIX): specifier_id for specifier_id in r_ids}
        spent = [key for key in self.r_ids if key in self.states or not self.requested[key][1]]
        excess = max(0, len(self.r_ids) + len(new) - MAX_EXTRA_REQUESTS)
        if excess > len(spent):
            raise ConflictError(f"a VEN takes {MAX_EXTRA_REQUESTS} requests; cancel some first")
        old = self._without(set(spent[:excess]))
        plan = replace(
            old,
            requested=old.requested | {k: (each, wish.every or _ZERO) for k, each in new.items()},
            r_ids=old.r_ids | {key: tuple(r_ids[each]) for key, each in new.items()},
        )
        return plan, [plan._request(request_id, period) for request_id in new]

    def with_state(self, request_ids: Collection[str], state: RequestState) -> "ReportPlan":
        known = [key for key in request_ids if key in self.requested]
        return replace(self, states=self.states | dict.fromkeys(known, state))

    def read(self, reports: Sequence[Report]) -> list[Reading]:
        """Raises `ApplicationError` if any report is not one that was asked for (rule 304)."""
        readings = []
        for report in reports:
            request = self.requested.get(report.report_request_id)
            if request is None or request[0] != report.specifier_id:
                raise ApplicationError(
                    Code.INVALID_ID,
                    f"no request {report.report_request_id[:80]!r} is running for report "
                    f"{report.specifier_id[:80]!r}; send oadrRegisterReport to be asked anew",
                )
            readings += readings_from_report(report, self.offered[report.specifier_id])
        return readings

    def _without(self, keys: Collection[str]) -> "ReportPlan":
        return ReportPlan(
            self.offered,
            {key: each for key, each in self.requested.items() if key not in keys},
            {key: each for key, each in self.states.items() if key not in keys},
            {key: each for key, each in self.r_ids.items() if key not in keys},
        )

    def _wished(self, wish: Wish) -> list[OfferedPoint]:
        history = wish.start is not None and wish.every is None
        fitting = [each for each in self.sources() if each.history == history]
        names, form = {each.point.name for each in fitting}, "history" if history else "telemetry"
        if not fitting or not names.issuperset(wish.points):
            known = ", ".join(sorted(names)[:20]) or "no point"
            raise FieldError("points", f"the VEN offers {form} of: {known}")
        chosen = [each for each in fitting if not wish.points or each.point.name in wish.points]
        shortest = max(each.point.period for each in chosen)
        if wish.every is not None and (wish.every < shortest or wish.every.microseconds):  # 317
            raise FieldError("every", f"must be whole seconds, {format_duration(shortest)} or more")
        return chosen

    def _request(self, request_id: str, period: Period | None) -> ReportRequest:
        specifier_id, every = self.requested[request_id]
        return ReportRequest(
            report_request_id=request_id,
            specifier_id=specifier_id,
            granularity=every,
            report_back=every,
            points=tuple(RequestedPoint(r_id=each.r_id) for each in self.covered(request_id)),
            period=period,
        )


def metadata_request() -> ReportRequest:
    """Rules 308 and 327."""
    return ReportRequest(
        report_request_id=new_id(REQUEST_PREFIX),
        specifier_id=METADATA,
        granularity=_ZERO,
        report_back=_ZERO,
        points=(RequestedPoint(r_id="0"),),
    )


def _span(wish: Wish, now: datetime) -> Period | None:
    """Rules 324 and 325."""
    if wish.start is None and wish.every is None:
        if wish.end:
            raise FieldError("end", "needs a start, for history, or a period")
        return None
    start = (wish.start or now).replace(microsecond=0)
    if wish.end and wish.end.replace(microsecond=0) <= start:
        raise FieldError("end", "must be after the start")
    length = wish.end.replace(microsecond=0) - start if wish.end else _ZERO
    return Period(start=start, duration=length)


def _period(point: Point, rate: SamplingRate | None, wanted: timedelta | None) -> timedelta:
    if not point.period or rate is None:
        return wanted or _PERIOD_IF_NONE_OFFERED
    return max(point.period, min(wanted or point.period, rate.max_period))  # rule 317
