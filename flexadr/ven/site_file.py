"""Reads a site file (TOML) and a forecast file for that site."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError
from pydantic_core import ErrorDetails

from flexadr.adapters.devices.kinds import parse_device
from flexadr.adapters.devices.link import Device
from flexadr.adapters.devices.wiring import check_wiring
from flexadr.adapters.feeds.settings import FeedSettings
from flexadr.adapters.files import ReadOptions, read_table, read_text
from flexadr.adapters.secret_sources import Secret
from flexadr.adapters.toml_files import read_toml
from flexadr.core.errors import InputError
from flexadr.core.signal import SignalKind, SignalSpan
from flexadr.core.times import EPOCH, HOUR
from flexadr.flexibility.estimators.settings import EstimatorSettings
from flexadr.flexibility.fast.containment import without_reserves
from flexadr.flexibility.fast.settings import FastSettings
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.settings import Settings, nearest_hint
from flexadr.flexibility.signals.reach import assets_reached
from flexadr.flexibility.site import Site
from flexadr.profiles.openadr2.targets import DEVICE_CLASSES
from flexadr.ven.control.settings import ControlSettings
from flexadr.ven.fast.wiring import check_fast
from flexadr.ven.vtn_settings import VtnSettings

VERSION = 1
MAX_SITE_FILE_BYTES = 1_000_000
MAX_DEVICES, MAX_FEEDS = 200, 20
_MAX_FINDINGS = 5
_LISTS = ("asset", "device", "feed")
_VTN_SECRETS = ("client_secret", "key_password")
_WORDING = {
    "missing": "is missing; add it",
    "model_type": "must be a table",
    "tuple_type": "must be a list; a list of tables has double brackets, as in [[asset]]",
    "float_parsing": "must be a number, with a decimal point and no unit",
}


class _VenTables(Settings):
    """The tables that are not the planner's. A new one is a field here and in `SiteFile`."""

    vtn: VtnSettings | None = None
    flexibility: EstimatorSettings = EstimatorSettings()
    control: ControlSettings = ControlSettings()
    devices: tuple[Annotated[Device, BeforeValidator(parse_device)], ...] = Field(
        (), alias="device", max_length=MAX_DEVICES
    )
    feeds: tuple[FeedSettings, ...] = Field((), alias="feed", max_length=MAX_FEEDS)
    fast: FastSettings | None = None


@dataclass(frozen=True, slots=True)
class SiteFile:
    """`site` is what plans may use. `whole_site` also has what `fast` keeps in reserve."""

    path: Path
    site: Site
    vtn: VtnSettings | None
    flexibility: EstimatorSettings
    control: ControlSettings
    devices: tuple[Device, ...] = ()
    feeds: tuple[FeedSettings, ...] = ()
    vtn_secrets: Mapping[str, Secret] = field(default_factory=dict)  # by their key in [vtn]
    fast: FastSettings | None = None
    with_reserves: Site | None = None

    @property
    def whole_site(self) -> Site:
        return self.with_reserves or self.site


def load_site_file(path: Path | str) -> SiteFile:
    """Raises `InputError` that names the file, the asset or table, the key and the cure."""
    path = Path(path)
    document = read_toml(path, MAX_SITE_FILE_BYTES)
    version = document.pop("version", VERSION)
    if type(version) is not int or version != VERSION:
        newer = type(version) is int and version > VERSION
        cure = "upgrade flexadr" if newer else f"write version = {VERSION}"
        raise InputError(f"{path}: this flexadr reads site files of version {VERSION}; {cure}")
    site_keys = [each.alias or name for name, each in Site.model_fields.items()]
    ven_keys = [each.alias or name for name, each in _VenTables.model_fields.items()]
    known = ["version", *site_keys, *ven_keys]
    for key in document:
        if key not in known:
            hint = nearest_hint(key[:60], known)
            raise InputError(f"{path}: {key[:60]!r} is not a known key or table; {hint}")
    # Validators read the files that a site file names through this.
    context = {"folder": path.parent, "read_text": lambda name: read_text(path.parent / name)}
    of_site = {key: value for key, value in document.items() if key in site_keys}
    of_ven = {key: value for key, value in document.items() if key not in site_keys}
    try:
        secrets = _take_secrets(document.get("vtn"), context)
        site = Site.model_validate(of_site, context=context)
        tables = _VenTables.model_validate(of_ven, context=context)
        _check_together(site, tables)
        plannable = _plannable(site, tables)
    except RecursionError:  # dotted keys nest without troubling the parser
        raise InputError(f"{path}: its lists or tables are nested too deeply") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValidationError as error:
        findings = [_describe(found, document) for found in error.errors()[:_MAX_FINDINGS]]
        raise InputError(f"{path}: {'. '.join(findings)}") from None
    vtn = tables.vtn
    if vtn is not None and vtn.device_classes is None:
        vtn = vtn.model_copy(update={"device_classes": _device_classes(site)})
    return SiteFile(
        path,
        plannable,
        **dict(tables.model_copy(update={"vtn": vtn})),
        vtn_secrets=secrets,
        with_reserves=None if plannable is site else site,
    )


def load_forecast(
    path: Path | str, site: Site, timezone: tzinfo | None = None
) -> tuple[Forecast, list[str]]:
    """The file as a forecast for the site, and notes for the user. Raises `InputError`.

    Stamps without an offset are read in `timezone`, by default the site's. The file's step is kept
    unless the site sets its own, or the file's is shorter than 15 minutes or longer than an hour.
    """
    table = read_table(path, ReadOptions(timezone=timezone or site.timezone))
    keeps_step = "step" not in site.model_fields_set and site.step <= table.grid.step <= HOUR
    try:
        forecast = Forecast.from_columns(
            table.grid, table.columns, None if keeps_step else site.step
        )
        site.resolve(forecast)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    notes = list(table.notes)
    for name in ("price", "export_price"):
        given = getattr(forecast, name)
        gaps = forecast.grid.count if given is None else int((given != given).sum())
        if gaps and (given is not None or name not in site.tariff.model_fields_set):
            notes.append(
                f"{path} has no {name} for {gaps} steps; the site's [tariff] stands in "
                f"({name} = {getattr(site.tariff, name):g})"
            )
    return forecast, notes


def _take_secrets(vtn: object, context: Mapping[str, object]) -> dict[str, Secret]:
    """Out of the [vtn] table: those that it only names."""
    secrets = {}
    for key in _VTN_SECRETS:
        if isinstance(vtn, dict) and isinstance(vtn.get(key), dict):
            try:
                secrets[key] = Secret.model_validate(vtn.pop(key), context=context)
            except ValidationError as error:
                raise InputError(f"[vtn]: {key} {_describe(error.errors()[0], {})}") from None
    return secrets


def _check_together(site: Site, tables: _VenTables) -> None:
    if tables.devices and tables.control.devices:
        raise InputError(
            '[control] devices and [[device]] tables exclude each other; use kind = "python" '
            "for your own functions"
        )
    check_wiring(site, tables.devices)
    if len({feed.name for feed in tables.feeds}) < len(tables.feeds):
        raise InputError("two feeds have one name; give each its own")


def _plannable(site: Site, tables: _VenTables) -> Site:
    if tables.fast is None:
        return site
    try:
        plannable = without_reserves(site, tables.fast)
        check_fast(site, tables.fast, tables.devices)
    except InputError as error:
        raise InputError(f"[fast]: {error}") from None
    return plannable


def _device_classes(site: Site) -> tuple[str, ...]:
    """Those for which a signal would reach one of the site's assets."""
    probe = SignalSpan(SignalKind.SIMPLE, 1, "", EPOCH, None, "")
    return tuple(
        name
        for name in DEVICE_CLASSES
        if assets_reached(site, replace(probe, device_classes=(name,)))
    )


def _describe(found: ErrorDetails, document: Mapping[str, Any]) -> str:
    """One finding, with no value in it, since some are secret."""
    place, where = list(found["loc"]), ""
    if len(place) > 1 and place[0] in _LISTS and isinstance(number := place[1], int):
        table = document[str(what := place[0])][number]
        name = table.get("name") if isinstance(table, dict) else None
        where = f"{what} {name[:60]!r}: " if isinstance(name, str) else f"{what} {number + 1}: "
        place = place[2:]
    elif place and isinstance(document.get(str(place[0])), dict) and place[0] not in _LISTS:
        where = f"[{place.pop(0)}]: "
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)
    message = found["msg"].removeprefix("Value error, ").replace("Input should", "must")
    words = (where.strip(), key.lstrip("."), _WORDING.get(found["type"], message))
    return " ".join(filter(None, words))
