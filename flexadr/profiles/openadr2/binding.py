"""Binds a record's fields to XML elements, so that one table serves reading and writing.

Reading trusts the schema for order and presence, and so is only for elements that validated.
Writing joins strings, which is several times as fast as building a tree.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from flexadr.profiles.openadr2.scalars import Scalar
from flexadr.profiles.openadr2.schema import Element, qualified

Values: TypeAlias = dict[str, Any]
Reader: TypeAlias = Callable[[Element, Values], None]


class Binding(NamedTuple):
    """`readers`, by tag, put fields into the values; `write` gives the XML of a record's fields."""

    readers: Mapping[str, Reader]
    write: Callable[[Any], str]


class Content(NamedTuple):
    """What is inside an element, to and from a value."""

    read: Callable[[Element], Any]
    write: Callable[[Any], str]


def shape(cls: Callable[..., Any], *bindings: Binding) -> Content:
    """A record whose children are `bindings`, in the schema's order."""
    children = _sequence(bindings)

    def read(element: Element) -> Any:
        values: Values = {}
        _read_children(element, children, values)
        return cls(**values)

    return Content(read, children.write)


def inside(name: str, inner: Scalar | Content) -> Content:
    """The value of an only child."""
    content = _content(inner)
    return Content(
        lambda element: content.read(element[0]),
        lambda value: f"<{name}>{content.write(value)}</{name}>",
    )


def each(name: str, inner: Scalar | Content) -> Content:
    """A tuple of all the children."""
    content = _content(inner)
    return Content(
        lambda element: tuple([content.read(child) for child in element]),
        lambda values: "".join([f"<{name}>{content.write(value)}</{name}>" for value in values]),
    )


def one(name: str, field: str, inner: Scalar | Content, *, optional: bool = False) -> Binding:
    """An element that is left out if its field is None or, when `optional`, empty."""
    read_content, write_content = _content(inner)

    def read(element: Element, values: Values) -> None:
        values[field] = read_content(element)

    def write(owner: Any) -> str:
        value = getattr(owner, field)
        if value is None or (optional and value in ("", ())):
            return ""
        return f"<{name}>{write_content(value)}</{name}>"

    return Binding({qualified(name): read}, write)


def maybe(name: str, field: str, inner: Scalar | Content) -> Binding:
    return one(name, field, inner, optional=True)


def many(name: str, field: str, inner: Scalar | Content) -> Binding:
    """An element repeated among its siblings, as a tuple."""
    read_content, write_all = _content(inner).read, each(name, inner).write
    tag = qualified(name)

    def read(element: Element, values: Values) -> None:
        if field not in values:
            run = (element, *element.itersiblings(tag))
            values[field] = tuple([read_content(sibling) for sibling in run])

    return Binding({tag: read}, lambda owner: write_all(getattr(owner, field)))


def group(name: str, *bindings: Binding, optional: bool = False) -> Binding:
    """An element whose children are fields of the record around it."""
    children = _sequence(bindings)

    def write(owner: Any) -> str:
        content = children.write(owner)
        return f"<{name}>{content}</{name}>" if content or not optional else ""

    return Binding(
        {qualified(name): lambda element, values: _read_children(element, children, values)}, write
    )


def blank(name: str) -> Binding:
    """An element that the schema demands and the profile gives no meaning."""
    return Binding({qualified(name): lambda element, values: None}, lambda owner: f"<{name}/>")


def _content(inner: Scalar | Content) -> Content:
    if isinstance(inner, Content):
        return inner
    read = inner.read
    return Content(lambda element: read(element.text or ""), inner.write)


def _sequence(bindings: tuple[Binding, ...]) -> Binding:
    readers = {tag: read for binding in bindings for tag, read in binding.readers.items()}
    writers = [binding.write for binding in bindings]
    return Binding(readers, lambda owner: "".join([write(owner) for write in writers]))


def _read_children(element: Element, children: Binding, values: Values) -> None:
    readers: Mapping[Any, Reader] = children.readers
    for child in element:
        readers[child.tag](child, values)
