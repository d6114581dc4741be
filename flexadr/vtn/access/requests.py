"""What an HTTP request says about who sent it."""

from aiohttp import web

from flexadr.vtn.settings import Settings


def bearer_token(request: web.Request) -> str:
    """Empty if it has none."""
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def client_address(request: web.Request, settings: Settings) -> str:
    address = request.remote or ""
    if settings.behind_proxy:  # the last is the one that the proxy itself saw
        forwarded = ",".join(request.headers.getall("X-Forwarded-For", [address]))
        address = forwarded.rpartition(",")[2].strip()[:64]
    return address if address.isprintable() else "unknown"
