"""A market's calendar: days, their ISPs, and the instants that these cover."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import TypedDict

from pydantic import TypeAdapter, ValidationError

from flexadr.core.errors import InputError
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE, parse_zone
from flexadr.profiles.uftp.scalars import Currency, ZoneName

_NAMES = TypeAdapter[tuple[str, str]](tuple[ZoneName, Currency])


class FlexHeader(TypedDict):
    isp_duration: timedelta
    time_zone: str
    period: date
    congestion_point: str


@dataclass(frozen=True)
class Market:
    """What all parties agree on beforehand. ISPs count from 1, in elapsed time since midnight."""

    time_zone: str = "Europe/Amsterdam"
    isp_duration: timedelta = 15 * MINUTE
    currency: str = "EUR"

    def __post_init__(self) -> None:
        parse_zone(self.time_zone)
        try:
            _NAMES.validate_python((self.time_zone, self.currency))
        except ValidationError as error:
            fault = error.errors()[0]
            why = fault["msg"].removeprefix("Value error, ")
            raise InputError(f"{fault['input']!r} {why}, as UFTP demands") from None
        if self.isp_duration < MINUTE or HOUR % self.isp_duration:
            raise InputError("an ISP must last a minute or more and divide an hour, such as 15m")

    def period_at(self, moment: datetime) -> date:
        return moment.astimezone(parse_zone(self.time_zone)).date()

    def grid(self, period: date) -> TimeGrid:
        """The day's ISPs: step `n - 1` is ISP `n`. A clock change makes 96 into 92 or 100."""
        return TimeGrid.covering(*_span(period, self.time_zone), self.isp_duration)

    def isp_at(self, moment: datetime) -> tuple[date, int]:
        """The day and the number of the ISP that holds `moment`."""
        period = self.period_at(moment)
        return period, self.grid(period).index(moment) + 1

    def isp_start(self, period: date, number: int) -> datetime:
        return self.grid(period).time(number - 1)

    def isp_end(self, period: date, number: int) -> datetime:
        return self.grid(period).time(number)

    def isps_between(self, start: datetime, end: datetime) -> tuple[date, range]:
        """The ISPs that fill a span. Raises InputError unless it is whole ISPs of one day."""
        period = self.period_at(start)
        day = self.grid(period)
        first, after = day.index(start), day.index(end)
        if day.time(first) != start.astimezone(UTC) or day.time(after) != end.astimezone(UTC):
            raise InputError(
                f"the span must start and end on a multiple of {self.isp_duration / MINUTE:g} "
                "minutes"
            )
        if not first < after <= day.count:
            raise InputError(
                f"the span must last an ISP or more and end by midnight in {self.time_zone}"
            )
        return period, range(first + 1, after + 1)

    def shares_day(self, time_zone: str, period: date) -> bool:
        """Whether that day starts and ends in the zone at the same instants as here."""
        try:
            return _span(period, time_zone) == _span(period, self.time_zone)
        except InputError:
            return False

    def flex_header(self, period: date, congestion_point: str) -> FlexHeader:
        return FlexHeader(
            isp_duration=self.isp_duration,
            time_zone=self.time_zone,
            period=period,
            congestion_point=congestion_point,
        )


def _span(period: date, time_zone: str) -> tuple[datetime, datetime]:
    midnight = datetime.combine(period, time(), parse_zone(time_zone))
    return midnight.astimezone(UTC), (midnight + DAY).astimezone(UTC)
