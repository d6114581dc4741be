"""Round values and round local times at which to mark a chart's axes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

from flexadr.core.times import DAY, HOUR, MINUTE

_MAX_TIME_TICKS = 9
_MAX_TICKS_ON_A_PHONE = 5
_MONTH = 30 * DAY
_TIME_STEPS = (
    *(count * MINUTE for count in (1, 2, 5, 10, 15, 30)),
    *(count * HOUR for count in (1, 2, 3, 6, 12)),
    *(count * DAY for count in (1, 2, 7, 14)),
    *(count * _MONTH for count in (1, 2, 3, 6, 12, 24, 60, 120, 600)),
)


@dataclass(frozen=True, slots=True)
class Tick:
    """A mark at `percent` from the left or the top. A narrow screen leaves out the `minor` ones."""

    percent: float
    label: str
    minor: bool = False


def value_axis(least: float, most: float) -> tuple[float, float, list[Tick]]:
    """The round ends of an axis that holds both values, and its marks."""
    if most - least <= 1e-9 * max(1.0, abs(most)):
        margin = max(1.0, abs(most) / 10)
        least, most = (least if least == 0 else least - margin), most + margin
    rough = (most - least) / 5
    power = math.floor(math.log10(rough))
    step = next(size * 10.0**power for size in (1, 2, 5, 10) if size * 10.0**power >= rough)
    first, last = math.floor(least / step + 1e-9), math.ceil(most / step - 1e-9)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    largest = max(abs(first), abs(last)) * step

    def label(value: float) -> str:
        for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
            if largest >= max(size, 1e5):
                return f"{value / size:g}{suffix}" if value else "0"
        return f"{value:,.{decimals}f}"

    ticks = [
        Tick(100 * (last - number) / (last - first), label(number * step))
        for number in range(first, last + 1)
    ]
    return first * step, last * step, ticks


def time_ticks(start: datetime, end: datetime, zone: tzinfo) -> list[Tick]:
    """Marks at round times on the clocks of `zone`. An hour that a clock change skips has none."""
    span = end - start
    step = next((each for each in _TIME_STEPS if span / each < _MAX_TIME_TICKS), _TIME_STEPS[-1])
    marks = []
    for wall in _round_times(start.astimezone(zone), step):
        moment = wall.astimezone(UTC)
        if moment > end:
            break
        if moment >= start and moment.astimezone(zone).time() == wall.time():
            marks.append((100 * ((moment - start) / span), wall))
    crowded = len(marks) > _MAX_TICKS_ON_A_PHONE
    kept = next((number for number, (_, wall) in enumerate(marks) if _is_midnight(wall)), 0) % 2
    return [
        Tick(percent, _time_label(wall, step), crowded and number % 2 != kept)
        for number, (percent, wall) in enumerate(marks)
    ]


def _round_times(local: datetime, step: timedelta) -> Iterator[datetime]:
    wall = local.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    if step >= _MONTH:
        months = step // _MONTH
        month = 12 * wall.year // months * months
        while True:
            yield wall.replace(year=month // 12, month=month % 12 + 1, day=1)
            month += months
    if step >= 7 * DAY:
        wall -= wall.weekday() * DAY
    while True:
        yield wall
        wall += step


def _is_midnight(wall: datetime) -> bool:
    return wall.hour == wall.minute == 0


def _time_label(wall: datetime, step: timedelta) -> str:
    if step >= _MONTH:
        return f"{wall:%Y}" if wall.month == 1 else f"{wall:%b}"
    return f"{wall.day} {wall:%b}" if _is_midnight(wall) else f"{wall:%H:%M}"
