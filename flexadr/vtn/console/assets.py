"""The style sheet, the script and the icon. They say nothing about an installation."""

import hashlib
from functools import cache
from importlib.resources import files

from aiohttp import web

TYPES = {"console.css": "text/css", "console.js": "text/javascript", "icon.svg": "image/svg+xml"}


@cache
def _content(name: str) -> bytes:
    own = (files(__package__) / "static" / name).read_bytes()
    if name.endswith(".css"):  # charts and statements are drawn as in the stand-alone pages
        return (files("flexadr.adapters.pages") / "templates" / "page.css").read_bytes() + own
    return own


@cache
def asset_path(name: str) -> str:
    """It changes with the content, so a browser may keep that for good."""
    return f"/static/{name}?v={hashlib.sha256(_content(name)).hexdigest()[:12]}"


async def serve_asset(name: str, request: web.Request) -> web.Response:
    headers = {"Cache-Control": "max-age=31536000, immutable", "X-Content-Type-Options": "nosniff"}
    return web.Response(
        body=_content(name), content_type=TYPES[name], charset="utf-8", headers=headers
    )
