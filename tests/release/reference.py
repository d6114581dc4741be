"""The parts of docs/api.md and docs/commands.md that are written from the code."""

import inspect
import re
import typing
from collections.abc import Sequence
from enum import Enum

from flexadr.cli.main import COMMANDS
from tests.release import outer_surface as outer
from tests.release import python_surface as python
from tests.release.pinned import RECORD
from tests.support.outside import REPOSITORY

MARK = f"<!-- `{RECORD}` writes all that follows. -->\n"
_PROTOCOLS = {"__aenter__": "async with", "__getitem__": "[key]", "__add__": "+", "__sub__": "-"}
_PROTOCOLS |= {"__mul__": "*", "__neg__": "unary -"}
# Sentences of docstrings that speak of what is not public, or of keywords that are spelt out here.
_INWARD = re.compile(
    r"`(Settings|Selection|Party|old_suites|whole_site|Site\.conditions|terms` times|constant`)"
    r"|`(access|fields|settings|options|terms|rules)` (takes|are th)|keep_rows|^rows:"
)


def pages():
    """Each page's path, with its text as it should be."""
    found = {}
    for name, lines in (("api.md", _api()), ("commands.md", _commands())):
        path = REPOSITORY / "docs" / name
        head = path.read_text(encoding="utf-8").partition(MARK)[0]
        found[path] = head + MARK + "\n" + "\n".join(lines).strip() + "\n"
    return found


def _plain(text):
    """On one line, and with what Markdown would swallow escaped outside code."""
    parts = " ".join((text or "").replace("\b", "").split()).split("`")
    parts[::2] = [re.sub(r"([*<])", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts)


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return (
        [*(f"| {' | '.join(line)} |".replace("|  |", "| |") for line in cells), ""] if rows else []
    )


def _own_doc(thing):
    text = vars(thing).get("__doc__") if inspect.isclass(thing) else thing.__doc__
    made_up = not text or text.startswith((f"{thing.__name__}(", "An enumeration"))
    sentences = re.split(r"(?<=[.?]) ", "" if made_up else _plain(text))
    return " ".join(each for each in sentences if not _INWARD.search(each))


def _signature(thing, shown, name):
    parts, has_star = [], False
    for each, default, place in python.parameters_of(thing, name):
        parts += ["*"] * (place is None and not has_star)
        has_star |= place is None
        value = "..." if default is Ellipsis else python.spelt(default)
        parts.append(each if default is python.NO_DEFAULT else f"{each}={value}")
    return f"`{'await ' * inspect.iscoroutinefunction(thing)}{shown}({', '.join(parts)})`"


def _gives(function):
    names = {thing: path.rpartition(".")[2] for path, thing in python.exports().items()}
    hint = typing.get_type_hints(function).get("return")
    given = [f"`{names[kind]}`" for kind in python.classes_in(hint) if kind in names]
    plural = "a list of " * (typing.get_origin(hint) is list)
    if typing.get_origin(hint) in (tuple, Sequence):  # its docstring says what is in it
        return ""
    return f" gives {plural}{' or '.join(given)}" if given else ""


def _listed(names):
    return ", ".join(f"`{name}`" for name in names)


def _class(kind, name):
    lines = [f"### {name}", ""]
    bases = [each.__name__ for each in kind.__bases__ if each in python.exports().values()]
    words = [f"A kind of `{base}`." for base in bases] + [_own_doc(kind)]
    if issubclass(kind, Enum):
        words += [_listed(python.values_of(kind))]
    elif kind in python.GIVEN:
        words += [f"Has {_listed(fields)}." for fields in [python.public_fields(kind)] if fields]
    elif python.parameters_of(kind, name):
        lines += [_signature(kind, name, name), ""]
    lines += [" ".join(filter(None, words)), ""] * any(words)
    bare, members = [], []
    for member, each in python.members_of(kind).items():
        getter = python.getter_of(each)
        if member in _PROTOCOLS:
            bare.append(_PROTOCOLS[member])
        elif python.is_method(each):
            call = _signature(each, member, f"{name}.{member}") + _gives(each)
            members.append(f"- {call}. {_own_doc(each)}".strip())
        elif getter and getter.__doc__:
            members.append(f"- `{member}`. {_own_doc(getter)}")
        else:
            bare.append(member)
    for way, part in python.parts_of(kind, "").items():
        if way.count(".") == 1 and issubclass(part, Enum):
            members.append(f"- `{way[1:]}` is one of {_listed(each.value for each in part)}.")
        elif way.count(".") == 1 and python.names_in(part):
            members.append(f"- In `{way[1:]}`: {_listed(python.names_in(part))}.")
    members += [f"- Also {_listed(bare)}."] * bool(bare)
    return lines + members + [""] * bool(members)


def _api():
    lines = []
    for module in python.MODULES:
        lines += [f"## {module}", ""]
        for path, thing in python.exports().items():
            home, _, name = path.rpartition(".")
            if home == module and inspect.isclass(thing):
                lines += _class(thing, name)
            elif home == module:
                lines += [
                    f"### {name}",
                    "",
                    _signature(thing, name, name) + _gives(thing) + ".",
                    "",
                ]
                lines += [_own_doc(thing), ""] * bool(_own_doc(thing))
    rows = [
        [f"`{method} {path.removeprefix('/api/v1')}`", _plain(each["summary"])]
        for method, path, each in outer.operations()[0]
    ]
    return [*lines, "## Routes of the operator API", "", *_table(["Under `/api/v1`", "Does"], rows)]


def _placeholder(parameter, hint):
    if choices := outer.choices_in(hint):
        return "|".join(map(str, choices))
    if parameter.metavar and outer.is_option(parameter):
        return parameter.metavar
    if parameter.metavar:
        return parameter.metavar.strip("[].")
    if not outer.is_option(parameter):
        return parameter.name.upper()
    return "N" if {int, float} & {hint, *typing.get_args(hint)} else "VALUE"


def _command(words, command):
    usage, rows, hints = [words], [], outer.hints_of(command)
    for each in command.params:
        shown = _placeholder(each, hints.get(each.name))
        if outer.is_option(each):
            shown = ", ".join([*each.opts, *each.secondary_opts]) + f" {shown}" * (not each.is_flag)
        repeats = "..." * (each.multiple or each.nargs == -1)
        if shown == "--json" or each.required or not outer.is_option(each):
            usage.append(shown + repeats if each.required else f"[{shown}{repeats}]")
        if shown != "--json" and (outer.is_option(each) or each.help):
            default = {"True": "on"}.get(outer.default_of(each), outer.default_of(each))
            variable = f" Or `{each.envvar}`." if each.envvar else ""
            repeats = " ..." if repeats and outer.is_option(each) else repeats
            rows.append([f"`{shown}{repeats}`", _plain(default), _plain(each.help) + variable])
    usage += ["[FLAGS]"] * any(row[0].startswith("`-") for row in rows)
    lines = [f"### {words.removeprefix('flexadr ')}", ""] * (words.count(" ") > 1)
    lines += [f"`{' '.join(usage)}`", "", _plain(command.help), ""]
    return lines + _table(["Given", "Default", "Meaning"], rows)


def _commands():
    rows = [[f"[`{name}`](#{name})", summary] for name, (_, summary) in COMMANDS.items()]
    lines = _table(["Command", "Does"], rows)
    for name in COMMANDS:
        lines += [f"## {name}", ""]
        for words, command in outer.commands().items():
            if words.split()[1] == name:
                lines += _command(words, command)
    return lines
