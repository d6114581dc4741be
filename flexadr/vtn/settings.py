"""How one VTN is set up."""

import ipaddress
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from flexadr.core.errors import InputError
from flexadr.core.hosts import is_loopback
from flexadr.core.times import DAY, HOUR, MAX_DURATION, MINUTE
from flexadr.vtn.push_addresses import AllowList

SHORTEST_RETENTION = 7 * DAY
LONGEST_DRAIN = timedelta(seconds=20)  # a supervisor waits 30 s for its workers
_SECOND = timedelta(seconds=1)
_LOOPBACK = ("127.0.0.0/8", "::1")
_HOST_AND_PORT = re.compile(r"\[?([^\s\[\]/]+)\]?:(\d{1,5})")


@dataclass(frozen=True, slots=True)
class Settings:
    """`rate_limit` is requests a second per VEN, and 0 lifts it.

    `report_period` is how often readings are asked for, as far as a VEN's offer allows; None takes
    the shortest period offered. An offer of flexibility older than `offer_lifetime` is stale.
    `cert`, `key`, `trusted_proxy` and `push_allow` each take one value or several. `ca` is who
    vouches for VENs and for the XMPP server. Readings are rolled up and dropped only if
    `roll_up_after` and `keep_readings` are set. At its end it serves on for `drain`, but says that
    it is not ready. `metrics_token` opens `/metrics` and nothing else.
    """

    host: str = "127.0.0.1"
    port: int = 8080
    vtn_id: str = "flexadr"
    poll_period: timedelta = timedelta(seconds=10)
    report_period: timedelta | None = None
    offer_lifetime: timedelta = 3 * HOUR
    roll_up_after: timedelta | None = None
    keep_readings: timedelta | None = None
    rate_limit: float = 100.0
    open_enrolment: bool = False
    behind_proxy: bool = False
    lenient: bool = False
    cert: Sequence[Path] = ()
    key: Sequence[Path] = ()
    key_password: str = field(default="", repr=False)
    ca: Path | None = None
    fingerprint_header: str = ""
    trusted_proxy: Sequence[str] = ()
    sign_cert: Path | None = None
    sign_key: Path | None = None
    require_signatures: bool = False
    signature_window: timedelta = 5 * MINUTE
    push_allow: Sequence[str] = ()
    xmpp_jid: str = ""
    xmpp_password: str = field(default="", repr=False)
    xmpp_server: str = ""
    drain: timedelta = timedelta(0)
    metrics_token: str = field(default="", repr=False)
    allow_list: AllowList = field(init=False, repr=False, compare=False)
    proxy_networks: Sequence[ipaddress.IPv4Network | ipaddress.IPv6Network] = field(
        init=False, repr=False
    )

    def __post_init__(self) -> None:
        self._normalise()
        if not 0 <= self.port <= 65535:
            raise InputError(
                f"port {self.port} does not exist; use 1 to 65535, or 0 for a free one"
            )
        if not (0 < len(self.vtn_id) <= 255 and self.vtn_id.isprintable()):
            raise InputError("the vtnID must be 1 to 255 printable characters")
        periods = {"poll period": self.poll_period, "report period": self.report_period}
        for what, period in (periods | {"signature window": self.signature_window}).items():
            if period is not None and (not _SECOND <= period <= DAY or period % _SECOND):
                raise InputError(f"the {what} must be whole seconds, from 1 s to a day")
        if not (math.isfinite(self.rate_limit) and self.rate_limit >= 0):
            raise InputError("the rate limit must be a number of requests a second, or 0 for none")
        if not timedelta(0) <= self.drain <= LONGEST_DRAIN:
            raise InputError(f"--drain must be from 0 to {LONGEST_DRAIN.seconds}s")
        self._check_retention()
        self._check_exposure()
        self._check_companions()

    @property
    def patience(self) -> timedelta:
        """How long a VEN may go unheard before it counts as silent."""
        return max(5 * MINUTE, 3 * self.poll_period)

    @property
    def takes_names_on_trust(self) -> bool:
        """Whether a VEN needs no credentials: on plain loopback HTTP, and nowhere else."""
        return not (self.behind_proxy or self.cert)

    @property
    def xmpp_address(self) -> tuple[str, int] | None:
        found = _HOST_AND_PORT.fullmatch(self.xmpp_server)
        return (found[1], int(found[2])) if found and 0 < int(found[2]) <= 65535 else None

    def _normalise(self) -> None:
        kinds = {"cert": Path, "key": Path, "trusted_proxy": str, "push_allow": str}
        for name, kind in kinds.items():
            given = getattr(self, name) or ()
            several = (given,) if isinstance(given, str | Path) else given
            object.__setattr__(self, name, tuple(map(kind, several)))
        for name in ("ca", "sign_cert", "sign_key"):
            object.__setattr__(self, name, Path(given) if (given := getattr(self, name)) else None)
        object.__setattr__(self, "allow_list", AllowList(self.push_allow))
        try:
            networks = tuple(map(ipaddress.ip_network, self.trusted_proxy or _LOOPBACK))
        except ValueError:
            raise InputError("--trusted-proxy takes an IP address, or a network") from None
        object.__setattr__(self, "proxy_networks", networks)

    def _check_retention(self) -> None:
        roll_up, keep = self.roll_up_after, self.keep_readings
        for flag, age in (("--roll-up-after", roll_up), ("--keep-readings", keep)):
            if age is not None and not SHORTEST_RETENTION <= age <= MAX_DURATION:
                raise InputError(
                    f"{flag} must be from {SHORTEST_RETENTION.days}d to {MAX_DURATION.days}d; "
                    "leave it out to keep readings as they are"
                )
        if roll_up and keep and keep <= roll_up:
            raise InputError("--keep-readings must be longer than --roll-up-after")

    def _check_exposure(self) -> None:
        if self.takes_names_on_trust and not is_loopback(self.host):
            raise InputError(
                f"{self.host!r} is not a loopback address, so it needs TLS; give --cert and --key, "
                "or put a proxy that does TLS in front of it and pass --behind-proxy"
            )
        if self.open_enrolment and (self.behind_proxy or not is_loopback(self.host)):
            raise InputError(
                "--open-enrolment would let anyone who reaches this server act as a VEN; "
                "enrol each with `flexadr ven add` instead"
            )
        if self.open_enrolment and self.cert and self.ca is None:
            raise InputError("over TLS, --open-enrolment knows a VEN by its certificate; give --ca")

    def _check_companions(self) -> None:
        header, peers = self.fingerprint_header, self.push_allow or self.xmpp_jid
        faults = {
            "give one --key for each --cert, or none": len(self.key) not in (0, len(self.cert)),
            "--ca would go unused over plain HTTP; give --cert and --key": (
                self.ca and not (self.cert or peers)
            ),
            "--fingerprint-header needs --behind-proxy": header and not self.behind_proxy,
            "--fingerprint-header takes a header's name": not re.fullmatch(r"[\w-]*", header),
            "--trusted-proxy needs --fingerprint-header": self.trusted_proxy and not header,
            "--sign-key and --require-signatures need --sign-cert": (
                (self.sign_key or self.require_signatures) and not self.sign_cert
            ),
            "--xmpp-jid needs a resource, as in vtn@example.org/oadr": (
                self.xmpp_jid and not self.xmpp_jid.partition("/")[2]
            ),
            "--xmpp-server takes HOST:PORT, and needs --xmpp-jid": (
                self.xmpp_server and not (self.xmpp_jid and self.xmpp_address)
            ),
        }
        for fault, applies in faults.items():
            if applies:
                raise InputError(fault)
