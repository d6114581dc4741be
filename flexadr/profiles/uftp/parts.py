"""The elements inside messages. A field is an attribute unless it is marked `Children`."""

from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from flexadr.profiles.uftp.scalars import (
    Address,
    Boolean,
    Day,
    Domain,
    Factor,
    Integer,
    Money,
    Number,
    Positive,
    Text,
    Uuid,
)

SOME = Field(min_length=1)
Redispatcher = Literal["AGR", "DSO"]
ProfileType = Literal[
    "Power", "ImportEnergy", "ExportEnergy", "ImportMeterReading", "ExportMeterReading"
]


class Role(StrEnum):
    AGR = "AGR"  # aggregator
    DSO = "DSO"  # grid operator
    CRO = "CRO"  # common reference operator


@dataclass(frozen=True)
class Children:
    tag: str


ISPS = Children("ISP")
CONNECTIONS = Children("Connection")


class Element(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Run(Element):
    """ISPs `start` to `start + duration - 1`, counted from 1."""

    start: Positive
    duration: Positive = 1

    @property
    def numbers(self) -> range:
        return range(self.start, self.start + self.duration)


class PowerIsp(Run):
    power: Integer


class PrognosisIsp(PowerIsp):
    start: Integer
    duration: Integer = 1


class RequestIsp(Run):
    disposition: Literal["Available", "Requested"] | None = None
    min_power: Integer
    max_power: Integer


class OfferOption(Element):
    option_reference: Text
    price: Money
    min_activation_factor: Factor = Decimal(1)
    isps: Annotated[tuple[PowerIsp, ...], ISPS, SOME]


class OrderStatus(Element):
    flex_order_message_id: Uuid
    is_validated: Boolean


class MeteringIsp(Element):
    start: Integer
    value: Number

    @property
    def numbers(self) -> range:
        return range(self.start, self.start + 1)


class MeteringProfile(Element):
    profile_type: ProfileType
    unit: Literal["kW", "kWh"]
    isps: Annotated[tuple[MeteringIsp, ...], ISPS, SOME]


class SettlementIsp(Run):
    baseline_power: Integer
    ordered_flex_power: Integer
    actual_power: Integer
    delivered_flex_power: Integer
    power_deficiency: Integer = 0


class OrderSettlement(Element):
    order_reference: Text | None = None
    period: Day
    contract_id: Text | None = None
    d_prognosis_message_id: Uuid | None = None
    baseline_reference: Text | None = None
    congestion_point: Address
    price: Money
    penalty: Money = Decimal(0)
    net_settlement: Money
    isps: Annotated[tuple[SettlementIsp, ...], ISPS, SOME]


class ContractIsp(Run):
    reserved_power: Integer
    requested_power: Integer | None = None
    available_power: Integer | None = None
    offered_power: Integer | None = None
    ordered_power: Integer | None = None


class ContractPeriod(Element):
    period: Day
    isps: Annotated[tuple[ContractIsp, ...], ISPS, SOME]


class ContractSettlement(Element):
    contract_id: Text | None = None
    periods: Annotated[tuple[ContractPeriod, ...], Children("Period"), SOME]


class SettlementStatus(Element):
    order_reference: Text | None = None
    disposition: Literal["Accepted", "Disputed"]
    dispute_reason: Text | None = None


class Connection(Element):
    entity_address: Address


class DatedConnection(Connection):
    """Valid from `start_period` to `end_period`, both included."""

    start_period: Day
    end_period: Day | None = None


class ServedConnection(Connection):
    agr_domain: Domain | None = None


class _Point(Element):
    entity_address: Address
    mutex_offers_supported: Boolean
    day_ahead_redispatch_by: Redispatcher
    intraday_redispatch_by: Redispatcher | None = None


class DatedPoint(_Point):
    start_period: Day
    end_period: Day | None = None
    connections: Annotated[tuple[DatedConnection, ...], CONNECTIONS, SOME]


class PortfolioPoint(_Point):
    connections: Annotated[tuple[Connection, ...], CONNECTIONS, SOME]


class ServedPoint(Element):
    entity_address: Address
    connections: Annotated[tuple[ServedConnection, ...], CONNECTIONS, SOME]


class DsoPortfolio(Element):
    dso_domain: Domain
    points: Annotated[tuple[PortfolioPoint, ...], Children("CongestionPoint"), SOME]


class DsoView(Element):
    """`connections` are the aggregator's that lie behind no congestion point."""

    portfolios: Annotated[tuple[DsoPortfolio, ...], Children("DSO-Portfolio"), SOME]
    connections: Annotated[tuple[Connection, ...], CONNECTIONS] = ()
