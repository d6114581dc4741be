"""One attempt to deliver a signed message, and when to make the next."""

from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum

import aiohttp
from yarl import URL

from flexadr.adapters.uftp.peer import Peer, parse_url
from flexadr.adapters.uftp.tokens import Tokens, read_reply
from flexadr.adapters.urls import on_loopback
from flexadr.core.clock import Clock
from flexadr.core.errors import RefusedError
from flexadr.core.times import MINUTE

MAX_ATTEMPTS = 300  # about a day
MAX_REDIRECTS = 2
_FIRST_DELAY, _LONGEST_DELAY = timedelta(seconds=2), 5 * MINUTE
_FINAL_STATUSES = (400, 401, 411, 413)


class Outcome(StrEnum):
    DONE = "done"
    RETRY = "retry"  # post the same bytes again after `retry_delay`
    FINAL = "final"


@dataclass(frozen=True)
class Attempt:
    """`status` is None if no HTTP answer came. `detail` is one line, safe to log."""

    outcome: Outcome
    status: int | None
    detail: str


def retry_delay(attempts_made: int) -> timedelta:
    """2 s after the first attempt, doubling up to 5 minutes."""
    doubled: timedelta = _FIRST_DELAY * 2 ** min(max(attempts_made - 1, 0), 10)
    return min(doubled, _LONGEST_DELAY)


def classify(status: int, text: str = "", attempt: int = 1) -> Outcome:
    """Any status that is not known to be final counts as a passing fault."""
    if 200 <= status < 300:
        return Outcome.DONE
    # The Java library's answer to a message that it already has: an earlier attempt did arrive.
    if status == 400 and attempt > 1 and "Duplicate message" in text:
        return Outcome.DONE
    return Outcome.FINAL if status in _FINAL_STATUSES else Outcome.RETRY


class Poster:
    """Posts through the caller's session, whose connector decides which certificates to trust."""

    def __init__(self, session: aiohttp.ClientSession, clock: Clock, timeout_s: float = 30) -> None:
        self._session, self._timeout = session, aiohttp.ClientTimeout(total=timeout_s)
        self._tokens = Tokens(session, clock, self._timeout)

    async def post(self, peer: Peer, signed: bytes, attempt: int = 1) -> Attempt:
        """Never raises for a fault of the peer or the network. Attempt `MAX_ATTEMPTS` is final."""
        try:
            result = await self._follow(peer, signed, attempt)
            if result.status == 401 and peer.credentials:  # the token may have been withdrawn
                self._tokens.forget(peer.credentials)
                result = await self._follow(peer, signed, attempt)
        except RefusedError as error:
            result = Attempt(Outcome.RETRY, None, str(error))
        except aiohttp.ClientConnectorError as error:
            result = Attempt(Outcome.RETRY, None, str(error))
        except (aiohttp.ClientError, OSError) as error:  # their text may quote our headers
            result = Attempt(Outcome.RETRY, None, f"no answer: {type(error).__name__}")
        if result.outcome is Outcome.RETRY and attempt >= MAX_ATTEMPTS:
            detail = f"given up after {attempt} attempts: {result.detail}"
            return Attempt(Outcome.FINAL, result.status, detail)
        return result

    async def _follow(self, peer: Peer, signed: bytes, attempt: int) -> Attempt:
        url = home = URL(peer.url)
        token = await self._tokens.token(peer.credentials) if peer.credentials else None
        for _ in range(MAX_REDIRECTS + 1):
            headers = {"Content-Type": "text/xml; charset=utf-8"}
            if token and url.origin() == home.origin():
                headers["Authorization"] = f"Bearer {token}"
            async with self._session.post(
                url, data=signed, headers=headers, allow_redirects=False, timeout=self._timeout
            ) as response:
                status, location = response.status, response.headers.get("Location")
                text = (await read_reply(response)).decode(errors="replace")
            if status not in (307, 308):  # the others do not promise to keep the POST
                shown = _one_line(text.replace(token, "[token]") if token else text)
                detail = f"HTTP {status}: {shown}" if shown else f"HTTP {status}"
                return Attempt(classify(status, text, attempt), status, detail)
            try:
                url = redirect_target(url, location)
            except ValueError as error:
                return Attempt(Outcome.FINAL, status, f"redirect not followed: {error}")
        return Attempt(Outcome.FINAL, status, f"more than {MAX_REDIRECTS} redirects")


def redirect_target(url: URL, location: str | None) -> URL:
    """Where a redirect leads. Raises ValueError if it must not be followed."""
    if not location:
        raise ValueError("it has no Location")
    target = parse_url(str(url.join(URL(location))))
    if on_loopback(target) and not on_loopback(url):
        raise ValueError("it leads from another host to this one")
    return target


def _one_line(text: str) -> str:
    return "".join(filter(str.isprintable, " ".join(text.split())[:300]))
