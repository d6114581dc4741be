"""What the VTN knows about its sites and events, in no protocol's words."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum

from flexadr.core.event import Event, EventStatus, Opt
from flexadr.core.opt import ResourceOpt
from flexadr.core.reading import Point, Reading
from flexadr.portfolio.share import Share, SiteDelivery

SUSPENDED = "suspended by the operator"


class Signatures(StrEnum):
    """Whether a VEN must sign. By default it must if the server demands it, or if it offered to."""

    DEFAULT = "default"
    REQUIRED = "required"
    OFF = "off"


@dataclass(frozen=True, slots=True)
class Access:
    """What the operator knows a VEN by, besides its secret: certificates, and a bare JID.

    A `suspended` VEN is neither heard nor sent anything, whatever it proves.
    """

    fingerprints: tuple[str, ...] = ()
    signatures: Signatures = Signatures.DEFAULT
    jid: str = ""
    suspended: bool = False

    @property
    def marks(self) -> tuple[str, ...]:
        """Each belongs to one VEN alone."""
        return (*self.fingerprints, self.jid) if self.jid else self.fingerprints


@dataclass(frozen=True, slots=True)
class Link:
    """How a VEN has connected. It polls unless it has an `address`.

    `known_as` is the venID of one that has no registration to learn its own from.
    """

    address: str = ""
    signs: bool = False
    known_as: str = ""


@dataclass(frozen=True, slots=True)
class EnrolledVen:
    """A site that may connect. `registration_id` and `protocol` are "" until it has."""

    key: int
    id: str
    name: str
    client_id: str
    secret_hash: str = field(repr=False)
    enrolled_at: datetime
    protocol: str = ""
    registration_id: str = ""
    removed: bool = False
    access: Access = Access()
    link: Link = Link()


@dataclass(frozen=True, slots=True)
class Credentials:
    """What a new site is told. The secret is not kept, so it cannot be shown again."""

    name: str
    ven_id: str
    client_id: str
    client_secret: str = field(repr=False)


@dataclass(frozen=True, slots=True)
class VenDetails:
    ven: EnrolledVen
    groups: list[str]
    programmes: list[str]
    points: list[Point]


@dataclass(frozen=True, slots=True)
class Group:
    name: str
    vens: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Programme:
    """Its events carry its market context, and its prices are in its currency.

    With a `template`, they must keep to that, in the local time of `timezone`.
    """

    name: str
    market_context: str = ""
    currency: str = ""
    vens: tuple[str, ...] = ()
    template: str = ""
    timezone: str = ""


@dataclass(frozen=True, slots=True)
class Audience:
    """The named VENs and the groups' members; with a programme, only those who belong to it.

    A programme alone stands for all its members. An event that goes `by_targets` was written over
    OpenADR 3, whose grants decide who gets it; its programme only gives it terms.
    """

    vens: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    programme: str = ""
    by_targets: bool = False

    def __bool__(self) -> bool:
        return bool(self.vens or self.groups or self.programme)


@dataclass(frozen=True, slots=True)
class StoredEvent:
    """A flexibility event holds the whole amount as a dispatch; its sites each get their own."""

    event: Event
    audience: Audience
    is_flexibility: bool = False
    left_out: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Recipient:
    """One VEN's side of an event.

    `own_event` is set where it gets other values than the rest. `opt_is_firm` marks an opt that was
    sent apart from an answer, which answers no longer change (rule 206).
    """

    event_id: str
    ven_id: str
    own_event: Event | None = None
    share: Share | None = None
    opt: Opt | None = None
    opt_is_firm: bool = False
    answered_version: int | None = None
    withdrawn: bool = False

    @property
    def is_in(self) -> bool:
        """It has an event of its own that neither side has given up."""
        own = self.own_event
        return own is not None and not own.cancelled and self.opt is not Opt.OUT


@dataclass(frozen=True, slots=True)
class Answer:
    event_id: str
    version: int
    opt: Opt
    firm: bool = False


@dataclass(frozen=True, slots=True)
class Delivery:
    """A flexibility event's energy, positive in the direction asked.

    `shared_kwh` is the part of the request that sites now hold. `measured_kwh` and `coverage` are
    as for each site. `left_out` gives the reason for each site that was not asked at the outset.
    """

    requested_kwh: float
    shared_kwh: float
    confirmed_kwh: float
    measured_kwh: float | None
    coverage: float
    sites: dict[str, SiteDelivery]
    left_out: dict[str, str]


@dataclass(frozen=True, slots=True)
class EventDetails:
    """VENs go by name. `awaiting` holds those that have yet to answer the latest version.

    `undeliverable` says why a VEN's protocol cannot carry the event.
    """

    event: Event
    status: EventStatus
    audience: Audience
    responses: dict[str, Opt]
    awaiting: list[str]
    delivery: Delivery | None = None
    resource_opts: dict[str, list[ResourceOpt]] = field(default_factory=dict)
    undeliverable: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class ReadingPage:
    """`next` is the cursor for the following page, or "" after the last."""

    readings: list[Reading]
    next: str


_CANCELLATION_LISTED = timedelta(days=7)


def listed_until(event: Event) -> datetime | None:
    """When VENs need no longer hear of the event (rules 52 and 66); None for never."""
    limits = [event.end + event.randomise_start] if event.end else []
    if event.cancelled and event.modified_at:
        limits.append(event.modified_at + _CANCELLATION_LISTED)
    return min(limits, default=None)
