"""The rules of one kind of programme, as data."""

from dataclasses import dataclass, replace
from datetime import date, time, timedelta

from flexadr.core.event import Event
from flexadr.core.signal import SignalKind
from flexadr.measurement.settlement.terms import Terms


@dataclass(frozen=True, slots=True)
class Season:
    """From one (month, day) to another, both included. It may run over the new year."""

    first: tuple[int, int] = (1, 1)
    last: tuple[int, int] = (12, 31)

    def __contains__(self, day: date) -> bool:
        begun, not_over = self.first <= (day.month, day.day), (day.month, day.day) <= self.last
        return (begun and not_over) if self.first <= self.last else (begun or not_over)

    def year_of(self, day: date) -> int:
        """The year in which the latest season began."""
        return day.year - ((day.month, day.day) < self.first)


@dataclass(frozen=True, slots=True)
class Template:
    """A rule left at its default is not checked. Change a preset with `dataclasses.replace`.

    An event needs one signal from each group in `needs`, and may add those in `allows`. Hours and
    dates are local. A length of `whole_day` is 23 or 25 hours when the clocks change. `announce_by`
    is on the day before. With `count_days`, all events of one day count as one. `terms` is None
    where the source gives no payment that can be settled for each event.
    """

    name: str
    title: str
    needs: tuple[tuple[SignalKind, ...], ...]
    allows: tuple[SignalKind, ...] = ()
    tiers: tuple[int, int] | None = None
    step: timedelta | None = None
    least_notice: timedelta = timedelta(0)
    announce_by: time | None = None
    shortest: timedelta | None = None
    longest: timedelta | None = None
    whole_day: bool = False
    hours: tuple[tuple[time, time], ...] = ()
    working_days_only: bool = False
    country: str | None = None
    season: Season = Season()
    most_per_season: int | None = None
    count_days: bool = False
    most_time_per_season: timedelta | None = None
    response_required: bool = True
    randomise_start: timedelta = timedelta(0)
    terms: Terms | None = None

    def with_defaults(
        self,
        event: Event,
        *,
        response_required: bool | None = None,
        randomise_start: timedelta | None = None,
    ) -> Event:
        """The event with the template's values for these two, unless the operator gave them."""
        if response_required is None:
            response_required = self.response_required
        if randomise_start is None:
            randomise_start = self.randomise_start
        return replace(event, response_required=response_required, randomise_start=randomise_start)
