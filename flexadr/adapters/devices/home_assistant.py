"""Entities of Home Assistant, through its REST API."""

import json
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from flexadr.adapters.devices.http import Routes, WebDevice
from flexadr.adapters.devices.link import (
    MAX_POINTS,
    DeviceError,
    Link,
    OfflineError,
    Raw,
    Surroundings,
)
from flexadr.adapters.devices.payloads import as_raw, as_text, plain
from flexadr.adapters.devices.points import Point, Value
from flexadr.adapters.devices.sensors import same_value
from flexadr.adapters.json_paths import parse_json, pick
from flexadr.adapters.secret_sources import Secret
from flexadr.core.errors import InputError

# By an entity's domain: the service that sets it, and the field that takes the value.
_SERVICES = {
    **dict.fromkeys(("number", "input_number"), ("set_value", "value")),
    **dict.fromkeys(("select", "input_select"), ("select_option", "option")),
    **dict.fromkeys(("climate", "water_heater"), ("set_temperature", "temperature")),
    **dict.fromkeys(("switch", "input_boolean", "light", "fan"), ("turn_on", "")),
}
_BAND = ("target_temp_low", "target_temp_high")


class Entity(Point):
    entity: Annotated[str, Field(pattern=r"^[a-z0-9_]+\.[a-z0-9_]+$", max_length=255)]
    attribute: Annotated[str, Field(pattern=r"^[A-Za-z0-9_]+$", max_length=100)] | None = None

    @property
    def domain(self) -> str:
        return self.entity.partition(".")[0]

    @property
    def field(self) -> str | None:
        """The attribute that holds the value; None for the state."""
        if self.attribute is None and self.domain in ("climate", "water_heater"):
            usual = "temperature" if self.writes else "current_temperature"
            return usual if self.quantity.endswith("_c") else None
        return self.attribute

    @model_validator(mode="after")
    def _can_be_set(self) -> Self:
        if self.writes and self.domain not in _SERVICES:
            raise ValueError(f"cannot set a {self.domain}; use one of {', '.join(_SERVICES)}")
        if self.writes and _SERVICES[self.domain][1] == "temperature" and not self.field:
            raise ValueError(f"can set only the temperature of a {self.domain}")
        return self


class HomeAssistant(WebDevice):
    token: Secret
    points: tuple[Entity, ...] = Field((), alias="point", max_length=MAX_POINTS)

    def link(self, surroundings: Surroundings) -> Link[Any]:
        return HomeAssistantLink(self)


class HomeAssistantLink(Link[Entity]):
    """Home Assistant tracks its devices' availability, so a state holds while it is given."""

    keeps_time = True

    def __init__(self, device: HomeAssistant) -> None:
        self._routes = Routes(device)

    async def close(self) -> None:
        await self._routes.close()

    async def read(self, points: Sequence[Entity]) -> list[Raw | DeviceError]:
        replies = await self._routes.get_all([f"/api/states/{each.entity}" for each in points])
        return [
            reply if isinstance(reply, DeviceError) else _value(point, reply, point.field)
            for point, reply in zip(points, replies, strict=True)
        ]

    async def write(self, point: Entity, value: Value) -> Value:
        # A service call on an unavailable entity succeeds, and does nothing.
        state = await self._routes.request(f"/api/states/{point.entity}")
        if isinstance(present := _value(point, state, point.field), OfflineError):
            raise present
        service, field = _SERVICES[point.domain]
        body: dict[str, object] = {"entity_id": point.entity}
        if not field:
            service = "turn_on" if same_value(value, True) else "turn_off"
        elif field == "option":
            body[field] = as_text(value)
        else:
            for edge in _BAND if point.field in _BAND else ():  # it takes the two only together
                if isinstance(other := _value(point, state, edge), DeviceError):
                    raise other
                body[edge] = other.value
            body[point.field or field] = plain(value)
        route = f"/api/services/{point.domain}/{service}"
        await self._routes.request(route, "POST", json.dumps(body))
        return value


def _value(point: Entity, reply: bytes, attribute: str | None) -> Raw | DeviceError:
    try:
        document = parse_json(reply)
        state, attributes = pick(document, "state"), pick(document, "attributes")
        if state == "unavailable":
            return OfflineError(f"{point.entity} is unavailable")
        if attribute:
            return as_raw(pick(attributes, attribute))
    except InputError as error:
        return DeviceError(f"{point.entity}: {error}")
    stated = attributes.get("unit_of_measurement") if isinstance(attributes, dict) else None
    if stated and point.unit and point.scale == 1 and _spelled(stated) != _spelled(point.unit):
        return DeviceError(f"{point.entity} is in {stated!r:.20}, not {point.unit!r}; correct unit")
    return DeviceError(f"{point.entity} is unknown") if state == "unknown" else as_raw(state)


def _spelled(unit: object) -> str:
    return str(unit).replace("°", "").replace("²", "2")
