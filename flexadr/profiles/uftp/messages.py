"""Every UFTP message. Fields carry the standard's names in snake case."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, ClassVar, Literal, Self, TypedDict
from uuid import uuid4

from pydantic import Field, model_validator

from flexadr.profiles.uftp import parts
from flexadr.profiles.uftp.parts import CONNECTIONS, ISPS, SOME, Children, Element, Role
from flexadr.profiles.uftp.scalars import (
    Address,
    Boolean,
    Currency,
    Day,
    Domain,
    Ean,
    Factor,
    Instant,
    Length,
    Long,
    Money,
    Text,
    Uuid,
    Version,
    ZoneName,
)

V3_0, V3_1 = "3.0.0", "3.1.0"
Result = Literal["Accepted", "Rejected"]


class Header(TypedDict):
    version: str
    sender_domain: str
    recipient_domain: str
    time_stamp: datetime
    message_id: str
    conversation_id: str


def new_header(
    sender: str, recipient: str, now: datetime, version: str, conversation_id: str | None = None
) -> Header:
    """The fields that every message has, with a fresh ID: `FlexOffer(**new_header(...), ...)`."""
    return Header(
        version=version,
        sender_domain=sender,
        recipient_domain=recipient,
        time_stamp=now,
        message_id=str(uuid4()),
        conversation_id=conversation_id or str(uuid4()),
    )


class Message(Element):
    SINCE_3_1: ClassVar[tuple[str, ...]] = ()

    version: Version
    sender_domain: Domain
    recipient_domain: Domain
    time_stamp: Instant
    message_id: Uuid
    conversation_id: Uuid

    @classmethod
    def tag(cls) -> str:
        """The name of its element."""
        name = cls.__name__.replace("DPrognosis", "D-Prognosis")
        return name.replace("Agr", "AGR").replace("Dso", "DSO")

    @property
    def is_3_0(self) -> bool:
        return self.version.startswith("3.0.")

    @model_validator(mode="after")
    def _check_version(self) -> Self:
        for name in self.SINCE_3_1:
            if self.is_3_0 and getattr(self, name) is not None:
                raise ValueError(f"{name} does not exist before version 3.1")
        return self


class Response(Message):
    """`reference_id` is the MessageID of the message answered, whatever the wire calls it."""

    result: Result
    rejection_reason: Text | None = None
    reference_id: Uuid

    @property
    def accepted(self) -> bool:
        return self.result == "Accepted"


class FlexMessage(Message):
    isp_duration: Length
    time_zone: ZoneName
    period: Day
    congestion_point: Address


class TestMessage(Message):
    __test__ = False  # or pytest collects it wherever it is imported


class TestMessageResponse(Message):
    """The released schemas give it neither a result nor a reference."""

    __test__ = False


class AgrPortfolioUpdate(Message):
    time_zone: ZoneName
    connections: Annotated[tuple[parts.DatedConnection, ...], CONNECTIONS, SOME]


class AgrPortfolioUpdateResponse(Response):
    pass


class AgrPortfolioQuery(Message):
    time_zone: ZoneName
    period: Day


class AgrPortfolioQueryResponse(Response):
    time_zone: ZoneName
    period: Day
    views: Annotated[tuple[parts.DsoView, ...], Children("DSO-View"), SOME]


class DsoPortfolioUpdate(Message):
    time_zone: ZoneName
    points: Annotated[tuple[parts.DatedPoint, ...], Children("CongestionPoint"), SOME]


class DsoPortfolioUpdateResponse(Response):
    pass


class DsoPortfolioQuery(Message):
    time_zone: ZoneName
    period: Day
    entity_address: Address


class DsoPortfolioQueryResponse(Response):
    time_zone: ZoneName
    period: Day
    points: Annotated[
        tuple[parts.ServedPoint, ...], Children("CongestionPoint"), Field(max_length=1)
    ] = ()


class DPrognosis(FlexMessage):
    revision: Long
    isps: Annotated[tuple[parts.PrognosisIsp, ...], ISPS, SOME]


class DPrognosisResponse(Response):
    orders: Annotated[tuple[parts.OrderStatus, ...], Children("FlexOrderStatus")] = ()


class FlexReservationUpdate(FlexMessage):
    contract_id: Text
    reference: Text
    isps: Annotated[tuple[parts.PowerIsp, ...], ISPS, SOME]


class FlexReservationUpdateResponse(Response):
    pass


class FlexRequest(FlexMessage):
    revision: Long
    expiration_date_time: Instant
    contract_id: Text | None = None
    service_type: Text | None = None
    isps: Annotated[tuple[parts.RequestIsp, ...], ISPS, SOME]


class FlexRequestResponse(Response):
    pass


class FlexOffer(FlexMessage):
    SINCE_3_1 = ("unsolicited",)

    expiration_date_time: Instant
    unsolicited: Boolean | None = None
    flex_request_message_id: Uuid | None = None
    contract_id: Text | None = None
    d_prognosis_message_id: Uuid | None = None
    baseline_reference: Text | None = None
    currency: Currency
    options: Annotated[tuple[parts.OfferOption, ...], Children("OfferOption"), SOME]


class FlexOfferResponse(Response):
    pass


class FlexOfferRevocation(Message):
    flex_offer_message_id: Uuid


class FlexOfferRevocationResponse(Response):
    pass


class FlexOrder(FlexMessage):
    SINCE_3_1 = ("unsolicited", "service_type")

    unsolicited: Boolean | None = None
    flex_offer_message_id: Uuid | None = None
    service_type: Text | None = None
    contract_id: Text | None = None
    d_prognosis_message_id: Uuid | None = None
    baseline_reference: Text | None = None
    price: Money
    currency: Currency
    order_reference: Text
    option_reference: Text | None = None
    activation_factor: Factor = Decimal(1)
    isps: Annotated[tuple[parts.PowerIsp, ...], ISPS, SOME]

    @model_validator(mode="after")
    def _check_offer_named(self) -> Self:
        if self.is_3_0 and self.flex_offer_message_id is None:
            raise ValueError("FlexOfferMessageID is required before version 3.1")
        return self


class FlexOrderResponse(Response):
    pass


class Metering(Message):
    revision: Long
    isp_duration: Length
    time_zone: ZoneName
    currency: Currency | None = None
    period: Day
    ean: Ean
    profiles: Annotated[tuple[parts.MeteringProfile, ...], Children("Profile"), SOME]


class MeteringResponse(Response):
    pass


class FlexSettlement(Message):
    """A request, though the schema makes it carry a result, which means nothing."""

    result: Result
    rejection_reason: Text | None = None
    period_start: Day
    period_end: Day
    currency: Currency
    orders: Annotated[tuple[parts.OrderSettlement, ...], Children("FlexOrderSettlement"), SOME]
    contracts: Annotated[tuple[parts.ContractSettlement, ...], Children("ContractSettlement"), SOME]


class FlexSettlementResponse(Response):
    statuses: Annotated[
        tuple[parts.SettlementStatus, ...], Children("FlexOrderSettlementStatus"), SOME
    ]


_EXCHANGES: tuple[tuple[type[Message], type[Response], Role, Role], ...] = (
    (AgrPortfolioUpdate, AgrPortfolioUpdateResponse, Role.AGR, Role.CRO),
    (AgrPortfolioQuery, AgrPortfolioQueryResponse, Role.AGR, Role.CRO),
    (DsoPortfolioUpdate, DsoPortfolioUpdateResponse, Role.DSO, Role.CRO),
    (DsoPortfolioQuery, DsoPortfolioQueryResponse, Role.DSO, Role.CRO),
    (DPrognosis, DPrognosisResponse, Role.AGR, Role.DSO),
    (FlexReservationUpdate, FlexReservationUpdateResponse, Role.DSO, Role.AGR),
    (FlexRequest, FlexRequestResponse, Role.DSO, Role.AGR),
    (FlexOffer, FlexOfferResponse, Role.AGR, Role.DSO),
    (FlexOfferRevocation, FlexOfferRevocationResponse, Role.AGR, Role.DSO),
    (FlexOrder, FlexOrderResponse, Role.DSO, Role.AGR),
    (Metering, MeteringResponse, Role.AGR, Role.DSO),
    (FlexSettlement, FlexSettlementResponse, Role.DSO, Role.AGR),
)
RESPONSE_TYPES = {request: response for request, response, _, _ in _EXCHANGES}
REQUEST_TYPES = {response: request for request, response in RESPONSE_TYPES.items()}
# The sender's role and the recipient's. Test messages go between any two.
DIRECTIONS: dict[type[Message], tuple[Role, Role]] = {
    **{request: (asker, asked) for request, _, asker, asked in _EXCHANGES},
    **{response: (asked, asker) for _, response, asker, asked in _EXCHANGES},
}
_TESTS: list[type[Message]] = [TestMessage, TestMessageResponse]
MESSAGE_TYPES = {kind.tag(): kind for kind in _TESTS + list(DIRECTIONS)}
