"""Where sites hang in the grid, and what adds up along it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.flexmap import HOLDS, Direction
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, Ints, TimeGrid
from flexadr.portfolio.fleet import Fleet
from flexadr.portfolio.schedule import Turn, TurnTable


class Level(StrEnum):
    """From the leaves to the root."""

    CONNECTION = "connection"
    FEEDER = "feeder"
    CONGESTION_POINT = "congestion-point"
    PORTFOLIO = "portfolio"


_RANKS = {level: rank for rank, level in enumerate(Level)}
MAX_DEPTH = 16


@dataclass(frozen=True, slots=True)
class Node:
    """A connection has its site's name. Limits bound the sum of our sites below the node.

    A limit is in kW, constant or by period; None, or NaN in a series, sets none.
    """

    name: str
    level: Level
    parent: str | None = None
    import_limit_kw: float | Series | None = None
    export_limit_kw: float | Series | None = None

    def limit_kw(self, direction: Direction, grid: TimeGrid) -> Floats:
        """The limit that a change in that direction runs into; infinite where there is none."""
        limit = self.import_limit_kw if direction is Direction.INCREASE else self.export_limit_kw
        if isinstance(limit, Series):
            values = limit.on(grid)
            return np.where(np.isnan(values), np.inf, values)
        return np.full(grid.count, np.inf if limit is None else float(limit))


@dataclass(frozen=True, slots=True, eq=False)
class Totals:
    """Sums for each period. Flexibility has a column for each of `HOLDS`, cut to the limits.

    `unknown` counts the connections that have no baseline, and are therefore in no sum.
    """

    baseline_kw: Floats
    increase_kw: Floats
    decrease_kw: Floats
    unknown: Ints


class Tree:
    """Raises `InputError` for a name used twice, an unknown parent, or a loop."""

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self.nodes: dict[str, Node] = {}
        for node in nodes:
            if self.nodes.setdefault(node.name, node) is not node:
                raise InputError(f"two nodes are named {node.name!r}; rename one")
            limits = (node.import_limit_kw, node.export_limit_kw)
            if any(isinstance(limit, float) and np.isnan(limit) for limit in limits):
                raise InputError(f"a limit of {node.name!r} is not a number; give kW, or none")
        self._paths = {name: self._climb(node) for name, node in self.nodes.items()}

    def _climb(self, node: Node) -> tuple[str, ...]:
        path = [node.name]
        while node.parent is not None:
            parent = self.nodes.get(node.parent)
            if parent is None:
                raise InputError(f"{node.name!r} hangs under {node.parent!r}; add that node")
            if parent.level is Level.CONNECTION or _RANKS[parent.level] < _RANKS[node.level]:
                raise InputError(
                    f"the {node.level} {node.name!r} cannot hang under the {parent.level} "
                    f"{parent.name!r}; the order upward is {', '.join(Level)}"
                )
            if len(path) == MAX_DEPTH:
                raise InputError(
                    f"the parents of {path[0]!r} form a loop or pass {MAX_DEPTH} levels; "
                    "give the top node no parent"
                )
            path.append(parent.name)
            node = parent
        return tuple(path)

    def path(self, name: str) -> tuple[str, ...]:
        """A node and those above it; empty for a site that is not in the tree."""
        return self._paths.get(name, ())

    def totals(self, fleet: Fleet) -> dict[str, Totals]:
        """For every node. A limit cuts the flexibility that passes through it."""
        grid, rows = fleet.grid, {name: row for row, name in enumerate(self.nodes)}
        baseline_kw = np.zeros((len(rows), grid.count))
        unknown = np.zeros(baseline_kw.shape, np.int64)
        shape = (len(rows), grid.count, len(HOLDS))
        flexible_kw = {direction: np.zeros(shape) for direction in Direction}
        for name in sorted(rows, key=lambda each: -len(self._paths[each])):
            node, row, site = self.nodes[name], rows[name], fleet.rows.get(name)
            if node.level is Level.CONNECTION and site is None:
                unknown[row] = 1
            elif node.level is Level.CONNECTION:
                known = np.isfinite(fleet.baseline_kw[site])
                unknown[row], baseline_kw[row] = ~known, np.where(known, fleet.baseline_kw[site], 0)
                for direction, sums_kw in flexible_kw.items():
                    sums_kw[row, known] = np.fmax(fleet.side(direction).power_kw[site, known], 0)
            for direction, sums_kw in flexible_kw.items():
                room_kw = node.limit_kw(direction, grid) - direction.sign * baseline_kw[row]
                sums_kw[row] = np.minimum(sums_kw[row], np.maximum(room_kw, 0)[:, None])
            if node.parent is not None:
                for sums in (baseline_kw, unknown, *flexible_kw.values()):
                    sums[rows[node.parent]] += sums[row]
        more_kw, less_kw = flexible_kw[Direction.INCREASE], flexible_kw[Direction.DECREASE]
        return {
            name: Totals(baseline_kw[row], more_kw[row], less_kw[row], unknown[row])
            for name, row in rows.items()
        }


class GridRoom:
    """How far the load at each limited node may still move, with `turns` and their rebound in it.

    Where the load is already past a limit, it may stay there and go no further.
    """

    def __init__(self, tree: Tree | None, fleet: Fleet, turns: Sequence[Turn] = ()) -> None:
        self._tree = tree = tree or Tree()
        self.nodes = [
            node
            for node in tree.nodes.values()
            if node.import_limit_kw is not None or node.export_limit_kw is not None
        ]
        self._rows = {node.name: row for row, node in enumerate(self.nodes)}
        load_kw = np.zeros((len(self.nodes), fleet.grid.count))
        if self.nodes:
            sites = [*fleet.sites, *(turn.site for turn in turns)]
            parts_kw = (np.nan_to_num(fleet.baseline_kw), TurnTable(turns, fleet.grid).change_kw())
            members, above = self.pairs(sites)
            np.add.at(load_kw, above, np.concatenate(parts_kw)[members])
        self.room_kw: dict[int, Floats] = {}  # by the sign of the change
        for direction in Direction:
            limits_kw = np.array([node.limit_kw(direction, fleet.grid) for node in self.nodes])
            left_kw = limits_kw.reshape(load_kw.shape) - direction.sign * load_kw
            self.room_kw[direction.sign] = np.maximum(left_kw, 0)

    def above(self, site: str) -> list[int]:
        """The rows of the limited nodes that the site's power passes through."""
        return [self._rows[name] for name in self._tree.path(site) if name in self._rows]

    def pairs(self, sites: Iterable[str]) -> tuple[Ints, Ints]:
        """Each position in `sites` beside each row that is above it."""
        pairs = [(at, row) for at, site in enumerate(sites) for row in self.above(site)]
        members, rows = np.array(pairs, np.int64).reshape(-1, 2).T
        return members, rows
