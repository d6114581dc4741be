"""`flexadr vtn`: the aggregator's server."""

import os
import signal
from contextlib import suppress
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli import vtn_config, vtn_data
from flexadr.cli import vtn_options as options
from flexadr.cli.output import LogFormat, LogLevel, print_json, printable, start_logging, tell
from flexadr.cli.serving import run_until_signalled, tell_systemd_of_start
from flexadr.core.times import parse_duration

if TYPE_CHECKING:
    from flexadr.vtn.server import Vtn

commands = typer.Typer(name="vtn", help="Run the aggregator's server.", no_args_is_help=True)
commands.add_typer(vtn_data.commands)


@commands.command()
def serve(
    context: typer.Context,
    config: vtn_config.Config = None,
    data: options.Data = None,
    db: options.Db = None,
    host: Annotated[
        str, typer.Option(help="Any but loopback needs --cert or --behind-proxy.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="0 takes a free one.")] = 8080,
    workers: Annotated[int, typer.Option(help="Processes; more than one needs PostgreSQL.")] = 1,
    poll_seconds: Annotated[
        int, typer.Option(min=1, max=86400, help="How often VENs are asked to poll.")
    ] = 10,
    open_enrolment: Annotated[
        bool, typer.Option("--open-enrolment", help="Let any VEN register, enrolled or not.")
    ] = False,
    rate_limit: Annotated[
        float, typer.Option(help="Requests a second per VEN; 0 lifts the limit.")
    ] = 100,
    lenient: Annotated[
        bool, typer.Option("--lenient", help="Take the known deviations of real VENs.")
    ] = False,
    vtn_id: Annotated[str, typer.Option(help="The vtnID in OpenADR messages.")] = "flexadr",
    report_period: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="For readings. Default: the shortest offered."),
    ] = None,
    offer_lifetime: Annotated[
        str, typer.Option(metavar="DURATION", help="How long reported flexibility is relied on.")
    ] = "3h",
    openadr3: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="TOML: webhooks, MQTT, an issuer, public programmes."),
    ] = None,
    roll_up_after: options.RollUpAfter = None,
    keep_readings: options.KeepReadings = None,
    cert: options.Cert = None,
    key: options.Key = None,
    ca: options.Authority = None,
    behind_proxy: options.BehindProxy = False,
    fingerprint_header: options.FingerprintHeader = "",
    trusted_proxy: options.TrustedProxy = None,
    sign_cert: options.SignCert = None,
    sign_key: options.SignKey = None,
    require_signatures: options.RequireSignatures = False,
    signature_window: options.SignatureWindow = "5m",
    push_allow: options.PushAllow = None,
    xmpp_jid: options.XmppJid = "",
    xmpp_server: options.XmppServer = "",
    drain: vtn_config.Drain = "0",
    log_level: vtn_config.Level = LogLevel.INFO,
    log_format: vtn_config.Format = LogFormat.TEXT,
    check: vtn_config.Check = False,
) -> None:
    """Serve OpenADR and the operator API until stopped."""
    # Until the loop takes over, SIGTERM ends the start as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    start_logging(log_level, log_format)
    with suppress(KeyboardInterrupt):
        from flexadr.vtn.server import Vtn

        vtn = Vtn(
            data,
            db=db,
            openadr3=openadr3,
            host=host,
            port=port,
            vtn_id=vtn_id,
            poll_period=timedelta(seconds=poll_seconds),
            report_period=_duration_if_given(report_period),
            roll_up_after=_duration_if_given(roll_up_after),
            keep_readings=_duration_if_given(keep_readings),
            offer_lifetime=parse_duration(offer_lifetime),
            rate_limit=rate_limit,
            open_enrolment=open_enrolment,
            behind_proxy=behind_proxy,
            lenient=lenient,
            cert=cert,
            key=key,
            key_password=os.environ.get("FLEXADR_KEY_PASSWORD", ""),
            ca=ca,
            fingerprint_header=fingerprint_header,
            trusted_proxy=trusted_proxy,
            sign_cert=sign_cert,
            sign_key=sign_key,
            require_signatures=require_signatures,
            signature_window=parse_duration(signature_window),
            push_allow=push_allow,
            xmpp_jid=xmpp_jid,
            xmpp_password=os.environ.get("FLEXADR_XMPP_PASSWORD", ""),
            xmpp_server=xmpp_server,
            drain=parse_duration(drain),
            metrics_token=os.environ.get("FLEXADR_METRICS_TOKEN", "").strip(),
        )
        if check:
            print_json(vtn_config.settings_of(context))
        else:
            _run(vtn, workers)


def _duration_if_given(text: str | None) -> timedelta | None:
    return None if text is None else parse_duration(text)


def _run(vtn: "Vtn", workers: int) -> None:
    announce = partial(_announce, vtn, token_was_given=bool(vtn.token))
    serve = partial(run_until_signalled, vtn, busy=True)
    if workers == 1:
        serve(announce)
        return
    from flexadr.vtn.supervisor import run_workers

    run_workers(vtn, workers, serve, announce)


def _announce(vtn: "Vtn", token_was_given: bool) -> None:
    print(printable(f"Listening on {vtn.url}"), flush=True)
    tell(f"Point VENs at {vtn.openadr2_url} or {vtn.openadr3_url}")
    where = "FLEXADR_TOKEN" if token_was_given else vtn.data / "token"
    tell(f"Data is in {vtn.data}; the operator's token is in {where}")
    tell_systemd_of_start()
