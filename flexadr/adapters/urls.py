"""The HTTP addresses that users and peers give."""

from yarl import URL

from flexadr.core.errors import InputError
from flexadr.core.hosts import is_loopback


def on_loopback(url: URL) -> bool:
    return is_loopback(url.host or "")


def parse_web_url(text: str, refusal: str) -> URL:
    """An HTTP or HTTPS address with a host, or else `InputError` that says `refusal`.

    The text is not repeated, since it may hold a password.
    """
    try:
        url = URL(text.strip())
        usable = url.scheme in ("http", "https") and bool(url.host) and bool(url.port)
    except ValueError:
        usable = False
    if not usable:
        raise InputError(refusal)
    return url
