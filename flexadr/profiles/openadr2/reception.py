"""Reads a peer's message of either profile, strictly or taking the known deviations."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from flexadr.profiles.openadr2.codec import ENVELOPE, read_element
from flexadr.profiles.openadr2.element_order import put_in_order
from flexadr.profiles.openadr2.errors import DecodeError, Fault
from flexadr.profiles.openadr2.messages import Message
from flexadr.profiles.openadr2.profile_a import is_profile_a, lift
from flexadr.profiles.openadr2.schema import Element, parse, qualified, validate

_MAX_REMEMBERED = 100_000
_MAX_MENDED_FOR_A_HINT_BYTES = 2**18


class Deviation(StrEnum):
    NO_ENVELOPE = "no oadrPayload envelope"
    UNQUALIFIED_VERSION = "a schemaVersion without its namespace"
    ELEMENT_ORDER = "elements out of the schema's order"


class Received(NamedTuple):
    message: Message
    profile: str
    deviations: tuple[Deviation, ...] = ()


def receive(data: bytes, *, lenient: bool = False) -> Received:
    """A 2.0a or 2.0b message. A signature is not checked.

    Raises `DecodeError`, which says so if the lenient setting would have taken the message.
    """
    root, profile = parse(data), "2.0b"
    deviations = []
    if root.tag != ENVELOPE:
        if is_profile_a(root):
            lift(root)
            profile = "2.0a"
        else:
            deviations.append(Deviation.NO_ENVELOPE)
    try:
        validate(root)
    except DecodeError as error:
        mended = _mend(root) if lenient or len(data) <= _MAX_MENDED_FOR_A_HINT_BYTES else []
        if not mended:
            raise
        try:
            validate(root)
        except DecodeError as remaining:
            raise (remaining if lenient else error) from None
        deviations += mended
    message = read_element(root)
    if deviations and not lenient:
        raise DecodeError(
            Fault.INVALID,
            f"the message has {' and '.join(deviations)}; the lenient setting would take it",
        )
    return Received(message, profile, tuple(deviations))


class SeenDeviations:
    """Remembers who deviated how, so that each is logged once."""

    def __init__(self) -> None:
        self._seen: set[tuple[int, Deviation]] = set()

    def new(self, peer: str, deviations: Iterable[Deviation]) -> list[Deviation]:
        """Those that `peer` shows for the first time."""
        if len(self._seen) > _MAX_REMEMBERED:
            self._seen.clear()
        fresh = [each for each in deviations if (hash(peer), each) not in self._seen]
        self._seen.update((hash(peer), each) for each in fresh)
        return fresh


def _mend(root: Element) -> list[Deviation]:
    mended = []
    carriers = root.findall(".//*[@schemaVersion]") + [root] * ("schemaVersion" in root.attrib)
    for element in carriers:
        element.set(qualified("ei:schemaVersion"), element.attrib.pop("schemaVersion"))
    if carriers:
        mended.append(Deviation.UNQUALIFIED_VERSION)
    if put_in_order(root):
        mended.append(Deviation.ELEMENT_ORDER)
    return mended
