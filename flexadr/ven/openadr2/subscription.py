"""One of the VTN's report requests: what it covers and when it is due."""

from datetime import datetime, timedelta

from flexadr.core.reading import PointKind, Reading
from flexadr.core.times import EPOCH, FIRST_YEAR, LAST_YEAR, MAX_DURATION, format_duration
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.metadata import METADATA, history_specifier_of, specifier_of
from flexadr.profiles.openadr2.parts import ReportRequest
from flexadr.ven.outbox import HELD, Batch, Position
from flexadr.ven.transport import Backoff, Site

_ZERO = timedelta(0)
_CLOCK_SKEW = timedelta(minutes=1)


class Subscription:
    """Raises `ApplicationError` for a request that the VEN's metadata does not cover (rule 300)."""

    def __init__(self, request: ReportRequest, site: Site) -> None:
        self.id = request.report_request_id
        self.specifier_id = request.specifier_id
        self.is_metadata = request.specifier_id == METADATA
        self.backoff = Backoff(site)
        self._outbox = site.outbox
        self.points = () if self.is_metadata else self._requested_points(request)
        offered = [site.outbox.points[name] for name in self.points]
        self.is_forecast = any(point.kind.is_forecast for point in offered)
        self.is_status = any(point.kind is PointKind.STATUS for point in offered)
        self.is_history = any(history_specifier_of(p) == self.specifier_id for p in offered)
        self.is_last = self.is_history or not request.report_back  # rule 324
        self._latest_only = self.is_last and not (self.is_forecast or self.is_history)
        self._owes_report = self.is_history  # even if there is nothing new to tell
        now = site.clock.now()
        start, self._end = _bounds(request)
        if self.is_history:
            _check_history(request)
        self._asked_from, self._has_readings = start or now, False
        # "From now on" also takes what has never been sent, or each restart would lose a backlog.
        from_now_on = self._end is None and (start or now) <= now + _CLOCK_SKEW
        self._start = None if from_now_on and not self.is_history else start
        self._position = Position(0, site.outbox.last_number, EPOCH if self.is_forecast else start)
        # Readings that come no faster than they are wanted go at once; so do forecasts (rule 346).
        at_once = (
            self.is_forecast
            or self.is_history
            or any(request.report_back <= p.period for p in offered)
        )
        self._every = _ZERO if at_once else request.report_back
        begin = now if self.is_last or self.is_forecast else max(now, start or now)
        self.due = begin if self.is_metadata else begin + self._every

    def is_due(self, now: datetime) -> bool:
        return now >= self.due and not self.backoff.waiting

    def finish(self, now: datetime) -> None:
        """Send once more, at once, and end (rule 345)."""
        self.is_last, self._owes_report, self.due = True, True, now

    def collect(self, limit: int) -> tuple[list[Reading], Batch | None]:
        """What is to be sent now, and the batch to pass to `delivered` afterwards."""
        if self._latest_only:
            return [self._outbox.latest(name) for name in self.points], None
        if self._position.after == self._outbox.last_number and not self._owes_report:
            return [], None
        batch = self._outbox.batch(self.points, self._position, limit)
        start, end = self._start, self._end
        readings = [
            reading
            for reading in batch.readings
            if (start is None or reading.time >= start) and (end is None or reading.time < end)
        ]
        self._has_readings = bool(readings)
        if self._owes_report and not readings and not batch.is_full:
            readings = [self._stand_in(name) for name in self.points]
        return readings, batch

    def delivered(self, batch: Batch | None, now: datetime) -> bool:
        """Move on, and say whether the request has thereby been served to its end."""
        if batch is not None:
            self._owes_report &= not self._has_readings
            if batch.readings and not self.is_history:  # telemetry is still owed them
                self._outbox.mark_sent(batch, self._start, self._end)
            self._position = self._position._replace(after=batch.through)
            if batch.is_full:
                return False
        if self._every:
            self.due += self._every * ((now - self.due) // self._every + 1)
        # The last interval's reading is made only when that interval is over.
        periods = [self._outbox.points[name].period for name in self.points]
        over = self._end is not None and now > self._end + max(periods, default=_ZERO)
        return self.is_last or over

    def _stand_in(self, name: str) -> Reading:
        """For a report that must come: history's placeholder (rule 318), or the latest value."""
        if not self.is_history:
            return self._outbox.latest(name)
        return Reading(name, self._asked_from, None, self._outbox.points[name].unit)

    def _requested_points(self, request: ReportRequest) -> tuple[str, ...]:
        names = tuple(dict.fromkeys(point.r_id for point in request.points))
        for name in names:
            point = self._outbox.points.get(name)
            specifiers = [specifier_of(point)] if point else []
            if point and name in self._outbox.with_history:
                specifiers.append(history_specifier_of(point))
            if request.specifier_id not in specifiers:  # rule 304
                raise ApplicationError(
                    Code.INVALID_ID,
                    f"no report {request.specifier_id[:80]!r} with rID {name[:80]!r} is on offer",
                )
        return names


def _check_history(request: ReportRequest) -> None:
    if request.period is None:
        raise ApplicationError(Code.INVALID_DATA, "history needs a reportInterval (rule 324)")
    if request.period.duration > HELD:
        raise ApplicationError(
            Code.INVALID_DATA, f"the VEN holds {format_duration(HELD)} of history (rule 340)"
        )


def _bounds(request: ReportRequest) -> tuple[datetime | None, datetime | None]:
    """The window of rule 325."""
    period = request.period
    lengths = (request.report_back, period.duration if period else _ZERO)
    in_range = period is None or FIRST_YEAR <= period.start.year <= LAST_YEAR
    if not in_range or not all(_ZERO <= length <= MAX_DURATION for length in lengths):
        raise ApplicationError(Code.INVALID_DATA, "the request has an impossible time or duration")
    if period is None:
        return None, None
    return period.start, period.start + period.duration if period.duration else None
