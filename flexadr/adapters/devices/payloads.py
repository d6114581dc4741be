"""Values in and out of the text that MQTT and HTTP devices exchange."""

import json
from datetime import datetime, tzinfo
from typing import Annotated, Any

from pydantic import Field

from flexadr.adapters.devices.link import DeviceError, Raw
from flexadr.adapters.devices.points import Value
from flexadr.adapters.json_paths import NoSuchKeyError, as_time, parse_json, pick
from flexadr.core.errors import InputError

MAX_PAYLOAD_BYTES = 1_000_000
PLACE = "{value}"
Template = Annotated[str, Field(max_length=4000)]
JsonPath = Annotated[str, Field(min_length=1, max_length=300)]


class NotMentionedError(DeviceError):
    """A message is sound, but says nothing of the point."""


def plain(value: Value) -> Value | int:
    """A whole number loses its ".0", which many devices refuse."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def as_text(value: Value) -> str:
    return value if isinstance(value, str) else json.dumps(plain(value))


def filled(template: str, value: Value) -> str:
    """Within a template the value is JSON, so text gets its own quotes."""
    if template == PLACE:
        return as_text(value)
    return template.replace(f'"{PLACE}"', json.dumps(as_text(value))).replace(
        PLACE, json.dumps(plain(value))
    )


def extract(
    content: bytes,
    path: str | None,
    time_path: str | None,
    time: datetime | None,
    zone: tzinfo | None,
) -> Raw | DeviceError:
    """Without a path, the whole content is the value."""
    try:
        document: Any = parse_json(content) if path or time_path else None
        if time_path:
            stamp = as_time(pick(document, time_path), zone)
            time = min(stamp, time or stamp)  # never newer than its arrival
        found = pick(document, path) if path else content[:1000].decode(errors="replace").strip()
    except NoSuchKeyError as error:
        return NotMentionedError(f"cannot use its message: {error}")
    except InputError as error:
        return DeviceError(f"cannot use its message: {error}")
    return as_raw(found, time)


def as_raw(found: object, time: datetime | None = None) -> Raw | DeviceError:
    if isinstance(found, bool | str):
        return Raw(found, time)
    if isinstance(found, int | float) and abs(found) < 1e300:
        return Raw(float(found), time)
    return DeviceError(f"it gives {found!r:.40}, which is no value")
