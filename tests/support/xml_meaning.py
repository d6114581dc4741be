"""What an OpenADR 2.0b document says, read without flexadr's codec."""

import re
from datetime import UTC, datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from lxml import etree

_TIMES = {"date-time", "createdDateTime", "modificationDateTime"}
_DURATIONS = {"duration", "startafter", "oadrMinPeriod", "oadrMaxPeriod"}
_NUMBERS = {"value", "accuracy", "confidence", "pulseFactor", "priority", "modificationNumber"}
_NUMBERS |= {"oadrMin", "oadrMax", "oadrCurrent", "oadrNormal", "replyLimit"}
_FLAGS = {"ac", "oadrOnline", "oadrManualOverride", "oadrOnChange", "oadrReportOnly"}
_FLAGS |= {"oadrXmlSignature", "oadrHttpPullModel", "reportToFollow"}
_SILENT_ATTRIBUTES = ("schemaVersion", "schemaLocation", "nil", "XMLSchema-instance}type")


def schema_file():
    return Path(find_spec("openleadr").origin).parent / "schema" / "oadr_20b.xsd"


@cache
def schema():
    return etree.XMLSchema(etree.parse(schema_file()))


def message_element(data):
    root = etree.fromstring(data, etree.XMLParser(remove_comments=True, remove_pis=True))
    return root[-1][0] if etree.QName(root).localname == "oadrPayload" else root


def meaning(data):
    """Nested (tag, attributes, value, children). Empty equals absent (rule 46)."""
    return _meaning(message_element(data))


def _meaning(element):
    children = [found for child in element if (found := _meaning(child))]
    attributes = {k: v for k, v in element.items() if not k.endswith(_SILENT_ATTRIBUTES)}
    text = (element.text or "").strip()
    if not (children or attributes or text):
        return None
    return element.tag, attributes, text and _value(etree.QName(element), text), children


def _value(name, text):
    if "espi" in name.namespace:
        return text
    if name.localname in _TIMES:
        return datetime.fromisoformat(text).replace(tzinfo=UTC)
    if name.localname in _DURATIONS:
        date, _, time = text.partition("T")
        sizes = [
            (date, {"M": 2592000, "W": 604800, "D": 86400}),
            (time, {"H": 3600, "M": 60, "S": 1}),
        ]
        seconds = sum(
            int(count) * size[unit]
            for part, size in sizes
            for count, unit in re.findall(r"(\d+)([A-Z])", part)
            if int(count)
        )
        return -seconds if text.startswith("-") else seconds
    if name.localname in _FLAGS:
        return text in ("true", "1")
    return repr(float(text)) if name.localname in _NUMBERS else text
