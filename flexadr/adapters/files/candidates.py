"""Every series in a table: each value column, split by the labels in its rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexadr.adapters.files import vocabulary as known
from flexadr.adapters.files.arrays import distinct_sorted
from flexadr.adapters.files.column import Column
from flexadr.adapters.files.job import Job, listed, quoted
from flexadr.adapters.files.limits import MAX_SERIES
from flexadr.adapters.files.meaning import ASKED, EXACT, GUESSED, NAMED, Meaning, describe, says
from flexadr.adapters.files.sheet import Sheet
from flexadr.adapters.files.timeline import Timeline
from flexadr.adapters.files.valuecolumns import ValueColumns
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Ints

_TOO_MANY = f"it has over {MAX_SERIES:,} series; choose one with --select"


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
        title = self.column.title
        names_thing = says(known.IDENTIFIER, title) and "obis" not in known.words(title)
        if names_thing or says(known.REMARK, title):
            return [Meaning()] * len(self.names)
        # Outside a column of units, a lone letter such as W or F is a status code.
        shortest = 1 if says(known.UNIT, title) else 2
        meanings = [describe(name if len(name) >= shortest else "") for name in self.names]
        # Tariffs and spellings of one thing stay together unless their times repeat.
        return [replace(each, part=False, foreign=0, certainty=_capped(each)) for each in meanings]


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
        groups = [Candidate(column, rows, meaning)]
        if len(sheet.blocks) > 1:
            groups = _by_block_title(groups[0], sheet, labels[-1])
        for group in _by_meaning(groups, own):
            if not group.meaning.ignored:
                found += _by_repeats(group, [e for e in labels if e.column != column], instants)
            elif group.label:
                job.note(f"Left out the rows for {quoted(group.label)}.")
        if len(found) > max(MAX_SERIES, len(sheet.columns)):
            raise InputError(_TOO_MANY)
    return found


def _find_labels(sheet: Sheet, timeline: Timeline, values: ValueColumns) -> list[Labels]:
    """If the header is repeated, the last of these numbers the blocks."""
    labels = []
    for column in sheet.columns:
        meaning = values.meanings.get(column)
        # Whole numbers under a title that names no quantity may number meters or channels.
        numbering = meaning and not meaning.quantity and "".join(column.sample()).isdigit()
        if column not in timeline.used and (meaning is None or numbering):
            labels.append(Labels(column, *column.categories()))
    labels = [each for each in labels if any(each.names)]
    if len(sheet.blocks) > 1:
        firsts = [row for row, _ in sheet.blocks]
        codes = np.searchsorted(firsts, np.arange(len(sheet.lines)), "right") - 1
        names = [f"block {number + 1}" for number in range(len(firsts))]
        labels.append(Labels(Column("block number", -1), names, codes))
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


def _by_meaning(groups: list[Candidate], labels: list[Labels]) -> list[Candidate]:
    for each in labels:
        if all(meaning == Meaning() for meaning in each.meanings):
            continue
        groups = [part for group in groups for part in _split_by_meaning(group, each)]
        if len(groups) > MAX_SERIES:
            raise InputError(_TOO_MANY)
    return groups


def _split_by_meaning(group: Candidate, labels: Labels) -> Iterator[Candidate]:
    codes = labels.codes[group.rows]
    kinds: dict[Meaning, list[int]] = {}
    for code in distinct_sorted(codes).tolist():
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
    distinct = len(distinct_sorted(times))
    if distinct > 0.8 * len(times):
        return [group]
    best, most = None, distinct * 1.2
    for each in labels:
        pairs = len(distinct_sorted(times * len(each.names) + each.codes[group.rows]))
        if pairs > most:
            best, most = each, pairs
    if best is None:
        return [group]
    codes = best.codes[group.rows]
    if len(members := distinct_sorted(codes).tolist()) > MAX_SERIES:
        raise InputError(_TOO_MANY)
    others = [each for each in labels if each is not best]
    parts = []
    for code in members:
        name = best.names[code]
        meaning = replace(group.meaning, part=group.meaning.part or describe(name).part)
        part = Candidate(group.column, group.rows[codes == code], meaning, name)
        parts += _by_repeats(part, others, instants)
    return parts


def _capped(label: Meaning) -> int:
    """A cell that says "kWh" gives a unit; it is not the column of that name."""
    if label.certainty < EXACT:
        return label.certainty
    return GUESSED if label.unit and label.unit.per_step and label.quantity == "load_kw" else NAMED


def _by_block_title(whole: Candidate, sheet: Sheet, blocks: Labels) -> list[Candidate]:
    """Splits a column whose title changes where the header is repeated."""
    at = whole.column.position
    titles = [cells[at] if at < len(cells) else "" for _, cells in sheet.blocks]
    spellings = {known.words(title): title for title in reversed(titles)}
    if len(spellings) == 1 or whole.meaning.certainty == ASKED:
        return [whole]
    if len(spellings) > 10:
        raise InputError(f"the title of {quoted(whole.name)} keeps changing; split the file")
    parts = []
    for title in reversed(spellings.values()):
        own = [code for code, each in enumerate(titles) if known.words(each) == known.words(title)]
        if (rows := whole.rows[np.isin(blocks.codes[whole.rows], own)]).size:
            parts.append(Candidate(whole.column, rows, describe(title), blocks.names[own[0]]))
    return parts
