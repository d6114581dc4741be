"""The site file's table for a BACnet/IP device."""

import re
from ipaddress import IPv4Address
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from flexadr.adapters.devices.link import MAX_POINTS, Device, Link, Port, Surroundings
from flexadr.adapters.devices.points import Point
from flexadr.core.extras import missing_extra

_TYPES = "(analog|binary|multi-state)-(input|output|value)|(large-analog|integer)-value|accumulator"
_MAX_INSTANCE = 4_194_302


def _object_id(given: object) -> object:
    text = str(given).strip().lower().replace(":", ",").replace(" ", "")
    found = re.fullmatch(rf"(?:{_TYPES}),(?P<number>\d{{1,7}})", text)
    if not found or int(found["number"]) > _MAX_INSTANCE:
        raise ValueError('must be a type and a number, such as "analog-value,3"')
    return text


class BacnetPoint(Point):
    """Its present value. With no `release` it must have a priority array."""

    object_id: Annotated[str, BeforeValidator(_object_id), Field(alias="object")]

    @property
    def relinquishes(self) -> bool:
        return self.release is None


class Bacnet(Device):
    """Priorities 1 to 6 are for safety and for minimum on and off times, and are never ours."""

    host: IPv4Address
    port: Port = 47808
    priority: Annotated[int, Field(ge=7, le=16)] = 12
    local_host: IPv4Address | None = None
    local_port: Port | None = None
    points: tuple[BacnetPoint, ...] = Field((), alias="point", max_length=MAX_POINTS)

    @model_validator(mode="after")
    def _is_one_device(self) -> Self:
        if self.host.is_multicast or self.host.is_unspecified or self.host.is_reserved:
            raise ValueError("host must be the address of one device")
        return self

    def link(self, surroundings: Surroundings) -> Link[Any]:
        try:
            from flexadr.adapters.devices.bacnet.link import BacnetLink
        except ImportError:
            raise missing_extra("BACnet", "bacnet") from None
        return BacnetLink(self, surroundings)
