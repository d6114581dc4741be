"""HTTP to one VTN, bounded in time and size, with errors that name the URL and the cause."""

import base64
import gzip
import logging
import re
import ssl
import time
import zlib
from contextlib import suppress
from datetime import UTC, timedelta
from email.utils import parsedate_to_datetime
from typing import NamedTuple

import aiohttp
from yarl import URL

from flexadr.core.errors import InputError
from flexadr.ven.transport import LinkError

log = logging.getLogger("flexadr.ven")

_TOLERATED_SKEW_S = 30
_GZIP_FROM_BYTES = 1024
_LONGEST_RETRY_AFTER_S = 3600
_TAKES_GZIP = re.compile(r"(^|,)\s*gzip\s*(;\s*q=(1|0\.\d*[1-9])[.\d]*\s*)?(,|$)", re.IGNORECASE)


class Reply(NamedTuple):
    body: bytes
    bytes_sent: int


class StatusError(LinkError):
    """The server answered with an HTTP status of failure."""

    def __init__(self, message: str, status: int, wait: timedelta) -> None:
        super().__init__(message, wait)
        self.status = status

    @property
    def is_passing(self) -> bool:
        """Whether the same request may well succeed later."""
        return self.status in (401, 408, 429) or (self.status >= 500 and self.status != 501)


def parse_url(text: str) -> URL:
    try:
        url = URL(text.strip())
    except (ValueError, AttributeError):
        url = URL()
    if url.scheme not in ("http", "https") or not url.host:
        raise InputError(
            "the VTN's URL must start with http:// or https:// and name a host, "
            "like https://vtn.example/OpenADR2/Simple/2.0b"
        )
    return url


def shown(url: URL) -> str:
    """Without what may be secret."""
    return str(url.with_user(None).with_query(None))


class HttpClient:
    def __init__(
        self,
        timeout: timedelta,
        tls: ssl.SSLContext | None,
        max_bytes: int,
        credentials: tuple[str, str] | None,
    ) -> None:
        self._headers = {"User-Agent": "flexadr", "Accept-Encoding": "gzip"}
        if credentials is not None:
            pair = base64.b64encode(":".join(credentials).encode()).decode()
            self._headers["Authorization"] = f"Basic {pair}"
        self._timeout_s, self._tls, self._max_bytes = timeout.total_seconds(), tls, max_bytes
        self._session: aiohttp.ClientSession | None = None
        self._takes_gzip = self._is_skewed = False

    async def post(self, url: URL, body: bytes, media_type: str) -> Reply:
        return await self.request("POST", url, body, {"Content-Type": media_type})

    async def request(self, method: str, url: URL, body: bytes, headers: dict[str, str]) -> Reply:
        """The body of a reply with a status of success. Raises `LinkError` or `StatusError`."""
        headers = dict(headers)
        if self._takes_gzip and len(body) >= _GZIP_FROM_BYTES:
            body, headers["Content-Encoding"] = gzip.compress(body, 6, mtime=0), "gzip"
        self._takes_gzip = False  # until this reply shows it again; another server may answer next
        sent_s = time.time()
        try:
            async with self._open().request(
                method, url, data=body or None, headers=headers, allow_redirects=False
            ) as response:
                content = await self._read(url, response)
        except TimeoutError:
            raise LinkError(f"{shown(url)} gave no answer in {self._timeout_s:g} s") from None
        except aiohttp.ClientResponseError:  # its text has the whole URL, secrets and all
            raise LinkError(f"{shown(url)} does not answer in HTTP") from None
        except (aiohttp.ClientError, OSError) as error:
            cause = (str(error) or type(error).__name__).replace(str(url), shown(url))
            raise LinkError(f"cannot reach {shown(url)}: {cause}") from None
        self._compare_clocks(url, response.headers.get("Date", ""), sent_s)
        if not 200 <= response.status < 300:
            raise _refusal(url, response, content)
        # RFC 7694: a server that takes compressed requests says so in its replies.
        self._takes_gzip = bool(_TAKES_GZIP.search(response.headers.get("Accept-Encoding", "")))
        return Reply(content, len(body))

    async def close(self) -> None:
        session, self._session, self._takes_gzip = self._session, None, False
        if session is not None:
            await session.close()

    def _compare_clocks(self, url: URL, date: str, sent_s: float) -> None:
        """The two hosts' own clocks, whatever `Clock` the VEN runs on. Warns once of a skew."""
        with suppress(ValueError, OverflowError):
            theirs = parsedate_to_datetime(date)
            theirs_s = theirs.replace(tzinfo=theirs.tzinfo or UTC).timestamp()
            ahead_s = min(max(theirs_s, sent_s), time.time()) - theirs_s
            was_skewed, self._is_skewed = self._is_skewed, abs(ahead_s) > _TOLERATED_SKEW_S
            if self._is_skewed and not was_skewed:
                log.warning(
                    "this host's clock is %.0f s %s that of %s, so events will start and end that "
                    "much %s; set both by NTP",
                    abs(ahead_s),
                    "ahead of" if ahead_s > 0 else "behind",
                    url.host,
                    "early" if ahead_s > 0 else "late",
                )

    def _open(self) -> aiohttp.ClientSession:
        if self._session is None:
            self._session = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(ssl=self._tls or True, keepalive_timeout=60),
                timeout=aiohttp.ClientTimeout(total=self._timeout_s),
                headers=self._headers,
                auto_decompress=False,
            )
        return self._session

    async def _read(self, url: URL, response: aiohttp.ClientResponse) -> bytes:
        too_large = f"the reply from {shown(url)} is over the limit of {self._max_bytes} bytes"
        content = bytearray()
        async for chunk in response.content.iter_any():
            content += chunk
            if len(content) > self._max_bytes:
                raise LinkError(too_large)
        if response.headers.get("Content-Encoding", "").lower() not in ("gzip", "deflate"):
            return bytes(content)
        try:
            either_header = 32 + zlib.MAX_WBITS
            plain = zlib.decompressobj(either_header).decompress(content, self._max_bytes + 1)
        except zlib.error as error:
            raise LinkError(f"the reply from {shown(url)} cannot be unpacked: {error}") from None
        if len(plain) > self._max_bytes:
            raise LinkError(too_large)
        return plain


def _refusal(url: URL, response: aiohttp.ClientResponse, content: bytes) -> StatusError:
    text = " ".join(content[:200].decode(errors="replace").split())
    message = f"{shown(url)} answered HTTP {response.status}" + (f": {text!r}" if text else "")
    if response.status == 404 or 300 <= response.status < 400:
        message += "; check the VTN's URL"
    seconds = response.headers.get("Retry-After", "").strip()
    wait_s = int(seconds) if re.fullmatch("[0-9]{1,9}", seconds) else 0
    wait = timedelta(seconds=min(wait_s, _LONGEST_RETRY_AFTER_S))
    return StatusError(message, response.status, wait)
