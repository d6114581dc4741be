"""The site file's table for a device behind an MQTT broker."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from flexadr.adapters.devices.link import MAX_POINTS, Device, Host, Link, Port, Surroundings
from flexadr.adapters.devices.payloads import PLACE, JsonPath, Template
from flexadr.adapters.devices.points import Point, Value
from flexadr.adapters.fetching import SitePath
from flexadr.adapters.secret_sources import Secret
from flexadr.core.extras import missing_extra
from flexadr.flexibility.settings import Name


def _one_topic(topic: str) -> str:
    if not topic or len(topic) > 1000 or not topic.isprintable() or {"+", "#"} & set(topic):
        raise ValueError("must name one topic, with no + or #")
    return topic


_Topic = Annotated[str, AfterValidator(_one_topic)]


class MqttPoint(Point):
    """A command goes to `command_topic`, and is read back from `topic` if it has one."""

    topic: _Topic | None = None
    path: JsonPath | None = None
    time_path: JsonPath | None = None
    command_topic: _Topic | None = None
    payload: Template = PLACE

    @property
    def is_readable(self) -> bool:
        return self.topic is not None

    @model_validator(mode="after")
    def _has_its_topic(self) -> Self:
        if (self.command_topic if self.writes else self.topic) is None:
            raise ValueError(f"needs a {'command_topic' if self.writes else 'topic'}")
        if PLACE not in self.payload:
            raise ValueError(f"payload must have {PLACE} in it")
        return self


class Mqtt(Device):
    host: Host
    port: Port | None = None
    tls: bool = False
    ca: SitePath | None = None
    username: Name | None = None
    password: Secret | None = None
    availability_topic: _Topic | None = None
    availability_path: JsonPath | None = None
    available: Value = "online"
    points: tuple[MqttPoint, ...] = Field((), alias="point", max_length=MAX_POINTS)

    def link(self, surroundings: Surroundings) -> Link[Any]:
        try:
            from flexadr.adapters.devices.mqtt.link import MqttLink
        except ImportError:
            raise missing_extra("MQTT", "mqtt") from None
        return MqttLink(self, surroundings)
