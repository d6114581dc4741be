"""What the operator sends."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    StrictBool,
    StrictFloat,
    WithJsonSchema,
    model_validator,
)

from flexadr.core.errors import InputError
from flexadr.core.event import Event, EventBaseline
from flexadr.core.signal import MAX_INTERVALS, SIGNAL_RULES, Interval, Signal, SignalKind
from flexadr.core.times import MAX_DURATION, MINUTE, floor_time, parse_duration, parse_time
from flexadr.vtn.errors import FieldError
from flexadr.vtn.records import Access, Audience, Signatures
from flexadr.vtn.services.membership import check_currency
from flexadr.vtn.services.revision import MAX_SIGNALS

MAX_NAMES = 10_000
MAX_PAGE = 10_000


def _text(value: object, example: str) -> str:
    if not isinstance(value, str) or len(value) > 64:
        raise InputError(f"must be short text such as {example}")
    return value


def _time(value: object) -> datetime:
    return parse_time(_text(value, "2026-03-05T17:00+01:00"))


def _signed_duration(text: str) -> timedelta:
    return -parse_duration(text[1:]) if text.startswith("-") else parse_duration(text)


def _spelled(description: str) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "description": description})


Time = Annotated[datetime, PlainValidator(_time), _spelled("ISO 8601, with a UTC offset")]
Start = Annotated[
    datetime | Literal["now"],
    PlainValidator(lambda value: value if value == "now" else _time(value)),
    _spelled("ISO 8601, with a UTC offset, or `now`"),
]
Duration = Annotated[
    timedelta,
    PlainValidator(lambda value: parse_duration(_text(value, "15m"))),
    _spelled("Such as 30s, 15m, 1h30m, 2d or PT15M"),
]
SignedDuration = Annotated[
    timedelta,
    PlainValidator(lambda value: _signed_duration(_text(value, "15m"))),
    _spelled("Such as 15m; a negative one lies inside the event"),
]
Word = Annotated[str, Field(max_length=1024)]
Names = Annotated[tuple[Word, ...], Field(max_length=MAX_NAMES)]
Targets = Annotated[tuple[Word, ...], Field(max_length=1000)]
Priority = Annotated[int, Field(ge=0, lt=2**32, strict=True, description="1 is highest, 0 none")]


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Page(Request):
    after: Word = Field("", description="The `next` of the page before")
    limit: int = Field(1000, ge=1, le=MAX_PAGE)


class VenQuery(Page):
    search: Word = Field("", description="Words that are each in the name; or a whole id")
    state: Literal["", "online", "offline", "unregistered", "suspended"] = ""


class ReadingQuery(Page):
    point: Word = ""
    start: Time | None = None
    end: Time | None = None


class AccessFields(Request):
    fingerprints: Targets | None = Field(None, description="Of the certificates that it may use")
    signatures: Signatures | None = None
    jid: Word | None = Field(None, description="Its XMPP address")


class NewVen(AccessFields):
    name: Word
    ven_id: Word = Field("", description="For a VEN whose id is preset; otherwise one is made")
    client_id: Word = Field("", description="As an outside issuer of tokens knows it")

    @property
    def access(self) -> Access:
        return Access(
            self.fingerprints or (), self.signatures or Signatures.DEFAULT, self.jid or ""
        )


class VenNames(Request):
    names: Annotated[tuple[Word, ...], Field(min_length=1, max_length=MAX_NAMES)]


class NewGroup(Request):
    name: Word
    vens: Names = ()


class NewProgramme(NewGroup):
    market_context: Word = Field("", description="A URI; otherwise one is made from the name")
    currency: Word = Field("", description="An ISO 4217 code")
    template: Word = Field("", description="A preset that its events must keep to")
    timezone: Word = Field("", description="Of the template's hours and days; default UTC")


class MemberChange(Request):
    add: Names = ()
    remove: Names = ()


class NewSignal(Request):
    """Give `step` or `durations`. In an open-ended event the last value has no duration."""

    kind: SignalKind
    values: list[StrictFloat] = Field(min_length=1, max_length=MAX_INTERVALS)
    step: Duration | None = Field(None, description="How long each value lasts")
    durations: list[Duration] | None = Field(None, max_length=MAX_INTERVALS)
    unit: Word = Field("", description="If not the kind's usual one: kW, kWh, or money per either")
    name: Word = Field("", description="Of a custom signal; starts with x-")
    device_classes: tuple[Word, ...] = Field((), max_length=32)

    def signal(self, open_ended: bool, currency: str) -> Signal:
        timed = len(self.values) - open_ended
        if self.step is not None and self.durations is not None:
            raise InputError("give `step` or `durations`, not both")
        durations: list[timedelta | None] = list(self.durations or [])
        if self.step is not None:
            durations = [self.step] * timed
        if sum(each.total_seconds() for each in durations if each) > MAX_DURATION.total_seconds():
            raise InputError(f"a signal lasts at most {MAX_DURATION.days} days")
        if len(durations) != timed:
            raise InputError(f"needs a `step`, or {timed} `durations`")
        if bool(self.name) != (self.kind is SignalKind.CUSTOM):
            raise InputError("a custom signal needs a name, and no other kind takes one")
        rule = SIGNAL_RULES[self.kind]
        unit = self.unit or rule.unit
        if rule.is_money and unit.startswith("/"):
            unit = currency + unit
        intervals = tuple(map(Interval, [*durations, None], self.values))
        return Signal(self.kind, intervals, unit, self.name, self.device_classes)


class NewBaseline(Request):
    """The load that the event is measured against: the total of `resource_ids`, or the site's."""

    values: list[StrictFloat] = Field(min_length=1, max_length=MAX_INTERVALS)
    step: Duration
    start: Time | None = Field(None, description="Default: the event's")
    unit: Word = "kW"
    name: Word = ""
    resource_ids: Targets = ()

    def baseline(self, event_start: datetime) -> EventBaseline:
        intervals = tuple(Interval(self.step, value) for value in self.values)
        start = self.start or event_start
        try:
            return EventBaseline(start, intervals, self.unit, self.name, self.resource_ids)
        except InputError as error:
            raise FieldError("baseline", str(error)) from None


class EventChange(Request):
    """What is left out stays as it is."""

    start: Start | None = None
    signals: list[NewSignal] | None = Field(None, min_length=1, max_length=MAX_SIGNALS)
    open_ended: StrictBool = Field(False, description="The last values hold until it is cancelled")
    currency: Word = Field("", description="Of the prices, as an ISO 4217 code")
    priority: Priority | None = None
    randomise_start: Duration | None = None
    ramp_up: SignedDuration | None = None
    recovery: SignedDuration | None = None
    notice: Duration | None = Field(None, description="How long before the start sites should know")
    comment: Word | None = None
    resource_ids: Targets | None = Field(None, description="Only these of each site's resources")
    group_ids: Targets | None = Field(None, description="Sent as the target's groupIDs")
    party_ids: Targets | None = Field(None, description="Sent as the target's partyIDs")
    baseline: NewBaseline | None = None

    @model_validator(mode="after")
    def _signals_come_with_their_options(self) -> Self:
        if self.signals is None and (self.open_ended or self.currency):
            raise InputError("`open_ended` and `currency` apply to `signals`, so send those too")
        return self

    def changes(self, now: datetime, start: datetime) -> dict[str, Any]:
        """The fields of `Event` that were given. `start` is the event's so far."""
        plain = (
            "start",
            "priority",
            "randomise_start",
            "ramp_up",
            "recovery",
            "notice",
            "comment",
            "resource_ids",
            "group_ids",
            "party_ids",
        )
        given = {name: getattr(self, name) for name in plain if getattr(self, name) is not None}
        if self.start == "now":
            given["start"] = now.replace(microsecond=0)
        if self.baseline:
            given["baseline"] = self.baseline.baseline(given.get("start", start))
        check_currency(self.currency)
        for number, each in enumerate(self.signals or ()):
            try:
                signal = each.signal(self.open_ended, self.currency)
            except InputError as error:
                raise FieldError(f"signals.{number}", str(error)) from None
            given["signals"] = (*given.get("signals", ()), signal)
        if len({signal.duration for signal in given.get("signals", ())}) > 1:  # rule 8
            raise FieldError("signals", "they must all last equally long")
        return given

    def applied_to(self, event: Event, now: datetime) -> Event:
        return replace(event, **self.changes(now, event.start))


class Aimed(Request):
    id: Word = Field("", description="Your own id for the event, which makes a retry safe")
    vens: Names = ()
    groups: Annotated[tuple[Word, ...], Field(max_length=1000)] = ()
    programme: Word = ""

    @property
    def audience(self) -> Audience:
        return Audience(self.vens, self.groups, self.programme)


class NewEvent(Aimed, EventChange):
    """For the named VENs and the groups' members, or for a programme's."""

    start: Start
    signals: list[NewSignal] = Field(min_length=1, max_length=MAX_SIGNALS)
    market_context: Word = ""
    test: StrictBool = False
    response_required: StrictBool = True

    @property
    def given(self) -> list[str]:
        """The fields that a programme's template does not fill in."""
        return [name for name in self.model_fields_set if getattr(self, name) is not None]

    def draft(self, now: datetime) -> Event:
        return Event(
            self.id,
            market_context=self.market_context,
            test=self.test,
            response_required=self.response_required,
            **self.changes(now, now),
        )


class FlexibilityRequest(Aimed):
    """Without VENs, groups or a programme, every site is considered."""

    power_kw: StrictFloat = Field(description="Negative is less consumption")
    start: Start
    duration: Duration

    def start_at(self, now: datetime) -> datetime:
        return floor_time(now, MINUTE) + MINUTE if self.start == "now" else self.start
