"""Where the VTN may push. An address comes from a VEN, so it must be on the operator's list."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

from yarl import URL

from flexadr.core.errors import InputError

MAX_ADDRESS_LENGTH = 1024
_NAME = re.compile(r"(\*\.)?([a-z0-9_-]+\.)*[a-z][a-z0-9-]*")
_WITH_PORT = re.compile(r"(?:\[(.+)\]|([^:]+)):(\d{1,5})")


@dataclass(frozen=True, slots=True)
class _Entry:
    hosts: str | IPv4Network | IPv6Network
    port: int | None

    def admits(self, host: str, port: int | None) -> bool:
        if self.port not in (None, port):
            return False
        number = _number(host)
        if not isinstance(self.hosts, str):
            return number is not None and number in self.hosts
        if number is not None or not _NAME.fullmatch(host) or "*" in host:
            return False
        return host.endswith(self.hosts[1:]) if self.hosts[0] == "*" else host == self.hosts


class AllowList:
    """An entry is a host's name, `*.domain`, an IP address or a network, with an optional port."""

    def __init__(self, entries: Iterable[str] = ()) -> None:
        self._entries = [_entry(text) for text in entries]

    def checked(self, address: str) -> URL:
        """Raises `InputError` unless the VTN may post there."""
        url = _url(address)
        host = url.raw_host or ""
        if not any(entry.admits(host, url.port) for entry in self._entries):
            raise InputError(
                f"this VTN may not push to {host[:100]} port {url.port}; "
                "its operator must list that with --push-allow, or the VEN must poll"
            )
        number = _number(host)
        if url.scheme == "http" and not (number.is_loopback if number else host == "localhost"):
            raise InputError("a push address off loopback must be https")
        return url

    def may_resolve(self, host: str, port: int, resolved: str) -> bool:
        """Others choose the names under a wildcard, so those must not lead inside the network."""
        number = _number(resolved)
        if number is not None and number.is_global and not number.is_multicast:
            return True
        return any(
            entry.admits(resolved, port) or (entry.hosts == host and entry.admits(host, port))
            for entry in self._entries
        )


def _url(address: str) -> URL:
    try:
        url = URL(address.strip())
        is_plain = not (url.user or url.password or url.query_string or url.fragment)
        is_text = len(address) <= MAX_ADDRESS_LENGTH and address.strip().isprintable()
        if url.scheme in ("http", "https") and url.raw_host and url.port and is_plain and is_text:
            return url
    except ValueError:
        pass
    raise InputError("a push address is a URL such as https://site.example, with no login or query")


def _number(host: str) -> IPv4Address | IPv6Address | None:
    try:
        number = ip_address(host)
    except ValueError:
        return None
    return getattr(number, "ipv4_mapped", None) or number


def _entry(text: str) -> _Entry:
    hosts, port = text.strip().lower(), None
    if parts := _WITH_PORT.fullmatch(hosts):
        hosts, port = parts[1] or parts[2], int(parts[3])
    try:
        if port is None or 0 < port <= 65535:
            return _Entry(hosts if _NAME.fullmatch(hosts) else ip_network(hosts), port)
    except ValueError:
        pass
    raise InputError(
        f"--push-allow {text[:100]!r} is no host; write it like site.example, "
        "*.sites.example:8443 or 192.0.2.0/24"
    )
