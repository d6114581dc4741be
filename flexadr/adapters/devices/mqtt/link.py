"""Keeps the last message of each topic, so that a read never waits for the broker."""

import asyncio
import logging
import secrets
import socket
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import aiomqtt

from flexadr.adapters.devices.link import (
    DeviceError,
    Link,
    OfflineError,
    Raw,
    Surroundings,
    UnreachableError,
    end_tasks,
)
from flexadr.adapters.devices.mqtt.settings import Mqtt, MqttPoint
from flexadr.adapters.devices.payloads import MAX_PAYLOAD_BYTES, NotMentionedError, extract, filled
from flexadr.adapters.devices.points import GATES, Value
from flexadr.adapters.devices.sensors import same_value

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.2, 30.0
_KEEPALIVE_S = 20
_MAX_QUEUED = 10_000
_REFUSED = 0x80
_quiet = logging.getLogger("flexadr.ven.mqtt")
_quiet.setLevel(logging.CRITICAL)


class _Message(NamedTuple):
    content: bytes
    time: datetime
    is_retained: bool


class MqttLink(Link[MqttPoint]):
    """Commands are never retained: a device that came back would act on an old one."""

    def __init__(self, device: Mqtt, surroundings: Surroundings) -> None:
        self._device, self._surroundings = device, surroundings
        self._password = device.password.reveal() if device.password else None
        self._port = device.port or (8883 if device.tls or device.ca else 1883)
        self._tls = None
        if device.tls or device.ca:
            from flexadr.adapters.security.tls import client_context

            self._tls = client_context(ca=device.ca)
        self._client: aiomqtt.Client | None = None
        self._fault = f"not yet connected to {device.host}:{self._port}"
        self._messages: dict[str, _Message] = {}
        # Several kinds of message may share a topic, so each point keeps the last that had it.
        self._found: dict[tuple[str | None, ...], tuple[Raw, _Message]] = {}
        self._by_topic: dict[str, list[MqttPoint]] = {}
        for point in device.points:
            if point.topic:
                self._by_topic.setdefault(point.topic, []).append(point)

    async def open(self) -> None:
        # Not on the clock: it waits for the broker, never for a time of day.
        self._task = asyncio.create_task(self._keep_listening())

    async def close(self) -> None:
        await end_tasks([self._task])

    async def read(self, points: Sequence[MqttPoint]) -> list[Raw | DeviceError]:
        self._ready()
        return [self._latest(point) for point in points]

    async def write(self, point: MqttPoint, value: Value) -> Value:
        try:
            await self._ready().publish(point.command_topic or "", filled(point.payload, value), 1)
        except aiomqtt.MqttError as error:
            raise UnreachableError(f"the broker does not take it: {error}") from None
        return value

    def _ready(self) -> aiomqtt.Client:
        device = self._device
        if self._client is None:
            raise OfflineError(self._fault)
        if topic := device.availability_topic:
            if topic not in self._messages:
                raise OfflineError(f"nothing has come on its availability topic, {topic}")
            state = extract(
                self._messages[topic].content, device.availability_path, None, None, None
            )
            if isinstance(state, DeviceError) or not same_value(state.value, device.available):
                raise OfflineError(f"{topic} does not say {device.available!r}")
        return self._client

    def _latest(self, point: MqttPoint) -> Raw | DeviceError:
        if (message := self._messages.get(point.topic or "")) is None:
            return DeviceError(f"nothing has come on {point.topic}")
        if _key(point) not in self._found:
            return self._extract(point, message)
        raw, message = self._found[_key(point)]
        if point.time_path:
            return raw
        if self._device.availability_topic or point.writes:
            return Raw(raw.value)  # it holds until it changes
        if message.is_retained:
            return DeviceError(
                f"{point.topic} has only a retained message, of unknown age; "
                "set availability_topic or time_path"
            )
        return raw

    def _extract(self, point: MqttPoint, message: _Message) -> Raw | DeviceError:
        zone = self._surroundings.zone
        return extract(message.content, point.path, point.time_path, message.time, zone)

    async def _keep_listening(self) -> None:
        """aiomqtt does not reconnect."""
        wait_s, device = _FIRST_WAIT_S, self._device
        topics = [(each, 1) for each in {*self._by_topic, device.availability_topic} if each]
        while True:
            try:
                async with self._new_client() as client:
                    for code in await client.subscribe(topics) if topics else ():
                        if (code if isinstance(code, int) else code.value) >= _REFUSED:
                            raise aiomqtt.MqttError("it refuses a subscription")
                    self._client, wait_s = client, _FIRST_WAIT_S
                    self.on_news()
                    async for message in client.messages:
                        self._receive(message)
            except (aiomqtt.MqttError, OSError, ValueError) as error:
                self._fault = f"the broker at {device.host}:{self._port}: {error}"
            self._client, self._messages, self._found = None, {}, {}
            self.on_news()
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)

    def _receive(self, received: aiomqtt.Message) -> None:
        topic, content = received.topic.value, received.payload
        if isinstance(content, bytes) and len(content) <= MAX_PAYLOAD_BYTES:
            message = _Message(content, self._surroundings.clock.now(), bool(received.retain))
            self._messages[topic] = message
            for point in self._by_topic.get(topic, ()):
                if isinstance(raw := self._extract(point, message), Raw):
                    self._found[_key(point)] = (raw, message)
                elif not isinstance(raw, NotMentionedError):
                    self._found.pop(_key(point), None)
            self.on_news()

    def _new_client(self) -> aiomqtt.Client:
        return aiomqtt.Client(
            self._device.host,
            self._port,
            identifier=f"flexadr{secrets.token_hex(8)}",
            username=self._device.username,
            password=self._password,
            tls_context=self._tls,
            timeout=self._device.timeout.total_seconds(),
            keepalive=_KEEPALIVE_S,
            max_queued_incoming_messages=_MAX_QUEUED,
            will=None if self._surroundings.passive else self._will(),
            logger=_quiet,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],  # no command is held back
        )

    def _will(self) -> aiomqtt.Will | None:
        """What the broker publishes if we die. MQTT allows one message, so a mode goes first."""
        for point in sorted(self._device.points, key=lambda each: each.writes not in GATES):
            if point.command_topic and (value := point.release_value) is not None:
                return aiomqtt.Will(point.command_topic, filled(point.payload, value), 1)
        return None


def _key(point: MqttPoint) -> tuple[str | None, ...]:
    return point.topic, point.path, point.time_path
