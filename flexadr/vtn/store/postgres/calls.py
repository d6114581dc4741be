"""Calls of shared methods, written down for the other workers: a name and JSON on each line."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from types import GenericAlias
from typing import Any

from pydantic import TypeAdapter

from flexadr.vtn.store.peers import Method

Call = Callable[[], object]


class _Shared:
    def __init__(self, name: str, method: Method, shapes: tuple[Any, ...]) -> None:
        self.name, self.method, self._shapes = name.encode(), method, shapes

    @cached_property
    def arguments(self) -> TypeAdapter[Any]:
        together: Any = GenericAlias(tuple, self._shapes)
        return TypeAdapter(together)


class Calls:
    def __init__(self) -> None:
        self._by_method: dict[Method, _Shared] = {}
        self._by_name: dict[bytes, _Shared] = {}

    def add(self, name: str, method: Method, shapes: tuple[Any, ...]) -> None:
        shared = _Shared(name, method, shapes)
        if shared.name in self._by_name:
            raise ValueError(f"two methods are shared as {name!r}")
        self._by_method[method] = self._by_name[shared.name] = shared

    def line(self, method: Method, arguments: Sequence[Any]) -> bytes:
        shared = self._by_method[method]
        # A set or a tuple may stand where the shape says list.
        return b"%b\t%b\n" % (shared.name, shared.arguments.dump_json(arguments, warnings=False))

    def written(self, effects: Iterable[Call]) -> bytes:
        """Those that are shared; empty if none is."""
        shared = (e for e in effects if isinstance(e, partial) and e.func in self._by_method)
        return b"".join(self.line(each.func, each.args) for each in shared)

    def read(self, lines: bytes) -> list[Call]:
        """A worker with other settings may share more than this one, and that is passed over."""
        parts = (line.partition(b"\t") for line in lines.split(b"\n"))
        return [
            partial(shared.method, *shared.arguments.validate_json(arguments))
            for name, _, arguments in parts
            if (shared := self._by_name.get(name))
        ]
