"""Whether an event is meant for a VEN."""

import re
import string
from collections.abc import Iterable
from dataclasses import dataclass, replace

from flexadr.core.errors import InputError
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.parts import Target, WireEvent

DEVICE_CLASSES = (
    "Thermostat", "Strip_Heater", "Baseboard_Heater", "Water_Heater", "Pool_Pump", "Sauna",
    "Hot_tub", "Smart_Appliance", "Irrigation_Pump", "Managed_Commercial_and_Industrial_Loads",
    "Simple_Residential_On_Off_Loads", "Exterior_Lighting", "Interior_Lighting",
    "Electric_Vehicle", "Generation_Systems", "Load_Control_Switch", "Smart_Inverter", "EVSE",
    "RESU", "Energy_Management_System", "Smart_Energy_Module", "Storage",
)  # fmt: skip
_UNRESERVED = frozenset(string.ascii_letters + string.digits + "-._~")
_URI = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*:)(?://([^/?#@]*@)?([^/?#]*))?([^?#]*)(.*)", re.DOTALL)
_USUAL_PORTS = {"http:": ":80", "https:": ":443"}


@dataclass(frozen=True, slots=True)
class Membership:
    """What a VEN has and belongs to. Where it does not say (None), the VTN's word is taken.

    A private device class counts only if the VEN names it.
    """

    resources: tuple[str, ...] | None = None
    groups: tuple[str, ...] | None = None
    parties: tuple[str, ...] | None = None
    device_classes: tuple[str, ...] | None = None
    market_contexts: tuple[str, ...] | None = None

    def check(self, event: WireEvent, ven_id: str) -> None:
        """Raise `ApplicationError`: 462 for another's event, 469 for a signal with no device."""
        if self.market_contexts is not None:  # rules 48 and 512
            context = normal_uri(event.market_context)
            if context not in map(normal_uri, self.market_contexts):
                raise ApplicationError(
                    Code.TARGET_MISMATCH, f"the VEN is not in the market context {context[:80]!r}"
                )
        if not self._is_target(event.target, ven_id):
            raise ApplicationError(Code.TARGET_MISMATCH, "the event is aimed at another VEN")
        for signal in event.signals:  # rules 111 and 112
            classes = signal.target.device_classes if signal.target else ()
            if classes and not _meets(classes, self._classes):
                raise ApplicationError(
                    Code.DEPLOYMENT_OTHER, f"the VEN has no device of class {classes[0][:80]!r}"
                )

    @property
    def _classes(self) -> tuple[str, ...]:
        return DEVICE_CLASSES if self.device_classes is None else self.device_classes

    def _is_target(self, target: Target, ven_id: str) -> bool:
        """Rule 22. Nodes, meters and areas are known to the VTN alone."""
        known = replace(target, ven_ids=(), resource_ids=(), party_ids=(), device_classes=())
        return (
            target == Target()
            or ven_id in target.ven_ids
            or _meets(target.resource_ids, self.resources)
            or _meets(target.group_ids + target.group_names, self.groups)
            or _meets(target.party_ids, self.parties)
            or _meets(target.device_classes, self._classes)
            or replace(known, group_ids=(), group_names=()) != Target()
        )


def check_device_classes(names: Iterable[str]) -> None:
    for name in names:
        if name not in DEVICE_CLASSES and not name.startswith("x-"):
            raise InputError(
                f"{name[:60]!r} is no device class; start it with x-, "
                f"or use one of {', '.join(DEVICE_CLASSES)}"
            )


def normal_uri(uri: str) -> str:
    """The spelling in which equivalent URIs are equal (RFC 3986, section 6.2; rule 512)."""
    parts = _URI.fullmatch(re.sub("%[0-9A-Fa-f]{2}", _normal_escape, uri.strip()))
    if parts is None:
        return uri.strip()
    scheme, user, host, path, rest = parts.groups()
    scheme = scheme.lower()
    if host is None:
        return scheme + path + rest
    host = host.lower().removesuffix(_USUAL_PORTS.get(scheme, ":")).removesuffix(":")
    segments: list[str] = []
    for segment in re.sub(r"(/\.\.?)$", r"\1/", path).split("/")[1:]:
        if segment == "..":
            del segments[-1:]
        elif segment != ".":
            segments.append(segment)
    return f"{scheme}//{user or ''}{host}/{'/'.join(segments)}{rest}"


def _normal_escape(found: re.Match[str]) -> str:
    character = chr(int(found[0][1:], 16))
    return character if character in _UNRESERVED else found[0].upper()


def _meets(named: tuple[str, ...], own: tuple[str, ...] | None) -> bool:
    return bool(named) and (own is None or not set(own).isdisjoint(named))
