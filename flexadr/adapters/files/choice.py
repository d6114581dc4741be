"""Chooses, among the series of a table, the ones to read for each quantity."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from flexadr.adapters.files.candidates import Candidate
from flexadr.adapters.files.job import Job, listed, quoted
from flexadr.adapters.files.meaning import ASKED, EXACT, GUESSED, NAMED, kind_of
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
        """The candidates for each quantity. A lone unnamed column is the wanted one."""
        want = self._wanted()
        named = [each for each in candidates if each.meaning.quantity]
        if loose := self._lone_column(candidates, want):
            named = [each for each in named if each not in loose]
            named += [_as(each, want) for each in loose]
        groups: dict[str, list[Candidate]] = {}
        for each in self._with_signed_feed_in(named):
            groups.setdefault(each.meaning.quantity, []).append(each)
        return groups

    def _lone_column(self, candidates: list[Candidate], want: str) -> list[Candidate]:
        if any(each.meaning.quantity == want for each in candidates):
            return []
        loose = [each for each in candidates if _could_be(each, want) and self._count(each)]
        others = [each for each in candidates if each.meaning.quantity and each not in loose]
        # Beside columns that do have names, only a blank word such as "value" will do.
        if others and (not self._job.options.want or any(each.meaning.foreign for each in loose)):
            return []
        if not self._job.options.want and any(each.meaning.quantity for each in loose):
            return loose if want == "price" else []
        return loose if len({each.column for each in loose}) == 1 else []

    def _wanted(self) -> str:
        options = self._job.options
        priced = options.unit is not None and parse_unit(options.unit).kind == "price"
        return options.want or ("price" if priced else "load_kw")

    def choose(self, quantity: str, group: list[Candidate]) -> list[Candidate]:
        """One series, or the tariffs or phases that add up to it. Raises InputError if unsure."""
        asked = [each for each in group if each.meaning.certainty == ASKED]
        if asked and len({each.column for each in asked}) == len(asked):
            if len(asked) > 1 and kind_of(quantity) != "electric":
                raise InputError(f"give --column only once for the {QUANTITIES[quantity]}")
            return asked
        exact = asked or [each for each in group if each.meaning.certainty == EXACT]
        filled = [each for each in exact or group if self._count(each)] or exact[:1]
        if not filled:
            return []
        best = max(map(_rank, filled))
        group = self._joined([each for each in filled if _rank(each) == best])
        parts = [each for each in group if each.meaning.part and kind_of(quantity) == "electric"]
        wholes = [each for each in group if each not in parts]
        if not wholes:
            # Leaving out a tariff whose title ranks lower would lose its energy.
            outranked = any(
                each not in parts and _is_energy(each)
                for each in filled
                if each.meaning.part or len(parts) == 1
            )
            if outranked or len({each.name for each in parts}) < len(parts):
                raise _unsure(quantity, filled)
            return parts
        if len(parts) > 1:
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
        """Tells apart three unlabelled series of which one is the balance of the others."""
        loads = [each for each in candidates if each.meaning.quantity == "load_kw"]
        if len(loads) != 3 or len({(each.column, each.meaning) for each in loads}) > 1:
            return candidates
        lowest = {each: np.nan_to_num(self._numbers(each)).min() for each in loads}
        highest = {each: np.nan_to_num(self._numbers(each)).max() for each in loads}
        for taken, fed, net in permutations(loads):
            negative = highest[fed] <= 0 and lowest[fed] < 0
            # Three positive series could as well be two meters and their sum.
            plausible = lowest[taken] >= 0 and (negative or lowest[fed] >= 0 > lowest[net])
            if plausible and self._adds_up(net, [taken, fed], [1, 1 if negative else -1]):
                self._job.note(
                    f"{quoted(net.label)} is the balance of the other two, so "
                    f"{quoted(fed.label)} is feed-in."
                )
                rest = [each for each in candidates if each not in loads]
                return [*rest, taken, _as(fed, "export_kw")]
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


def _as(candidate: Candidate, quantity: str) -> Candidate:
    return replace(candidate, meaning=replace(candidate.meaning, quantity=quantity))


def _is_energy(candidate: Candidate) -> bool:
    meaning = candidate.meaning
    return meaning.unit.per_step if meaning.unit else meaning.amount or meaning.register


def _rank(candidate: Candidate) -> tuple[bool, bool, int]:
    """Named before guessed, then energy before power, then the surest words."""
    meaning = candidate.meaning
    bare_unit = meaning.unit is not None and meaning.unit.kind == "electric" and not meaning.foreign
    certainty = NAMED if meaning.certainty == GUESSED and bare_unit else meaning.certainty
    electric = kind_of(meaning.quantity) == "electric"
    return certainty > GUESSED, electric and _is_energy(candidate), certainty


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
