"""From a table's cells to channels: units, registers, start or end stamps, and UTC."""

from dataclasses import replace

import numpy as np

from flexadr.adapters.files.candidates import Candidate, find_candidates
from flexadr.adapters.files.channel import Channel, Contents, is_register, never_falls
from flexadr.adapters.files.choice import Chooser
from flexadr.adapters.files.ends import look_like_ends
from flexadr.adapters.files.job import Job, counted, listed, quoted
from flexadr.adapters.files.meaning import EXACT, kind_of, own_unit
from flexadr.adapters.files.options import QUANTITIES
from flexadr.adapters.files.sheet import Sheet
from flexadr.adapters.files.stamps import NO_OFFSET
from flexadr.adapters.files.table import SourceRows
from flexadr.adapters.files.timeline import read_timeline
from flexadr.adapters.files.units import CELSIUS, ELECTRIC, PER_KWH, Unit
from flexadr.adapters.files.valuecolumns import ValueColumns, parse_unit
from flexadr.adapters.files.zones import DAY_S, offset_at, to_utc
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Bools, Floats, Ints, TimeGrid

_METERED = ("load_kw", "export_kw")
_MISSING_CODES = (-999.0, -9999.0, -99999.0, -999.9, -9999.9)


class TableReader:
    def __init__(self, sheet: Sheet, job: Job) -> None:
        self._sheet, self._job = sheet, job
        self._timeline = read_timeline(sheet, job)
        job.progress(0.7)
        self._wall_s = self._timeline.wall_s
        self._values = ValueColumns(sheet, self._timeline.used, job)
        self._chosen: list[Candidate] = []

    def contents(self) -> Contents:
        self._choose()
        self._job.progress(0.9)
        ends = self._stamps_are_ends()
        channels = [self._channel(each, ends) for each in self._chosen]
        self._mark_registers(channels)
        for channel, each in zip(channels, self._chosen, strict=True):
            self._tell(channel, each)
        if any(channel.form != "register" for channel in channels):
            self._job.note(f"Each time is its interval's {'end' if ends else 'start'}.")
        read = {each.column for each in self._chosen}
        if unread := [column.name for column in self._values.meanings if column not in read]:
            self._job.note(f"Did not read {listed(unread)}.")
        prices = [
            each.meaning for each in self._chosen if kind_of(each.meaning.quantity) == "price"
        ]
        currencies = {
            (each.unit.currency if each.unit else "") or each.currency for each in prices
        } - {""}
        if len(currencies) > 1:
            raise InputError(f"its prices are in {listed(sorted(currencies))}; use one currency")
        return Contents(channels, self._timeline.shown_zone, "".join(currencies))

    def source_rows(self, grid: TimeGrid) -> SourceRows:
        rows = np.arange(len(self._wall_s))
        ends = self._stamps_are_ends()
        seconds, _ = self._utc(rows, np.zeros(len(rows)), ends)
        step = grid.step.total_seconds()
        # The slack matches the rounding of stamps that are a little off the step.
        index = np.floor((seconds - grid.start.timestamp()) / step + 0.1).astype(np.int64) - ends
        quantities = [each.meaning.quantity for each in self._chosen]
        single = [each for each in self._chosen if quantities.count(each.meaning.quantity) == 1]
        units = {each.meaning.quantity: _unit(each) for each in single}
        return SourceRows(
            self._sheet.header or [column.name for column in self._sheet.columns],
            self._sheet.raw,
            np.where((index >= 0) & (index < grid.count), index, -1),
            {each.meaning.quantity: each.column.position for each in single},
            {
                name: (unit.factor / (grid.step_h if unit.per_step else 1), unit.shift)
                for name, unit in units.items()
            },
            self._sheet.delimiter or ",",
            "," if "," in self._values.marks.values() else ".",
        )

    def _choose(self) -> None:
        job = self._job
        chooser = Chooser(self._values, self._wall_s, job)
        groups = chooser.by_quantity(
            find_candidates(self._sheet, self._timeline, self._values, job)
        )
        main = job.options.want or next(
            (q for q in (*_METERED, "price") if q in groups), next(iter(groups), "")
        )
        if (
            job.options.unit
            and not job.options.want
            and parse_unit(job.options.unit).kind == "price"
        ):
            main = "price"
        for quantity in filter(groups.__contains__, QUANTITIES):
            is_main = quantity == main or {quantity, main} <= set(_METERED)
            try:
                chosen = chooser.choose(quantity, groups[quantity])
                self._chosen += [self._with_unit(each, is_main) for each in chosen]
            except InputError as error:
                if is_main or any(each.meaning.certainty >= EXACT for each in groups[quantity]):
                    raise
                job.note(f"Left out the {QUANTITIES[quantity]}, because {error}.")
        if not self._chosen:
            raise InputError(
                f"found no consumption, price or temperature values among "
                f"{listed(column.name for column in self._sheet.columns)}; point at them with "
                "--column, such as --column kwh=HEADER or --column price=HEADER"
            )

    def _with_unit(self, candidate: Candidate, is_main: bool) -> Candidate:
        meaning, given = candidate.meaning, self._job.options.unit
        unit = parse_unit(given, meaning.quantity) if given and is_main else meaning.unit
        if unit is None:
            unit = self._likely_unit(candidate, is_main)
        if unit.kind != kind_of(meaning.quantity):
            raise InputError(
                f"{unit.name} is no unit for the {QUANTITIES[meaning.quantity]} in "
                f"{quoted(candidate.name)}; check --unit and --column"
            )
        return replace(candidate, meaning=replace(meaning, unit=unit))

    def _likely_unit(self, candidate: Candidate, is_main: bool) -> Unit:
        """The only unit that fits both the words and the numbers; otherwise it asks."""
        meaning, kind = candidate.meaning, kind_of(candidate.meaning.quantity)
        values = self._numbers(candidate)
        values = values[np.isfinite(values)]
        unit = None
        if kind == "electric" and meaning.amount | meaning.register:
            # Watt-hours come whole, so fractions point to kWh. Zeros fit any unit.
            if (values % 1 != 0).any() or not values.any():
                unit = ELECTRIC["kwh"]
        elif kind == "price" and values.size and np.median(np.abs(values)) < 1.5:
            unit = PER_KWH
        elif kind == "temperature" and values.size and values.max() < 45 and np.median(values) < 30:
            unit = CELSIUS
        elif kind in ("irradiance", "signal"):
            unit = own_unit(meaning.quantity)
        if unit is None:
            example = {"electric": "kWh", "price": "EUR/MWh"}.get(
                kind, own_unit(meaning.quantity).name.strip("°")
            )
            flag = (
                f"--unit {example}" if is_main else f"--column {meaning.quantity}=HEADER:{example}"
            )
            raise InputError(f"{quoted(candidate.name)} has no unit; give it, such as {flag}")
        self._job.note(
            f"The file gives no unit for {quoted(candidate.name)}; if it is not "
            f"{unit.name}, give --unit."
        )
        return unit

    def _numbers(self, candidate: Candidate) -> Floats:
        values = self._values.numbers(candidate.column)[candidate.rows]
        coded = np.isin(values, _MISSING_CODES)
        # A code for "missing" stands far below everything else.
        if coded.any() and not (values[~coded] < values[coded].max() / 4).any():
            self._job.note(f"Took {values[coded][0]:g} in {quoted(candidate.name)} for a gap.")
            values[coded] = np.nan
        return values

    def _stamps_are_ends(self) -> bool:
        timeline, given = self._timeline, self._job.options.stamp
        if timeline.durations_s is not None or (not given and timeline.ends is not None):
            return bool(timeline.ends)
        if given:
            return given == "end"
        metered = [each for each in self._chosen if each.meaning.quantity in _METERED]
        if not metered or all(each.meaning.register for each in metered):
            return False
        first = metered[0]
        own_format = first.meaning.certainty == EXACT and timeline.column.title == "timestamp"
        if own_format and not _unit(first).per_step:
            return False  # a forecast, which may start at any hour
        return look_like_ends(timeline, first.rows, own_format)

    def _utc(self, rows: Ints, values: Floats, ends: bool) -> tuple[Ints, Bools]:
        offsets, zone = self._timeline.offset_s[rows], self._timeline.zone
        seconds, skipped = self._wall_s[rows] - offsets, np.zeros(len(rows), np.bool_)
        if (local := offsets == NO_OFFSET).any():
            seconds[local], skipped[local], single = to_utc(
                self._wall_s[rows][local], values[local], zone, ends
            )
            if single:
                self._job.note(
                    "The hour that repeats when the clocks go back is in the file once; "
                    "its second pass is a gap."
                )
        return seconds, skipped

    def _channel(self, candidate: Candidate, ends: bool) -> Channel:
        unit, rows = _unit(candidate), candidate.rows
        values = self._numbers(candidate)
        seconds, skipped = self._utc(rows, values, ends)
        keep = np.ones(len(rows), np.bool_)
        if skipped.any():
            keep = ~self._fillers(candidate, seconds, skipped, values)
        if candidate.meaning.quantity == "export_kw" and not (values > 0).any():
            values = np.abs(values)
        durations = self._timeline.durations_s
        return Channel(
            candidate.meaning.quantity,
            candidate.name,
            seconds[keep],
            values[keep] * unit.factor + unit.shift,
            "amount" if unit.per_step else "mean",
            None if durations is None else durations[rows][keep],
            ends,
        )

    def _fillers(
        self, candidate: Candidate, seconds: Ints, skipped: Bools, values: Floats
    ) -> Bools:
        """The rows in a skipped hour that only pad the day to 24 hours."""
        surplus = skipped & np.isin(seconds, seconds[~skipped & np.isfinite(values)])
        real = surplus & (np.nan_to_num(values) != 0)
        if real.any() and not _stands_still(values, real):
            row = int(candidate.rows[np.argmax(real)])
            zone = self._timeline.zone
            hours = offset_at(seconds[np.argmax(real)] - DAY_S, zone) / 3600
            fixed = f"Etc/GMT{-hours:+g}" if hours and hours.is_integer() else "UTC"
            raise InputError(
                f"line {self._sheet.lines[row]} has a value in the hour that the clocks of {zone} "
                f"skip; if the file keeps winter time all year, give --tz {fixed}, and otherwise "
                "remove that hour's rows"
            )
        if surplus.any():
            self._job.note(
                f"Left out {counted(int(surplus.sum()), 'filler row')} in the hour that "
                "the clocks skip."
            )
        return surplus | (skipped & np.isnan(values))

    def _mark_registers(self, channels: list[Channel]) -> None:
        amounts = [
            (channel, each)
            for channel, each in zip(channels, self._chosen, strict=True)
            if channel.form == "amount"
        ]
        sure, doubts = [], []
        for channel, each in amounts:
            try:
                if is_register(channel, each.meaning, self._job):
                    sure.append(channel)
            except InputError as doubt:
                doubts.append((channel, doubt))
        for channel, _ in amounts:
            # A register that stands still looks like a constant amount; its neighbours tell.
            if channel in sure or (sure and never_falls(channel)):
                channel.form = "register"
                if channel.durations_s is not None and not channel.ends:
                    channel.seconds = channel.seconds + channel.durations_s
        for channel, problem in doubts:
            if channel.form != "register":
                raise problem

    def _tell(self, channel: Channel, candidate: Candidate) -> None:
        unit = _unit(candidate)
        form = {"register": ", as a running total", "amount": " per interval", "mean": ""}[
            channel.form
        ]
        self._job.note(
            f"{quoted(candidate.name)} is {QUANTITIES[channel.quantity]} in {unit.name}{form}."
        )
        known = np.abs(channel.values[np.isfinite(channel.values)])
        if unit == PER_KWH and known.size and np.median(known) > 5:
            self._job.note(
                "That is a high price per kWh; if it is per MWh or in cents, say so in "
                "the header, as in price_eur_mwh."
            )


def _unit(candidate: Candidate) -> Unit:
    return candidate.meaning.unit or own_unit(candidate.meaning.quantity)


def _stands_still(values: Floats, rows: Bools) -> bool:
    """Whether these rows of a rising register only repeat the reading before or after them."""
    rising = (np.diff(values[np.isfinite(values)]) >= 0).all() and np.nanmax(values) > np.nanmin(
        values
    )
    return bool(rising and np.isin(values[rows], values[~rows]).all())
