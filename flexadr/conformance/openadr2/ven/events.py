"""The events that the played VTN sends. Each is a test event, a day or more ahead."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.values import spell_duration
from flexadr.conformance.openadr2.writing import Outgoing, tag, text
from flexadr.core.times import DAY, HOUR, MINUTE, floor_time

PER_KWH = (
    "<oadr:currencyPerKWh><oadr:itemDescription>currencyPerKWh</oadr:itemDescription>"
    "<oadr:itemUnits>USD</oadr:itemUnits><scale:siScaleCode>none</scale:siScaleCode>"
    "</oadr:currencyPerKWh>"
)


@dataclass(frozen=True)
class Signal:
    """`unit` and `target` are XML."""

    name: str = "SIMPLE"
    kind: str = "level"
    values: tuple[float, ...] = (1,)
    unit: str = ""
    target: str = ""


@dataclass(frozen=True)
class Event:
    """`target` is XML, and None stands for the VEN under test. A `length` of zero is open-ended."""

    id: str = field(default_factory=lambda: w.new_id("event"))
    version: int = 0
    status: str = "far"
    signals: tuple[Signal, ...] = (Signal(),)
    length: timedelta = HOUR
    target: str | None = None
    answer: str = "always"
    with_options: bool = False


@dataclass(frozen=True)
class Addressing:
    vtn_id: str
    ven_id: str
    context: str
    began: datetime
    profile_a: bool = False

    @property
    def start(self) -> datetime:
        return floor_time(self.began, HOUR) + DAY + HOUR


def distribution(events: Sequence[Event], to: Addressing, now: datetime) -> Outgoing:
    """Without the eiResponse, which depends on how it is delivered."""
    listed = "".join(_event(event, to, now) for event in events)
    return Outgoing("oadrDistributeEvent", w.REQUEST + text("ei:vtnID", to.vtn_id) + listed)


def _event(event: Event, to: Addressing, now: datetime) -> str:
    descriptor = tag(
        "ei:eventDescriptor",
        w.event_version(event.id, event.version),
        text("ei:priority", 2) if event.with_options else "",
        tag("ei:eiMarketContext", text("emix:marketContext", to.context)),
        w.created(now),
        text("ei:eventStatus", event.status),
        text("ei:testEvent", "true"),
        text("ei:vtnComment", "A conformance test") if event.with_options else "",
    )
    timing = [w.length("ei:x-eiNotification", DAY)]
    if event.with_options:
        window = text("xcal:startafter", spell_duration(5 * MINUTE))
        timing.insert(0, tag("xcal:tolerance", tag("xcal:tolerate", window)))
        timing += [w.length(name, 10 * MINUTE) for name in ("ei:x-eiRampUp", "ei:x-eiRecovery")]
    signals = [_signal(each, index, event.length) for index, each in enumerate(event.signals)]
    if event.with_options and not to.profile_a:
        signals.append(_baseline(to.start - DAY))
    body = tag(
        "ei:eiEvent",
        descriptor,
        tag("ei:eiActivePeriod", w.period(to.start, event.length, *timing), tag("xcal:components")),
        tag("ei:eiEventSignals", *signals),
        tag("ei:eiTarget", w.ven(to.ven_id) if event.target is None else event.target),
    )
    return tag("oadr:oadrEvent", body, text("oadr:oadrResponseRequired", event.answer))


def _intervals(values: Sequence[float], whole: timedelta) -> str:
    intervals = (
        tag(
            "ei:interval",
            w.length("xcal:duration", whole / len(values)),
            tag("xcal:uid", text("xcal:text", uid)),
            tag("ei:signalPayload", w.number(value)),
        )
        for uid, value in enumerate(values)
    )
    return tag("strm:intervals", *intervals)


def _signal(signal: Signal, index: int, whole: timedelta) -> str:
    return tag(
        "ei:eiEventSignal",
        _intervals(signal.values, whole),
        tag("ei:eiTarget", signal.target) if signal.target else "",
        text("ei:signalName", signal.name),
        text("ei:signalType", signal.kind),
        text("ei:signalID", f"signal-{index}"),
        signal.unit,
        tag("ei:currentValue", w.number(0)),
    )


def _baseline(start: datetime) -> str:
    return tag(
        "ei:eiEventBaseline",
        w.starting(start),
        w.length("xcal:duration", HOUR),
        _intervals((10, 12), HOUR),
        text("ei:baselineID", "baseline"),
        text("ei:baselineName", "made up"),
        w.KILOWATTS,
    )
