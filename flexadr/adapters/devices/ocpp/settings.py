"""The site file's table for a charger."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from flexadr.adapters.devices.link import MAX_POINTS, SECOND, Device, Host, Link, Port, Surroundings
from flexadr.adapters.devices.points import Age, Period, Point
from flexadr.adapters.fetching import SitePath
from flexadr.adapters.secret_sources import Secret
from flexadr.core.extras import missing_extra
from flexadr.core.hosts import is_loopback
from flexadr.flexibility.settings import Duration, Name, NotNegative, Positive

_READINGS = ("power_kw", "plugged", "soc")


class OcppPoint(Point):
    """A connector's (in 2.0.1, an EVSE's) power in W, plug, charge in %, or limit."""

    connector: Annotated[int, Field(ge=1, le=100)] = 1

    @property
    def is_readable(self) -> bool:
        return not self.writes

    @property
    def relinquishes(self) -> bool:
        return True

    @property
    def lapses(self) -> bool:
        return True

    @model_validator(mode="after")
    def _is_a_chargers(self) -> Self:
        is_limit = (self.writes, self.unit) in (("current_a", "A"), ("charge_kw", "W"))
        if not is_limit and self.reads not in _READINGS:
            raise ValueError(
                f"a charger gives {', '.join(_READINGS)}, and takes current_a (A) or charge_kw (W)"
            )
        return self


class Ocpp(Device):
    """The charger connects to us. `connectors` names the asset at each, from the first."""

    charger_id: Annotated[str, Field(pattern=r"^[A-Za-z0-9*_=+|@.-]{1,48}$")]
    password: Secret
    id_tags: Literal["any"] | Annotated[tuple[str, ...], Field(max_length=10_000)]
    connectors: Annotated[tuple[Name, ...], Field(min_length=1, max_length=100)]
    listen: Host = "127.0.0.1"
    port: Port = 9000
    cert: SitePath | None = None
    key: SitePath | None = None
    without_tls: bool = False
    limit_unit: Literal["A", "W"] = "A"
    phases: Literal[1, 2, 3] = 3
    volts: Positive = 230.0
    stack_level: Annotated[int, Field(ge=0, le=1000)] = 1
    fallback_limit: NotNegative | None = None
    timeout: Period = 10 * SECOND
    settle: Duration = timedelta(0)
    max_age: Age | None = timedelta(minutes=3)
    points: tuple[OcppPoint, ...] = Field((), alias="point", max_length=MAX_POINTS)

    @model_validator(mode="after")
    def _is_closed(self) -> Self:
        if not (is_loopback(self.listen) or self.cert or self.without_tls):
            raise ValueError(
                "listens beyond this machine, where passwords need TLS; give cert and key, "
                "or set without_tls = true on a network that you trust"
            )
        if self.fallback_limit is not None and self.stack_level == 0:
            raise ValueError("fallback_limit takes stack level 0; raise stack_level")
        return self

    def preset(self) -> Sequence[Point]:
        limit: dict[str, Any] = {"writes": "charge_kw", "unit": "W", "resolution": 1}
        if self.limit_unit == "A":
            limit = {"writes": "current_a", "unit": "A", "phases": self.phases, "volts": self.volts}
        tables: list[dict[str, Any]] = [
            {"reads": "power_kw", "unit": "W"},
            {"reads": "plugged"},
            {"reads": "soc", "unit": "%", "optional": True},
            limit,
        ]
        return [
            OcppPoint(asset=asset, connector=number, **table)
            for number, asset in enumerate(self.connectors, 1)
            for table in tables
        ]

    def link(self, surroundings: Surroundings) -> Link[Any]:
        try:
            from flexadr.adapters.devices.ocpp.link import OcppLink
        except ImportError:
            raise missing_extra("OCPP", "ocpp") from None
        return OcppLink(self, surroundings)
