"""The state of one read: its options, what it has understood so far, and its progress."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice

from flexadr.adapters.files.options import ReadOptions

Progress = Callable[[float], None]


@dataclass(slots=True)
class Job:
    options: ReadOptions
    progress: Progress
    notes: list[str] = field(default_factory=list)
    matched_selections: set[str] = field(default_factory=set)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def selected(self, names: Iterable[str]) -> list[str]:
        """Those of `names` that --select asks for, ignoring letter case."""
        asked = {each.strip().casefold(): each for each in self.options.select}
        found = [name for name in names if name.casefold() in asked]
        self.matched_selections.update(asked[name.casefold()] for name in found)
        return found


def quoted(text: str) -> str:
    """A user's text for a message: quoted, escaped and cut short."""
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listed(names: Iterable[str]) -> str:
    """The first few names, quoted."""
    first = list(islice(names, 9))
    return ", ".join(map(quoted, first[:8])) + (" and more" if len(first) > 8 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
