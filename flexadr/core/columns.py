"""Which columns of a table align to the right, on a terminal and on a page alike."""

import re
from collections.abc import Iterable

_NUMBER = re.compile(r"[-+]?[\d.,]+ ?%?|-?")


def is_numeric_column(cells: Iterable[str]) -> bool:
    """Whether each cell is a formatted number, a dash or empty."""
    return all(map(_NUMBER.fullmatch, cells))
