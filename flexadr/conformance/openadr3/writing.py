"""The JSON that the tester sends, written by hand so that it owes nothing to flexadr's codec."""

import json
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from flexadr.conformance.openadr3.shapes import Json
from flexadr.core.errors import InputError
from flexadr.profiles.openadr3.objects import Version

PRIVATE_TYPE = "X_CONFORMANCE"  # no equipment acts on it
AT_ONCE = {Version.V3_1: "0001-01-01", Version.V3_0: "0000-00-00"}
FIRST_ID = 10  # so that an interval's ID is not taken for its position
_SPELLED = {"3.1": Version.V3_1, "3.0": Version.V3_0, **{each.value: each for each in Version}}


def version_named(text: str) -> Version:
    if text not in _SPELLED:
        raise InputError(f"the protocol is 2.0b, 3.1 or 3.0, not {text!r}")
    return _SPELLED[text]


def version_in(path: str) -> Version | None:
    """What a URL's path says, as the customary /openadr3/3.1.0 does."""
    if found := re.search(r"/v?(3\.[01])(\.\d+)?(/|$)", path):
        return _SPELLED[found[1]]
    return Version.V3_1 if "/openadr3" in path.lower() else None


def base_path(version: Version) -> str:
    return f"/openadr3/{version}"


def encoded(document: object) -> bytes:
    return json.dumps(document).encode()


def stamp(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%S}Z"


def length(span: timedelta) -> str:
    return f"PT{span.total_seconds():.0f}S"


def period(start: datetime, step: timedelta) -> Json:
    return {"start": stamp(start), "duration": length(step)}


def payload(name: str, *values: object) -> Json:
    return {"type": name, "values": list(values)}


def intervals(count: int, *payloads: Json) -> list[Json]:
    return [{"id": FIRST_ID + index, "payloads": list(payloads)} for index in range(count)]


def targets(version: Version, names: Iterable[str]) -> list[str] | list[Json]:
    return list(names) if version is Version.V3_1 else [payload("GROUP", *names)]
