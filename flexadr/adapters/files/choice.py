"""Chooses, among the series of a table, the ones to read for each quantity."""

from dataclasses import replace

import numpy as np

from flexadr.adapters.files.candidates import Candidate
from flexadr.adapters.files.job import Job, listed, quoted
from flexadr.adapters.files.meaning import ASKED, EXACT, GUESSED, NAMED, NET, kind_of
from flexadr.adapters.files.options import QUANTITIES
from flexadr.adapters.files.valuecolumns import ValueColumns, parse_unit
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, Ints

# The day-ahead auction that couples the European markets; a second sequence is another auction.
_MAIN_AUCTION = ("sequence 1", "sequence sequence 1", "without sequence")


class Chooser:
    def __init__(self, values: ValueColumns, instants: Ints, job: Job) -> None:
        self._values, self._instants, self._job = values, instants, job

    def by_quantity(self, candidates: list[Candidate]) -> dict[str, list[Candidate]]:
        """The candidates for each quantity, once unnamed ones have been given theirs."""
        named = [each for each in candidates if each.meaning.quantity]
        want = self._wanted()
        sure = [each for each in named if each.meaning.certainty > GUESSED or each.meaning.unit]
        if not any(each.meaning.quantity == want for each in named) and (
            self._job.options.want or not sure
        ):
            loose = [each for each in candidates if _could_be(each, want) and self._count(each)]
            if len({each.column for each in loose}) == 1 and not any(
                e.meaning.certainty == EXACT
                for e in named
                if len(loose) and loose[0].meaning.foreign
            ):
                named = [each for each in named if each not in loose]
                named += [
                    replace(each, meaning=replace(each.meaning, quantity=want)) for each in loose
                ]
        groups: dict[str, list[Candidate]] = {}
        for each in self._with_signed_feed_in(named):
            groups.setdefault(each.meaning.quantity, []).append(each)
        return groups

    def _wanted(self) -> str:
        options = self._job.options
        priced = options.unit is not None and parse_unit(options.unit).kind == "price"
        return options.want or ("price" if priced else "load_kw")

    def choose(self, quantity: str, group: list[Candidate]) -> list[Candidate]:
        """One series, or the tariffs or phases that add up to it. Raises InputError if unsure."""
        asked = [each for each in group if each.meaning.certainty == ASKED]
        if asked and len({each.column for each in asked}) == len(asked):
            return asked
        group = asked or group
        if not any(each.meaning.certainty == EXACT for each in group) or len(group) > 1:
            exact = [each for each in group if each.meaning.certainty == EXACT]
            group = [each for each in exact or group if self._count(each)] or exact[:1]
        if not group:
            return []
        best = max(map(_rank, group))
        group = self._joined([each for each in group if _rank(each) == best])
        parts = [each for each in group if each.meaning.part]
        if len(parts) > 1 and kind_of(quantity) == "electric":
            wholes = [each for each in group if not each.meaning.part]
            if len({each.name for each in parts}) < len(parts):
                raise _unsure(quantity, group)
            if not wholes:
                return parts
            group = [each for each in wholes if self._adds_up(each, parts)] or group
        return [self._single(quantity, group)]

    def _single(self, quantity: str, group: list[Candidate]) -> Candidate:
        plain = [each for each in group if not each.meaning.foreign and not each.meaning.register]
        if len(plain) == 1 and not any(each.meaning.part for each in group):
            return plain[0]
        if len(group) == 1 or all(self._adds_up(group[0], [other]) for other in group[1:]):
            return group[0]
        main = [each for each in group if each.label.lower() in _MAIN_AUCTION]
        if len(main) == 1:
            return main[0]
        if len({each.column for each in group}) == len(group):
            # The same energy at two resolutions, side by side.
            finest, *others = sorted(group, key=self._count, reverse=True)
            total = float(np.nansum(self._numbers(finest)))
            if all(
                self._count(other) * 1.5 < self._count(finest)
                and abs(np.nansum(self._numbers(other)) - total) <= 0.02 * abs(total)
                for other in others
            ):
                return finest
        raise _unsure(quantity, group)

    def _joined(self, group: list[Candidate]) -> list[Candidate]:
        """Sequences that follow each other in time are one series."""
        main = [each for each in group if each.label.lower() in _MAIN_AUCTION]
        if len(main) < 2 or len({each.column for each in main}) > 1:
            return group
        rows = np.sort(np.concatenate([each.rows for each in main]))
        return [replace(main[0], rows=rows), *(each for each in group if each not in main)]

    def _with_signed_feed_in(self, candidates: list[Candidate]) -> list[Candidate]:
        """Of three unlabelled series where one is the balance of the others, finds which is which."""
        loads = [each for each in candidates if each.meaning.quantity == "load_kw"]
        if len(loads) != 3 or len({(each.column, each.meaning) for each in loads}) > 1:
            return candidates
        signs = [
            set(np.sign(np.nan_to_num(self._numbers(each))).tolist()) - {0.0} for each in loads
        ]
        for taken, fed, net in ((a, b, 3 - a - b) for a in range(3) for b in range(3) if a != b):
            if (
                signs[taken] != {1.0}
                or len(signs[fed]) != 1
                or (signs[fed] == {1.0} and -1.0 not in signs[net])
            ):
                continue
            if self._adds_up(
                loads[net], [loads[taken], loads[fed]], [1.0, -next(iter(signs[fed]))]
            ):
                self._job.note(
                    f"{quoted(loads[net].name)} is the balance of the other two, so "
                    f"{quoted(loads[fed].name)} is feed-in."
                )
                feed_in = replace(
                    loads[fed], meaning=replace(loads[fed].meaning, quantity="export_kw")
                )
                return [each for each in candidates if each not in loads] + [loads[taken], feed_in]
        return candidates

    def _numbers(self, candidate: Candidate) -> Floats:
        return self._values.numbers(candidate.column)[candidate.rows]

    def _count(self, candidate: Candidate) -> int:
        return int(np.isfinite(self._numbers(candidate)).sum())

    def _adds_up(
        self, whole: Candidate, parts: list[Candidate], signs: list[float] | None = None
    ) -> bool:
        times = self._instants[whole.rows]
        if not all(np.array_equal(times, self._instants[part.rows]) for part in parts):
            return False
        terms = zip(parts, signs or [1.0] * len(parts), strict=True)
        total = sum(np.nan_to_num(self._numbers(part)) * sign for part, sign in terms)
        rounding = 0.011 * (len(parts) - 1)
        return bool(np.allclose(np.nan_to_num(self._numbers(whole)), total, 1e-6, rounding))


def _could_be(candidate: Candidate, quantity: str) -> bool:
    meaning = candidate.meaning
    fits = meaning.unit is None or meaning.unit.kind == kind_of(quantity)
    return fits and meaning.certainty == GUESSED


def _rank(candidate: Candidate) -> tuple[bool, bool, int]:
    """A full name first, then energy before power, then the surest words."""
    meaning = candidate.meaning
    power = meaning.unit is not None and not meaning.unit.per_step
    # "kWh T1" and "Verbrauch T2" are equals; so are a bare unit and a word for consumption.
    certainty = (
        NAMED
        if meaning.certainty == GUESSED and meaning.unit and kind_of(meaning.quantity) == "electric"
        else meaning.certainty
    )
    known_unit = meaning.unit is not None
    return (
        certainty >= EXACT,
        known_unit and not power if kind_of(meaning.quantity) == "electric" else known_unit,
        max(certainty, NET),
    )


def _unsure(quantity: str, group: list[Candidate]) -> InputError:
    what = f"several series could be the {QUANTITIES[quantity]}"
    if len({each.column for each in group}) == 1 and all(each.label for each in group):
        return InputError(
            f"{what}: {listed(each.label for each in group)}; choose one with --select"
        )
    names = [each.column.name for each in group]
    if len(set(names)) < len(names):
        names = [f"{each.column.position + 1}: {each.name}" for each in group]
    return InputError(
        f"{what}: {listed(names)}; choose with --column {quantity}=HEADER (a name or a number; "
        "repeat it to add columns up)"
    )
