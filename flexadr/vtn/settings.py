"""How one VTN is set up."""

import ipaddress
import math
from dataclasses import dataclass
from datetime import timedelta

from flexadr.core.errors import InputError
from flexadr.core.times import DAY, HOUR, MINUTE

_SECOND = timedelta(seconds=1)


@dataclass(frozen=True, slots=True)
class Settings:
    """`rate_limit` is requests a second per VEN, and 0 lifts it.

    `report_period` is how often readings are asked for, as far as a VEN's offer allows; None takes
    the shortest period offered. An offer of flexibility older than `offer_lifetime` is stale.
    """

    host: str = "127.0.0.1"
    port: int = 8080
    vtn_id: str = "flexadr"
    poll_period: timedelta = timedelta(seconds=10)
    report_period: timedelta | None = None
    offer_lifetime: timedelta = 3 * HOUR
    rate_limit: float = 100.0
    open_enrolment: bool = False
    behind_proxy: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.port <= 65535:
            raise InputError(
                f"port {self.port} does not exist; use 1 to 65535, or 0 for a free one"
            )
        if not (0 < len(self.vtn_id) <= 255 and self.vtn_id.isprintable()):
            raise InputError("the vtnID must be 1 to 255 printable characters")
        for what, period in (("poll", self.poll_period), ("report", self.report_period)):
            if period is not None and (not _SECOND <= period <= DAY or period % _SECOND):
                raise InputError(f"the {what} period must be whole seconds, from 1 s to a day")
        if not (math.isfinite(self.rate_limit) and self.rate_limit >= 0):
            raise InputError("the rate limit must be a number of requests a second, or 0 for none")
        if not self.behind_proxy and not is_loopback(self.host):
            raise InputError(
                f"{self.host!r} is not a loopback address, and this server speaks plain HTTP; "
                "put a proxy that does TLS in front of it and pass --behind-proxy"
            )
        if self.behind_proxy and self.open_enrolment:
            raise InputError(
                "--open-enrolment would let anyone who reaches the proxy act as a VEN; "
                "enrol each with `flexadr ven add` instead"
            )

    @property
    def patience(self) -> timedelta:
        """How long a VEN may go unheard before it counts as silent."""
        return max(5 * MINUTE, 3 * self.poll_period)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
