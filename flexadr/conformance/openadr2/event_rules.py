"""The rules that an oadrDistributeEvent can be seen to break by itself."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise

from flexadr.conformance.openadr2.values import (
    EVENT_ID,
    INTERVALS,
    PERIOD,
    SIGNALS,
    STATUS,
    length_of,
    read_duration,
    start_of,
    unit_of,
)
from flexadr.conformance.verdict import Finding
from flexadr.conformance.xml_node import Node, quoted

Findings = Iterator[Finding]

VALUE = "signalPayload/payloadFloat/value"
DEVICE_CLASSES = frozenset(
    """Thermostat Strip_Heater Baseboard_Heater Water_Heater Pool_Pump Sauna Hot_tub
    Smart_Appliance Irrigation_Pump Managed_Commercial_and_Industrial_Loads
    Simple_Residential_On_Off_Loads Exterior_Lighting Interior_Lighting Electric_Vehicle
    Generation_Systems Load_Control_Switch Smart_Inverter EVSE RESU Energy_Management_System
    Smart_Energy_Module Storage""".split()  # noqa: SIM905
)
_POWER = ("powerReal", "powerApparent", "powerReactive")
_ENERGY = ("energyReal", "energyApparent", "energyReactive")
_NONE, _PER_KWH, _PER_KW = ("",), ("currencyPerKWh",), ("currencyPerKW",)
_ENERGY_PRICE: dict[str, tuple[str, ...]] = {
    "price": _PER_KWH,
    "priceRelative": _PER_KWH,
    "priceMultiplier": _NONE,
}
_OFFSET = ("", "temperature")  # the programme guide advises a temperature for a thermostat
_UNITS: dict[str, dict[str, tuple[str, ...]]] = {
    "SIMPLE": {"level": _NONE},
    "ELECTRICITY_PRICE": _ENERGY_PRICE,
    "ENERGY_PRICE": _ENERGY_PRICE,
    "DEMAND_CHARGE": {"price": _PER_KW, "priceRelative": _PER_KW, "priceMultiplier": _NONE},
    "BID_PRICE": {"price": ("currency", "currencyPerKWh", "currencyPerKW", "currencyPerThm")},
    "BID_LOAD": {"setpoint": _POWER},
    "BID_ENERGY": {"setpoint": _ENERGY},
    "CHARGE_STATE": {"setpoint": _ENERGY, "delta": _ENERGY, "multiplier": _NONE},
    "LOAD_DISPATCH": {"setpoint": _POWER, "delta": _POWER, "multiplier": _NONE, "level": _POWER},
    "LOAD_CONTROL": {
        "x-loadControlCapacity": _NONE,
        "x-loadControlLevelOffset": _OFFSET,
        "x-loadControlSetpoint": _OFFSET,
        "x-loadControlPercentOffset": _NONE,
    },
}
_RANGES: dict[tuple[str, str], tuple[str, Callable[[float], bool]]] = {
    ("CHARGE_STATE", "multiplier"): ("from 0 to 1", lambda value: 0 <= value <= 1),
    ("LOAD_CONTROL", "x-loadControlCapacity"): ("from 0 to 1", lambda value: 0 <= value <= 1),
    ("LOAD_CONTROL", "x-loadControlLevelOffset"): ("whole", float.is_integer),
    ("LOAD_DISPATCH", "level"): ("whole, from -10 to 10", lambda value: value in range(-10, 11)),
}


def check_distribution(message: Node, profile_a: bool) -> Findings:
    events = message.all("oadrEvent")
    if events and not message["requestID"]:
        yield message.breaks(41, "the distribution has no requestID of its own")
    yield from repeats(message.all(f"oadrEvent/{EVENT_ID}"), 70)
    stamps = message.all("oadrEvent/eiEvent/eventDescriptor/createdDateTime")
    for stamp in [] if profile_a else [s for s in stamps if s.text != stamps[0].text][:1]:
        yield stamp.breaks(115, "createdDateTime differs between the events of one message")
    yield from _check_order(events)
    for event in events:
        yield from _check_event(event, profile_a)


def repeats(nodes: list[Node], rule: int) -> Findings:
    seen = Counter[str]()
    for node in nodes:
        seen[node.text] += 1
        if seen[node.text] == 2:
            yield node.breaks(rule, f"{node.name} {quoted(node.text)} is used twice")


def check_device_classes(target: Node | None, rule: int) -> Findings:
    if target is None:
        return
    if not target.children:
        yield target.breaks(rule, f"an empty {target.name} is to be left out")
    for child in target.children:
        if child.name != "endDeviceAsset":
            yield child.breaks(rule, f"{target.name} here holds device classes, not {child.name}")
        elif child["mrid"] not in DEVICE_CLASSES and not child["mrid"].startswith("x-"):
            yield child.breaks(rule, f"{quoted(child['mrid'])} is no device class")


def check_uids(intervals: list[Node], rule: int) -> Findings:
    for index, interval in enumerate(intervals):
        if (uid := interval["uid/text"]) != str(index):
            found = f"the uid {quoted(uid)}" if uid else "no uid"
            yield interval.breaks(rule, f"interval {index} has {found}; uids count from 0")
            return


def _check_order(events: list[Node]) -> Findings:
    ranked = []
    for event in events:
        start, priority = start_of(event, PERIOD), event.number("eiEvent/eventDescriptor/priority")
        if start and event[STATUS] == "active":
            ranked.append(((0, priority if priority > 0 else math.inf, start), event))  # rule 3
        elif start and event[STATUS] in ("far", "near"):
            ranked.append(((1, 0.0, start), event))
    for (rank, _), (next_rank, event) in pairwise(ranked):
        if next_rank < rank:
            yield event.breaks(15, f"event {quoted(event[EVENT_ID])} belongs earlier in the list")


def _check_event(event: Node, profile_a: bool) -> Findings:
    signals, period = event.all(SIGNALS), event.find(PERIOD) or event
    if event[STATUS] == "near" and not read_duration(period["x-eiRampUp/duration"]):
        yield period.breaks(13, "the status is near, but the event has no ramp-up")
    if len(targets := event.all("eiEvent/eiTarget/venID")) > 1:
        yield targets[1].breaks(63, f"the target names {len(targets)} VENs")
    if profile_a and [signal["signalName"].upper() for signal in signals] != ["SIMPLE"]:
        yield event.breaks(7, "a 2.0a event has exactly one signal, named SIMPLE")
    if not profile_a and not period.find("x-eiNotification"):
        yield period.breaks(105, "x-eiNotification is missing")
    yield from repeats(event.all(f"{SIGNALS}/signalID"), 107)
    for signal in signals:
        yield from check_uids(signal.all(INTERVALS), 2)
        yield from _check_intervals(signal, period, 8, profile_a)
        yield from _check_values(signal, event[STATUS], profile_a)
        if not profile_a:
            yield from _check_kind(signal)
            yield from check_device_classes(signal.find("eiTarget"), 111)
    for baseline in event.all("eiEvent/eiEventSignals/eiEventBaseline"):
        yield from check_uids(baseline.all(INTERVALS), 101)
        yield from _check_intervals(baseline, baseline, 102, profile_a)


def _check_intervals(stream: Node, period: Node, sum_rule: int, profile_a: bool) -> Findings:
    intervals, whole = stream.all(INTERVALS), length_of(period)
    lengths = [length_of(interval) for interval in intervals]
    total_s = sum(length.total_seconds() for length in lengths if length)
    if whole and None not in lengths and total_s != whole.total_seconds():  # 0 is open: rule 47
        wrong = f"the intervals last {total_s:.0f} s in all, not {whole.total_seconds():.0f} s"
        yield stream.breaks(sum_rule, wrong)
    if profile_a:
        return
    faults = [
        (102, "no duration", [each for each in intervals if not each.find("duration")]),
        (103, "a dtstart", [each for each in intervals if each.find("dtstart")]),
        (100, "other than one payloadFloat", [each for each in intervals if not _plain(each)]),
    ]
    for rule, what, faulty in faults:
        if faulty:
            yield faulty[0].breaks(rule, f"{len(faulty)} of {len(intervals)} intervals have {what}")


def _plain(interval: Node) -> bool:
    return len(interval.all("signalPayload")) == len(interval.all(VALUE)) == 1


def _check_values(signal: Node, status: str, profile_a: bool) -> Findings:
    intervals = [each for each in signal.all(INTERVALS) if each.find(VALUE)]
    name, current = signal["signalName"].upper(), signal.find("currentValue")
    if name == "SIMPLE":
        for each in [each for each in intervals if each.number(VALUE) not in (0, 1, 2, 3)][:1]:
            yield each.breaks(9, f"SIMPLE is 0, 1, 2 or 3, not {quoted(each[VALUE])}")
    if current is None:
        if profile_a:
            yield signal.breaks(113, "a 2.0a signal needs a currentValue")
        return
    now = current.number("payloadFloat/value")
    if status != "active" and name == "SIMPLE" and now != 0:
        yield current.breaks(14, f"currentValue is {now:g}, not 0, while the event is not active")
    values = (each.number(VALUE) for each in intervals)
    if status == "active" and not any(math.isclose(now, each, rel_tol=1e-6) for each in values):
        yield current.breaks(29, f"currentValue {now:g} is the value of no interval")


def _check_kind(signal: Node) -> Findings:
    name, kind, unit = signal["signalName"], signal["signalType"], unit_of(signal)
    name = "SIMPLE" if name == "simple" else name
    if name not in _UNITS:
        return
    if kind not in _UNITS[name]:
        types = " or ".join(_UNITS[name])
        rule = 116 if name == "SIMPLE" else 104
        yield signal.breaks(rule, f"{name} has the type {types}, not {quoted(kind)}")
        return
    units = _UNITS[name][kind]
    new_currency = unit == "customUnit" and units[0].startswith("currency")  # the list is of 2010
    if unit not in units and not new_currency:
        wanted = " or ".join(each or "no unit" for each in units)
        yield signal.breaks(104, f"{name} of type {kind} takes {wanted}; it has {unit or 'none'}")
    if (name, kind) in _RANGES:
        wording, admits = _RANGES[name, kind]
        for each in [i for i in signal.all(INTERVALS) if not admits(i.number(VALUE))][:1]:
            yield each.breaks(104, f"a {kind} of {name} is {wording}, not {quoted(each[VALUE])}")
