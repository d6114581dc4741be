"""A VTN's reply, and whether it holds what was written."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from flexadr.conformance import wire
from flexadr.conformance.case import FailError, expect
from flexadr.conformance.openadr3.shapes import Json, shown
from flexadr.profiles.openadr3.scalars import is_placeholder, read_length, read_time

# The VTN sets the first, and may keep the second to itself.
_NOT_READ_BACK = ("objectType", "bearerToken")


@dataclass(frozen=True)
class Answer:
    """`asked` is the request's method and path. `object` and `items` raise FailError."""

    asked: str
    reply: wire.Reply
    document: Any

    @property
    def status(self) -> int:
        return self.reply.status

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    def having(self, *statuses: int) -> "Answer":
        wanted = " or ".join(map(str, statuses))
        expect(self.status in statuses, f"{self} instead of {wanted}")
        return self

    @property
    def object(self) -> Json:
        expect(self.ok, str(self))
        if not isinstance(self.document, dict) or not has_id(self.document):
            raise FailError(f"{self.asked} gave no object with an id")
        return self.document

    @property
    def items(self) -> list[Json]:
        listed = self.having(200).document
        if not isinstance(listed, list) or not all(isinstance(each, dict) for each in listed):
            raise FailError(f"{self.asked} gave no list of objects")
        return listed

    def __str__(self) -> str:
        detail = self.document.get("detail") if isinstance(self.document, dict) else None
        return f"{self.asked} got HTTP {self.status}{f' ({detail!s:.160})' if detail else ''}"


def has_id(stored: Json) -> bool:
    """An empty one would name the whole collection."""
    return isinstance(stored.get("id"), str) and 0 < len(stored["id"]) <= 1000


def ids_of(objects: list[Json]) -> list[str]:
    return [str(each.get("id")) for each in objects]


def expect_same(sent: Json, got: Json) -> None:
    """The VTN may add members, and spell a time or a duration in its own way."""
    for difference in _differences(sent, got, ""):
        raise FailError(difference)


def _differences(sent: Any, got: Any, path: str) -> Iterator[str]:
    if isinstance(sent, dict) and isinstance(got, dict):
        for name in (each for each in sent if each not in _NOT_READ_BACK):
            yield from _differences(sent[name], got.get(name), f"{path}.{name}")
    elif isinstance(sent, list) and isinstance(got, list) and len(sent) == len(got):
        if path.endswith((".targets", ".objects", ".operations")):  # these are sets
            sent, got = sorted(sent, key=shown), sorted(got, key=shown)
        for index, pair in enumerate(zip(sent, got, strict=True)):
            yield from _differences(*pair, f"{path}[{index}]")
    elif _meaning(sent) != _meaning(got):
        yield f"{path[1:]} was written as {shown(sent)}, and reads back as {shown(got)}"


def _meaning(value: Any) -> object:
    if isinstance(value, str):
        if is_placeholder(value):
            return "at once"
        for read in (read_time, read_length):
            with suppress(ValueError):
                return read(value)
    return isinstance(value, bool), None if value == [] else value
