"""What a site reports: named points and their values."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import IntEnum, StrEnum


class PointKind(StrEnum):
    """What a point tells. Each protocol maps these to its own report types."""

    USAGE = "usage"  # a measurement
    ESTIMATE = "estimate"  # a calculated stand-in for a measurement
    STATUS = "status"  # a resource's state, as one of the values of `ResourceStatus`
    BASELINE = "baseline"  # the grid power that the site expects to take
    INCREASE = "increase"  # how much more it could take for one period
    DECREASE = "decrease"  # how much less
    MAP_DETAIL = "map-detail"  # the rest of a flexibility map, which no standard has a type for

    @property
    def is_forecast(self) -> bool:
        return self not in (PointKind.USAGE, PointKind.ESTIMATE, PointKind.STATUS)


class ResourceStatus(IntEnum):
    """The values of a status point."""

    OFFLINE = 0
    ONLINE = 1
    OVERRIDDEN = 2


@dataclass(frozen=True, slots=True)
class Point:
    """Something that a site reports every `period`, about one resource or ("") the whole site."""

    name: str
    unit: str
    period: timedelta
    kind: PointKind = PointKind.USAGE
    resource: str = ""


@dataclass(frozen=True, slots=True)
class Reading:
    """A point's value at `time` or, with a `duration`, over the interval that starts then.

    A later reading of the same point and time replaces the earlier. None means that it is missing.
    """

    point: str
    time: datetime
    value: float | None
    unit: str
    duration: timedelta | None = None
