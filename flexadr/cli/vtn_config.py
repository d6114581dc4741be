"""The flags of `flexadr vtn serve` from a file and the environment, and those for operating it.

A flag goes before the environment, and that before the file. Each key is a parameter of `serve`,
and is checked against its annotation, so a new flag needs nothing here. No message repeats a value.
"""

import os
import re
from collections.abc import Iterable, Mapping
from enum import Enum
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

import typer

from flexadr.cli.output import LogFormat, LogLevel
from flexadr.core.errors import InputError
from flexadr.core.times import parse_duration

VERSION = 1
PREFIX = "FLEXADR_SERVE_"
_MAX_BYTES = 2**20
_COMMON_VARIABLES = {"data": "FLEXADR_DATA", "db": "FLEXADR_DB"}
_SECRETS = ("token", "metrics_token", "key_password", "xmpp_password")
_TRUTHS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)
_WANTED = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    Path: "a path in quotes",
}


class _Key(NamedTuple):
    kind: Any
    repeats: bool
    option: Any


@cache
def _keys() -> dict[str, _Key]:
    from flexadr.cli.vtn import serve

    keys = {}
    for name, hint in get_type_hints(serve, include_extras=True).items():
        if get_origin(hint) is Annotated and name not in ("config", "check"):
            kind, option = get_args(hint)
            if get_origin(kind) is UnionType:
                (kind,) = set(get_args(kind)) - {NoneType}
            repeats = get_origin(kind) is list
            keys[name] = _Key(get_args(kind)[0] if repeats else kind, repeats, option)
    return keys


def configured(file: Path | None, environment: Mapping[str, str]) -> dict[str, object]:
    """By parameter of `serve`. Raises `InputError`, naming the key or variable and the cure."""
    return (_from_file(file) if file else {}) | _from_environment(environment)


def _from_file(file: Path) -> dict[str, object]:
    values: dict[str, object] = {}
    for written, value in _document(file).items():
        name, where = written.lower().replace("-", "_"), f"{file}: {written:.60}"
        if isinstance(value, dict):
            raise InputError(f"{where}: this file has no tables; write each key at the top")
        if name in values:
            raise InputError(f"{where}: is there twice; remove one")
        values[name] = _checked(_key(name, where), value, where, file.absolute().parent)
    return values


def _document(file: Path) -> dict[str, Any]:
    import tomllib

    from flexadr.adapters.files import read_text

    text = read_text(file, _MAX_BYTES)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{file} cannot be read as TOML: {str(error)[:200]}; write lines like host = "::1"'
        ) from None
    if not document:  # the defaults would trust whatever a proxy passes on
        raise InputError(f"{file} is empty; if it is meant to be, write version = {VERSION} in it")
    version = document.pop("version", VERSION)
    if (type(version), version) != (int, VERSION):
        is_newer = type(version) is int and version > VERSION
        cure = "upgrade flexadr" if is_newer else f"write version = {VERSION}"
        raise InputError(f"{file}: version: this flexadr reads version {VERSION}; {cure}")
    return document


def _from_environment(environment: Mapping[str, str]) -> dict[str, object]:
    names = {variable: name for name, variable in _COMMON_VARIABLES.items()}
    names |= {"FLEXADR_LOG_LEVEL": "log_level", "FLEXADR_LOG_FORMAT": "log_format"}
    own = set(names.values())
    for variable in filter(lambda each: each.startswith(PREFIX), environment):
        names[variable] = name = variable.removeprefix(PREFIX).lower()
        if name in own:
            raise InputError(f"{variable}: that setting's variable is FLEXADR_{name.upper()}")
    values = {}
    for variable, name in names.items():
        if text := environment.get(variable, "").strip():
            key = _key(name, variable)
            value = re.split(r"\s*,\s*", text) if key.repeats else text
            values[name] = _checked(key, value, variable, Path())
    return values


def _key(name: str, where: str) -> _Key:
    if name in _SECRETS:
        raise InputError(f"{where}: a secret is taken only from FLEXADR_{name.upper()}")
    if name not in _keys():
        from difflib import get_close_matches

        near = get_close_matches(name[:60], _keys(), 1)
        cure = f"is {near[0]} meant?" if near else "`flexadr vtn serve --help` lists them"
        raise InputError(f"{where}: is not a known setting; {cure}")
    return _keys()[name]


def _checked(key: _Key, value: object, where: str, folder: Path) -> object:
    try:
        if key.repeats:
            several: Iterable[object] = value if isinstance(value, list) else [value]
            return [_one(key, each, folder) for each in several]
        return _one(key, value, folder)
    except (ValueError, LookupError, OverflowError, RuntimeError):
        raise InputError(f"{where}: must be {_wanted(key)}") from None


def _one(key: _Key, value: object, folder: Path) -> object:
    """As the parser of flags takes it. Raises `ValueError` or `LookupError`."""
    kind, option = key.kind, key.option
    text = str(value).strip()
    if not isinstance(value, str | int | float) or "\0" in text:
        raise ValueError
    if kind is bool:
        return _TRUTHS[text.lower()]
    if kind in (int, float):
        number = kind(text)
        if not (option.min or 0) <= number <= (option.max or number):
            raise ValueError
        return number
    if option.metavar == "DURATION":
        parse_duration(text)
        return text
    if not isinstance(value, str) or (kind is Path and not text):
        raise ValueError
    if issubclass(kind, Enum):
        return kind(text.lower()).value
    return str(folder / Path(text).expanduser()) if kind is Path else text


def _wanted(key: _Key) -> str:
    if key.option.metavar == "DURATION":
        return 'a duration such as "30s", "15m" or "2d"'
    if issubclass(key.kind, Enum):
        return "one of " + ", ".join(each.value for each in key.kind)
    wanted = _WANTED[key.kind]
    if key.kind in (int, float):
        wanted += f" from {key.option.min or 0}" + (f" to {key.option.max}" * bool(key.option.max))
    return f"{wanted}, or a list of such" if key.repeats else wanted


def _take_config(context: typer.Context, file: Path | None) -> Path | None:
    context.default_map = configured(file and Path(file), os.environ)
    return file


def settings_of(context: typer.Context) -> dict[str, object]:
    """What `serve` was given in the end, and safe to show."""
    from flexadr.vtn.store.location import locate

    given = {name: context.params[name] for name in _keys()}
    return given | {"db": given["db"] and str(locate(given["db"]))}


def _option(name: str, text: str, **traits: Any) -> Any:
    return typer.Option(name, help=text, rich_help_panel="Operating", **traits)


Config = Annotated[
    Path | None,
    _option(
        "--config",
        f"TOML with the flags of `vtn serve` as keys. {PREFIX}KEY overrides it.",
        metavar="FILE",
        envvar="FLEXADR_CONFIG",
        is_eager=True,
        callback=_take_config,
    ),
]
Check = Annotated[bool, _option("--check", "Check the settings, print them as JSON, and end.")]
Drain = Annotated[
    str, _option("--drain", "After SIGTERM, serve this long but fail /readyz.", metavar="DURATION")
]
Level = Annotated[LogLevel, _option("--log-level", "debug has a line for each request.")]
Format = Annotated[LogFormat, _option("--log-format", "json is one object a line.")]
