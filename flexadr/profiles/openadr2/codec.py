"""2.0b messages to and from bytes."""

from collections.abc import Callable
from typing import Any

from flexadr.profiles.openadr2.errors import DecodeError, Fault
from flexadr.profiles.openadr2.message_layout import LAYOUTS
from flexadr.profiles.openadr2.messages import Message, Poll, Response
from flexadr.profiles.openadr2.schema import NAMESPACES, Element, parse, qualified, validate

MEDIA_TYPE = "application/xml"

ENVELOPE = qualified("oadr:oadrPayload")
_READERS: dict[Any, Callable[[Element], Message]] = {
    qualified(f"oadr:oadr{cls.__name__}"): layout.read for cls, layout in LAYOUTS.items()
}


def decode(data: bytes) -> Message:
    """The message in `data`, with or without its envelope. A signature is not checked.

    Raises `DecodeError`, whose `fault` tells too large, malformed, DTD and schema-invalid apart.
    """
    root = parse(data)
    validate(root)
    return read_element(root)


def read_element(root: Element) -> Message:
    """The message in a document that has been validated. Raises `DecodeError`."""
    element = root[-1][0] if root.tag == ENVELOPE else root
    read = _READERS.get(element.tag)
    if read is None:
        name = str(element.tag).rpartition("}")[2]
        raise DecodeError(Fault.UNSUPPORTED, f"{name} is only a part of a message")
    try:
        return read(element)
    except (ValueError, OverflowError, LookupError, TypeError) as error:
        raise DecodeError(
            Fault.UNSUPPORTED, f"the message holds what cannot be represented: {str(error)[:200]}"
        ) from None


def encode(message: Message) -> bytes:
    """The message in its envelope, as UTF-8. It is valid if its fields are; nothing is checked."""
    head, tail = frame(type(message))
    return f"{head}{LAYOUTS[type(message)].write(message)}{tail}".encode()


def frame(cls: type[Message]) -> tuple[str, str]:
    """What stands before and after the children of such a message."""
    return _FRAMES[cls]


def _frame(cls: type[Message]) -> tuple[str, str]:
    prefixes = ("oadr", "ei", "pyld") if cls in (Poll, Response) else NAMESPACES
    declarations = "".join(f' xmlns:{prefix}="{NAMESPACES[prefix]}"' for prefix in prefixes)
    name = f"oadr:oadr{cls.__name__}"
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><oadr:oadrPayload{declarations}>'
        f'<oadr:oadrSignedObject><{name} ei:schemaVersion="2.0b">',  # rule 509
        f"</{name}></oadr:oadrSignedObject></oadr:oadrPayload>",
    )


_FRAMES = {cls: _frame(cls) for cls in LAYOUTS}
