"""What was typed into a form, and what is wrong with it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from pydantic import ValidationError

from flexadr.core.errors import InputError
from flexadr.vtn.access.records import ForbiddenError
from flexadr.vtn.errors import FieldError

WHOLE = ""  # the field of an error that belongs to no one field
_COMMAND_HINT = re.compile(r"; (see|enrol it with) `flexadr [^`]*`")
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def storable(text: str) -> str:
    """Without what a database or an encoder would refuse."""
    return _UNSTORABLE.sub("\ufffd", text)


def as_sentence(problem: object) -> str:
    """A service's message, without its advice for the command line."""
    text = _COMMAND_HINT.sub("", str(problem)).rstrip(".")
    return f"{text[:1].upper()}{text[1:]}." if text.partition(" ")[0].isalpha() else f"{text}."


class Form:
    def __init__(self, typed: Iterable[tuple[str, str]] = ()) -> None:
        self._values: dict[str, list[str]] = {}
        for name, value in typed:
            self._values.setdefault(name, []).append(storable(value))
        self.files: dict[str, tuple[str, bytes]] = {}
        self.errors: dict[str, str] = {}

    def __getitem__(self, name: str) -> str:
        """Without the spaces at its ends; "" if it was not sent."""
        return self.raw(name).strip()

    def __setitem__(self, name: str, value: str) -> None:
        self._values[name] = [value]

    def raw(self, name: str) -> str:
        return self._values.get(name, [""])[0]

    def all(self, name: str) -> list[str]:
        return self._values.get(name, [])

    def lines(self, name: str) -> list[str]:
        return list(dict.fromkeys(filter(None, map(str.strip, self[name].splitlines()))))

    def blame(self, field: str, problem: object) -> None:
        self.errors.setdefault(field, as_sentence(problem))

    @contextmanager
    def checking(
        self, field: str = WHOLE, places: Mapping[str, str] | None = None
    ) -> Iterator[None]:
        """Ends the block at bad input, and notes it beside a field.

        `places` has the form's field for each of the API's, such as `signals.0`. What is not among
        them goes to `field`.
        """
        try:
            yield
        except ForbiddenError:
            raise
        except ValidationError as invalid:
            for found in invalid.errors():
                place = _place(".".join(map(str, found["loc"])), places or {})
                self.blame(place or field, found["msg"].removeprefix("Value error, "))
        except FieldError as error:
            place = _place(error.field, places or {})
            self.blame(place or field, str(error).removeprefix(f"{error.field}: " * bool(place)))
        except InputError as error:
            self.blame(field, error)


def same(*fields: str) -> dict[str, str]:
    """The `places` of fields that the form calls what the API does."""
    return {field: field for field in fields}


def _place(path: str, places: Mapping[str, str]) -> str:
    while path and path not in places:
        path = path.rpartition(".")[0]
    return places.get(path, "")
