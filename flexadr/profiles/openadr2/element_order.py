"""Puts a message's elements into the order that the schema files give."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from flexadr.profiles.openadr2.schema import Element, schema_documents

_XS = "{http://www.w3.org/2001/XMLSchema}"


class _Orders(NamedTuple):
    """By local name: each order that an element's children may have, and what stands for what."""

    children: dict[str, list[dict[str, int]]]
    heads: dict[str, str]


def put_in_order(root: Element) -> bool:
    """Sort children in place, keeping repeated ones in their order. Whether anything moved."""
    orders, moved = _orders(), False
    for parent in [each for each in root.iter() if len(each) > 1]:
        names = [_local(child.tag) for child in parent]
        for order in orders.children.get(_local(parent.tag), ()):
            ranks = [_rank(name, order, orders.heads) for name in names]
            if min(ranks) >= 0:
                if ranks != sorted(ranks):
                    pairs = sorted(zip(ranks, parent, strict=True), key=lambda pair: pair[0])
                    parent[:], moved = [child for _, child in pairs], True
                break
    return moved


def _rank(name: str, order: dict[str, int], heads: dict[str, str]) -> int:
    while name not in order and name in heads:
        name = heads[name]
    return order.get(name, -1)


@cache
def _orders() -> _Orders:
    documents = schema_documents()
    types = {
        each.get("name", ""): each
        for root in documents
        for each in root.findall(f"{_XS}complexType")
    }
    orders = _Orders({}, {})
    for root in documents:
        for element in root.iterfind(f".//{_XS}element[@name]"):
            name, head = element.get("name", ""), _local(element.get("substitutionGroup", ""))
            if head and head != name:
                orders.heads[name] = head
            content = types.get(_local(element.get("type", "")), element)
            order = {child: rank for rank, child in enumerate(_children(content, types))}
            orders.children.setdefault(name, []).append(order)
    return orders


def _children(content: Element, types: dict[str, Element]) -> Iterator[str]:
    for part in content:
        if part.tag == f"{_XS}element":
            yield _local(part.get("ref") or part.get("name", ""))
            continue
        if part.tag == f"{_XS}extension" and _local(part.get("base", "")) in types:
            yield from _children(types[_local(part.get("base", ""))], types)
        yield from _children(part, types)


def _local(name: object) -> str:
    return str(name).rpartition("}")[2].rpartition(":")[2]
