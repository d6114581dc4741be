"""Reads a fleet's commonest messages without parsing each anew.

The polls of one make of VEN, and its requests for and answers to events, differ only in their IDs.
The schema takes any text as an ID. So a message that is, byte for byte, one that has validated but
for IDs of harmless characters is valid too, and means the same but for those.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from operator import itemgetter
from typing import Any

from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.openadr2.errors import DecodeError
from flexadr.profiles.openadr2.messages import CreatedEvent, Poll, RequestEvent
from flexadr.profiles.openadr2.reception import Received, receive
from flexadr.profiles.openadr2.runs import is_literal, receive_long

_MAX_BYTES = 4096
_MAX_SHAPES = 512
_ID = re.compile(r"ID>([A-Za-z0-9_.:@-]{1,128})</")

_Builder = Callable[[Sequence[str]], Any]


class Shapes:
    def __init__(self, *, lenient: bool = False) -> None:
        self._lenient = lenient
        self._known: dict[tuple[str, ...], tuple[_Builder, Received]] = {}
        self.receive(encode(Poll(ven_id="-")))  # so that no request waits for the schema to load

    def receive(self, data: bytes) -> Received:
        """Returns and raises just what `reception.receive` does. Safe on any thread."""
        if len(data) > _MAX_BYTES or not data.isascii():
            return receive_long(data, lenient=self._lenient)
        text = data.decode()
        parts = _ID.split(text)
        shape = tuple(parts[::2])
        if known := self._known.get(shape):
            build, (_, profile, deviations) = known
            return Received(build(parts[1::2]), profile, deviations)
        received = receive(data, lenient=self._lenient)
        is_common = isinstance(received.message, Poll | RequestEvent | CreatedEvent)
        if is_common and is_literal(text) and "Signature" not in text:  # which has other IDs
            self._learn(shape, parts[1::2], received)
        return received

    def _learn(self, shape: tuple[str, ...], ids: Sequence[str], received: Received) -> None:
        """By reading it once more with a marker for each ID, to see where each ends up."""
        markers = {f"\ue000{place}": place for place in range(len(ids))}
        marked = "".join(f"{part}ID>{mark}</" for part, mark in zip(shape, markers, strict=False))
        try:
            probe = receive((marked + shape[-1]).encode(), lenient=self._lenient)
        except DecodeError:
            return
        build = _builder(probe.message, markers)
        if build and not markers and Received(build(ids), *probe[1:]) == received:
            if len(self._known) >= _MAX_SHAPES:
                self._known.clear()
            self._known[shape] = (build, received)


def _builder(value: Any, markers: dict[str, int]) -> _Builder | None:
    """What makes `value` with IDs for its markers, which it removes; None if it has none."""
    if isinstance(value, str):
        return itemgetter(markers.pop(value)) if value in markers else None
    if isinstance(value, tuple):
        items = [(_builder(each, markers), each) for each in value]
        if not any(build for build, _ in items):
            return None
        return lambda ids: tuple([build(ids) if build else each for build, each in items])
    if not is_dataclass(value):
        return None
    kind: Any = type(value)
    fixed = {each.name: getattr(value, each.name) for each in fields(value)}
    varying = [(name, build) for name, each in fixed.items() if (build := _builder(each, markers))]

    def build_record(ids: Sequence[str]) -> Any:
        values = fixed.copy()
        for name, build in varying:
            values[name] = build(ids)
        return kind(**values)

    return build_record if varying else None
