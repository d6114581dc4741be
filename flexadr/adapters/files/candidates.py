"""Every series in a table: each value column, split by the labels in its rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexadr.adapters.files import vocabulary as known
from flexadr.adapters.files.column import Column
from flexadr.adapters.files.job import Job, listed, quoted
from flexadr.adapters.files.limits import MAX_SERIES
from flexadr.adapters.files.meaning import GUESSED, Meaning, describe, says
from flexadr.adapters.files.sheet import Sheet
from flexadr.adapters.files.timeline import Timeline
from flexadr.adapters.files.valuecolumns import ValueColumns
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Ints

_BLOCK = "block"


@dataclass(frozen=True, eq=False)
class Candidate:
    """Some rows of a column. `label` is what --select takes to choose it."""

    column: Column
    rows: Ints
    meaning: Meaning
    label: str = ""

    @property
    def name(self) -> str:
        return f"{self.column.name}: {self.label}" if self.label else self.column.name


@dataclass(eq=False)
class Labels:
    """A column with few different cells, such as a register, a unit or a meter's number."""

    column: Column
    names: list[str]
    codes: Ints

    @cached_property
    def meanings(self) -> list[Meaning]:
        if (
            says(known.REMARK, self.column.title)
            or (says(known.IDENTIFIER, self.column.title)
            and "obis" not in known.words(self.column.title))
        ):
            return [Meaning()] * len(self.names)
        # Tariffs and spellings of one thing stay together unless their times repeat.
        return [replace(describe(name), part=False, foreign=0) for name in self.names]


def find_candidates(
    sheet: Sheet, timeline: Timeline, values: ValueColumns, job: Job
) -> list[Candidate]:
    labels = _find_labels(sheet, timeline, values)
    rows = _selected_rows(labels, len(sheet.lines), job)
    instants = timeline.wall_s
    found: list[Candidate] = []
    for column, meaning in values.meanings.items():
        if meaning.ignored:
            continue
        own = [each for each in labels if _applies(each, column, values, sheet)]
        for group in _by_meaning(Candidate(column, rows, meaning), own):
            if not group.meaning.ignored:
                found += _by_repeats(group, labels, instants)
            elif group.label:
                job.note(f"Left out the rows for {quoted(group.label)}.")
        if len(found) > max(MAX_SERIES, len(sheet.columns)):
            raise InputError(f"it has over {MAX_SERIES:,} series; choose one with --select")
    return found


def _find_labels(sheet: Sheet, timeline: Timeline, values: ValueColumns) -> list[Labels]:
    columns = [c for c in sheet.columns if c not in timeline.used and c not in values.meanings]
    labels = [Labels(column, *column.categories()) for column in columns]
    labels = [each for each in labels if each.names and each.names != [""]]
    if len(sheet.blocks) > 1:
        firsts = [row for row, _ in sheet.blocks]
        codes = np.searchsorted(firsts, np.arange(len(sheet.lines)), "right") - 1
        blocks = Labels(
            Column(_BLOCK, -1), [f"{_BLOCK} {n + 1}" for n in range(len(firsts))], codes
        )
        blocks.meanings = [replace(describe(titles), foreign=0) for _, titles in sheet.blocks]
        labels.append(blocks)
    return labels


def _selected_rows(labels: list[Labels], count: int, job: Job) -> Ints:
    keep = np.ones(count, np.bool_)
    for each in labels:
        if names := job.selected(each.names):
            keep &= np.isin(each.codes, [each.names.index(name) for name in names])
    if not keep.any():
        raise InputError(f"no row has all of {listed(job.options.select)}; check --select")
    return np.flatnonzero(keep)


def _applies(labels: Labels, column: Column, values: ValueColumns, sheet: Sheet) -> bool:
    """A column of units belongs to the nearest value column, looking left first."""
    if not says(known.UNIT, labels.column.title):
        return True
    at = labels.column.position
    usable = [each for each, meaning in values.meanings.items() if not meaning.ignored]
    nearest = min(usable, key=lambda each: (each.position > at, abs(each.position - at)))
    alone = sum(says(known.UNIT, each.title) for each in sheet.columns) == 1
    return nearest is column or (alone and values.meanings[column].unit is None)


def _by_meaning(whole: Candidate, labels: list[Labels]) -> list[Candidate]:
    groups = [whole]
    for each in labels:
        if all(meaning == Meaning() for meaning in each.meanings):
            continue
        groups = [part for group in groups for part in _split_by_meaning(group, each)]
        if len(groups) > MAX_SERIES:
            raise InputError(f"it has over {MAX_SERIES:,} series; choose one with --select")
    return groups


def _split_by_meaning(group: Candidate, labels: Labels) -> Iterator[Candidate]:
    codes = labels.codes[group.rows]
    kinds: dict[Meaning, list[int]] = {}
    for code in np.unique(codes).tolist():
        kinds.setdefault(group.meaning.labelled(labels.meanings[code]), []).append(code)
    for meaning, members in kinds.items():
        first = labels.meanings[members[0]]
        telling = len(kinds) > 1 and (first.ignored or first.certainty > GUESSED)
        label = " / ".join(labels.names[code] for code in members[:3]) if telling else ""
        rows = group.rows[np.isin(codes, members)]
        yield Candidate(group.column, rows, meaning, group.label or label)


def _by_repeats(group: Candidate, labels: list[Labels], instants: Ints) -> list[Candidate]:
    """Where many times occur twice, splits by the label that tells those rows apart."""
    times = instants[group.rows]
    distinct = len(np.unique(times))
    if distinct > 0.8 * len(times):
        return [group]
    best, most = None, distinct * 1.2
    for each in labels:
        pairs = len(np.unique(times * len(each.names) + each.codes[group.rows]))
        if pairs > most:
            best, most = each, pairs
    if best is None:
        return [group]
    codes = best.codes[group.rows]
    if len(members := np.unique(codes).tolist()) > MAX_SERIES:
        raise InputError(f"it has over {MAX_SERIES:,} series; choose one with --select")
    others = [each for each in labels if each is not best]
    parts = []
    for code in members:
        name = best.names[code]
        meaning = replace(group.meaning, part=group.meaning.part or describe(name).part)
        part = Candidate(group.column, group.rows[codes == code], meaning, name)
        parts += _by_repeats(part, others, instants)
    return parts
