"""How the OpenADR 3 side of a VTN is set up."""

import tomllib
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, IPvAnyNetwork, ValidationError
from yarl import URL

from flexadr.core.errors import InputError
from flexadr.core.hosts import is_loopback
from flexadr.core.validation import describe_invalid

VERSION = 1
_MAX_FILE_BYTES = 2**20


def _secure(secure: str, plain: str) -> AfterValidator:
    def check(text: str) -> str:
        url = URL(text)
        allowed = (secure, plain) if is_loopback(url.host or "") else (secure,)
        if not url.host or url.scheme not in allowed or url.user or url.password:
            raise ValueError(f"must be {secure}://HOST ({plain} on loopback), without a login")
        return text

    return AfterValidator(check)


WebUrl = Annotated[str, _secure("https", "http")]
BrokerUrl = Annotated[str, _secure("mqtts", "mqtt")]
Word = Annotated[str, Field(min_length=1)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class WebhookSettings(_Table):
    """`allow` lists the networks that may be called although private, also by plain HTTP."""

    allow: tuple[IPvAnyNetwork, ...] = ()
    ca: Path | None = None


class IssuerSettings(_Table):
    """An outside issuer of tokens, in place of the VTN's own."""

    name: Word
    audience: Word
    jwks_url: WebUrl
    token_url: WebUrl
    scope_claim: Word = "scope"
    client_claim: Word = "sub"
    ca: Path | None = None


class MqttSettings(_Table):
    """`url` is where the VTN publishes, and `public_url` where clients are sent, if elsewhere."""

    url: BrokerUrl
    public_url: BrokerUrl | None = None
    username: str | None = None
    password: str | None = Field(None, repr=False)
    ca: Path | None = None
    prefix: str = Field("openadr3", pattern=r"^[\w.-]+(/[\w.-]+)*$")
    anonymous: bool = False


class OpenAdr3Settings(_Table):
    public_url: WebUrl | None = None
    public_programmes: tuple[str, ...] = ()
    ask_telemetry: bool = True
    token_seconds: int = Field(3600, ge=10, le=30 * 86400)
    keep_days: int = Field(90, ge=1, le=3660)
    webhooks: WebhookSettings = Field(default_factory=WebhookSettings)
    issuer: IssuerSettings | None = None
    mqtt: MqttSettings | None = None

    @property
    def kept_for(self) -> timedelta:
        return timedelta(days=self.keep_days)


def read_settings(source: Path | str | Mapping[str, object] | None) -> OpenAdr3Settings:
    """From a TOML file, or its tables. Raises `InputError`, naming the key."""
    if not isinstance(source, Path | str):
        return _checked("openadr3", source or {})
    tables = _read_toml(Path(source))
    for table in tables.values():
        if isinstance(table, dict) and isinstance(table.get("ca"), str):
            table["ca"] = Path(source).parent / table["ca"]
    return _checked(source, tables)


def _read_toml(file: Path) -> dict[str, object]:
    try:
        with file.open("rb") as stream:
            content = stream.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    if len(content) > _MAX_FILE_BYTES:
        raise InputError(f"{file} is larger than the limit of 1 MiB; is it the settings file?")
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    try:
        text = content.decode("utf-16" if is_wide else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeError:
        raise InputError(f"{file} is in an unknown encoding; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not TOML: {error}") from None


def _checked(where: object, tables: Mapping[str, object]) -> OpenAdr3Settings:
    tables = dict(tables)
    version = tables.pop("version", VERSION)
    if (type(version), version) != (int, VERSION):
        is_newer = type(version) is int and version > VERSION
        cure = "upgrade flexadr" if is_newer else f"write version = {VERSION}"
        raise InputError(f"{where}: version: this flexadr reads version {VERSION}; {cure}")
    try:
        return OpenAdr3Settings.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"{where}: {describe_invalid(error)}") from None
