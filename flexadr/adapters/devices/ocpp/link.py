"""Limits a charger by default profiles that end with their lease."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from flexadr.adapters.devices.link import DeviceError, Link, OfflineError, Raw, Surroundings
from flexadr.adapters.devices.ocpp.charger import Charger, Connector
from flexadr.adapters.devices.ocpp.listener import Listener
from flexadr.adapters.devices.ocpp.session import Payload, Session
from flexadr.adapters.devices.ocpp.settings import Ocpp, OcppPoint
from flexadr.adapters.devices.points import Value
from flexadr.core.times import EPOCH, MINUTE

log = logging.getLogger("flexadr.ven")

_LIMIT_IDS, _FALLBACK_IDS = 7100, 7300  # plus the connector's number
_CLOCK_SLACK = 5 * MINUTE  # a schedule starts this early, for a charger whose clock is behind
_ASK_EVERY = MINUTE / 4


class OcppLink(Link[OcppPoint]):
    def __init__(self, device: Ocpp, surroundings: Surroundings) -> None:
        self._device, self._surroundings, self._clock = device, surroundings, surroundings.clock
        place = ("ocpp", device.listen, device.port)
        self._listener: Listener = surroundings.shared.setdefault(place, Listener(device))
        self._listener.admit(device, self._serve)
        self._charger = Charger(device, self._clock)
        self._session: Session | None = None
        self._asking: asyncio.Task[None] | None = None
        self._asked_at, self._has_fallback, self._has_rebooted = EPOCH, False, False

    async def open(self) -> None:
        await self._listener.open()

    async def close(self) -> None:
        if self._asking is not None:
            self._asking.cancel()
        if self._session is not None:
            await self._session.close()
        await self._listener.close()

    async def read(self, points: Sequence[OcppPoint]) -> list[Raw | DeviceError]:
        session, now = self._connected(), self._clock.now()
        if self._has_rebooted:
            self._has_rebooted = False
            raise OfflineError("it has connected anew")
        if (self._asking is None or self._asking.done()) and now - self._asked_at >= _ASK_EVERY:
            self._asked_at, self._asking = now, asyncio.create_task(self._ask(session, now))
        return [_reading(self._charger.connectors[each.connector], each) for each in points]

    async def write(self, point: OcppPoint, value: Value) -> Value:
        limit, until = round(float(value), 1), self._clock.now() + self._surroundings.lease
        unit = "A" if point.writes == "current_a" else "W"
        await self._set_profile(point.connector, limit, unit, until)
        return limit

    async def relinquish(self, point: OcppPoint) -> None:
        session = self._connected()
        key = "id" if session.version == "1.6" else "chargingProfileId"
        reply = await session.call("ClearChargingProfile", {key: _LIMIT_IDS + point.connector})
        if reply.get("status") not in ("Accepted", "Unknown"):  # unknown: it has lapsed already
            raise DeviceError("it does not clear the profile")

    def _connected(self) -> Session:
        if self._session is None:
            device = self._device
            scheme = "wss" if device.cert else "ws"
            url = f"{scheme}://{device.listen}:{device.port}/{device.charger_id}"
            raise OfflineError(f"the charger has not connected to {url}")
        return self._session

    async def _serve(self, session: Session) -> None:
        """A charger that connects again replaces its old connection, which may be half open."""
        old, self._session = self._session, session
        self._charger = charger = Charger(self._device, self._clock)
        self._has_fallback, self._has_rebooted = False, old is not None
        # It must be left time to boot before it is asked anything.
        self._asked_at = self._clock.now() - _ASK_EVERY * 0.9

        def answer(action: str, told: Payload) -> Payload:
            if action == "BootNotification":
                self._asked_at, self._has_fallback = EPOCH, False
            return charger.answer(action, told)

        try:
            await asyncio.gather(
                session.serve(answer, self.on_news), *([old.close()] if old else [])
            )
        finally:
            if self._session is session:
                self._session = None
                self.on_news()

    async def _ask(self, session: Session, now: datetime) -> None:
        """For what it has not told us. None of its settings is changed."""
        device, timeout_s = self._device, self._device.timeout.total_seconds()
        for number in range(1, len(device.connectors) + 1):
            connector, wanted = self._charger.connectors[number], None
            if not connector.status:
                wanted = "StatusNotification"
            elif _may_draw(connector) and not _is_recent(connector.power_w, now):
                wanted = "MeterValues"
            place: Payload = {"connectorId": number}
            if session.version != "1.6":
                outlet = {"connectorId": 1} if wanted == "StatusNotification" else {}
                place = {"evse": {"id": number, **outlet}}
            with suppress(DeviceError, OSError):
                if wanted:
                    asked = session.call("TriggerMessage", {"requestedMessage": wanted, **place})
                    await asyncio.wait_for(asked, timeout_s)
        if device.fallback_limit is None or self._has_fallback or self._surroundings.passive:
            return
        self._has_fallback = True  # one try for each connection
        for number in range(1, len(device.connectors) + 1):
            try:
                limit = round(device.fallback_limit, 1)
                await asyncio.wait_for(
                    self._set_profile(number, limit, device.limit_unit), timeout_s
                )
            except (DeviceError, OSError) as error:
                log.error("device %r has no fallback limit: %s", device.name, error)

    async def _set_profile(
        self, connector: int, limit: float, unit: str, until: datetime | None = None
    ) -> None:
        """With no end it is the fallback, which lies below the other."""
        session, start = self._connected(), self._clock.now() - _CLOCK_SLACK
        key = (_LIMIT_IDS if until else _FALLBACK_IDS) + connector
        schedule: Payload = {
            "startSchedule": _stamp(start),
            "chargingRateUnit": unit,
            "chargingSchedulePeriod": [{"startPeriod": 0, "limit": limit}],
        }
        profile: Payload = {
            "stackLevel": self._device.stack_level if until else 0,
            "chargingProfilePurpose": "TxDefaultProfile",
            "chargingProfileKind": "Absolute",
        }
        if until:
            schedule["duration"] = round((until - start).total_seconds())
            profile["validTo"] = _stamp(until)
        if session.version == "1.6":
            profile |= {"chargingProfileId": key, "chargingSchedule": schedule}
            request = {"connectorId": connector, "csChargingProfiles": profile}
        else:
            profile |= {"id": key, "chargingSchedule": [{"id": key, **schedule}]}
            request = {"evseId": connector, "chargingProfile": profile}
        status = (await session.call("SetChargingProfile", request)).get("status")
        if status != "Accepted":
            raise DeviceError(f"it answers {status!r:.30}; try another stack_level or limit_unit")


def _stamp(time: datetime) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ")


def _may_draw(connector: Connector) -> bool:
    return connector.status in ("Charging", "Occupied")


def _is_recent(raw: Raw | None, now: datetime) -> bool:
    return raw is not None and raw.time is not None and now - raw.time < _ASK_EVERY


def _reading(connector: Connector, point: OcppPoint) -> Raw | DeviceError:
    if not connector.status:
        return DeviceError(f"the charger has not said how connector {point.connector} is")
    if connector.status in ("Faulted", "Unavailable"):
        return OfflineError(f"connector {point.connector} is {connector.status.lower()}")
    if point.reads == "plugged":
        return Raw(connector.is_plugged)
    if point.reads == "soc":
        return connector.soc or OfflineError("the vehicle does not tell its charge")
    return connector.power_w if connector.power_w and _may_draw(connector) else Raw(0.0)
