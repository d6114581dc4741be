"""Made-up files in the layouts that utilities use, each across both clock changes."""

from datetime import UTC, timedelta
from itertools import accumulate, groupby

import pytest

from tests.support.tables import comma, intervals, kwh, read, same

MINUTE = timedelta(minutes=1)


def by_day(rows):
    return [list(day) for _, day in groupby(rows, lambda row: row[0].date())]


def closing(start, end):
    """An end on the clock of its start, with midnight as 24:00."""
    minutes = start.hour * 60 + start.minute + (end.astimezone(UTC) - start) // MINUTE
    return f"{minutes // 60:02}:{minutes % 60:02}"


def belgian_registers(rows):
    yield (
        "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Meter;Register;Volume;Eenheid;"
        "Validatiestatus"
    )
    for start, end, wh in rows:
        when = f'{start:%d-%m-%Y;%H:%M:%S};{end:%d-%m-%Y;%H:%M:%S};="541400000000000001";1SAG1'
        tariff = "Dag" if 7 <= start.hour < 22 else "Nacht"
        yield f"{when};Afname {tariff};{comma(wh / 1000)};kWh;Gevalideerd"
        yield f"{when};Injectie {tariff};0,010;kWh;Geen verbruik"


def dutch_tariff_columns(rows):
    yield "datum_tijd;levering_normaal;levering_laag;teruglevering_normaal;teruglevering_laag;gas"
    for start, _, wh in rows:
        cells = f"{comma(wh / 1000)};;0,010;" if start.hour > 6 else f";{comma(wh / 1000)};;0,010"
        yield f"{start:%d-%m-%Y %H:%M:%S %z};{cells};0,2"


def dutch_meter_readings(rows):
    yield "Tijdstip,Meterstand T1 (kWh),Meterstand T2 (kWh),Meterstand teruglevering (kWh),L1 max W"
    totals = [0, *accumulate(wh for *_, wh in rows)]
    for index, (when, total) in enumerate(
        zip([rows[0][0], *(r[1] for r in rows)], totals, strict=True)
    ):
        yield (
            f"{when:%Y-%m-%d %H:%M},{4000 + total / 1000:.3f},77.5,{9 + index / 100:.2f},"
            f"{index % 7}"
        )


def german_power_to_24(rows):
    yield from (
        "Lastgang",
        "Zählpunkt;DE0001234567890000000000000000001",
        "",
        "Datum;Uhrzeit;Wert [kW];Status",
    )
    for start, end, wh in rows:
        yield f"{start:%d.%m.%Y};{closing(start, end)};{comma(wh * 4 / 1000)};W"


def german_obis_columns(rows):
    yield from (
        "OBIS;;1-1:1.29.0;1-1:2.29.0;1-1:5.29.0",
        "Einheit;;kWh;kWh;kvarh",
        "Zeitstempel;Zone;Wert;Wert;Wert",
    )
    for _, end, wh in rows:
        yield f"{end:%d.%m.%Y %H:%M};{'MESZ' if end.dst() else 'MEZ'};{comma(wh / 1000)};0,010;0,5"


def german_obis_rows(rows):
    yield "Zählpunkt;OBIS-Kennzahl;Von;Bis;Wert;Einheit"
    for code in (1, 2):
        for start, end, wh in rows:
            yield (
                f"DE01;1-1:{code}.29.0;{start:%d.%m.%y %H:%M};{end:%d.%m.%y %H:%M};"
                f"{wh if code == 1 else 10};Wh"
            )


def german_midnight_under_the_old_date(rows):
    yield from ("Datum;Zeit;Netzbezug;Einspeisung", ";;kWh;kWh")
    for start, end, wh in rows:
        yield f"{start:%d.%m.%Y};{end:%H:%M};{comma(wh / 1000)};0,010"
    yield "Summe;;123,4;5,6"


def french_load_curve(rows):
    yield (
        "Identifiant PRM;Date de début;Date de fin;Grandeur physique;Grandeur métier;Unité;"
        "Horodate;Valeur;Pas"
    )
    for _, end, wh in rows:
        span = f"{rows[0][0]:%Y-%m-%d %H:%M:%S};{rows[-1][1]:%Y-%m-%d %H:%M:%S}"
        yield f"11111111111111;{span};PA;CONS;W;{end:%Y-%m-%d %H:%M:%S};{wh * 2};PT30M"


def french_start_and_end(rows):
    yield "debut;fin;kW"
    for start, end, wh in rows:
        yield f'{start.isoformat()};{end.isoformat()};"{comma(wh * 2 / 1000)}"'


def french_days_as_headings(rows):
    yield from (
        "Récapitulatif de mes puissances atteintes en W",
        "",
        "Date et heure de relève;Puissance atteinte (W);Nature de la donnée",
    )
    for day in by_day(rows):
        yield f"{day[0][0]:%d/%m/%Y};;"
        yield from (f"{end:%H:%M:%S};{wh * 2};Réelle" for _, end, wh in day)


def spanish_hours_from_one(rows):
    yield "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO"
    for day in by_day(rows):
        for hour, (start, _, wh) in enumerate(day, 1):
            yield f"ES01;{start:%d/%m/%Y};{hour};{comma(wh / 1000)};0,010;0,300;R"


def spanish_hours_as_clock_times(rows):
    yield "cups;fecha;hora;consumo_kWh;metodoObtencion;energiaVertida_kWh"
    for day in by_day(rows):
        for hour, (start, _, wh) in enumerate(day, 1):
            yield f'"ES01";"{start:%Y/%m/%d}";"{hour:02}:00";"{comma(wh / 1000)}";"Real";"0,010"'


def spanish_summer_flag(rows):
    yield "CUPS;FECHA-HORA;INV / VER;PERIODO TARIFARIO;CONSUMO Wh;GENERACION Wh;"
    for _, end, wh in rows:
        yield f"ES01;{end:%Y/%m/%d %H:%M};{int(bool(end.dst()))};{1 + end.hour // 8};{wh};0;"


def british_start_and_end(rows):
    yield "Consumption (kwh), Estimated Cost Inc. Tax (p), Standing Charge Inc. Tax (p), Start, End"
    for start, end, wh in rows:
        yield f"{wh / 1000}, 3.2, 1.1, {start.isoformat()}, {end.isoformat()}"


def british_row_per_day(rows):
    yield "MPAN,Date,Total kWh," + ",".join(f"HH{period:02}" for period in range(1, 51))
    for day in by_day(rows):
        cells = [str(wh / 1000) for *_, wh in day] + [""] * (50 - len(day))
        yield f"1200000000001,{day[0][0]:%d-%b-%y},99.5," + ",".join(cells)


def british_settlement_periods(rows):
    yield "Settlement Date,Settlement Period,Import (MWh)"
    for day in by_day(rows):
        yield from (f"{row[0]:%d/%m/%Y},{n},{row[2] / 1e6:.6f}" for n, row in enumerate(day, 1))


def british_in_utc(rows):
    yield "timestamp (UTC),energyConsumption (kWh)"
    yield from (f"{end.astimezone(UTC):%Y-%m-%d %H:%M},{wh / 1000}" for _, end, wh in rows)


def irish_newest_first(rows):
    yield "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time"
    for _, end, wh in reversed(rows):
        yield f"10000000001,31000001,{wh / 500},Active Import Interval (kW),{end:%d-%m-%Y %H:%M}"
        yield f"10000000001,31000001,0.02,Active Export Interval (kW),{end:%d-%m-%Y %H:%M}"


def green_button_csv(rows):
    yield from ("Name,A CUSTOMER", 'Address,"1 W MAIN ST, TOWN"', "Account Number,1234567890", "")
    yield "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES"
    for start, _, wh in rows:
        yield (
            f"Electric usage,{start:%Y-%m-%d,%H:%M},{start + 14 * MINUTE:%H:%M},{wh / 1000},"
            "kWh,$0.05,"
        )


def american_am_pm(rows):
    yield "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net"
    for start, _, wh in rows:
        when = f"{start.month}/{start.day}/{start.year},{start.hour % 12 or 12}:{start:%M %p}"
        yield f"05123456,{when},15,{wh / 1000},0.01,{(wh - 10) / 1000}"


def american_hour_ending(rows):
    yield "Date,Hour Ending,kWh,Temperature (°F)"
    for start, _, wh in rows:
        yield f"{start:%m/%d/%Y},{start.hour + 1},{wh / 1000},50"


def american_labelled_blocks(rows):
    for direction in ("Delivered", "Received"):
        yield f"Data for period starting: {rows[0][0]:%Y-%m-%d %H:%M:%S} for 72 hours"
        yield (
            f"Energy {direction} time period,Usage {direction}(Real energy in kilowatt-hours),"
            "Reading quality"
        )
        for start, end, wh in rows:
            value = wh / 1000 if direction == "Delivered" else 0.01
            yield f'"{start:%Y-%m-%d %H:%M:%S}\xa0to\xa0{end:%Y-%m-%d %H:%M:%S}","{value}",""'


def american_usage_and_surplus(rows):
    yield (
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,"
        "ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION"
    )
    for kind in ("Consumption", "Surplus Generation"):
        for start, end, wh in rows:
            revised = f"{start + timedelta(days=1):%m/%d/%Y} 07:1{start.hour % 9}:00"
            value = wh / 1000 if kind == "Consumption" else 0.01
            yield (
                f"'1008901000000000000001,{start:%m/%d/%Y},{revised},{start:%H:%M},"
                f"{end:%H:%M},{value},A,{kind}"
            )


def seconds_since_1970(rows):
    yield "time\tpower_w"
    yield from (f"{start.timestamp():.0f}\t{wh * 4}" for start, _, wh in rows)


def calendar_columns(rows):
    yield "Year,Month,Day,Hour,Minute,Energy (Wh)"
    yield from (f"{s.year},{s.month},{s.day},{s.hour},{s.minute},{wh}" for s, _, wh in rows)


EUROPE, BRITAIN, AMERICA = "Europe/Berlin", "Europe/London", "America/Chicago"
# The layout, its zone, its step in minutes, and whether it has feed-in (10 Wh a step).
KINDS = [
    (belgian_registers, EUROPE, 15, True),
    (dutch_tariff_columns, EUROPE, 15, True),
    (dutch_meter_readings, EUROPE, 15, True),
    (german_power_to_24, EUROPE, 15, False),
    (german_obis_columns, EUROPE, 15, True),
    (german_obis_rows, EUROPE, 15, True),
    (german_midnight_under_the_old_date, EUROPE, 15, True),
    (french_load_curve, EUROPE, 30, False),
    (french_start_and_end, EUROPE, 30, False),
    (french_days_as_headings, EUROPE, 30, False),
    (spanish_hours_from_one, EUROPE, 60, True),
    (spanish_hours_as_clock_times, EUROPE, 60, True),
    (spanish_summer_flag, EUROPE, 60, False),
    (british_start_and_end, BRITAIN, 30, False),
    (british_row_per_day, BRITAIN, 30, False),
    (british_settlement_periods, BRITAIN, 30, False),
    (british_in_utc, BRITAIN, 30, False),
    (irish_newest_first, BRITAIN, 30, True),
    (green_button_csv, AMERICA, 15, False),
    (american_am_pm, AMERICA, 15, False),
    (american_hour_ending, AMERICA, 60, False),
    (american_labelled_blocks, AMERICA, 60, True),
    (american_usage_and_surplus, AMERICA, 15, True),
    (seconds_since_1970, EUROPE, 15, False),
    (calendar_columns, EUROPE, 15, False),
]
CHANGES = {"spring": ("2024-03-30", "2024-03-09"), "autumn": ("2024-10-26", "2024-11-02")}


@pytest.mark.parametrize("season", CHANGES)
@pytest.mark.parametrize(("layout", "tz", "minutes", "feeds_in"), KINDS)
def test_every_interval_lands_in_its_place(layout, tz, minutes, feeds_in, season):
    rows = intervals(CHANGES[season][tz == AMERICA], tz, minutes, days=3)
    table = read("\r\n".join(layout(rows)), tz)
    assert table.grid.start == rows[0][0]
    assert table.grid.step == minutes * MINUTE
    same(kwh(table), [wh / 1000 for *_, wh in rows])
    if feeds_in:
        same(kwh(table, "export_kw"), [0.01] * len(rows))
    else:
        assert "export_kw" not in table.columns


@pytest.mark.parametrize("first", [0, 30])
def test_a_row_for_each_day_with_48_clock_times(first):
    rows = intervals("2024-03-30", "UTC", 30, days=3)
    times = [
        f"{minute // 60 % 24:02}:{minute % 60:02}" for minute in range(first, first + 1440, 30)
    ]
    lines = ["Site,Reading Date,Units," + ",".join(times)]
    for day in by_day(rows):
        lines.append(f"Depot,{day[0][0]:%d/%m/%Y},kWh," + ",".join(str(row[2]) for row in day))
    table = read("\n".join(lines), "UTC")
    assert table.grid.start == rows[0][0]
    same(kwh(table), [wh for *_, wh in rows])


@pytest.mark.parametrize("day", ["2023-03-25", "2023-10-28"])
def test_entsoe_csv_states_its_own_zone(day):
    rows = intervals(day, EUROPE, 60, days=3)
    lines = ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|NL"']
    for start, end, price in rows:
        lines.append(
            f'"{start:%d.%m.%Y %H:%M} - {start:%d.%m.%Y} {closing(start, end)}",'
            f'"{price - 200}.00","EUR"'
        )
    if "03" in day:
        lines.insert(27, '"26.03.2023 02:00 - 26.03.2023 03:00","",""')
    table = read("\n".join(lines))
    assert (table.grid.start, table.currency) == (rows[0][0], "EUR")
    same(table.columns["price"], [(price - 200) / 1000 for *_, price in rows])


@pytest.mark.parametrize("wrapped", [False, True])
def test_entsoe_csv_with_two_auctions_and_zone_marks(wrapped):
    def stamp(moment):
        marked = moment.day == 26 and moment.hour == 2
        return f"{moment:%d/%m/%Y %H:%M:%S}" + (f" ({moment:%Z})" if marked else "")

    rows = intervals("2025-10-26", EUROPE, 15)
    lines = [
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period '
        '(CET/CEST)","Intraday Price (EUR/MWh)"'
    ]
    for start, end, price in rows:
        for number in (2, 1):
            lines.append(
                f'"{stamp(start)} - {stamp(end)}","BZN|DE-LU","Sequence {number}",'
                f'"{price * number}","",""'
            )
    if wrapped:
        lines = ['"' + line.replace('"', "", 2).replace('"', '""') + '"' for line in lines]
    same(read("\n".join(lines)).columns["price"], [price / 1000 for *_, price in rows])
    second = read("\n".join(lines), select=("sequence 2",))
    same(second.columns["price"], [price / 500 for *_, price in rows])


@pytest.mark.parametrize("with_ends", [False, True])
def test_a_resolution_that_changes_keeps_the_energy(with_ends):
    hours, quarters = intervals("2025-09-30", EUROPE, 60), intervals("2025-10-01", EUROPE, 15)
    lines = ["start,end,kwh" if with_ends else "start,note,kwh"]
    for start, end, value in hours + quarters:
        lines.append(f"{start.isoformat()},{end.isoformat() if with_ends else ''},{value}")
    table = read("\n".join(lines))
    spread = [value / 4 for *_, value in hours for _ in range(4)]
    same(kwh(table), spread + [value for *_, value in quarters])
    assert any("spread evenly" in note for note in table.notes)
