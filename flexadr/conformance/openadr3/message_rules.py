"""What the enumerations, the Definitions and the User Guide ask beyond the schema.

These checks are given only what the schema has accepted.
"""

import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from flexadr.conformance.openadr3 import waivers
from flexadr.conformance.openadr3.schema import is_value, schemas
from flexadr.conformance.openadr3.shapes import (
    NUMBER,
    TEXT,
    Flaw,
    Json,
    Shape,
    is_number,
    list_of,
    objects_in,
    one_of,
    shown,
    such_that,
    whole,
)
from flexadr.profiles.openadr3.objects import Version

MAX_FLAWS = 200


def _between(lowest: float, highest: float = math.inf) -> Shape:
    wanted = f"a number from {lowest}{f' to {highest}' if highest < math.inf else ''}"
    return such_that(lambda value: is_number(value) and lowest <= value <= highest, wanted)


def _each(names: str, shape: Shape) -> dict[str, Shape]:
    """A name that starts with * stands for both its IMPORT and its EXPORT type."""
    return {n.replace("*", way): shape for n in names.split() for way in ("IMPORT", "EXPORT")}


_ALERTS = "GRID_EMERGENCY BLACK_START POSSIBLE_OUTAGE FLEX_ALERT FIRE FREEZING WIND TSUNAMI"
_LISTS = ("CURVE", "OLS", "DISPATCH_INSTRUCTION")
EVENT_VALUES = {
    **_each("PRICE PRICE_ALTERNATE EXPORT_PRICE EXPORT_CAPACITY_SUBSCRIPTION", NUMBER),
    **_each("*_CAPACITY_RESERVATION_FEE *_CAPACITY_AVAILABLE *_CAPACITY_AVAILABLE_PRICE", NUMBER),
    **_each("CHARGE_STATE_SETPOINT DISPATCH_SETPOINT DISPATCH_SETPOINT_RELATIVE GHG", _between(0)),
    **_each("IMPORT_CAPACITY_SUBSCRIPTION *_CAPACITY_RESERVATION *_CAPACITY_LIMIT", _between(0)),
    **_each("CTA2045_REBOOT CTA2045_SET_OVERRIDE_STATUS", whole(0, 1)),
    **{f"ALERT_{name}": TEXT for name in f"{_ALERTS} AIR_QUALITY OTHER".split()},
    "SIMPLE": whole(0, 3),
    "CONTROL_SETPOINT": such_that(is_value, "a value"),
    "CONTROL_LEVEL_OFFSET": whole(-10, 10),
    "CONTROL_LEVEL_OFFSET_PERCENT": _between(-1, 1),
    "DISPATCH_INSTRUCTION": TEXT,
    "CURVE": such_that(lambda value: isinstance(value, dict), "a point"),
    "OLS": _between(0, 1),
}
REPORT_VALUES = {
    **_each("READING DELTA_USAGE BASELINE USAGE_FORECAST REGULATION_SETPOINT", NUMBER),
    **_each("UP_REGULATION_AVAILABLE DOWN_REGULATION_AVAILABLE", NUMBER),
    **_each("LOAD_SHED_DELTA_AVAILABLE GENERATION_DELTA_AVAILABLE", NUMBER),
    **_each("STORAGE_USABLE_CAPACITY STORAGE_DISPATCH_FORECAST", NUMBER),
    **_each("STORAGE_MAX_DISCHARGE_POWER STORAGE_MAX_CHARGE_POWER", NUMBER),
    **_each("*_RESERVATION_CAPACITY *_RESERVATION_FEE", NUMBER),
    **_each("USAGE DEMAND", _between(0)),
    "SETPOINT": such_that(is_value, "a value"),
    "OPERATING_STATE": TEXT,  # a private state is allowed
    "STORAGE_CHARGE_LEVEL": _between(0, 1),
    "SIMPLE_LEVEL": whole(0, 3),
    "DATA_QUALITY": one_of("OK", "MISSING", "ESTIMATED", "BAD"),
}


def flaws_in(document: Any, name: str, version: Version, *, listed: bool = False) -> list[Flaw]:
    """Against the schema `name`, and if that holds, against the rules. At most `MAX_FLAWS`."""
    shape = schemas(version)[name]
    found = _sifted((list_of(shape) if listed else shape)(document, ""))
    if all(flaw.waiver for flaw in found):
        items = [(f"[{i}]", e) for i, e in enumerate(document)] if listed else [("", document)]
        kind = name.removesuffix("Request")
        found += _sifted(f for path, each in items for f in _broken(each, path, kind, version))
    return found


def _sifted(flaws: Iterator[Flaw]) -> list[Flaw]:
    """Each flaw once, and each waiver once, so that what is tolerated crowds nothing out."""

    def distinct() -> Iterator[Flaw]:
        seen = set()
        for flaw in flaws:
            if (key := flaw.waiver or flaw) not in seen:
                seen.add(key)
                yield flaw

    return list(islice(distinct(), MAX_FLAWS))


def _broken(body: Json, path: str, kind: str, version: Version) -> Iterator[Flaw]:
    if kind == "notification":
        yield from _broken(body["object"], f"{path}.object", body["objectType"].lower(), version)
    elif kind == "event":
        yield from _times(body, path)
        yield from _descriptors(body, path)
        if version is Version.V3_1:
            yield from _payloads(body, path, EVENT_VALUES)
        elif not body["intervals"] and not body.get("reportDescriptors"):
            yield Flaw(f"{path}.intervals", "is empty, and 3.0.1 wants one or more", rule="time")
    elif kind == "program":
        yield from _descriptors(body, path)
    elif kind == "report" and version is Version.V3_1:
        for index, resource in enumerate(body["resources"]):
            yield from _payloads(resource, f"{path}.resources[{index}]", REPORT_VALUES)
    elif kind == "subscription":
        for index, each in enumerate(body["objectOperations"]):
            if not re.match(r"https:|http://(127\.0\.0\.1|localhost)[:/]", each["callbackUrl"]):
                place = f"{path}.objectOperations[{index}].callbackUrl"
                yield Flaw(place, "must start with https", rule="webhooks")


def _times(event: Json, path: str) -> Iterator[Flaw]:
    usual = event.get("intervalPeriod", {})
    lengths = [(f"{path}.duration", event), (f"{path}.intervalPeriod.duration", usual)]
    for index, interval in enumerate(event.get("intervals", ())):
        place, own = f"{path}.intervals[{index}]", interval.get("intervalPeriod", {})
        lengths.append((f"{place}.intervalPeriod.duration", own))
        if not own and not usual:
            yield Flaw(place, "has no intervalPeriod, and nor has the event", rule="time")
        elif index == 0 and "start" not in usual | own:
            yield Flaw(place, "has no start, and nor has the event", rule="time")
    for place, holder in lengths:
        if holder.get("duration", "").startswith("-"):
            yield Flaw(place, "is negative", rule="time")


def _descriptors(body: Json, path: str) -> Iterator[Flaw]:
    for index, each in enumerate(objects_in(body, "reportDescriptors")):
        for name in ("startInterval", "numIntervals", "frequency", "repeat"):
            if is_number(each.get(name)) and each[name] < -1:
                place = f"{path}.reportDescriptors[{index}].{name}"
                yield Flaw(place, f"is {each[name]}, and must be -1 or more", rule="reports")
    for index, each in enumerate(body.get("payloadDescriptors") or ()):
        currency = each.get("currency")
        if isinstance(currency, str) and not re.fullmatch("[A-Z]{3}", currency):
            place = f"{path}.payloadDescriptors[{index}].currency"
            yield Flaw(place, f"is {shown(currency)}, and no ISO 4217 code", rule="payloads")


def _payloads(holder: Json, path: str, known: dict[str, Shape]) -> Iterator[Flaw]:
    for index, interval in enumerate(holder.get("intervals", ())):
        payloads = interval["payloads"]
        missing = any((p["type"], p["values"]) == ("DATA_QUALITY", ["MISSING"]) for p in payloads)
        for number, payload in enumerate(payloads):
            if payload["type"] in known:
                place = f"{path}.intervals[{index}].payloads[{number}].values"
                for flaw in _values(payload, place, known[payload["type"]], missing):
                    text = f"{flaw.text} for {payload['type']}"
                    yield flaw._replace(text=text, rule="payloads")


def _values(payload: Json, path: str, shape: Shape, missing: bool) -> Iterator[Flaw]:
    name, values = payload["type"], payload["values"]
    if not values and name not in ("CURVE", "OLS"):
        yield Flaw(path, "must hold a value", waivers.MISSING_VALUE if missing else None)
    if len(values) > 1 and name not in _LISTS:
        yield Flaw(path, "must hold only one value", waivers.PACKED_VALUES)
    for index, value in enumerate(values):
        waived = name == "DISPATCH_SETPOINT_RELATIVE" and is_number(value)
        for flaw in shape(value, f"{path}[{index}]"):
            yield flaw._replace(waiver=waivers.NEGATIVE_RELATIVE if waived else None)
