"""The few kinds of check of which the schemas are made. None forgives or converts a value."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from flexadr.conformance.verdict import Finding, Waiver

Json = dict[str, Any]


class Flaw(NamedTuple):
    """`rule` is None for a flaw against the schema. With a `waiver`, it is tolerated."""

    path: str
    text: str
    waiver: Waiver | None = None
    rule: str | None = None

    def finding(self) -> Finding:
        return Finding(self.rule, None, f"{self.path.lstrip('.') or 'the body'} {self.text}")


Shape = Callable[[Any, str], Iterator[Flaw]]


def shown(value: object) -> str:
    """A peer's value, short and on one line."""
    text = json.dumps(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def is_whole(value: object) -> bool:
    return type(value) is int


def is_number(value: object) -> bool:
    return type(value) in (int, float)


def such_that(holds: Callable[[Any], object], wanted: str) -> Shape:
    def check(value: Any, path: str) -> Iterator[Flaw]:
        if not holds(value):
            yield Flaw(path, f"is {shown(value)}, and must be {wanted}")

    return check


NUMBER = such_that(is_number, "a number")
TEXT = such_that(lambda value: isinstance(value, str), "text")


def text(shortest: int, longest: int) -> Shape:
    return such_that(
        lambda value: isinstance(value, str) and shortest <= len(value) <= longest,
        f"text of {shortest} to {longest} characters",
    )


def matching(pattern: str, wanted: str) -> Shape:
    compiled = re.compile(pattern, re.ASCII)
    return such_that(lambda value: isinstance(value, str) and compiled.fullmatch(value), wanted)


def whole(lowest: int, highest: int) -> Shape:
    return such_that(
        lambda value: is_whole(value) and lowest <= value <= highest,
        f"a whole number from {lowest} to {highest}",
    )


def one_of(*choices: str) -> Shape:
    return such_that(lambda value: value in choices, " or ".join(choices))


def or_null(shape: Shape) -> Shape:
    return lambda value, path: iter(()) if value is None else shape(value, path)


def list_of(shape: Shape) -> Shape:
    def check(value: Any, path: str) -> Iterator[Flaw]:
        if not isinstance(value, list):
            yield Flaw(path, f"is {shown(value)}, and must be a list")
            return
        for index, each in enumerate(value):
            yield from shape(each, f"{path}[{index}]")

    return check


def members(required: Mapping[str, Shape], /, **optional: Shape) -> Shape:
    """An object. Members that are not named are allowed, as everywhere in the standard."""
    known = {**optional, **required}

    def check(value: Any, path: str) -> Iterator[Flaw]:
        if not isinstance(value, dict):
            yield Flaw(path, f"is {shown(value)}, and must be an object")
            return
        for name in required:
            if name not in value:
                alike = [each for each in value if each.lower() == name.lower()]
                hint = f"; is {alike[0]} a misspelling?" if alike else ""
                yield Flaw(f"{path}.{name}", f"is missing{hint}")
        for name, each in value.items():
            if name in known:
                yield from known[name](each, f"{path}.{name}")

    return check


def all_of(*shapes: Shape) -> Shape:
    return lambda value, path: (flaw for shape in shapes for flaw in shape(value, path))


def chosen_by(member: str, shapes: Mapping[str, Shape], otherwise: Shape) -> Shape:
    """The shape that the object's `member` names."""

    def check(value: Any, path: str) -> Iterator[Flaw]:
        tag = value.get(member) if isinstance(value, dict) else None
        return (shapes.get(tag, otherwise) if isinstance(tag, str) else otherwise)(value, path)

    return check


def objects_in(holder: object, member: str) -> list[Json]:
    """The objects in that list, whatever else a peer has put there."""
    listed = holder.get(member) if isinstance(holder, dict) else None
    return [each for each in listed if isinstance(each, dict)] if isinstance(listed, list) else []
