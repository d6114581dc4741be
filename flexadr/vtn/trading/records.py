"""What the VTN keeps for trading. Power on the wire is in watts by ISP number."""

from datetime import date, datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from flexadr.core.errors import InputError
from flexadr.core.times import MINUTE
from flexadr.profiles.uftp.market import Market
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.settlement import Terms
from flexadr.profiles.uftp.signing import parse_address, parse_domain


def _meter(text: str) -> str:
    digits = text.strip().upper().removeprefix("E")
    if text and not (digits.isascii() and digits.isdigit() and len(digits) in (16, 18)):
        raise InputError("a meter's EAN is 16 or 18 digits, with or without an E in front")
    return text and f"E{digits}"


Text = Annotated[str, Field(max_length=1024)]
Domain = Annotated[Text, AfterValidator(parse_domain)]
Address = Annotated[Text, AfterValidator(parse_address)]
AddressOrNone = Annotated[Text, AfterValidator(lambda text: text and parse_address(text))]
Meter = Annotated[Text, AfterValidator(_meter)]
Amount = Annotated[Decimal, Field(ge=0, le=10**9)]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Party(Record):
    """The aggregator itself. `resolver` is a validating DNS resolver; "" is the system's."""

    domain: Domain
    time_zone: Text = "Europe/Amsterdam"
    isp_minutes: int = Field(15, ge=1, le=60)
    currency: Text = "EUR"
    resolver: Text = ""
    public_key: str = ""
    published_key: str = ""

    @property
    def market(self) -> Market:
        return Market(self.time_zone, self.isp_minutes * MINUTE, self.currency)


class PeerEntry(Record):
    """One without keys and URL is looked up in DNS. With a `token_url`, posts use OAuth2."""

    domain: Domain
    role: Role
    public_keys: tuple[Text, ...] = Field((), max_length=2)
    url: Text = ""
    version: Literal["3.0.0", "3.1.0"] = "3.1.0"
    barred: bool = False
    token_url: Text = ""
    client_id: Text = ""
    scope: Text = ""

    @property
    def name(self) -> str:
        return peer_name(self.domain, self.role)


def peer_name(domain: str, role: Role = Role.DSO) -> str:
    return f"{role}:{domain}"


class CongestionPoint(Record):
    """`contract` applies where a message names none.

    Sites without a meter of their own are metered together under the EAN `meter`. They are
    paid by the terms of `programme`.
    """

    address: Address
    dso: Domain
    contract: Text = ""
    meter: Meter = ""
    programme: Text = ""
    mutex_offers: bool = False
    prognoses: bool = True


class Contract(Record):
    """What is agreed outside the protocol. `price_per_kwh` replaces our own pricing.

    With a `baseline_reference`, offers name that in place of a prognosis, and it means `baseline`.
    """

    id: Text = ""
    dso: Domain
    power: Literal["change", "cap"] = "change"
    price_per_kwh: Amount | None = None
    penalty_per_mw: Amount = Decimal(0)
    pay_for: Literal["delivered", "ordered"] = "delivered"
    tolerance_kw: float = Field(0.01, ge=0, le=1e6)
    tolerance_money: Amount = Decimal("0.01")
    baseline_reference: Text = ""
    baseline: Literal["forecast", "like-days", "meter-before"] = "forecast"

    @model_validator(mode="after")
    def _baseline_has_a_name(self) -> Self:
        if self.baseline != "forecast" and not self.baseline_reference:
            raise ValueError("that baseline needs the baseline_reference by which messages name it")
        return self

    @property
    def name(self) -> str:
        return f"{self.dso}:{self.id}"

    @property
    def terms(self) -> Terms:
        return Terms(self.penalty_per_mw, self.pay_for, self.power == "cap")


class OfferRules(Record):
    """For one point, or ("") for all that have none of their own.

    `margin` is added to the sites' costs, and `safety_margin` is the least share of their power
    that is held back. `min_activation` is the smallest part of an option that may be ordered.
    With `spread`, all sites that can help take a part, instead of the cheapest. With `both_ways`,
    free sites move against an order that the point's other load would outdo by itself.
    """

    point: AddressOrNone = ""
    margin: float = Field(0.2, ge=0, le=100)
    min_price_per_kwh: Amount = Decimal(0)
    max_kw: float | None = Field(None, gt=0, le=1e9)
    safety_margin: float = Field(0.15, ge=0, le=0.95)
    min_activation: Decimal = Field(Decimal("0.10"), gt=0, le=1, decimal_places=2)
    spread: bool = False
    both_ways: bool = True


class TradeStatus(StrEnum):
    RESERVED = "reserved"
    REQUESTED = "requested"
    AWAITING_APPROVAL = "awaiting-approval"
    APPROVED = "approved"
    OFFERED = "offered"
    ORDERED = "ordered"
    DELIVERED = "delivered"
    SETTLED = "settled"
    DISPUTED = "disputed"
    DECLINED = "declined"  # by the operator
    REJECTED = "rejected"  # by the grid operator
    REVOKED = "revoked"
    SUPERSEDED = "superseded"
    EXPIRED = "expired"


UNSENT = (TradeStatus.REQUESTED, TradeStatus.AWAITING_APPROVAL, TradeStatus.APPROVED)
UNSOLD = (TradeStatus.RESERVED, *UNSENT, TradeStatus.OFFERED)
SOLD = (TradeStatus.ORDERED, TradeStatus.DELIVERED, TradeStatus.SETTLED, TradeStatus.DISPUTED)


class Option(Record):
    reference: str
    price: Decimal
    min_activation: Decimal
    power_w: dict[int, int]


class Bill(Record):
    """An order's settlement. `own_net` is None if our readings cannot give one."""

    billed_net: Decimal
    own_net: Decimal | None
    dispute_reason: str = ""


class Trade(Record):
    """One unbroken run of ISPs in one direction, from a request or an order onward.

    `wanted_w` is the most that was asked, and `room_w` the room for rebound in the day's other
    ISPs. Under a cap, what is wanted, offered and ordered is absolute power, and otherwise a change
    from `baseline_w`. The ids are those of messages, but for `event_id`; each is "" until known.
    """

    id: str
    status: TradeStatus
    reason: str = ""
    dso: str
    point: str
    period: date
    start: datetime
    end: datetime
    expires_at: datetime
    conversation_id: str
    version: str
    contract_id: str = ""
    is_cap: bool = False
    wanted_w: dict[int, int]
    room_w: dict[int, int] = {}
    options: tuple[Option, ...] = ()
    baseline_w: dict[int, int] = {}
    ordered_w: dict[int, int] = {}
    actual_w: dict[int, int] = {}
    price: Decimal | None = None
    request_id: str = ""
    prognosis_id: str = ""
    baseline_reference: str = ""
    offer_id: str = ""
    order_id: str = ""
    order_reference: str = ""
    event_id: str = ""
    bill: Bill | None = None

    @property
    def isp_duration(self) -> timedelta:
        return (self.end - self.start) / len(self.wanted_w)

    def but(self, **changes: object) -> "Trade":
        return self.model_copy(update=changes)


class MessageState(StrEnum):
    QUEUED = "queued"
    DELIVERED = "delivered"
    UNDELIVERABLE = "undeliverable"
    ACCEPTED = "accepted"
    REJECTED = "rejected"


class JournalEntry(Record):
    """`peer` is a role and a domain. `remark` is why it was rejected or is not yet delivered."""

    key: int
    at: datetime
    peer: str
    sent: bool
    type: str
    message_id: str
    conversation_id: str
    state: MessageState
    remark: str
