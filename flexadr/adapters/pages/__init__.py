"""Self-contained HTML pages: no script, nothing from another host, and all text escaped."""

from flexadr.adapters.pages.chart import Band, Chart, Colour, Line, Window
from flexadr.adapters.pages.page import (
    Block,
    Figure,
    Figures,
    Heading,
    Note,
    Table,
    render_block,
    render_page,
)

__all__ = [
    "Band",
    "Block",
    "Chart",
    "Colour",
    "Figure",
    "Figures",
    "Heading",
    "Line",
    "Note",
    "Table",
    "Window",
    "render_block",
    "render_page",
]
