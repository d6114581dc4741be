"""The names of the protocols that a VEN speaks."""

import re

from flexadr.core.errors import InputError

PROTOCOLS = ("2.0b", "2.0a", "3.1", "3.0")
_FULL_NAMES = {"3.1.0": "3.1", "3.0.1": "3.0"}
_VERSION_IN_URL = re.compile(r"/openadr3/(3\.[01])(\.\d+)?/?(\?.*)?$", re.IGNORECASE)


def protocol_for(url: str, given: object) -> str:
    """One of `PROTOCOLS`: that which is given, or else that which the URL ends in, or 2.0b."""
    if given is None:
        found = _VERSION_IN_URL.search(str(url).strip())
        return found[1] if found else "2.0b"
    return protocol_named(given)


def protocol_named(given: object) -> str:
    name = str(given).strip().lower()
    name = _FULL_NAMES.get(name, name)
    if name not in PROTOCOLS:
        raise InputError(f"protocol is one of {', '.join(PROTOCOLS)}, not {given!r:.40}")
    return name
