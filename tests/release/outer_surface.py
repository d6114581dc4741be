"""What is public besides Python names: commands, routes, the keys of files, variables, plug-ins."""

import asyncio
import inspect
import re
import tempfile
import typing
from enum import Enum
from functools import cache
from unittest.mock import patch

from aiohttp import web
from pydantic import BaseModel
from typer.main import get_command

from flexadr import Vtn
from flexadr.adapters.devices import kinds as device_kinds
from flexadr.cli import vtn_config
from flexadr.cli.main import COMMANDS, application
from flexadr.flexibility.assets import kinds as asset_kinds
from flexadr.flexibility.assets.base import Asset
from flexadr.flexibility.site import Site
from flexadr.measurement.settlement.terms import Terms
from flexadr.portfolio.community.description import Community
from flexadr.relay.settings import RelaySettings
from flexadr.ven.community.file import CommunityControl
from flexadr.ven.site_file import _VenTables
from flexadr.vtn.api.openapi import openapi_document
from flexadr.vtn.openadr3.settings import OpenAdr3Settings
from tests.release.python_surface import (
    NO_DEFAULT,
    REQUIRED,
    classes_in,
    fields_of,
    spelt,
    with_default,
)
from tests.support.outside import REPOSITORY

# The console's other pages are for people, and may move.
_SERVED = re.compile(
    r"/(OpenADR2/Simple/.*|openadr3/.*[^/]|shapeshifter/.*|healthz|readyz|metrics|login"
    r"|api/v1/openapi\.json)?"
)
_REPLY_DEPTH = 2  # below that lie records that the Python surface or a stored format pins


@cache
def commands():
    """Each command's words, in the order of `flexadr --help`, with the command."""

    def below(words, command):
        if not hasattr(command, "commands"):
            return {words: command}
        parts = (below(f"{words} {name}", each) for name, each in command.commands.items())
        return {name: each for part in parts for name, each in part.items()}

    root = get_command(application()).commands
    parts = (below(f"flexadr {name}", root[name]) for name in COMMANDS)
    return {name: each for part in parts for name, each in part.items()}


def choices_in(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    if inspect.isclass(annotation) and issubclass(annotation, Enum):
        return [each.value for each in annotation]
    inner = typing.get_args(annotation)
    inner = inner[:1] if typing.get_origin(annotation) is typing.Annotated else inner
    return [choice for each in inner for choice in choices_in(each)]


def hints_of(command):
    return typing.get_type_hints(inspect.unwrap(command.callback))


def is_option(parameter):
    return parameter.param_type_name == "option"


def default_of(parameter):
    """As it would be typed; empty if it has none that is worth showing."""
    default = parameter.default
    if default is None or default is False or default in ("", (), []):
        return ""
    return spelt(default).strip('"')


def _command(command):
    lines, hints = [], hints_of(command)
    arguments = [each for each in command.params if not is_option(each)]
    for each in command.params:
        names = [*each.opts, *each.secondary_opts]
        if not is_option(each):
            names = [f"argument {arguments.index(each) + 1}"]
        value = " VALUE" * (is_option(each) and not each.is_flag)
        default = f" = {default_of(each)}" * bool(default_of(each))
        lines += [name + value + (f" {REQUIRED}" if each.required else default) for name in names]
        lines += [f"{names[0]} repeats"] * (each.multiple or each.nargs == -1)
        lines += [f"{names[0]} takes {choice}" for choice in choices_in(hints.get(each.name))]
    return lines


@cache
def operations():
    """The operator API as (method, path, its part of the OpenAPI document), and the schemas."""
    document = openapi_document()
    listed = document["paths"].items()
    found = [(method.upper(), path, each) for path, by in listed for method, each in by.items()]
    return sorted(found, key=lambda each: (each[1], each[0])), document["components"]["schemas"]


def _json_keys(schema, depth, is_input, path=""):
    if "$ref" in schema:
        schema = operations()[1][schema["$ref"].rpartition("/")[2]]
    inner = [*schema.get("anyOf", ()), *schema.get("oneOf", ())]
    inner += [schema.get(name) for name in ("items", "additionalProperties")]
    inner = [each for each in inner if isinstance(each, dict)]
    keys = [key for each in inner for key in _json_keys(each, depth, is_input, path)]
    for name, each in schema.get("properties", {}).items() if depth else ():
        if not is_input:
            keys.append(path + name)
        elif name in schema.get("required", ()):
            keys.append(f"{path}{name} {REQUIRED}" if not path else path + name)
        else:
            keys.append(with_default(path + name, each.get("default", Ellipsis)))
        keys += _json_keys(each, depth - 1, is_input, f"{path}{name}.")
    return keys


def _operation(operation):
    def schema(part):
        return part.get("content", {}).get("application/json", {}).get("schema", {})

    status, reply = next(iter(operation["responses"].items()))
    queries = [each for each in operation["parameters"] if each["in"] == "query"]
    body = schema(operation.get("requestBody", {}))
    return [
        f"status {status}",
        *(with_default(f"query {q['name']}", q["schema"].get("default", ...)) for q in queries),
        *(f"body {key}" for key in _json_keys(body, 4, is_input=True)),
        *(f"reply {key}" for key in _json_keys(schema(reply), _REPLY_DEPTH, is_input=False)),
    ]


@cache
def other_paths():
    """What a running VTN serves besides the operator API."""
    paths, register = set(), web.UrlDispatcher.register_resource

    def note(router, resource):
        paths.add(resource.canonical)
        register(router, resource)

    async def start(folder):
        async with Vtn(folder, port=0):
            pass

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(web.UrlDispatcher, "register_resource", note),
    ):
        asyncio.run(start(folder))
    return sorted(path for path in paths if _SERVED.fullmatch(path) and "{rest}" not in path)


def _tables(model, heading):
    """The model's keys, and those of the tables within it."""
    found = {heading: []}
    for name, (hint, default) in fields_of(model).items():
        if name in ("kind", "version") or model.model_fields[name].exclude:
            continue
        key = model.model_fields[name].alias or name
        found[heading] += [with_default(key, default)]
        found[heading] += [f"{key} takes {spelt(choice)}" for choice in choices_in(hint)]
        for kind in classes_in(hint):
            if issubclass(kind, BaseModel) and kind not in (Asset, device_kinds.Device):
                found |= _tables(kind, f"{heading} {key}")
    return found


@cache
def settings_files():
    """By file and table. A kind of device lists only the keys that it adds or changes."""
    of_site, of_ven = _tables(Site, "site"), _tables(_VenTables, "site")
    found = of_site | of_ven | {"site": of_site["site"] + of_ven["site"]}
    for kind in asset_kinds._BUILT_IN:
        found |= _tables(asset_kinds.asset_class(kind), f"site asset({kind})")
    common = _tables(device_kinds.Device, "site device")
    for kind in device_kinds._BUILT_IN:
        tables = _tables(device_kinds._device_class(kind), f"site device({kind})")
        for heading, lines in tables.items():
            shared = common.get(heading.replace(f"({kind})", ""), ())
            found[heading] = [line for line in lines if line not in shared]
    found |= common | _tables(RelaySettings, "relay") | _tables(Terms, "terms")
    found |= _tables(OpenAdr3Settings, "openadr3") | _tables(Community, "community")
    found |= _tables(CommunityControl, "community control")
    found["community"] += ["control", "device", "every_house", "feed"]
    found["config"] = list(vtn_config._keys())
    for file in ("site", "relay", "terms", "openadr3", "config", "community"):
        found[file] += [with_default("version", NO_DEFAULT if file == "community" else 1)]
    return found


def variables():
    sources = (file.read_text() for file in (REPOSITORY / "flexadr").rglob("*.py"))
    return {name for text in sources for name in re.findall(r'"(FLEXADR_\w+)"', text)}


def _unnamed(path):
    return re.sub(r"{[^}]*}", "{}", path)


def surface():
    """Heading to what is promised under it."""
    found = {f"command {words}": _command(each) for words, each in commands().items()}
    for method, path, operation in operations()[0]:
        found[f"route {_unnamed(path)} {method}"] = _operation(operation)
    found["route of the protocols and of monitoring"] = list(map(_unnamed, other_paths()))
    found |= {f"file {heading}": lines for heading, lines in settings_files().items()}
    groups = [asset_kinds.ENTRY_POINT_GROUP, device_kinds.ENTRY_POINT_GROUP]
    return found | {"environment": variables(), "entry-point groups": groups}
