"""`flexadr vtn`: the aggregator's server."""

import signal
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli.output import printable, start_logging, tell
from flexadr.core.errors import InputError
from flexadr.core.times import parse_duration

if TYPE_CHECKING:
    from flexadr.vtn.server import Vtn

commands = typer.Typer(name="vtn", help="Run the aggregator's server.", no_args_is_help=True)


@commands.command()
def serve(
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Default: FLEXADR_DATA, or ~/.local/share/flexadr."),
    ] = None,
    db: Annotated[
        str | None, typer.Option(metavar="URL", help="A SQLite URL. Default: vtn.db in the folder.")
    ] = None,
    host: Annotated[str, typer.Option(help="Any but loopback needs --behind-proxy.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="0 takes a free one.")] = 8080,
    workers: Annotated[int, typer.Option(help="Processes; SQLite allows one.")] = 1,
    poll_seconds: Annotated[
        int, typer.Option(min=1, max=86400, help="How often VENs are asked to poll.")
    ] = 10,
    open_enrolment: Annotated[
        bool, typer.Option("--open-enrolment", help="Let any VEN register, enrolled or not.")
    ] = False,
    rate_limit: Annotated[
        float, typer.Option(help="Requests a second per VEN; 0 lifts the limit.")
    ] = 100,
    behind_proxy: Annotated[
        bool,
        typer.Option("--behind-proxy", help="A proxy does TLS; VENs must send their credentials."),
    ] = False,
    vtn_id: Annotated[str, typer.Option(help="The vtnID in OpenADR messages.")] = "flexadr",
    report_period: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="For readings. Default: the shortest offered."),
    ] = None,
    offer_lifetime: Annotated[
        str, typer.Option(metavar="DURATION", help="How long reported flexibility is relied on.")
    ] = "3h",
) -> None:
    """Serve OpenADR 2.0b and the operator API until stopped."""
    if workers != 1:
        raise InputError("--workers must be 1: a SQLite database is served by one process")
    # Until the loop takes over, SIGTERM ends the start as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        import asyncio

        from flexadr.vtn.server import Vtn

        vtn = Vtn(
            data,
            db=db,
            host=host,
            port=port,
            vtn_id=vtn_id,
            poll_period=timedelta(seconds=poll_seconds),
            report_period=None if report_period is None else parse_duration(report_period),
            offer_lifetime=parse_duration(offer_lifetime),
            rate_limit=rate_limit,
            open_enrolment=open_enrolment,
            behind_proxy=behind_proxy,
        )
        start_logging()
        asyncio.run(_serve_until_signalled(vtn))


async def _serve_until_signalled(vtn: "Vtn") -> None:
    import asyncio

    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):  # Windows; Ctrl-C then cancels this task
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    token_was_given = bool(vtn.token)
    async with vtn:
        print(printable(f"Listening on {vtn.url}"), flush=True)
        tell(f"Point VENs at {vtn.openadr2_url}")
        where = "FLEXADR_TOKEN" if token_was_given else vtn.data / "token"
        tell(f"Data is in {vtn.data}; the operator's token is in {where}")
        await stop.wait()
    tell("Stopped")
