"""Array operations that numpy does slowly on long, nearly sorted input."""

import numpy as np

from flexadr.core.timegrid import Ints


def distinct_sorted(values: Ints) -> Ints:
    """As `np.unique`, whose hash table is much slower on time stamps."""
    ordered = np.sort(values, kind="stable")
    distinct: Ints = ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]
    return distinct
