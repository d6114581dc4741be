"""Walks an XML file piece by piece, with entities off and no DTD."""

import io
import re
from collections.abc import Iterator

from lxml import etree

from flexadr.adapters.files.job import Job, quoted
from flexadr.core.errors import InputError

Element = etree._Element

_PROLOG_BYTES = 100_000
_ROOT = re.compile(rb"<(?:[\w.-]+:)?([A-Za-z_][\w.-]*)")
_ASIDES = re.compile(rb"<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)", re.DOTALL)


def is_markup(content: bytes, encoding: str) -> bool:
    return content[:1000].decode(encoding, "ignore").lstrip("\ufeff \t\r\n").startswith("<")


def as_utf8(content: bytes, encoding: str) -> bytes:
    """An editor that saves in another encoding leaves the declaration as it was."""
    if encoding != "utf-8-sig":
        content = content.decode(encoding, "replace").encode()
    return content.removeprefix(b"\xef\xbb\xbf").lstrip()


def root_name(content: bytes) -> str:
    """The root element's name. Raises InputError for a DTD."""
    prolog = _ASIDES.sub(b"", content[:_PROLOG_BYTES]).lstrip()
    if prolog[:14].lower() == b"<!doctype html":
        return "html"
    if prolog.startswith(b"<!"):
        raise InputError("it has a DTD, which is not allowed; remove its <!DOCTYPE ...>")
    if (found := _ROOT.match(prolog)) is None:
        raise InputError("it is not well-formed XML; download it again")
    return found[1].decode()


def elements(content: bytes, names: tuple[str, ...], job: Job) -> Iterator[tuple[str, Element]]:
    """Each element with one of these names, in any namespace, once complete. It is then emptied."""
    stream = io.BytesIO(content)
    parser = etree.iterparse(
        stream,
        tag=[f"{{*}}{name}" for name in names],
        encoding="utf-8",
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        remove_comments=True,
        remove_blank_text=True,
    )
    try:
        for _, element in parser:
            yield str(element.tag).rpartition("}")[2], element
            element.clear()
            job.progress(0.9 * stream.tell() / len(content))
    except etree.XMLSyntaxError as error:
        raise InputError(f"it is not well-formed XML ({error.msg}); download it again") from None


def text_of(element: Element, name: str) -> str:
    """The text of the first descendant with that name; "" if there is none."""
    return next(((each.text or "").strip() for each in element.iter(f"{{*}}{name}")), "")


def number_of(element: Element, name: str, default: float | None = None) -> float:
    text = text_of(element, name)
    if not text and default is not None:
        return default
    try:
        if abs(number := float(text)) < 1e15:
            return number
    except ValueError:
        pass
    raise InputError(f"line {element.sourceline}: <{name}> is {quoted(text)}, not a number")
