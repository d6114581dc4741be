"""A page is a title and a list of blocks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from flexadr.adapters.pages.chart import Chart, lay_out
from flexadr.core.columns import is_numeric_column


@dataclass(frozen=True, slots=True)
class Heading:
    text: str


@dataclass(frozen=True, slots=True)
class Note:
    text: str
    warning: bool = False


@dataclass(frozen=True, slots=True)
class Figure:
    """A headline number, already formatted, with a line of `detail` under it."""

    label: str
    value: str
    unit: str = ""
    detail: str = ""


@dataclass(frozen=True, slots=True)
class Figures:
    """Headline numbers side by side."""

    figures: Sequence[Figure]


@dataclass(frozen=True, slots=True)
class Table:
    """Formatted cells; columns of numbers align right. A `folded` table opens on a click."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    folded: bool = False

    def numeric_columns(self) -> list[bool]:
        return [
            bool(self.rows) and is_numeric_column(row[column] for row in self.rows)
            for column in range(len(self.header))
        ]


Block = Heading | Note | Figures | Table | Chart


@cache
def _templates() -> Environment:
    return Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def render_block(block: Block) -> Markup:
    """One block as HTML, for a page that has `templates/page.css` as its style sheet."""
    template = _templates().get_template(f"{type(block).__name__.lower()}.html")
    layout = lay_out(block) if isinstance(block, Chart) else None
    return Markup(template.render(block=block, layout=layout))


def render_page(title: str, blocks: Iterable[Block], subtitle: str = "") -> str:
    """A whole HTML document that needs no other file."""
    template = _templates().get_template("page.html")
    return template.render(title=title, subtitle=subtitle, blocks=map(render_block, blocks))
