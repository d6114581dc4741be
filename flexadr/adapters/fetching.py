"""HTTP requests to a configured address, bounded in time and size, that never show a secret."""

from base64 import b64encode
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote, urlsplit

from pydantic import AfterValidator, Field, ValidationInfo

from flexadr.adapters.secret_sources import Secret
from flexadr.core.errors import RefusedError
from flexadr.flexibility.settings import Settings

if TYPE_CHECKING:
    import aiohttp

_TOKEN = "{token}"


def _web_address(url: str) -> str:
    try:
        parts = urlsplit(url.strip())
        is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_usable = False
    if not is_usable:
        raise ValueError("must start with http:// or https:// and name a host")
    if "@" in parts.netloc:
        raise ValueError("must not hold a login; use the keys username and password")
    return url.strip()


def _beside_the_site_file(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context["folder"], path.expanduser()) if info.context else path


WebAddress = Annotated[str, Field(max_length=4000), AfterValidator(_web_address)]
SitePath = Annotated[Path, AfterValidator(_beside_the_site_file)]
_HeaderName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")]
_HeaderText = Annotated[str, Field(pattern=r"^[ -~]*$")]


class Login(Settings):
    """`token` replaces "{token}" in the URL and headers; failing that, it is a bearer token."""

    token: Secret | None = None
    username: Annotated[str, Field(pattern=r"^[^:]+$")] | None = None
    password: Secret | None = None
    headers: dict[_HeaderName, _HeaderText] = Field({}, max_length=20)
    ca: SitePath | None = None


class NoAnswerError(RefusedError):
    """The server cannot be reached, or does not answer in time."""


class Fetcher:
    """Follows no redirect, since that would pass the secrets on. Raises `InputError` if made
    with a secret or an authority that is missing."""

    def __init__(self, login: Login, timeout_s: float, max_bytes: int) -> None:
        self._timeout_s, self._max_bytes = timeout_s, max_bytes
        self._token = login.token.reveal() if login.token else ""
        self._headers = {"User-Agent": "flexadr"} | {
            name: text.replace(_TOKEN, self._token) for name, text in login.headers.items()
        }
        self._is_bearer = bool(self._token) and _TOKEN not in "".join(login.headers.values())
        if login.username:
            pair = f"{login.username}:{login.password.reveal() if login.password else ''}"
            self._headers["Authorization"] = f"Basic {b64encode(pair.encode()).decode()}"
        self._tls = None
        if login.ca:
            from flexadr.adapters.security.tls import client_context

            self._tls = client_context(ca=login.ca)
        self._session: aiohttp.ClientSession | None = None

    async def fetch(self, url: str, method: str = "GET", body: str | None = None) -> bytes:
        """`body` is JSON. Raises `NoAnswerError`, or `RefusedError` for any other failure."""
        import aiohttp

        if self._session is None:
            self._session = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(ssl=self._tls or True, limit=0),
                timeout=aiohttp.ClientTimeout(total=self._timeout_s),
            )
        parts = urlsplit(url)
        shown = f"{parts.scheme}://{parts.netloc}{parts.path}"
        try:
            async with self._session.request(
                method,
                url.replace(_TOKEN, quote(self._token, safe="")),
                data=body,
                headers=self._headers_for(url, body),
                allow_redirects=False,
            ) as response:
                if not 200 <= response.status < 300:
                    cure = "; check the login" if response.status in (401, 403) else ""
                    raise RefusedError(f"{shown} answers HTTP {response.status}{cure}")
                content = bytearray()
                async for chunk in response.content.iter_chunked(1 << 16):
                    content += chunk
                    if len(content) > self._max_bytes:
                        raise RefusedError(f"{shown} sends over {self._max_bytes:,} bytes")
        except TimeoutError:
            raise NoAnswerError(f"{shown} gives no answer in {self._timeout_s:g} s") from None
        except aiohttp.ClientConnectorError as error:
            raise NoAnswerError(f"cannot reach {shown}: {error.os_error}") from None
        except (aiohttp.ClientError, OSError) as error:  # its text may have the whole URL
            raise NoAnswerError(f"{shown} failed with {type(error).__name__}") from None
        return bytes(content)

    async def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            await session.close()

    def _headers_for(self, url: str, body: str | None) -> Mapping[str, str]:
        usual = {} if body is None else {"Content-Type": "application/json"}
        if self._is_bearer and _TOKEN not in url:
            usual["Authorization"] = f"Bearer {self._token}"
        return usual | self._headers
