"""XML read by local names, with line numbers, and without trusting it to be valid."""

import math
from collections.abc import Iterator
from functools import lru_cache

from lxml import etree

from flexadr.conformance.verdict import Finding, Rule

_SHOWN = 80


def quoted(text: str) -> str:
    """A peer's text, fit for a sentence."""
    return repr(text[:_SHOWN]) + ("..." if len(text) > _SHOWN else "")


@lru_cache(maxsize=512)
def _any_namespace(path: str) -> str:
    return "/".join(step if step in ("", ".", "*") else f"{{*}}{step}" for step in path.split("/"))


class Node:
    """Paths are like `eiResponse/responseCode` or `.//interval`. What is absent reads as empty."""

    __slots__ = ("element",)

    def __init__(self, element: etree._Element) -> None:
        self.element = element

    def __getitem__(self, path: str) -> str:
        found = self.find(path)
        return "" if found is None else found.text

    @property
    def name(self) -> str:
        return str(self.element.tag).rpartition("}")[2]

    @property
    def namespace(self) -> str:
        return str(self.element.tag).rpartition("}")[0].lstrip("{")

    @property
    def text(self) -> str:
        return (self.element.text or "").strip()

    @property
    def children(self) -> list["Node"]:
        return self.all("*")

    def attribute(self, name: str) -> str:
        return self.element.get(name, "").strip()

    def find(self, path: str) -> "Node | None":
        found = self.element.find(_any_namespace(path))
        return None if found is None else Node(found)

    def all(self, path: str) -> list["Node"]:
        return [Node(each) for each in self.element.iterfind(_any_namespace(path))]

    def texts(self, path: str) -> list[str]:
        return [each.text for each in self.all(path)]

    def number(self, path: str) -> float:
        """NaN if it is absent or no number."""
        try:
            return float(self[path])
        except ValueError:
            return math.nan

    def walk(self) -> Iterator["Node"]:
        return map(Node, self.element.iter(etree.Element))

    def breaks(self, rule: Rule | None, text: str) -> Finding:
        line = self.element.sourceline
        return Finding(rule, line if isinstance(line, int) else None, text)
