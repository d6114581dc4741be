"""A column of cells, kept as a few long strings so that it takes no more memory than the file."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from flexadr.adapters.files.limits import MAX_SERIES
from flexadr.core.timegrid import Ints

Row = tuple[int, list[str]]  # a line number and the cells
Stretch = tuple[int, list[str]]  # the first line's number, and each column's cells, one to a line

# ="0012" and '0012 are how exports stop a spreadsheet from changing a cell.
_GUARDED = re.compile(r"""^(?:="(.*)"|'(.*?)'?)$""", re.MULTILINE)
_LOOK_ALIKES = {"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2010": "-", "\u2019": "'"}
_LOOK_ALIKES |= dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a\x00", "")
_TRANSLATION = str.maketrans(_LOOK_ALIKES)


def tidy(text: str) -> str:
    """Cells, one to a line, without padding, typographic look-alikes and spreadsheet guards."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TRANSLATION)
    edges = f"\n{text}\n"
    if "\t" in text or (" " in text and (" \n" in edges or "\n " in edges)):
        text = "\n".join(map(str.strip, text.split("\n")))
    if '="' in text or "'" in text:
        text = _GUARDED.sub(lambda found: found[1] or found[2] or "", text)
    return text


def kinds_of_lines(text: str) -> tuple[list[str], Ints]:
    """The different lines in order of appearance, and each line's index among them."""
    first = text.partition("\n")[0]
    count, rest = divmod(len(text) + 1, len(first) + 1)
    if not rest and f"{first}\n" * count == f"{text}\n":
        return [first], np.zeros(count, np.int64)
    lines = text.split("\n")
    codes = {line: code for code, line in enumerate(dict.fromkeys(lines))}
    return list(codes), np.fromiter(map(codes.__getitem__, lines), np.int64, len(lines))


@dataclass(slots=True, eq=False)
class Column:
    """title: its header. above: the preamble's cells over it. chunks: cells joined by newlines."""

    title: str
    position: int
    above: str = ""
    chunks: list[str] = field(default_factory=list)
    _sample: list[str] = field(default_factory=list, init=False)

    @property
    def name(self) -> str:
        return self.title or f"column {self.position + 1}"

    def extend(self, cells: Sequence[str]) -> None:
        text = "\n".join(cells)
        if text.count("\n") >= len(cells):
            text = "\n".join(" ".join(cell.split()) for cell in cells)
        self.chunks.append(tidy(text))

    def cells(self) -> Iterator[str]:
        for chunk in self.chunks:
            yield from chunk.split("\n")

    def cell(self, row: int) -> str:
        return next(islice(self.cells(), row, None))

    def sample(self) -> list[str]:
        """Up to 200 different cells, from the start of the column and from its end."""
        if not self._sample:
            filled = [chunk for chunk in self.chunks if chunk.strip("\n")]
            cells = "\n".join(filled[:2] + filled[2:][-1:]).split("\n")
            distinct = [cell for cell in dict.fromkeys(cells) if cell]
            self._sample = distinct[:: len(distinct) // 200 + 1]
        return self._sample

    def categories(self) -> tuple[list[str], Ints]:
        """The different cells and each row's index among them; empty if there are too many."""
        codes: dict[str, int] = {}
        parts = []
        for chunk in self.chunks:
            cells, indices = kinds_of_lines(chunk)
            own = np.array([codes.setdefault(cell, len(codes)) for cell in cells])
            if len(codes) > MAX_SERIES:
                return [], np.empty(0, np.int64)
            parts.append(own[indices])
        return list(codes), np.concatenate(parts)
