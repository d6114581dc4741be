"""What the VTN keeps about its portfolio."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache

from pydantic import Field

from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import TimeGrid
from flexadr.vtn.trading.records import AddressOrNone, Meter, Record


class Placement(Record):
    """Where a site hangs in the tree; "" means not set.

    `connection` is its address in the grid operator's register, and `meter` its meter's EAN. The
    contracted power is what it counts for if it reports no flexibility; None goes by its history.
    """

    point: AddressOrNone = ""
    feeder: str = Field("", max_length=128)
    connection: AddressOrNone = ""
    meter: Meter = ""
    contracted_increase_kw: float | None = Field(None, ge=0, le=1e9)
    contracted_decrease_kw: float | None = Field(None, ge=0, le=1e9)


@dataclass(frozen=True, slots=True)
class Site:
    """`meter_point` is the operator's choice of meter, if any. `placed` is its placement's JSON."""

    key: int
    id: str
    name: str
    registered: bool
    placed: str | None
    meter_point: str

    @property
    def placement(self) -> Placement:
        """Parsed only when asked for, which a pass over all sites seldom does."""
        return _parsed(self.placed or "{}")


_parsed = lru_cache(maxsize=1024)(Placement.model_validate_json)


class Limit(Record):
    """On the sum of our sites below a feeder or a congestion point, by its name or address."""

    node: str = Field(min_length=1, max_length=1024)
    import_kw: float | None = Field(None, ge=0, le=1e9)
    export_kw: float | None = Field(None, ge=0, le=1e9)


@dataclass(frozen=True, slots=True)
class Watch:
    """What a flexibility event has promised, and what has been seen of its delivery.

    `promised_kw` is the signed change in each `step`. With a `point`, it is held at the sum of all
    meters there against `nominated_kw`; a cap is a promise of 0 against the cap, which may be
    outdone. Once `steered`, the sites' turns are in the holds. `caps_kw` is what each site that
    dropped out can still give, and `scores` the share of its part that it was giving, or None if
    it fell silent. `stand_ins_kw` has the baselines of sites that report none. With `both_ways`,
    free sites move against the promise when the point would outdo it by itself.
    """

    event_id: str
    direction: Direction
    start: datetime
    step: timedelta
    promised_kw: tuple[float, ...]
    point: str = ""
    nominated_kw: tuple[float, ...] = ()
    is_cap: bool = False
    margin: float = 0.1
    steered: bool = False
    both_ways: bool = False
    caps_kw: dict[str, float] = field(default_factory=dict)
    scores: dict[str, float | None] = field(default_factory=dict)
    stand_ins_kw: dict[str, tuple[float, ...]] = field(default_factory=dict)

    @property
    def grid(self) -> TimeGrid:
        return TimeGrid(self.start, self.step, len(self.promised_kw))
