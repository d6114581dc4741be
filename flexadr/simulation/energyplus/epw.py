"""An EPW weather file: where it is from, and whether it has the days that a run needs."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

from flexadr.core.errors import InputError
from flexadr.core.times import DAY
from flexadr.simulation.energyplus.idf import read_engine_file

MAX_BYTES = 100_000_000
# Mondays after the holidays, in a year that starts on a Sunday as the reference buildings' does.
_NORTHERN_SUMMER, _SOUTHERN_SUMMER = date(2023, 7, 10), date(2023, 1, 9)
_LEAST_FIELDS = 22  # up to the wind speed


@dataclass(frozen=True, slots=True)
class Epw:
    """`utc_offset_h` is that of standard time. `days` has the month and day of each whole one."""

    path: Path
    text: str
    latitude: float
    utc_offset_h: float
    days: frozenset[tuple[int, int]]

    @classmethod
    def read(cls, path: Path) -> "Epw":
        """Raises `InputError`."""
        try:
            lines = [each for each in read_engine_file(path, MAX_BYTES).split("\n") if each.strip()]
            latitude, utc_offset_h = _location(lines[0] if lines else "")
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        hours: dict[tuple[int, int], set[int]] = {}
        for line in lines:
            fields = [each.strip() for each in line.split(",", _LEAST_FIELDS)]
            stamp = [int(each) for each in fields[1:4] if each.isdecimal() and len(each) <= 2]
            if len(fields) >= _LEAST_FIELDS and len(stamp) == 3:
                hours.setdefault((stamp[0], stamp[1]), set()).add(stamp[2])
        days = frozenset(day for day, seen in hours.items() if len(seen) == 24)
        return cls(path, "\n".join(lines) + "\n", latitude, utc_offset_h, days)

    @property
    def summer(self) -> date:
        return _NORTHERN_SUMMER if self.latitude >= 0 else _SOUTHERN_SUMMER

    def require(self, first: date, last: date) -> None:
        """Raises `InputError` unless it has every hour of those days."""
        for day in (first + count * DAY for count in range((last - first).days + 1)):
            if (day.month, day.day) not in self.days:
                raise InputError(
                    f"{self.path}: it lacks hours of {day.day} {day:%B}, and the run needs "
                    f"{first.day} {first:%B} to {last.day} {last:%B}; give a whole year, or "
                    "another --start"
                )


def _location(line: str) -> tuple[float, float]:
    fields = line.split(",")
    try:
        latitude, utc_offset_h = float(fields[6]), float(fields[8])
    except (IndexError, ValueError):
        latitude = utc_offset_h = float("nan")
    is_place = abs(latitude) <= 90 and -12 <= utc_offset_h <= 14
    if fields[0].strip().upper() != "LOCATION" or not is_place:
        raise InputError("it does not begin with a LOCATION line; give an EPW weather file")
    return latitude, utc_offset_h
