"""The site file's tables for Modbus devices."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from flexadr.adapters.devices.link import MAX_POINTS, Device, Host, Link, Port, Surroundings
from flexadr.adapters.devices.modbus.registers import MAX_BLOCK, Order, Register, Table, Type
from flexadr.adapters.devices.modbus.sunspec import FIELDS, STORAGE_POWER
from flexadr.adapters.devices.points import PREVIOUS, Point
from flexadr.core.extras import missing_extra
from flexadr.flexibility.settings import Name, lower_case, nearest_hint

_Address = Annotated[int, Field(ge=0, le=65535)]
_Order = Annotated[Order, BeforeValidator(lower_case)]


class ModbusPoint(Point):
    """`address` is the one on the wire, counted from 0."""

    address: _Address | None = None
    sunspec: str | None = None
    table: Annotated[Table, BeforeValidator(lower_case)] = "holding"
    type: Annotated[Type, BeforeValidator(lower_case)] = "uint16"
    word_order: _Order | None = None
    byte_order: _Order = "big"
    scale_address: _Address | None = None
    bit: Annotated[int, Field(ge=0, le=63)] | None = None

    @property
    def relinquishes(self) -> bool:
        return self.sunspec == STORAGE_POWER

    @property
    def label(self) -> str:
        """A preset has several constants, which only their fields tell apart."""
        is_nameless = self.writes == "constant" and self.sunspec and not self.name
        return f"{self.asset} {self.sunspec}" if is_nameless else super().label

    def located(self, word_order: Order) -> Register:
        order = self.word_order or word_order
        place = (self.address or 0, self.type, self.table, order, self.byte_order)
        return Register(*place, self.scale_address, self.bit)

    @model_validator(mode="after")
    def _can_be_found(self) -> Self:
        if (self.address is None) == (self.sunspec is None):
            raise ValueError("needs either an address or a sunspec field")
        if self.sunspec not in (None, STORAGE_POWER, *FIELDS):
            hint = nearest_hint(self.sunspec or "", list(FIELDS))
            raise ValueError(f"sunspec names no field that is known; {hint}")
        span = self.located("big").span
        if len(span) > MAX_BLOCK or span.stop > 0x10000:
            raise ValueError(f"must lie, with its scale_address, within {MAX_BLOCK} registers")
        if self.table in ("coil", "discrete") and len(span) > 1:
            raise ValueError("is one bit, so takes no type or scale_address")
        if self.writes and (self.table in ("input", "discrete") or self.bit is not None):
            raise ValueError("can be written only as a coil or as whole holding registers")
        if any(
            isinstance(each, str)
            for each in (self.value, self.release_value, *self.values.values())
        ):
            raise ValueError("can be given only numbers")
        return self


class Modbus(Device):
    host: Host | None = None
    port: Port = 502
    serial: Annotated[str, Field(pattern=r"^(/|COM)[^\x00-\x1f]+$")] | None = None
    framing: Literal["tcp", "rtu"] | None = None
    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 9600
    parity: Annotated[Literal["none", "even", "odd"], BeforeValidator(lower_case)] = "none"
    stop_bits: Literal[1, 2] = 1
    unit_id: Annotated[int, Field(ge=0, le=255)] = 1
    word_order: _Order = "big"
    write_multiple: bool = False
    points: tuple[ModbusPoint, ...] = Field((), alias="point", max_length=MAX_POINTS)

    @model_validator(mode="after")
    def _has_one_line(self) -> Self:
        if (self.host is None) == (self.serial is None):
            raise ValueError('needs either a host, or a serial port such as "/dev/ttyUSB0"')
        if self.unit_id == 0 and (self.serial or self.framing == "rtu"):
            raise ValueError("unit_id 0 would address every device on the line; use 1 to 247")
        return self

    def link(self, surroundings: Surroundings) -> Link[Any]:
        try:
            from flexadr.adapters.devices.modbus.link import ModbusLink

            if self.serial:
                import serial  # type: ignore[import-untyped]  # noqa: F401
        except ImportError:
            raise missing_extra("Modbus", "modbus") from None
        return ModbusLink(self, surroundings)


class SunSpec(Modbus):
    """`battery` and `pv` name assets. With `meter`, the device is the grid meter."""

    battery: Name | None = None
    pv: Name | None = None
    curtail: bool = False
    meter: bool = False
    meter_sign: Literal[1, -1] = 1
    revert: bool = True
    grid_charging: bool = True

    def preset(self) -> Sequence[Point]:
        tables: list[dict[str, Any]] = []
        if self.meter:
            tables.append({"reads": "grid_kw", "sunspec": "meter.W", "unit": "W"})
            tables[0]["sign"] = self.meter_sign
        if self.battery:
            tables += [{**each, "asset": self.battery} for each in self._storage()]
        if self.pv and self.curtail:
            tables += [{**each, "asset": self.pv} for each in self._curtailment()]
        if bool(self.battery) != bool(self.pv):  # a hybrid's output is the sum of the two
            power = {"reads": "power_kw", "sunspec": "inverter.W", "unit": "W", "sign": -1}
            tables.append({**power, "asset": self.battery or self.pv})
        return [ModbusPoint(**each) for each in tables]

    def _storage(self) -> list[dict[str, Any]]:
        grid = {"writes": "constant", "sunspec": "storage.ChaGriSet", "value": 1}
        return [
            {"reads": "soc", "sunspec": "storage.ChaState", "unit": "%"},
            *self._timer("storage.InOutWRte_RvrtTms"),
            *[{**grid, "release": PREVIOUS}] * self.grid_charging,
            {"writes": "power_kw", "sunspec": STORAGE_POWER, "unit": "W"},
            {"writes": "constant", "sunspec": "storage.StorCtl_Mod", "value": 3, "release": 0},
        ]

    def _curtailment(self) -> list[dict[str, Any]]:
        # Some inverters take a new limit only when it is enabled again.
        enable = {"writes": "constant", "sunspec": "controls.WMaxLim_Ena", "always": True}
        return [
            *self._timer("controls.WMaxLimPct_RvrtTms"),
            {"writes": "limit_kw", "sunspec": "controls.WMaxLimPct", "unit": "%", "release": 100},
            {**enable, "value": 1, "release": 0},
        ]

    def _timer(self, field: str) -> list[dict[str, Any]]:
        return [{"writes": "timeout_s", "sunspec": field, "unit": "s"}] * self.revert
