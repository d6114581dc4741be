"""The pieces that 2.0b messages are made of, as the schema has them.

Empty equals absent (rule 46): optional text is "" and a repeated element is () when not sent.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple, TypeAlias, TypeVar, dataclass_transform

from flexadr.core.event import Opt

T = TypeVar("T")


@dataclass_transform(frozen_default=True, kw_only_default=True)
def record(cls: type[T]) -> type[T]:
    """A frozen dataclass whose fields are given by name."""
    return dataclass(frozen=True, slots=True, kw_only=True)(cls)


@record
class Result:
    """eiResponse: the verdict on the request whose ID it echoes."""

    code: int = 200
    description: str = ""
    request_id: str = ""

    @property
    def ok(self) -> bool:
        return 200 <= self.code < 300


@record
class Foreign:
    """An element of another standard (a Green Button feed, a GML area), kept as canonical XML."""

    xml: str


@record
class TransportInterface:
    receipt: str
    delivery: str


@record
class Target:
    """Whom something concerns. The criteria are alternatives (rule 22)."""

    aggregated_pnodes: tuple[str, ...] = ()
    device_classes: tuple[str, ...] = ()  # endDeviceAsset
    meters: tuple[str, ...] = ()
    pnodes: tuple[str, ...] = ()
    service_areas: tuple[Foreign, ...] = ()
    delivery_points: tuple[str, ...] = ()
    service_locations: tuple[Foreign, ...] = ()
    transport_interfaces: tuple[TransportInterface, ...] = ()
    group_ids: tuple[str, ...] = ()
    group_names: tuple[str, ...] = ()
    resource_ids: tuple[str, ...] = ()
    ven_ids: tuple[str, ...] = ()
    party_ids: tuple[str, ...] = ()


@record
class PowerAttributes:
    """The numbers are decimals, kept as written."""

    hertz: str
    voltage: str
    ac: bool


@record
class Unit:
    """itemBase. `element` is the name that it goes by, such as `power:powerReal`."""

    element: str
    description: str
    symbol: str
    scale: str = ""
    power: PowerAttributes | None = None
    pulse_factor: float | None = None


@record
class Period:
    """xcal:properties. A duration of zero has no end (rules 47, 210 and 325)."""

    start: datetime
    duration: timedelta
    start_after: timedelta | None = None
    notification: timedelta | None = None
    ramp_up: timedelta | None = None
    recovery: timedelta | None = None


@record
class ControlLevel:
    current: float
    minimum: float | None = None
    maximum: float | None = None
    normal: float | None = None


@record
class ResourceState:
    online: bool
    manual_override: bool
    capacity: ControlLevel | None = None
    level_offset: ControlLevel | None = None
    percent_offset: ControlLevel | None = None
    set_point: ControlLevel | None = None


# These two come by the thousand, and a tuple is made three times as fast as a frozen dataclass.
class ReportValue(NamedTuple):
    r_id: str
    value: float | ResourceState
    quality: str = ""
    confidence: int | None = None
    accuracy: float | None = None


Payload: TypeAlias = float | ResourceState | ReportValue | Foreign


class StreamInterval(NamedTuple):
    """A signal's interval holds one float; a report's holds a `ReportValue` for each point."""

    payloads: tuple[Payload, ...]
    start: datetime | None = None
    duration: timedelta | None = None
    uid: str = ""


@record
class EventSignal:
    name: str
    type: str
    signal_id: str
    intervals: tuple[StreamInterval, ...]
    unit: Unit | Foreign | None = None
    target: Target | None = None
    current_value: float | None = None


@record
class EventBaseline:
    start: datetime
    duration: timedelta
    intervals: tuple[StreamInterval, ...]
    baseline_id: str
    name: str
    resource_ids: tuple[str, ...] = ()
    unit: Unit | Foreign | None = None


@record
class WireEvent:
    """oadrEvent."""

    event_id: str
    modification_number: int
    market_context: str
    created_at: datetime
    status: str
    period: Period
    signals: tuple[EventSignal, ...]
    target: Target = Target()
    response_required: bool = True
    modified_at: datetime | None = None
    modification_reason: str = ""
    priority: int | None = None
    test_event: str = ""
    comment: str = ""
    baseline: EventBaseline | None = None


@record
class EventResponse:
    event_id: str
    modification_number: int
    opt: Opt
    code: int = 200
    description: str = ""
    request_id: str = ""


@record
class SamplingRate:
    min_period: timedelta
    max_period: timedelta
    on_change: bool = False


@record
class ReportDescription:
    r_id: str
    report_type: str
    reading_type: str
    unit: Unit | Foreign | None = None
    subject: Target | None = None
    source: Target | None = None
    market_context: str = ""
    sampling: SamplingRate | None = None


@record
class Report:
    """oadrReport: metadata has `descriptions` and data has `intervals`."""

    specifier_id: str
    created_at: datetime
    report_request_id: str = "0"
    name: str = ""
    start: datetime | None = None
    duration: timedelta | None = None
    intervals: tuple[StreamInterval, ...] = ()
    descriptions: tuple[ReportDescription, ...] = ()
    report_id: str = ""


@record
class RequestedPoint:
    """specifierPayload."""

    r_id: str
    reading_type: str = "x-notApplicable"  # rule 338
    unit: Unit | Foreign | None = None


@record
class ReportRequest:
    """A `report_back` of zero asks for one report, at once (rule 324)."""

    report_request_id: str
    specifier_id: str
    granularity: timedelta
    report_back: timedelta
    points: tuple[RequestedPoint, ...]
    period: Period | None = None


@record
class Profile:
    name: str = "2.0b"
    transports: tuple[str, ...] = ("simpleHttp",)


@record
class Info:
    key: str
    value: str


@record
class NamedInfo:
    """What a VTN tells about one service or one extension."""

    name: str
    info: tuple[Info, ...] = ()
