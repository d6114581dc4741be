"""What a charger has told us, in either version, and what we answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from flexadr.adapters.devices.link import Raw
from flexadr.adapters.devices.ocpp.session import Payload, UnknownActionError
from flexadr.adapters.devices.ocpp.settings import Ocpp
from flexadr.adapters.json_paths import as_number, as_time
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.times import HOUR, MINUTE

_HEARTBEAT_S = 60
_PLUGGED = {"Preparing", "Charging", "SuspendedEV", "SuspendedEVSE", "Finishing", "Occupied"}
_ENERGY, _POWER, _CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
_QUEUED = 10 * MINUTE  # older values were kept while it was offline
_NOTICES = {"FirmwareStatusNotification", "DiagnosticsStatusNotification", "NotifyEvent"}
_NOTICES |= {"SecurityEventNotification", "LogStatusNotification", "NotifyReport"}
_NOTICES |= {"NotifyChargingLimit", "ClearedChargingLimit", "ReportChargingProfiles"}


@dataclass(slots=True)
class Connector:
    """`status` is in the words of 1.6, or "Occupied" where 2.0.1 has said no more."""

    status: str = ""
    power_w: Raw | None = None
    soc: Raw | None = None
    energy: tuple[datetime, float] | None = None

    @property
    def is_plugged(self) -> bool:
        return self.status in _PLUGGED

    def note_status(self, status: str, now: datetime) -> None:
        if status == "Occupied" and self.is_plugged:
            return
        if status != self.status and not (status == "Charging" and self.status == "Occupied"):
            self.power_w, self.energy = Raw(0.0, now), None
        self.status = status
        if not self.is_plugged:
            self.soc = None


class Charger:
    def __init__(self, device: Ocpp, clock: Clock) -> None:
        self._device, self._clock = device, clock
        self._tags = {tag.upper() for tag in device.id_tags}
        self.connectors = {number: Connector() for number in range(1, 101)}
        self._outlets: dict[tuple[int, int], str] = {}
        self._evse_of: dict[str, int] = {}
        self._last_transaction = 0

    def answer(self, action: str, told: Payload) -> Payload:
        """`told` has passed its schema. Raises `UnknownActionError`."""
        now = self._clock.now()
        stamp = now.isoformat(timespec="seconds").replace("+00:00", "Z")
        match action:
            case "BootNotification":
                return {"status": "Accepted", "currentTime": stamp, "interval": _HEARTBEAT_S}
            case "Heartbeat":
                return {"currentTime": stamp}
            case "StatusNotification":
                self._note_status(told, now)
            case "MeterValues":
                self._note_values(told.get("evseId", told.get("connectorId")), told, now)
            case "TransactionEvent":
                self._note_transaction(told, now)
            case "StartTransaction":
                self._last_transaction = max(
                    self._last_transaction + 1, int(now.timestamp()) % 2**31
                )
                return self._verdict(told) | {"transactionId": self._last_transaction}
            case "DataTransfer":
                return {"status": "UnknownVendorId"}
            case _ if action not in ("Authorize", "StopTransaction", *_NOTICES):
                raise UnknownActionError
        return self._verdict(told)

    def _verdict(self, told: Payload) -> Payload:
        for key, tag in (("Tag", told.get("idTag")), ("Token", told.get("idToken"))):
            if tag is not None:
                text = tag if key == "Tag" else tag["idToken"]
                is_known = self._device.id_tags == "any" or text.upper() in self._tags
                return {f"id{key}Info": {"status": "Accepted" if is_known else "Invalid"}}
        return {}

    def _note_status(self, told: Payload, now: datetime) -> None:
        number, status = told.get("evseId", told["connectorId"]), told.get("status")
        if number not in self.connectors:
            return
        if status is None:  # an EVSE may have several outlets, of which one is used at a time
            if 0 <= told["connectorId"] <= 10:
                self._outlets[number, told["connectorId"]] = told["connectorStatus"]
            statuses = [each for (evse, _), each in self._outlets.items() if evse == number]
            usable = (each for each in ("Occupied", "Available") if each in statuses)
            status = next(usable, told["connectorStatus"])
        self.connectors[number].note_status(status, now)

    def _note_transaction(self, told: Payload, now: datetime) -> None:
        """The EVSE is named only in a transaction's first event."""
        key = told["transactionInfo"]["transactionId"]
        only = 1 if len(self._device.connectors) == 1 else 0
        number = told.get("evse", {}).get("id") or self._evse_of.get(key, only)
        if number not in self.connectors or told.get("offline"):
            return
        self._evse_of = {k: n for k, n in self._evse_of.items() if n != number} | {key: number}
        connector, state = self.connectors[number], told["transactionInfo"].get("chargingState")
        if state not in (None, "Idle"):
            connector.note_status("Preparing" if state == "EVConnected" else state, now)
        self._note_values(number, told, now)
        if told["eventType"] == "Ended" and connector.is_plugged:
            connector.note_status("Finishing", now)

    def _note_values(self, number: object, told: Payload, now: datetime) -> None:
        if not isinstance(number, int) or (connector := self.connectors.get(number)) is None:
            return
        for sample in told.get("meterValue", ()):
            try:
                taken_at = as_time(sample["timestamp"], UTC)
                values = _totals(sample["sampledValue"])
            except InputError:
                continue
            if now - taken_at > _QUEUED:
                continue
            if "SoC" in values:
                connector.soc = Raw(values["SoC"], now)
            if (power_w := self._power_w(connector, values, taken_at)) is not None:
                connector.power_w = Raw(power_w, now)

    def _power_w(
        self, connector: Connector, values: Mapping[str, float], taken_at: datetime
    ) -> float | None:
        if _POWER in values:
            return values[_POWER]
        if _CURRENT in values:
            return values[_CURRENT] * self._device.volts
        earlier = connector.energy
        if _ENERGY in values and (earlier is None or taken_at > earlier[0]):
            connector.energy = (taken_at, values[_ENERGY])
            if earlier and values[_ENERGY] >= earlier[1]:
                return (values[_ENERGY] - earlier[1]) / ((taken_at - earlier[0]) / HOUR)
        return None


def _totals(sampled: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    """By measurand, in W, Wh, A or %: the total where one is given, else the sum of the phases."""
    whole: dict[str, float] = {}
    phases: dict[str, dict[str, float]] = {}
    for each in sampled:
        measurand, phase = each.get("measurand", _ENERGY), each.get("phase")
        if each.get("format") == "SignedData" or phase == "N":
            continue
        if measurand in (_ENERGY, _POWER, _CURRENT, "SoC"):
            measure = each.get("unitOfMeasure", {})
            unit = each.get("unit") or measure.get("unit", "")
            exponent = max(-9, min(9, measure.get("multiplier", 0))) + 3 * unit.startswith("kW")
            value = as_number(each["value"]) * 10.0**exponent
            if phase is None:
                whole[measurand] = value
            else:
                phases.setdefault(measurand, {})[phase[:2]] = value
    summed = {measurand: sum(each.values()) for measurand, each in phases.items()}
    # A current without a phase does not say how many phases carry it.
    return summed | {key: value for key, value in whole.items() if key != _CURRENT}
