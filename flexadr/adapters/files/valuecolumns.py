"""Finds a table's value columns, what each means, and its numbers."""

import re
from dataclasses import replace

from flexadr.adapters.files import numbers
from flexadr.adapters.files import vocabulary as known
from flexadr.adapters.files.column import Column
from flexadr.adapters.files.job import Job, listed, quoted
from flexadr.adapters.files.meaning import (
    ASKED,
    EXACT,
    EXACT_KWH,
    GUESSED,
    Meaning,
    describe,
    kind_of,
    says,
)
from flexadr.adapters.files.options import QUANTITIES
from flexadr.adapters.files.sheet import Sheet
from flexadr.adapters.files.units import PER_KWH, Unit, find_unit, is_unit
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats

_SIGNS = ("$", "€", "£", "%", "°", "EUR", "USD", "GBP")
_MARKS = {"point": ".", "comma": ","}


class ValueColumns:
    """`meanings` has every column of numbers that is not a time or an identifier."""

    def __init__(self, sheet: Sheet, time_columns: list[Column], job: Job) -> None:
        self._sheet, self._job = sheet, job
        self._numbers: dict[Column, Floats] = {}
        self.marks: dict[Column, str] = {}
        self.meanings: dict[Column, Meaning] = {}
        for column in sheet.columns:
            if column not in time_columns and _holds_values(column):
                self.meanings[column] = _own_meaning(column)
        usable = [column for column, meaning in self.meanings.items() if not meaning.ignored]
        for column in usable:
            self.meanings[column] = _in_context(column, self.meanings[column], sheet, len(usable))
        for choice in job.options.columns:
            self._assign(choice)

    def numbers(self, column: Column) -> Floats:
        if column not in self._numbers:
            self.marks[column] = mark = self._decimal_mark(column)
            units = set(filter(_is_unit_or_sign, numbers.written_units(column)))
            try:
                self._numbers[column] = numbers.parse_numbers(column, mark, units)
            except numbers.BadNumberError as error:
                raise self._sheet.fault(
                    column,
                    error.row,
                    f"is not a number with {mark!r} as its decimal mark; correct or empty the cell",
                ) from None
            if mark == "," and numbers.has_mark(column, ","):
                self._job.note("Numbers have a decimal comma.")
        return self._numbers[column]

    def _decimal_mark(self, column: Column) -> str:
        if self._job.options.decimal:
            return _MARKS[self._job.options.decimal]
        delimiter = self._sheet.delimiter
        if marks := numbers.proven_marks([column]):
            return "," if marks == {","} or (delimiter == ";" and len(marks) > 1) else "."
        if len(marks := numbers.proven_marks(self.meanings)) == 1:
            return marks.pop()
        # Cells are separated by semicolons where the comma is the decimal mark.
        usual, other = ",." if delimiter == ";" else ".,"
        if not numbers.has_mark(column, other):
            return usual
        row = next(row for row, cell in enumerate(column.cells()) if other in cell)
        if numbers.is_number(column.cell(row)):
            raise self._sheet.fault(
                column,
                row,
                "may have a decimal or a thousands mark; give --decimal point or --decimal comma",
            )
        return usual

    def _assign(self, choice: str) -> None:
        """Applies one --column: HEADER, QUANTITY=HEADER or QUANTITY=HEADER:UNIT."""
        name, equals, rest = choice.partition("=")
        quantity = EXACT_KWH.get(name.strip().lower(), name.strip().lower()) if equals else ""
        if equals and quantity not in QUANTITIES and not self._named(choice):
            raise InputError(f"--column {name}=: choose from kwh, {', '.join(QUANTITIES)}")
        quantity, title = (quantity, rest) if quantity in QUANTITIES else ("", choice)
        unit = None
        if not self._named(title) and ":" in title:
            title, _, spelled = title.rpartition(":")
            unit = parse_unit(spelled, quantity)
        found = self._named(title)
        if len(found) != 1:
            raise InputError(
                f"{len(found) or 'no'} columns are named {quoted(title)}; give --column a number "
                f"from 1 or one of {listed(column.name for column in self._sheet.columns)}"
            )
        meaning = self.meanings.get(found[0]) or describe(found[0].title)
        quantity = quantity or self._job.options.want or meaning.quantity
        quantity = quantity or ("price" if unit and unit.kind == "price" else "load_kw")
        fits = meaning.unit is not None and meaning.unit.kind == kind_of(quantity)
        unit = unit or (meaning.unit if fits else None)
        self.meanings[found[0]] = replace(
            meaning, quantity=quantity, unit=unit, certainty=ASKED, ignored=False
        )

    def _named(self, title: str) -> list[Column]:
        wanted, columns = title.strip().casefold(), self._sheet.columns
        by_name = [column for column in columns if column.name.casefold() == wanted]
        return by_name or [column for column in columns if str(column.position + 1) == wanted]


def parse_unit(text: str, quantity: str = "") -> Unit:
    """A unit given in a flag."""
    title = known.words(text)
    unit = find_unit(title, kind_of(quantity) == "price" or title[:1] == ("per",))
    if unit is None:
        raise InputError(
            f"{quoted(text)} is not a unit; use W, kW, MW, Wh, kWh, MWh, C, F, W/m2, g/kWh, "
            "or a price such as EUR/MWh or ct/kWh"
        )
    return unit


def _holds_values(column: Column) -> bool:
    meaning = describe(column.title)
    if meaning.certainty == EXACT:
        return True
    if not meaning.unit and meaning.certainty == GUESSED and _is_about_the_row(column.title):
        return False
    sample = [cell for cell in column.sample() if not numbers.is_blank(cell)]
    if not sample:
        return bool(meaning.quantity)
    share = sum(map(numbers.is_number, sample)) / len(sample)
    if meaning.unit:
        return share > 0
    is_id = all(cell.isdigit() and len(cell) >= 10 for cell in sample)
    return share >= 0.5 and not is_id and all(map(_is_unit_or_sign, numbers.written_units(column)))


def _is_about_the_row(title: str) -> bool:
    calendar = known.YEAR | known.MONTH | known.DAY | known.HOUR | known.PERIOD
    dated = bool(title) and set(known.words(title)) <= calendar and not describe(title).part
    return dated or says(known.IDENTIFIER, title) or says(known.REMARK, title)


def _is_unit_or_sign(text: str) -> bool:
    return text in _SIGNS or find_unit(known.words(text)) is not None


def _own_meaning(column: Column) -> Meaning:
    """From the title, and from a unit inside the cells."""
    meaning = describe(column.title)
    written = sorted(filter(_is_unit_or_sign, numbers.written_units(column)))
    if not written or meaning.ignored:
        return meaning
    units = {meaning.unit, *(find_unit(known.words(unit)) for unit in written)} - {None, PER_KWH}
    if len(units) > 1:
        raise InputError(
            f"the cells of {quoted(column.name)} have {listed(written)} in them; "
            "leave only numbers there, in one unit"
        )
    inside = describe(f"{column.title} {written[0]}")
    if meaning.certainty == EXACT:
        return replace(meaning, unit=inside.unit or meaning.unit, currency=inside.currency)
    return replace(inside, unit=inside.unit or meaning.unit)


def _in_context(column: Column, meaning: Meaning, sheet: Sheet, count: int) -> Meaning:
    """Fills in what the title leaves open from the cells above it, or from the whole preamble."""
    if meaning.quantity not in ("", "load_kw") and meaning.unit:
        return meaning
    if count == 1:
        cells = [cell.strip() for row in sheet.preamble for cell in row if cell.strip()]
    else:
        cells = [column.above] if column.above.strip() else []
    if meaning.certainty == GUESSED or not meaning.quantity:
        labels = [describe(cell) for cell in cells if _may_name_quantity(cell)]
        if len({(label.quantity, label.ignored) for label in labels}) == 1:
            meaning = meaning.labelled(replace(labels[0], unit=None))
    if meaning.unit is None:
        units = {_stated_unit(cell) for cell in cells}
        fitting = {
            u for u in units if u and (not meaning.quantity or u.kind == kind_of(meaning.quantity))
        }
        if len(fitting) == 1:
            unit = fitting.pop()
            meaning = replace(
                meaning, unit=unit, quantity=meaning.quantity or describe(unit.name).quantity
            )
    return meaning


def _may_name_quantity(cell: str) -> bool:
    """Whether a preamble's cell is about the values, not about the file or the supplier."""
    title = known.words(cell)
    if not title:
        return False
    alone = len(title) == 1 and title[0] in known.SUBJECTS
    coded = re.search(r"\b1-\d:\d\.\d+\.\d", cell) is not None
    leads = says(known.CONSUMPTION, title[0]) and not describe(cell).foreign
    return alone or coded or leads or says(known.FEED_IN, cell) or title == ("bezug",)


def _stated_unit(cell: str) -> Unit | None:
    """Not the unit of a figure, as in "Contract: 6 kW", nor the W of an address."""
    if is_unit(cell):
        return find_unit(known.words(cell))
    if re.search(r"(?i)(?<![\d.])\d+([.,]\d+)? ?[km]?wh?\b", cell[:300]):
        return None
    unit = describe(cell).unit
    if unit is None or unit.kind == "temperature":
        return None
    return unit if unit.name != "W" or known.words(cell)[-1] == "w" else None
