"""What the operator gets back."""

from dataclasses import asdict
from datetime import datetime, timedelta
from typing import Self

from pydantic import BaseModel, Field

from flexadr.core.event import Event, EventBaseline, EventStatus, Opt
from flexadr.core.opt import ResourceOpt
from flexadr.core.reading import Point, PointKind, Reading
from flexadr.core.signal import Signal, SignalKind
from flexadr.core.times import format_duration
from flexadr.portfolio.share import SiteDelivery
from flexadr.vtn.records import EnrolledVen, EventDetails, Signatures


class Error(BaseModel):
    error: str
    field: str | None = Field(None, description="The request's field that is at fault")


class VenSummary(BaseModel):
    name: str
    ven_id: str
    client_id: str
    registered: bool
    suspended: bool
    protocol: str | None
    enrolled_at: datetime
    last_seen: datetime | None = Field(description="Null if not since the server started")

    @classmethod
    def of(cls, ven: EnrolledVen, last_seen: datetime | None, **more: object) -> Self:
        return cls(
            name=ven.name,
            ven_id=ven.id,
            client_id=ven.client_id,
            registered=bool(ven.registration_id),
            suspended=ven.access.suspended,
            protocol=ven.protocol or None,
            enrolled_at=ven.enrolled_at,
            last_seen=last_seen,
            **more,
        )


class PointView(BaseModel):
    name: str
    kind: PointKind
    unit: str
    period: str
    resource: str

    @classmethod
    def of(cls, point: Point) -> Self:
        return cls(**asdict(point) | {"period": format_duration(point.period)})


class VenView(VenSummary):
    groups: list[str]
    programmes: list[str]
    points: list[PointView]
    fingerprints: tuple[str, ...]
    signatures: Signatures
    signs: bool = Field(description="Whether its messages are now refused unless signed")
    jid: str
    push_address: str = Field(description="Empty if it polls")
    push_fault: str = Field(description="Why the last push failed, while one is waiting")
    asked_to: list[str] = Field(description="`reregister` or `unregister`, until it has")


class VenList(BaseModel):
    items: list[VenSummary]
    next: str | None


class ReadingView(BaseModel):
    time: datetime
    point: str
    value: float | None = Field(description="Null where the site marked it as missing")
    unit: str
    duration_s: float | None = Field(description="Null for a value at an instant")

    @classmethod
    def of(cls, reading: Reading) -> Self:
        return cls(
            time=reading.time,
            point=reading.point,
            value=reading.value,
            unit=reading.unit,
            duration_s=reading.duration.total_seconds() if reading.duration else None,
        )


class ReadingList(BaseModel):
    items: list[ReadingView]
    next: str | None


class SignalView(BaseModel):
    kind: SignalKind
    values: list[float]
    durations: list[str] = Field(description="One fewer than the values, if open-ended")
    unit: str
    name: str
    device_classes: tuple[str, ...]

    @classmethod
    def of(cls, signal: Signal) -> Self:
        return cls(
            kind=signal.kind,
            values=[each.value for each in signal.intervals],
            durations=[
                format_duration(each.duration) for each in signal.intervals if each.duration
            ],
            unit=signal.unit,
            name=signal.name,
            device_classes=signal.device_classes,
        )


class BaselineView(BaseModel):
    start: datetime
    values: list[float]
    durations: list[str]
    unit: str
    name: str
    resource_ids: tuple[str, ...]

    @classmethod
    def of(cls, baseline: EventBaseline) -> Self:
        return cls(
            start=baseline.start,
            values=[each.value for each in baseline.intervals],
            durations=[_signed(each.duration or timedelta(0)) for each in baseline.intervals],
            unit=baseline.unit,
            name=baseline.name,
            resource_ids=baseline.resource_ids,
        )


def _signed(duration: timedelta) -> str:
    return "-" * (duration < timedelta(0)) + format_duration(abs(duration))


class EventSummary(BaseModel):
    event_id: str
    kind: str = Field(description="`flexibility`, or the kinds of its signals joined by +")
    status: EventStatus
    version: int
    start: datetime
    end: datetime | None
    test: bool

    @classmethod
    def of(cls, event: Event, status: EventStatus, is_flexibility: bool, **more: object) -> Self:
        return cls(
            event_id=event.id,
            kind="flexibility" if is_flexibility else "+".join(each.key for each in event.signals),
            status=status,
            version=event.version,
            start=event.start,
            end=event.end,
            test=event.test,
            **more,
        )


class EventList(BaseModel):
    items: list[EventSummary]
    next: str | None


class EventView(EventSummary):
    """The keys from `requested_kwh` on are null but for a flexibility event."""

    signals: list[SignalView]
    vens: tuple[str, ...]
    groups: tuple[str, ...]
    programme: str
    market_context: str
    priority: int
    randomise_start: str
    ramp_up: str
    recovery: str
    response_required: bool
    comment: str
    notice: str
    resource_ids: tuple[str, ...]
    group_ids: tuple[str, ...]
    party_ids: tuple[str, ...]
    baseline: BaselineView | None
    resource_opts: dict[str, list[ResourceOpt]] = Field(description="For a part of a site")
    undeliverable: dict[str, str] = Field(description="Why a VEN's protocol cannot carry it")
    responses: dict[str, Opt] = Field(description="Each VEN's latest opt, by name")
    awaiting: list[str] = Field(description="The VENs that have yet to answer the latest version")
    requested_kwh: float | None = Field(None, description="Positive in the direction asked")
    shared_kwh: float | None = Field(None, description="The part that sites now hold")
    confirmed_kwh: float | None = Field(None, description="The part that they opted in to")
    measured_kwh: float | None = Field(None, description="Nominated baseline against the meter")
    coverage: float | None = Field(None, description="The metered fraction of what was confirmed")
    sites: dict[str, SiteDelivery] | None = None
    left_out: dict[str, str] | None = Field(None, description="Why a site was not asked")

    @classmethod
    def in_full(cls, details: EventDetails) -> Self:
        event = details.event
        return cls.of(
            event,
            details.status,
            details.delivery is not None,
            signals=[SignalView.of(signal) for signal in event.signals],
            market_context=event.market_context,
            priority=event.priority,
            randomise_start=format_duration(event.randomise_start),
            ramp_up=_signed(event.ramp_up),
            recovery=_signed(event.recovery),
            response_required=event.response_required,
            comment=event.comment,
            notice=_signed(event.notice),
            resource_ids=event.resource_ids,
            group_ids=event.group_ids,
            party_ids=event.party_ids,
            baseline=BaselineView.of(event.baseline) if event.baseline else None,
            resource_opts=details.resource_opts,
            undeliverable=details.undeliverable,
            responses=details.responses,
            awaiting=details.awaiting,
            **asdict(details.audience),
            **(asdict(details.delivery) if details.delivery else {}),
        )
