"""`flexadr community`: houses behind one grid connection."""

import json
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexadr.cli import community_output as show
from flexadr.cli import community_run
from flexadr.cli import file_options as files
from flexadr.cli.output import JsonFlag, print_json, progress, tell, write_file
from flexadr.core.errors import InputError
from flexadr.core.times import DAY, HOUR, MINUTE, parse_duration, parse_time

if TYPE_CHECKING:
    from flexadr.core.series import Series
    from flexadr.portfolio.community.description import Community
    from flexadr.portfolio.community.programme import Programme
    from flexadr.simulation.community.world import World

commands = typer.Typer(
    name="community",
    help="Plan, run, settle and simulate houses behind one connection.",
    no_args_is_help=True,
)

_MADE_UP_DAY = date(2025, 4, 14)


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text, show_default=False)


CommunityFile = Annotated[
    Path | None,
    typer.Argument(metavar="[COMMUNITY.toml]", help="By default, thirty made-up houses."),
]
Dial = Annotated[
    float | None, typer.Option(metavar="0..1", help="From least cost to most own solar.")
]
ImbalanceFile = Annotated[
    Path | None, _file("Imbalance prices: price when short, export_price when long.")
]
ImbalanceColumn = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="price=HEADER", help="Of the imbalance file; also export_price=HEADER."
    ),
]


@commands.command()
def plan(
    community_file: CommunityFile = None,
    forecast: Annotated[Path | None, _file("Load, PV, outdoor temperature and prices.")] = None,
    prices: Annotated[Path | None, _file("Day-ahead prices, if not in the forecast.")] = None,
    dial: Dial = None,
    soc: Annotated[
        float | None, typer.Option(metavar="0..1", help="Every battery's charge at the start.")
    ] = None,
    after: Annotated[Path | None, _file("Start from where this programme will be.")] = None,
    output: Annotated[Path | None, _file("Write the programme there, as JSON.")] = None,
    tz: files.TzOption = None,
    column: files.ColumnOption = None,
    date_order: files.DateOrderOption = None,
    decimal: files.DecimalOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Make the day-ahead programme for the forecast's span. Without one, for a made-up day."""
    from flexadr.portfolio.community.day_ahead import plan_programme

    community = _community(community_file, dial=dial)
    if soc is not None and after is not None:
        raise InputError("give --soc or --after, not both")
    if soc is not None:
        start = {"soc": _share("--soc", soc)}
        houses = tuple(house.model_copy(update=start) for house in community.houses)
        community = community.model_copy(update={"houses": houses})
    made_up = [] if community_file else ["houses"]
    if forecast is None:
        if prices or after:
            raise InputError(f"--{'prices' if prices else 'after'} needs a --forecast")
        programme = plan_programme(community, _made_up_world(community).day_forecast(1))
        made_up += ["forecast", "day-ahead prices"]
    else:
        flags = {"tz": tz or community.timezone.key, "date_order": date_order, "decimal": decimal}
        programme = _plan_from_files(community, (forecast, prices, after), column, flags)
    show.tell_made_up(made_up)
    record = {"community": community.name, "made_up": made_up}
    record |= programme.to_record(community.timezone)
    if output is not None:
        write_file(output, json.dumps(record, indent=1) + "\n")
    if as_json:
        print_json(record)
    else:
        show.print_programme(community, programme)


commands.command()(community_run.run)
commands.command()(community_run.release)


@commands.command()
def settle(
    programme: Annotated[
        list[Path] | None, _file("From `plan --output`, or a table of energy. Repeatable.")
    ] = None,
    meter: Annotated[Path | None, _file("The connection's meter.")] = None,
    imbalance: ImbalanceFile = None,
    period: Annotated[str, typer.Option(metavar="DURATION", help="Of settlement.")] = "15m",
    tz: files.TzOption = None,
    column: ImbalanceColumn = None,
    date_order: files.DateOrderOption = None,
    decimal: files.DecimalOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Settle the meter against the programme. Without files, for a simulated day.

    Exits with 1 if a period lacks its reading or its price. For a file that needs other flags, run
    it through `flexadr convert` first.
    """
    from flexadr.adapters.files.community import imbalance_prices, joined, net_kw
    from flexadr.measurement.settlement.imbalance import settle_imbalance

    length, made_up = parse_duration(period), []
    if length < MINUTE or HOUR % length:
        raise InputError("--period must divide an hour, such as 5m, 15m, 30m or 1h")
    if programme and meter and imbalance:
        flags: dict[str, Any] = {"tz": tz, "date_order": date_order, "decimal": decimal}
        promised_kw = joined([_programme_kw(path, flags) for path in programme])
        metered = files.read_and_tell(meter, want="load_kw", **flags)
        priced = files.read_and_tell(imbalance, want="price", column=column, **flags)
        meter_kw, prices, zone = net_kw(metered), imbalance_prices(priced), metered.timezone
    elif programme or meter or imbalance:
        raise InputError("give all of --programme, --meter and --imbalance, or none of them")
    else:
        from flexadr.simulation.community.compare import control
        from flexadr.simulation.community.run import Run

        world = _made_up_world(_community(None))
        with progress("Simulating a day") as report:
            run = Run(control(world, "ours"), report)
        promised_kw, meter_kw, prices = run.programme_kw, run.meter_kw, world.imbalance
        made_up, zone = ["houses", *world.made_up], world.community.timezone
    statement = settle_imbalance(promised_kw, meter_kw, prices, length)
    if not statement.periods:
        raise InputError("the three files have no period in common; check their dates and --tz")
    show.tell_made_up(made_up)
    show.print_statement(statement, zone, made_up, as_json)
    if statement.unsettled:
        first = statement.unsettled[0].astimezone(zone).isoformat()
        tell(f"{len(statement.unsettled)} periods lack a reading or a price, the first at {first}")
        raise typer.Exit(1)


@commands.command()
def simulate(
    community_file: CommunityFile = None,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The first day.")] = None,
    days: Annotated[int, typer.Option(metavar="N", help="Days, after one to settle in.")] = 2,
    prices: Annotated[Path | None, _file("Day-ahead prices.")] = None,
    weather: Annotated[Path | None, _file("Outdoor temperature and irradiance.")] = None,
    meter: Annotated[list[Path] | None, _file("A household's load. Repeatable.")] = None,
    imbalance: ImbalanceFile = None,
    dial: Dial = None,
    reserve: Annotated[
        float | None, typer.Option(metavar="0..1", help="The batteries' reserve for an outage.")
    ] = None,
    outage: Annotated[
        str | None, typer.Option(metavar="START/END", help="When the grid is down.")
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="ours, ours-passive, greedy, lp-cost, lp-0 to lp-4."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Varies houses and noise.")] = 0,
    tz: files.TzOption = None,
    column: ImbalanceColumn = None,
    as_json: JsonFlag = False,
) -> None:
    """Run simulated houses under our control and under reference methods, on the same data.

    What no file gives is made up. For a file that needs more flags than --tz, run it through
    `flexadr convert` first.
    """
    from flexadr.adapters.files.community import imbalance_prices
    from flexadr.simulation.community.compare import METHODS, compare
    from flexadr.simulation.community.world import Inputs, World

    community = _community(community_file, dial=dial, reserve=reserve)
    zone, tz = community.timezone, tz or community.timezone.key
    priced = files.read_and_tell(prices, want="price", tz=tz) if prices else None
    balanced = None
    if imbalance is not None:
        if priced is None:
            raise InputError("--imbalance needs the day-ahead --prices of the same days")
        balanced = files.read_and_tell(imbalance, want="price", tz=tz, column=column)
    first_day = _MADE_UP_DAY
    if dated := balanced or priced:
        first_day = (dated.grid.start + DAY - 3 * HOUR).astimezone(zone).date()
    begin, slash, end = (outage or "").partition("/")
    if outage is not None and not slash:
        raise InputError("write --outage like 2025-04-14T18:00/2025-04-14T21:00")
    inputs = Inputs(
        first_day if start is None else _day(start),
        days,
        seed,
        priced,
        files.read_and_tell(weather, want="outdoor_c", tz=tz) if weather else None,
        [files.read_and_tell(path, want="load_kw", tz=tz) for path in meter or ()],
        imbalance_prices(balanced) if balanced else None,
        (parse_time(begin, zone), parse_time(end, zone)) if outage else None,
    )
    world = World(community, inputs)
    with progress("Running the houses") as report:
        outcomes = compare(world, method or METHODS, report)
    made_up = world.made_up if community_file else ["houses", *world.made_up]
    show.tell_made_up(made_up)
    show.print_comparison(world, outcomes, made_up, as_json)


def _community(
    path: Path | None, dial: float | None = None, reserve: float | None = None
) -> "Community":
    from flexadr.adapters.files.community import load_community
    from flexadr.simulation.community.made_up import thirty_houses

    changes = {}
    if dial is not None:
        changes["dial"] = _share("--dial", dial)
    if reserve is not None:
        changes["reserve_soc"] = _share("--reserve", reserve, 0.95)
    return (thirty_houses() if path is None else load_community(path)).model_copy(update=changes)


def _plan_from_files(
    community: "Community",
    paths: tuple[Path, Path | None, Path | None],
    column: list[str] | None,
    flags: dict[str, Any],
) -> "Programme":
    from flexadr.adapters.files.community import load_programme
    from flexadr.flexibility.forecast import Forecast
    from flexadr.portfolio.community.day_ahead import plan_programme

    forecast, prices, after = paths
    table = files.read_and_tell(forecast, column=column, **flags)
    columns, earlier = dict(table.columns), load_programme(after) if after else None
    if prices is not None:
        priced = files.read_and_tell(prices, want="price", **flags)
        names = {"price", *({"export_price"} & priced.columns.keys())}
        columns |= {name: priced.series(name).on(table.grid) for name in names}
    hot_water_kw = table.series("heat_kw") if "heat_kw" in columns else None
    try:
        stores = earlier.stores_at(table.grid.start) if earlier else None
        expected = Forecast.from_columns(table.grid, columns)
        return plan_programme(community, expected, stores, hot_water_kw)
    except InputError as error:
        raise InputError(f"{' with '.join(map(str, filter(None, paths)))}: {error}") from None


def _made_up_world(community: "Community") -> "World":
    from flexadr.simulation.community.world import Inputs, World

    return World(community, Inputs(_MADE_UP_DAY, days=1))


def _programme_kw(path: Path, flags: dict[str, Any]) -> "Series":
    from flexadr.adapters.files.community import load_programme, net_kw

    if path.suffix.lower() == ".json":
        return load_programme(path).series("grid_kw")
    return net_kw(files.read_and_tell(path, want="load_kw", **flags))


def _share(flag: str, value: float, most: float = 1.0) -> float:
    if not 0 <= value <= most:
        raise InputError(f"{flag} is a share from 0 to {most:g}; write 0.5 for 50 %")
    return value


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--start {text!r} is not a date; write it like 2025-04-14") from None
