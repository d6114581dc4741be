"""Importing this lists every page in `PAGES`."""

from flexadr.vtn.console.pages import (
    accounts,
    events,
    new_event,
    overview,
    programmes,
    settlement,
    sites,
    trading,
)
from flexadr.vtn.console.visit import PAGES

__all__ = [
    "PAGES",
    "accounts",
    "events",
    "new_event",
    "overview",
    "programmes",
    "settlement",
    "sites",
    "trading",
]
