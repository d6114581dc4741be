"""The public Python names, read from the code. What is not public is decided here."""

import ast
import dataclasses
import inspect
import textwrap
import typing
from datetime import time, timedelta
from enum import Enum
from functools import cache, cached_property
from importlib import import_module
from pathlib import PurePath

from pydantic import BaseModel
from pydantic_core import PydanticUndefined

import flexadr
from flexadr import devices, meters, planning, records, testing
from flexadr.core.times import format_duration
from flexadr.vtn.records import Access
from flexadr.vtn.settings import Settings
from flexadr.vtn.settlement.records import Selection
from flexadr.vtn.trading.records import Party

MODULES = ["flexadr"]
MODULES += [f"flexadr.{name}" for name in ("records", "planning", "meters", "devices", "testing")]
REQUIRED = "(required)"
NO_DEFAULT = inspect.Parameter.empty

# Users are given these and do not make them, so neither their order nor their defaults matter.
GIVEN = {
    *(records.ClientCredentials, records.CongestionPoint, records.Contract, records.Credentials),
    *(records.EventDetails, records.Group, records.IssuedStatement, records.OfferRules),
    *(records.Placement, records.Programme, records.SiteSettings, records.Trade, records.Upload),
    *(planning.Conditions, planning.Expression, planning.FlexibilityMap, planning.Plan),
    *(planning.Problem, planning.Site, planning.SiteFile, meters.Baseline, meters.TimeTable),
    *(meters.Verdict, testing.Inspection, testing.Report, testing.Verdict, testing.Wish),
    devices.Surroundings,
}
# By class: the only members that are public. The keys of a file are pinned as keys.
ONLY = {
    "Wakeup": "set",
    "SiteFile": "site",
    "Site": "name timezone step horizon assets asset states",
    "Problem": "horizon money co2_kg variables power switches require prefer",
    "Expression": "delayed recent_sum",
    "Horizon": "grid count step_h minute outdoor_c solar_w_m2 price export_price co2_kg_kwh",
    "FlexibilityMap": "grid baseline_kw increase decrease",
    "Device": "name kind timeout points preset link",
    "Certificates": "authority certificate key",
    "Method": "name adjustment cap window",
}
# By class: members that are there for flexadr's own use.
HIDDEN = {
    "Series": "to_record from_record",
    "Ven": "flush",
    "Audience": "by_targets",
    "Terms": "moves_money",
    "VtnSettings": "of",
    "Plan": "solution to_record",
    "Requests": "check band_shift_k asset_names",
    "Contribution": "state_values",
    "TimeTable": "rows",
    "ReadOptions": "keep_rows",
    "Access": "suspended",
    "Party": "public_key published_key",
}
DEVICE_POINT = "name asset reads writes unit label is_readable relinquishes lapses"
# What `**keywords` take: the fields of that class, less those named.
KEYWORDS = {
    "Vtn": (Settings, ""),
    "Vtn.add_ven": (Access, ""),
    "Vtn.change_ven": (Access, ""),
    "Vtn.create_event": (flexadr.Event, "start signals version cancelled modified_at"),
    "Vtn.change_event": (flexadr.Event, "id version cancelled modified_at"),
    "Vtn.set_site": (records.SiteSettings, ""),
    "Vtn.upload_meter": (meters.ReadOptions, ""),
    "Vtn.statements": (Selection, ""),
    "Vtn.init_usef": (Party, ""),
    "Vtn.add_point": (records.CongestionPoint, ""),
    "Vtn.place_site": (records.Placement, ""),
    "Vtn.add_contract": (records.Contract, "id"),
    "Vtn.set_offer_rules": (records.OfferRules, ""),
}
_LEFT_AS_THEY_ARE = ("Vtn.change_ven", "Vtn.change_event", "Vtn.set_site", "Vtn.place_site")
_PROTOCOLS = ("__aenter__", "__getitem__", "__add__", "__sub__", "__mul__", "__neg__")


@cache
def exports():
    """Each public dotted name, with what it names."""
    modules = map(import_module, MODULES)
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in sorted(m.__all__)}


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.startswith("flexadr.")


def is_public(kind, member):
    if kind is devices.DevicePoint:
        return member in DEVICE_POINT.split()
    if kind.__module__.startswith("flexadr.vtn.") and kind in GIVEN:  # plain data
        return member in fields_of(kind)
    if only := ONLY.get(kind.__name__):
        return member in only.split() or member in _PROTOCOLS
    hidden = HIDDEN.get(kind.__name__, "").split()
    return member in _PROTOCOLS or not (member.startswith(("_", "model_")) or member in hidden)


def spelt(value):
    """A default, the same on every Python and machine."""
    if isinstance(value, Enum):
        value = value.value
    if isinstance(value, timedelta):
        return f"{value.total_seconds()}s" if value.microseconds else format_duration(value)
    if isinstance(value, list | tuple | set | frozenset):
        return f"[{', '.join(map(spelt, value))}]"
    if isinstance(value, str | PurePath | time):
        return f'"{value}"'
    if callable(value) or is_ours(type(value)):
        return "..."
    return f"{value:.12g}" if isinstance(value, float) else str(value)


@cache
def fields_of(kind):
    """Name to its annotation and default, in their order. Empty unless it is a record."""
    if issubclass(kind, BaseModel):
        kind.model_rebuild()
        found = {}
        for name, field in kind.model_fields.items():
            default = field.default_factory() if field.default_factory else field.default
            found[name] = field.annotation, NO_DEFAULT if default is PydanticUndefined else default
        return found
    if dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return {f.name: (hints[f.name], _default(f)) for f in dataclasses.fields(kind) if f.init}
    if hasattr(kind, "_fields"):
        hints = typing.get_type_hints(kind).items()
        return {name: (hint, kind._field_defaults.get(name, NO_DEFAULT)) for name, hint in hints}
    return {}


def _default(field):
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return NO_DEFAULT if field.default is dataclasses.MISSING else field.default


def public_fields(kind):
    return {name: each for name, each in fields_of(kind).items() if is_public(kind, name)}


def members_of(kind):
    """Its public methods and properties, and the attributes that it sets or a subclass may."""
    found = {}
    for base in filter(is_ours, reversed(kind.__mro__)):
        found |= vars(base)
        if "__init__" in vars(base) and not fields_of(base):
            own = _attributes_set_by(vars(base)["__init__"])
            found |= {name: property() for name in own if name not in found}
    skipped = {*fields_of(kind), *getattr(kind, "__members__", ())}
    if issubclass(kind, Enum):
        skipped |= set(found)
    return {
        name: getattr(each, "__func__", each)
        for name, each in found.items()
        if is_public(kind, name) and name not in skipped
    }


@cache
def _attributes_set_by(function):

    if not inspect.isfunction(function) or "flexadr" not in function.__module__:
        return []
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function))))
    return [n.attr for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)]


def is_method(member):
    return inspect.isfunction(member) and member.__name__ != "<lambda>"


def getter_of(member):
    return member.func if isinstance(member, cached_property) else getattr(member, "fget", None)


def parameters_of(thing, name):
    """Each as (name, default, position), with no position for one that goes only by keyword."""
    if inspect.isclass(thing) and (fields := public_fields(thing)):
        by_name = issubclass(thing, BaseModel)
        places = {each: place for place, each in enumerate(fields_of(thing), 1)}
        return [
            (each, field[1], None if by_name else places[each]) for each, field in fields.items()
        ]
    function = thing.__init__ if inspect.isclass(thing) else thing
    if not (inspect.isfunction(function) and "flexadr" in function.__module__):
        return []
    found = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.VAR_KEYWORD:
            kind, less = KEYWORDS[name]
            taken = {*less.split(), *(parameter[0] for parameter in found)}
            more = {"push_url": (str, "")} if name == "Vtn.change_ven" else {}
            for key, (_, default) in (public_fields(kind) | more).items():
                is_open = name in _LEFT_AS_THEY_ARE or default is NO_DEFAULT
                found += [(key, Ellipsis if is_open else default, None)] * (key not in taken)
        elif each.name not in ("self", "cls"):
            place = None if each.kind is each.KEYWORD_ONLY else len(found) + 1
            found.append((each.name, each.default, place))
    return found


def classes_in(annotation):
    """flexadr's classes that an annotation names."""
    inner = annotation if isinstance(annotation, list) else typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Annotated:
        inner = inner[:1]
    own = typing.get_origin(annotation) or annotation
    return [own] * is_ours(own) + [kind for each in inner for kind in classes_in(each)]


def parts_of(kind, path):
    """The records and enums below its fields that have no public name, by the way to them."""
    named, found = set(exports().values()), {}
    hints = {name: field[0] for name, field in public_fields(kind).items()}
    if kind is planning.Problem:
        hints["horizon"] = typing.get_type_hints(kind.__init__)["horizon"]
    if kind is records.IssuedStatement:
        del hints["inputs"]  # a stored format, with a version of its own
    for name, hint in hints.items():
        for part in classes_in(hint):
            if part not in named and part is not kind:
                found |= {f"{path}.{name}": part} | parts_of(part, f"{path}.{name}")
    return found


def with_default(name, default):
    if default is Ellipsis:
        return name
    return f"{name} {REQUIRED}" if default is NO_DEFAULT else f"{name} = {spelt(default)}"


def _call(thing, name):
    lines = ["async"] * inspect.iscoroutinefunction(thing)
    for each, default, place in parameters_of(thing, name):
        lines.append((f"{place}: " if place else "") + with_default(each, default))
    return lines


def names_in(part):
    return ONLY.get(part.__name__, "").split() or list(public_fields(part))


def values_of(kind):
    members = getattr(kind, "__members__", {})
    if kind is planning.Rank:  # another may come between them
        return list(members)
    return [f"{name} = {spelt(each)}" for name, each in members.items()]


def surface():
    """Heading to what is promised under it."""
    found = {}
    for path, thing in exports().items():
        name = path.rpartition(".")[2]
        if not inspect.isclass(thing):
            found[f"python {path}()"] = _call(thing, name)
            continue
        bases = [each for each in thing.__mro__[1:] if each in exports().values()]
        bases += [each for each in (ValueError, int, str) if issubclass(thing, each)]
        lines = [f"is a {each.__name__}" for each in bases] + values_of(thing)
        lines += [f".{each}" for each in public_fields(thing)]
        for member, each in members_of(thing).items():
            must = getattr(each, "__isabstractmethod__", False) or (
                thing is flexadr.Devices and is_method(each)
            )
            lines.append(f".{member}" + f" {REQUIRED}" * must)
            if is_method(each) and member not in _PROTOCOLS:
                found[f"python {path}.{member}()"] = _call(each, f"{name}.{member}")
        found[f"python {path}"] = lines
        if thing not in GIVEN and not issubclass(thing, Enum | Exception):
            found[f"python {path}()"] = _call(thing, name)
        for way, part in parts_of(thing, path).items():
            values = [spelt(each) for each in getattr(part, "__members__", {}).values()]
            found[f"python {way}"] = values or [f".{each}" for each in names_in(part)]
    return found
