"""What a caller knows about a file, and the file may not say."""

from dataclasses import dataclass
from datetime import timedelta, tzinfo
from typing import Literal

from flexadr.adapters.files.limits import MAX_BYTES
from flexadr.core.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]

# The columns of a TimeTable, with the words that messages use for them.
QUANTITIES = {
    "load_kw": "consumption",
    "export_kw": "feed-in",
    "price": "price",
    "export_price": "feed-in price",
    "co2_kg_kwh": "CO2 intensity",
    "outdoor_c": "outdoor temperature",
    "indoor_c": "indoor temperature",
    "solar_w_m2": "solar irradiance",
    "pv_kw": "PV output",
    "pv_kw_per_kwp": "PV output per kW installed",
    "heat_kw": "heat delivered",
    "heat_proxy": "heating signal",
}


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Everything is optional; the reader names the flag that it needs.

    timezone: the zone of stamps without an offset (--tz).
    want: the quantity that the caller is after, such as "load_kw". A lone value column with an
        unhelpful name is taken as that, and --unit and a bare --column apply to it.
    accept_naive: without `timezone`, take stamps without an offset as they are, as if UTC.
    keep_rows: keep the cells as read, in `TimeTable.rows`.
    unit: the unit of the wanted values, such as "Wh", "kW" or "EUR/MWh" (--unit).
    date_order: for dates such as 01/02/2024 (--date-order).
    stamp: whether a stamp is its interval's start or end (--stamp).
    decimal: the decimal mark, for numbers such as 1,234 (--decimal).
    values: whether energy is an amount per interval or a running register (--values).
    step: the length of an interval, for a file with one row or uneven stamps (--step).
    columns: "HEADER", "QUANTITY=HEADER" or "QUANTITY=HEADER:UNIT", where HEADER is a column's
        name or its number from 1 (--column).
    select: which meter, register, block, sheet or price series to read (--select).
    max_bytes: the limit on the file's size, before and after unpacking.
    """

    timezone: tzinfo | None = None
    want: str | None = None
    accept_naive: bool = False
    keep_rows: bool = False
    unit: str | None = None
    date_order: DateOrder | None = None
    stamp: Literal["start", "end"] | None = None
    decimal: Literal["point", "comma"] | None = None
    values: Literal["interval", "cumulative"] | None = None
    step: timedelta | None = None
    columns: tuple[str, ...] = ()
    select: tuple[str, ...] = ()
    max_bytes: int = MAX_BYTES

    def __post_init__(self) -> None:
        for name, allowed in (
            ("want", tuple(QUANTITIES)),
            ("date_order", ("dmy", "mdy", "ymd")),
            ("stamp", ("start", "end")),
            ("decimal", ("point", "comma")),
            ("values", ("interval", "cumulative")),
        ):
            given = getattr(self, name)
            if given is not None and given not in allowed:
                raise InputError(f"{name} must be one of {', '.join(allowed)}, not {given!r}")
        if self.step is not None and (self.step.total_seconds() < 1 or self.step.microseconds):
            raise InputError("--step must be a whole number of seconds, such as 15m or 1h")
