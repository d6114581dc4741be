"""The site file's [vtn] table, and the `Ven` that it describes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import urlsplit

from pydantic import BeforeValidator, SecretStr, ValidationInfo, field_validator

from flexadr.adapters.security.fingerprints import parse_fingerprint
from flexadr.core.clock import Clock
from flexadr.flexibility.settings import Duration, Name, Settings
from flexadr.ven.protocols import protocol_named

if TYPE_CHECKING:
    from flexadr.ven.client import Ven

_Texts = Annotated[tuple[str, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str) else v)]


class VtnSettings(Settings):
    """Each key is the `Ven` argument of that name. Files are found beside the site file."""

    url: str
    protocol: Annotated[str | None, BeforeValidator(protocol_named)] = None
    ven_id: Name | None = None
    client_id: Name | None = None
    client_secret: SecretStr | None = None
    token_url: str | None = None
    scope: str | None = None
    cert: Path | None = None
    key: Path | None = None
    key_password: SecretStr | None = None
    ca: Path | None = None
    vtn_fingerprint: _Texts = ()
    sign: bool = False
    lenient: bool = False
    push_url: str | None = None
    listen: str | None = None
    mqtt: bool = False
    xmpp_server: str | None = None
    resources: _Texts | None = None
    groups: _Texts | None = None
    parties: _Texts | None = None
    device_classes: _Texts | None = None
    market_contexts: _Texts | None = None
    poll_period: Duration | None = None
    poll_jitter: Duration | None = None
    timeout: Duration | None = None

    @field_validator("url")
    @classmethod
    def _names_a_vtn(cls, url: str) -> str:
        parts = urlsplit(url)
        is_http = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        if not is_http and not (parts.scheme == "xmpp" and parts.path):
            raise ValueError("must start with http:// or https:// and name a host, or with xmpp:")
        return url

    @field_validator("cert", "key", "ca")
    @classmethod
    def _beside_the_site_file(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        return info.context["folder"] / path.expanduser() if path and info.context else path

    @field_validator("vtn_fingerprint")
    @classmethod
    def _are_fingerprints(cls, texts: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(parse_fingerprint, texts))


def build_ven(settings: VtnSettings, *, name: str, journal: Path | None, clock: Clock) -> "Ven":
    """Raises `InputError` for keys that do not go together, or a file that cannot be used."""
    from flexadr.ven.client import Ven  # a site file is also read only to plan

    arguments: dict[str, Any] = {
        key: value.get_secret_value() if isinstance(value, SecretStr) else value
        for key, value in settings
        if value is not None
    }
    return Ven(**arguments, name=name, journal=journal, clock=clock)
