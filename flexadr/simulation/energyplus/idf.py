"""A building's IDF file: its thermostats, and the same model set to run the days that we need."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from flexadr.adapters.files.text import detect_encoding, opened
from flexadr.core.errors import InputError

MAX_BYTES = 100_000_000
_REPLACED = ("simulationcontrol", "runperiod", "timestep")
_REPORTS = ("output:", "outputcontrol:")
_NEEDS_TOOLS = ("hvactemplate:", "groundheattransfer:", "parametric:", "externalinterface")
_FILE_FIELDS = {"schedule:file": 3, "schedule:file:shading": 1}
_STEPS_AN_HOUR = (4, 12, 20, 60)  # those that divide a quarter hour
_USUAL_STEPS = 6

Entry = tuple[str, ...]  # an object's class, then its fields


@dataclass(frozen=True, slots=True)
class Idf:
    path: Path
    entries: tuple[Entry, ...]

    @classmethod
    def read(cls, path: Path, version: str) -> "Idf":
        """Raises `InputError` unless EnergyPlus `version` can run it with no other tool."""
        try:
            model = cls(path, _entries(read_engine_file(path, MAX_BYTES)))
            model._check(version)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return model

    @property
    def zones(self) -> list[str]:
        """Those with a dual-setpoint thermostat, in capitals as EnergyPlus names them."""
        lists = {_field(each, 1).upper(): each[2:] for each in self._all("zonelist")}
        named = [
            _field(each, 2).upper()
            for each in self._all("zonecontrol:thermostat")
            if "thermostatsetpoint:dualsetpoint" in map(str.lower, each[4::2])
        ]
        zones = (zone.upper() for name in named for zone in lists.get(name, (name,)))
        return list(dict.fromkeys(filter(None, zones)))

    def running(self, first: date, last: date) -> str:
        """With no reports, and only those days. Its sizing stays as it is."""
        control = next(iter(self._all("simulationcontrol")), ("", "Yes", "Yes", "Yes"))
        sizing = [_field(control, index) for index in (1, 2, 3)]
        if not self._all("simulationcontrol"):
            has = (self._all(f"sizing:{what}") for what in ("zone", "system", "plant"))
            sizing = ["Yes" if each else "No" for each in has]
        days = (str(part) for day in (first, last) for part in (day.month, day.day, day.year))
        added = [
            ("SimulationControl", *sizing, "No", "Yes", *control[6:]),
            ("RunPeriod", "flexadr", *days, "", "No", "No", "No", "Yes", "Yes"),
            ("Timestep", str(self._steps_an_hour())),
        ]
        kept = [
            self._with_whole_path(each)
            for each in self.entries
            if each[0].lower() not in _REPLACED and not each[0].lower().startswith(_REPORTS)
        ]
        return "".join(",\n  ".join(each) + ";\n" for each in (*added, *kept))

    def _all(self, kind: str) -> list[Entry]:
        return [each for each in self.entries if each[0].lower() == kind]

    def _check(self, version: str) -> None:
        if not self._all("zone"):
            raise InputError("it has no Zone, so it is no EnergyPlus model; give an IDF file")
        for entry in self._all("version"):
            if _field(entry, 1).split(".")[:2] != version.split("."):
                raise InputError(
                    f"it is for EnergyPlus {_field(entry, 1)[:20]}, and the engine is {version}; "
                    "convert it with EnergyPlus's IDFVersionUpdater"
                )
        for kind, *_ in self.entries:
            if kind.lower().startswith(_NEEDS_TOOLS):
                raise InputError(
                    f"its {kind[:60]} needs a tool that does not come with this engine; "
                    "give the expanded model, such as the .expidf file of a full EnergyPlus"
                )
        if not self.zones:
            raise InputError(
                "no zone has a dual-setpoint thermostat, so there is no setpoint to move; add a "
                "ZoneControl:Thermostat with a ThermostatSetpoint:DualSetpoint"
            )

    def _steps_an_hour(self) -> int:
        given = [_field(each, 1) for each in self._all("timestep")]
        own = int(given[0]) if given and re.fullmatch(r"[0-9]{1,2}", given[0]) else _USUAL_STEPS
        return min(_STEPS_AN_HOUR, key=lambda steps: abs(steps - own))

    def _with_whole_path(self, entry: Entry) -> Entry:
        """The model is run in another folder than its own."""
        index = _FILE_FIELDS.get(entry[0].lower())
        if index is None or not _field(entry, index):
            return entry
        whole = self.path.absolute().parent / entry[index].replace("\\", "/")
        return (*entry[:index], str(whole), *entry[index + 1 :])


def read_engine_file(path: Path, max_bytes: int) -> str:
    """Such files often have comments in some other code page, which do no harm."""
    with opened(path) as file:
        content = file.read(max_bytes + 1)
    if len(content) > max_bytes:
        raise InputError(f"it is larger than the limit of {max_bytes:,} bytes")
    text = content.decode(detect_encoding(content), errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _entries(text: str) -> tuple[Entry, ...]:
    if text.lstrip().startswith("{"):
        raise InputError("it looks like epJSON; convert it with EnergyPlus's ConvertInputFormat")
    *whole, rest = re.sub(r"!.*", "", text).split(";")
    entries = tuple(tuple(map(str.strip, each.split(","))) for each in whole if each.strip())
    if rest.strip() and any(each[0].lower() == "zone" for each in entries):
        raise InputError("its last object has no closing semicolon; the file may be cut short")
    return entries


def _field(entry: Entry, index: int) -> str:
    return entry[index] if index < len(entry) else ""
