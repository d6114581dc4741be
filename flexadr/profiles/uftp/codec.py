"""Messages to and from XML. The models stand in for the schema, and refuse all that it does."""

import re
from dataclasses import dataclass
from functools import cache
from typing import TypeVar, get_args

from lxml import etree
from pydantic import ValidationError

from flexadr.profiles.uftp.errors import OffSchemaError, UnsupportedError
from flexadr.profiles.uftp.messages import (
    MESSAGE_TYPES,
    REQUEST_TYPES,
    DsoPortfolioUpdateResponse,
    Message,
    Response,
)
from flexadr.profiles.uftp.parts import Children, Element
from flexadr.profiles.uftp.scalars import UNSUPPORTED, XML_SPACE, spell

MAX_MESSAGE_BYTES = 5_000_000
MAX_TAGS = 100_000

E = TypeVar("E", bound=Element)

_XSI = "{http://www.w3.org/2001/XMLSchema-instance}"
_SCHEMA_HINTS = {f"{_XSI}schemaLocation", f"{_XSI}noNamespaceSchemaLocation"}
_WORDS = {"id": "ID", "ean": "EAN", "isp": "ISP-", "d": "D-", "agr": "AGR-", "dso": "DSO-"}
_DECLARED_ENCODING = re.compile(rb"(?:\xef\xbb\xbf)?<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")


@dataclass(frozen=True)
class _Layout:
    """Field names by their name on the wire. Children are in the order that the schema demands."""

    attributes: dict[str, str]
    children: dict[str, tuple[str, type[Element]]]


@cache
def _layout(model: type[Element]) -> _Layout:
    layout = _Layout({}, {})
    for name, field in model.model_fields.items():
        if marks := [mark for mark in field.metadata if isinstance(mark, Children)]:
            layout.children[marks[0].tag] = (name, get_args(field.annotation)[0])
        else:
            layout.attributes[wire_name(model, name)] = name
    return layout


def wire_name(model: type[Element], field: str) -> str:
    """The attribute that holds a field."""
    if field == "reference_id" and issubclass(model, Response):
        named_after = model if model is DsoPortfolioUpdateResponse else REQUEST_TYPES[model]
        return f"{named_after.tag()}MessageID"
    return "".join(_WORDS.get(word, word.title()) for word in field.split("_"))


def decode(xml: bytes) -> Message:
    """The message in an unsigned payload. Raises OffSchemaError or UnsupportedError."""
    root = parse(xml, MAX_MESSAGE_BYTES, MAX_TAGS)
    if (model := MESSAGE_TYPES.get(str(root.tag))) is None:
        raise OffSchemaError(f"{root.tag!r:.80} is not a UFTP message", root.sourceline)
    return read_element(root, model)


def encode(message: Message) -> bytes:
    """UTF-8 XML. Raises UnsupportedError for a message larger than `decode` would take."""
    xml = write_element(message.tag(), message)
    _check_size(xml, MAX_MESSAGE_BYTES, MAX_TAGS)
    return xml


def _check_size(xml: bytes, max_bytes: int, max_tags: int) -> None:
    if len(xml) > max_bytes:
        raise UnsupportedError(f"the message is larger than the limit of {max_bytes:,} bytes")
    if xml.count(b"<") > max_tags or xml.count(b"=") > 8 * max_tags:
        raise UnsupportedError(
            f"the message is past the limit of {max_tags:,} tags or {8 * max_tags:,} attributes"
        )


def parse(xml: bytes, max_bytes: int, max_tags: int) -> etree._Element:
    """The root of a UTF-8 document without a DTD. libxml2 stops at a depth of 256."""
    _check_size(xml, max_bytes, max_tags)
    declared = _DECLARED_ENCODING.match(xml[:200])
    if b"\0" in xml or (declared and declared[1].lower() not in (b"utf-8", b"utf8", b"us-ascii")):
        raise UnsupportedError("the message is not in UTF-8")
    if b"<!DOCTYPE" in xml:
        raise UnsupportedError("a document type declaration is not allowed")
    parser = etree.XMLParser(  # one for each call, since threads cannot share a parser
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
    )
    try:
        return etree.fromstring(xml, parser)
    except etree.XMLSyntaxError as error:
        raise OffSchemaError(f"not well-formed XML: {error.msg:.200}", error.lineno) from None


def read_element(node: etree._Element, model: type[E]) -> E:
    layout = _layout(model)
    values: dict[str, object] = {}
    for attribute in node.attrib:
        if attribute in layout.attributes:
            values[layout.attributes[attribute]] = node.get(attribute)
        elif attribute not in _SCHEMA_HINTS:
            refusal = UnsupportedError if attribute == f"{_XSI}type" else OffSchemaError
            raise refusal(f"{node.tag!s} has no attribute {attribute!r:.80}", node.sourceline)
    text = (node.text or "") + "".join(child.tail or "" for child in node)
    if text.strip(XML_SPACE) if layout.children else text:
        raise OffSchemaError(f"{node.tag!s} may hold no text", node.sourceline)
    values.update(_read_children(node, layout))
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise _refusal(error, node, layout) from None


def _read_children(node: etree._Element, layout: _Layout) -> dict[str, list[Element]]:
    found: dict[str, list[Element]] = {name: [] for name, _ in layout.children.values()}
    allowed = list(layout.children)
    for child in node:
        tag = str(child.tag)
        if tag not in allowed:
            raise OffSchemaError(f"{tag!r:.80} is out of place in {node.tag!s}", child.sourceline)
        del allowed[: allowed.index(tag)]
        name, model = layout.children[tag]
        found[name].append(read_element(child, model))
    return found


def _refusal(
    error: ValidationError, node: etree._Element, layout: _Layout
) -> OffSchemaError | UnsupportedError:
    names = {name: wire for wire, name in layout.attributes.items()}
    names |= {name: tag for tag, (name, _) in layout.children.items()}
    wording = {"missing": "is missing", "too_short": "is missing", "too_long": "is repeated"}
    faults = []
    for fault in error.errors():
        name = names[str(fault["loc"][0])] if fault["loc"] else ""
        why = wording.get(fault["type"], fault["msg"].removeprefix("Value error, "))
        faults.append(f"{name} {why.removeprefix('Input ')}".strip())
    allowed_by_schema = all(fault["type"] == UNSUPPORTED for fault in error.errors())
    refusal = UnsupportedError if allowed_by_schema else OffSchemaError
    return refusal(f"{node.tag!s}: {'; '.join(faults)}", node.sourceline)


def write_element(tag: str, element: Element) -> bytes:
    root = etree.Element(tag)
    _fill(root, element)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8")


def _fill(node: etree._Element, element: Element) -> None:
    layout = _layout(type(element))
    for attribute, name in layout.attributes.items():
        if (value := getattr(element, name)) is not None:
            node.set(attribute, spell(value))
    for tag, (name, _) in layout.children.items():
        for child in getattr(element, name):
            _fill(etree.SubElement(node, tag), child)
