"""From the `kind` in a site file's table to its class: one of ours, or another package's."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

from flexadr.flexibility.settings import nearest_hint


def with_kind(given: object, what: str, built_in: Iterable[str]) -> dict[str, Any]:
    """A `[[what]]` table with its `kind` in lower case. Raises `ValueError`."""
    if not isinstance(given, Mapping):
        raise ValueError(f"must be a table; start each {what} with [[{what}]]")
    if "kind" not in given:
        raise ValueError(f"kind is missing; use one of {', '.join(built_in)}")
    return {**given, "kind": str(given["kind"]).strip().lower()}


def class_of_kind(
    kind: str, base: type, built_in: Mapping[str, str], package: str, entry_point_group: str
) -> type[Any]:
    """A subclass of `base`. `built_in` gives ours as "module:Class" within `package`.

    Raises `ValueError` for a kind that no installed package provides.
    """
    if kind in built_in:
        module, _, name = built_in[kind].partition(":")
        found = getattr(import_module(f"{package}.{module}"), name)
    else:
        from importlib.metadata import entry_points

        others = entry_points(group=entry_point_group)
        if kind not in others.names:
            hint = nearest_hint(kind[:60], [*built_in, *sorted(others.names)])
            raise ValueError(f"kind {kind[:60]!r} is not known; {hint}")
        found = others[kind].load()
    if not (isinstance(found, type) and issubclass(found, base)):
        wanted = f"{'an' if base.__name__[0] in 'AEIOU' else 'a'} {base.__name__} class"
        raise ValueError(f"the package that provides kind {kind!r} does not give {wanted}")
    return found
