import json
import signal
from datetime import UTC, datetime, timedelta

import pytest
from typer.testing import CliRunner

from flexadr.cli.main import application
from flexadr.core.errors import InputError, RefusedError
from tests.support.command import flexadr_json, refusal
from tests.support.vtn_process import serving

APP = application()
SIMPLE = ("--signal", "simple", "--step", "15m", "--values=1,2")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    data = tmp_path_factory.mktemp("vtn")
    with serving(data, env={"FLEXADR_TOKEN": ""}) as (_, url):
        yield data, url


@pytest.fixture(autouse=True)
def default_folder(server, monkeypatch):
    monkeypatch.setenv("FLEXADR_DATA", str(server[0]))
    monkeypatch.delenv("FLEXADR_URL", raising=False)
    monkeypatch.delenv("FLEXADR_TOKEN", raising=False)


@pytest.fixture
def ven(request):
    return run_json("ven", "add", request.node.name)["name"]


def run(*arguments):
    result = CliRunner().invoke(APP, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def run_json(*arguments):
    return json.loads(run(*arguments, "--json"))


def test_a_ven_is_enrolled_shown_and_removed_whatever_its_name():
    name = "Café {7}/a?b%20#"
    assert set(flexadr_json("ven", "add", name)) == {"name", "ven_id", "client_id", "client_secret"}
    run("group", "add", "cafés", "--ven", name)
    run("programme", "add", "peak", "--currency", "eur")
    assert run_json("programme", "join", "peak", name)["vens"] == [name]
    shown = run_json("ven", "show", name)
    assert (shown["groups"], shown["programmes"]) == (["cafés"], ["peak"])
    assert name in run("ven", "list") and "EUR" in run("programme", "list")
    assert run_json("readings", name) == []
    run("ven", "remove", name)
    assert run_json("group", "show", "cafés")["vens"] == []


def test_an_event_is_created_changed_and_cancelled(ven):
    when = ("--start", "2100-07-01T17:00", "--tz", "Europe/Amsterdam")
    dispatch = ("--signal", "dispatch", "--values=-5,-2.5")
    made = run_json("event", "create", "--ven", ven, *when, *SIMPLE, *dispatch)
    event_id = made["event_id"]
    assert (made["start"], made["responses"]) == ("2100-07-01T15:00:00Z", {})
    changed = run_json("event", "change", event_id, "--values=3,3,3", "--values=-1,-1,-1")
    assert (changed["version"], changed["end"]) == (1, "2100-07-01T15:45:00Z")
    assert "-1, -1, -1 kW" in run("event", "show", event_id)
    run("event", "cancel", event_id)
    assert run_json("event", "show", event_id)["status"] == "cancelled"
    assert event_id in run("event", "list")


def test_prices_come_from_a_file_with_their_unit_and_currency(ven, tmp_path):
    first = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) + timedelta(days=1)
    times = [(first + timedelta(hours=hour)).isoformat() for hour in range(5)]
    path = tmp_path / "prices.csv"
    rows = map(",".join, zip(times, ["100", "250", "-50", "", "80"], strict=True))
    path.write_text("\n".join(["timestamp,price_eur_mwh", *rows]))
    create = ("event", "create", "--ven", ven, "--prices", path)
    (made,) = run_json(*create, "--start", times[1], "--duration", "90m")["signals"]
    assert made["values"] == pytest.approx([0.25, -0.05])
    assert (made["unit"], made["durations"]) == ("EUR/kWh", ["1h", "30m"])
    with pytest.raises(InputError, match="has no price for"):
        run(*create)
    with pytest.raises(InputError, match="has prices from"):
        run(*create, "--start", "now")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--start", "2100-01-01T10:00", *SIMPLE), "--tz"),
        (("--start", "2001-01-01T10:00Z", *SIMPLE), "already over"),
        (("--start", "now", "--signal", "price", "--step", "1h", "--values=1,nan"), "value 2"),
        (("--start", "now", "--signal", "prize", "--step", "1h", "--values=1"), "one of: simple"),
        (("--start", "now", "--signal", "price", "--values=1"), "--step"),
        (SIMPLE, "--start"),
    ],
)
def test_an_impossible_event_is_bad_input(ven, arguments, words):
    with pytest.raises(InputError, match=words):
        run("event", "create", "--ven", ven, *arguments)


def test_flexibility_that_nobody_offers_is_refused_with_the_reason(ven):
    with pytest.raises(RefusedError, match="window: not registered"):
        run("event", "flex", "--kw", "-5", "--start", "now", "--duration", "1h", "--ven", ven)


def test_the_address_and_token_may_come_from_the_environment(server, monkeypatch, tmp_path):
    data, url = server
    monkeypatch.setenv("FLEXADR_DATA", str(tmp_path))
    assert "flexadr vtn serve" in refusal("ven", "list", status=1)
    monkeypatch.setenv("FLEXADR_URL", url)
    monkeypatch.setenv("FLEXADR_TOKEN", "wrong")
    with pytest.raises(RefusedError, match="FLEXADR_TOKEN"):
        run("ven", "list")
    monkeypatch.setenv("FLEXADR_TOKEN", (data / "token").read_text())
    assert isinstance(run_json("ven", "list"), list)


def test_more_than_one_worker_is_refused():
    assert "--workers must be 1" in refusal("vtn", "serve", "--workers", "2")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_server_cleanly(tmp_path, number):
    with serving(tmp_path) as (process, _):
        process.send_signal(number)
        assert process.wait(30) == 0
    assert not (tmp_path / "url").exists() and not (tmp_path / "vtn.db-wal").exists()


def test_access_targets_templates_and_reports_are_reached_by_command(ven):
    assert "0A:1B" in run("ven", "set", ven, "--fingerprint", "0a1b2c3d4e5f60718293")
    assert run_json("ven", "set", ven, "--fingerprint", "")["fingerprints"] == []
    assert run_json("ven", "opts", ven) == [] and run_json("report", "list", ven)["requests"] == []
    for command in (("ven", "reregister"), ("ven", "unregister"), ("report", "request")):
        with pytest.raises(RefusedError, match="is not registered"):
            run(*command, ven)
    assert "thermostat" in run("programme", "templates")
    run("programme", "add", "cooling", "--template", "thermostat", "--ven", ven)
    aim = ("--programme", "cooling", "--resource", "pump", "--device-class", "Thermostat")
    event = run_json("event", "create", *aim, "--start", "now", *SIMPLE, "--baseline=4,5")
    assert (event["resource_ids"], event["randomise_start"]) == (["pump"], "5m")
    assert event["signals"][0]["device_classes"] == ["Thermostat"]
    assert "6, 7 kW" in run("event", "change", event["event_id"], "--baseline=6,7", "--step", "15m")
