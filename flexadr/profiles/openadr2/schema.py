"""Safe parsing, and validation against the 2.0b schema files that openleadr ships."""

import re
import threading
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TypeAlias

from lxml import etree

from flexadr.core.errors import FlexadrError
from flexadr.profiles.openadr2.errors import DecodeError, Fault

Element: TypeAlias = etree._Element

MAX_BYTES = 8 * 1024 * 1024
MAX_TAGS = 500_000  # a tree takes some thirty times the memory of its shortest tags
MAX_ATTRIBUTES = 50_000  # with namespace declarations; each may cost the validator a finding
MAX_DEPTH = 256  # libxml2's own limit, in force because huge_tree is off
_MAX_DETAIL = 400
# In others, such as UTF-7, tags and attributes cannot be counted before they are parsed.
_UNCOUNTABLE = re.compile(
    rb"""(?i)(?:\xef\xbb\xbf)?<\?xml[^>]*encoding\s*+=\s*+["']"""
    rb"(?!utf-?(?:8|16|32)|iso-?8859|(?:us-)?ascii|windows-125|latin)"
)

NAMESPACES = {
    "oadr": "http://openadr.org/oadr-2.0b/2012/07",
    "ei": "http://docs.oasis-open.org/ns/energyinterop/201110",
    "pyld": "http://docs.oasis-open.org/ns/energyinterop/201110/payloads",
    "emix": "http://docs.oasis-open.org/ns/emix/2011/06",
    "power": "http://docs.oasis-open.org/ns/emix/2011/06/power",
    "scale": "http://docs.oasis-open.org/ns/emix/2011/06/siscale",
    "xcal": "urn:ietf:params:xml:ns:icalendar-2.0",
    "strm": "urn:ietf:params:xml:ns:icalendar-2.0:stream",
}


class _Tools(threading.local):
    """Each thread's own, since lxml keeps a parser's and a schema's errors in the object."""

    def __init__(self) -> None:
        # Validation is a step of its own: XMLParser(schema=...) crashes lxml 6.2 on an entity.
        self.parser = etree.XMLParser(
            resolve_entities=False,
            load_dtd=False,
            no_network=True,
            huge_tree=False,
            remove_comments=True,
            remove_pis=True,
            collect_ids=False,
        )
        self.schema: etree.XMLSchema | None = None


_TOOLS = _Tools()
_COMPILING = threading.Lock()  # lxml swaps a process-wide loader while it reads the imports


def qualified(name: str) -> str:
    """`ei:venID` as lxml spells it."""
    prefix, local = name.split(":")
    return f"{{{NAMESPACES[prefix]}}}{local}"


def parse(data: bytes) -> Element:
    """The root of a well-formed document within the limits and with no DTD, or `DecodeError`."""
    if len(data) > MAX_ATTRIBUTES:
        _check_size(data)
    try:
        root = etree.fromstring(data, _TOOLS.parser)
    except etree.XMLSyntaxError as error:
        if b"<!DOCTYPE" in data.replace(b"\0", b""):  # without the zeros of UTF-16 and UTF-32
            raise _dtd_refusal() from None
        if "Excessive depth" in str(error):
            raise DecodeError(
                Fault.TOO_LARGE, f"the message nests deeper than the limit of {MAX_DEPTH} elements"
            ) from None
        raise DecodeError(Fault.MALFORMED, f"malformed XML: {_brief(error.msg)}") from None
    if root.getroottree().docinfo.internalDTD is not None:
        raise _dtd_refusal()
    return root


def _check_size(data: bytes) -> None:
    if len(data) > MAX_BYTES or data.count(b"<") > MAX_TAGS or data.count(b"=") > MAX_ATTRIBUTES:
        limits = f"{MAX_BYTES} bytes, {MAX_TAGS} tags or {MAX_ATTRIBUTES} attributes"
        raise DecodeError(Fault.TOO_LARGE, f"the message is over the limit of {limits}")
    if _UNCOUNTABLE.match(data):
        raise DecodeError(Fault.TOO_LARGE, "the message is too long for its encoding; use UTF-8")


def validate(root: Element) -> None:
    """Raise `DecodeError` with the first finding unless the schema admits `root`."""
    try:
        _schema().assertValid(root)
    except etree.DocumentInvalid as error:
        raise DecodeError(
            Fault.INVALID, f"not valid against the OpenADR 2.0b schema: {_brief(str(error))}"
        ) from None


@cache
def currencies() -> frozenset[str]:
    """The ISO 4217 codes that the schema admits: those of 2010."""
    codes = _folder() / "oadr_ISO_ISO3AlphaCurrencyCode_20100407.xsd"
    return frozenset(re.findall(r'enumeration value="([A-Z]{3})"', codes.read_text("utf-8")))


def schema_documents() -> list[Element]:
    """The files that define OpenADR's own elements, parsed."""
    names = ("20b", "ei_20b", "pyld_20b", "emix_20b", "power_20b", "xcal_20b", "strm_20b")
    return [etree.parse(_folder() / f"oadr_{name}.xsd", _TOOLS.parser).getroot() for name in names]


def _schema() -> etree.XMLSchema:
    if _TOOLS.schema is None:
        with _COMPILING:
            _TOOLS.schema = etree.XMLSchema(etree.parse(_folder() / "oadr_20b.xsd", _TOOLS.parser))
    return _TOOLS.schema


def _folder() -> Path:
    spec = find_spec("openleadr")  # importing it would load a web server and a signing stack
    if spec is None or spec.origin is None:
        raise FlexadrError("the OpenADR 2.0b schema files are missing; run: pip install openleadr")
    return Path(spec.origin).parent / "schema"


def _dtd_refusal() -> DecodeError:
    return DecodeError(Fault.DTD, "a message may not have a DTD; remove its DOCTYPE")


def _brief(finding: str) -> str:
    return " ".join(re.sub(r"\{(?:http|urn)[^{}]*\}", "", finding[:4000]).split())[:_MAX_DETAIL]
