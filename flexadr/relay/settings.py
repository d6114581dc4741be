"""The relay file (TOML): the utility above, the server for the sites, and what lies between."""

import re
import tomllib
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)

from flexadr.adapters.fetching import SitePath
from flexadr.adapters.files import read_text
from flexadr.core.errors import InputError
from flexadr.core.hosts import is_loopback
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.core.validation import describe_invalid
from flexadr.flexibility.settings import Duration, Name, Number, Settings, Share
from flexadr.ven.vtn_settings import VtnSettings
from flexadr.vtn import settings as serving

VERSION = 1
MAX_FILE_BYTES = 100_000
QUARTER = 15 * MINUTE


def _between(low: timedelta, high: timedelta, wording: str) -> AfterValidator:
    def check(value: timedelta) -> timedelta:
        if not low <= value <= high:
            raise ValueError(f"must be {wording}")
        return value

    return AfterValidator(check)


def plain_arguments(table: Settings) -> dict[str, Any]:
    """The keys that are set, with their secrets revealed."""
    return {
        key: value.get_secret_value() if isinstance(value, SecretStr) else value
        for key, value in table
        if value is not None
    }


_ONE_OR_MORE = BeforeValidator(lambda given: (given,) if isinstance(given, str | Path) else given)


class ServerSettings(Settings):
    """Each key is the `Vtn` argument of that name, and has its default."""

    host: str | None = None
    port: Annotated[int, Field(strict=True)] | None = None
    vtn_id: str | None = None
    poll_period: Duration | None = None
    report_period: Duration | None = None
    offer_lifetime: Duration | None = None
    rate_limit: Number | None = None
    open_enrolment: bool = False
    behind_proxy: bool = False
    lenient: bool = False
    cert: Annotated[tuple[SitePath, ...], _ONE_OR_MORE] = ()
    key: Annotated[tuple[SitePath, ...], _ONE_OR_MORE] = ()
    key_password: SecretStr | None = None
    ca: SitePath | None = None
    fingerprint_header: str | None = None
    trusted_proxy: Annotated[tuple[str, ...], _ONE_OR_MORE] = ()
    sign_cert: SitePath | None = None
    sign_key: SitePath | None = None
    require_signatures: bool = False
    signature_window: Duration | None = None
    push_allow: Annotated[tuple[str, ...], _ONE_OR_MORE] = ()
    xmpp_jid: str | None = None
    xmpp_password: SecretStr | None = None
    xmpp_server: str | None = None

    def resolved(self) -> serving.Settings:
        """With the defaults filled in. A refusal names this table's keys, and not the flags."""
        try:
            return serving.Settings(**plain_arguments(self))
        except InputError as error:
            worded = re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), str(error))
            raise InputError(worded) from None

    @model_validator(mode="after")
    def _goes_together(self) -> Self:
        self.resolved()
        return self


class RelaySettings(Settings):
    """docs/relay.md explains each key."""

    name: Name
    vtn: VtnSettings
    server: ServerSettings = ServerSettings()
    confirm_share: Annotated[Share, Field(gt=0)] = 0.9
    confirm_within: Annotated[Duration, _between(MINUTE / 6, HOUR, "from 10s to 1h")] | None = None
    share_ahead: Annotated[Duration, _between(QUARTER, 2 * DAY, "from 15m to 2d")] = 12 * HOUR
    meter_period: Annotated[Duration, _between(MINUTE, HOUR, "from 1m to 1h")] = MINUTE
    map_every: Annotated[Duration, _between(MINUTE, HOUR, "from 1m to 1h")] = 5 * MINUTE
    report_partial: bool = False

    @field_validator("meter_period")
    @classmethod
    def _divides_an_hour(cls, period: timedelta) -> timedelta:
        if HOUR % period or period % MINUTE:
            raise ValueError("must be whole minutes that divide an hour")
        return period

    @model_validator(mode="after")
    def _keeps_its_ends_apart(self) -> Self:
        port, above = self.server.resolved().port, urlsplit(self.vtn.url)
        if above.hostname and is_loopback(above.hostname) and above.port == port:
            raise ValueError(
                "vtn.url is the relay's own server; name the utility's, or change server.port"
            )
        if self.vtn.push_url and not self.vtn.listen and urlsplit(self.vtn.push_url).port == port:
            raise ValueError("vtn.push_url needs another port than server.port")  # rule 511
        return self


def load_relay_file(path: Path | str) -> RelaySettings:
    """Raises `InputError` that names the file, the key and the cure."""
    path = Path(path)
    text = read_text(path, MAX_FILE_BYTES)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as TOML: {str(error)[:200]}") from None
    version = document.pop("version", VERSION)
    if (type(version), version) != (int, VERSION):
        cure = f"write version = {VERSION}"
        if type(version) is int and version > VERSION:
            cure = "upgrade flexadr"
        raise InputError(f"{path}: this flexadr reads relay files of version {VERSION}; {cure}")
    try:
        return RelaySettings.model_validate(document, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError(f"{path}: {describe_invalid(error)}") from None
