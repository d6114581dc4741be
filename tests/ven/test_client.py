import asyncio
import subprocess
import sys
import threading
from contextlib import suppress
from datetime import timedelta

import pytest

import flexadr
from flexadr import InputError, Opt, Point, PointKind, Reading, SignalKind, Ven
from flexadr.profiles.openadr2 import messages as m
from tests.support.made_up_events import NOON, at, event, minutes
from tests.support.scripted_vtn import report_request

URL = "http://127.0.0.1/never-contacted"


async def test_on_interval_hears_of_each_value_and_of_the_end(ven, scripted, clock):
    heard, changes = [], []

    @ven.on_interval
    async def act(signals):
        heard.append((clock.now(), {key: span.value for key, span in signals.items()}))

    ven.on_change(lambda: changes.append(len(ven.spans(NOON, None))))
    scripted.distribute(event("a", 1.5, (1, 2), 1), event("b", 3, (9,), 1, SignalKind.PRICE))
    async with ven:
        await clock.advance(minutes(6))
    assert heard == [
        (at(1.5), {"simple": 1}),
        (at(2.5), {"simple": 2}),
        (at(3), {"simple": 2, "price": 9}),
        (at(3.5), {"price": 9}),
        (at(4), {}),
    ]
    assert changes == [2, 3]


@pytest.mark.parametrize(
    ("decide", "opt"),
    [
        (lambda event: True, Opt.IN),
        (lambda event: "optIn", Opt.IN),
        (lambda event: asyncio.sleep(0, Opt.IN), Opt.IN),
        (lambda event: False, Opt.OUT),
        (lambda event: None, Opt.OUT),
        (lambda event: "yes", Opt.OUT),
        (lambda event: 1 / 0, Opt.OUT),
        (lambda event: sys.exit(), Opt.OUT),
        (lambda event: next(iter(())), Opt.OUT),
    ],
)
async def test_only_a_clear_yes_opts_in(ven, scripted, clock, decide, opt):
    ven.on_event(decide)
    scripted.distribute(event())
    async with ven:
        await clock.advance(minutes(1))
    assert {answer[2] for answer in scripted.answers()} == {opt}
    assert bool(ven.spans(NOON, None)) == (opt is Opt.IN)


@pytest.mark.parametrize("plain", [True, False])
async def test_a_decision_that_hangs_opts_out_and_the_next_is_made(scripted, clock, caplog, plain):
    release = threading.Event()

    async def decide(each):
        return each.id == "next" or await asyncio.Event().wait()

    ven = Ven(scripted.url, name="a", clock=clock, callback_timeout=timedelta(seconds=0.3))
    ven.on_event((lambda each: each.id == "next" or release.wait()) if plain else decide)
    scripted.distribute(event("stuck"), event("next", 30))
    async with ven:
        await clock.settle()
    release.set()
    assert {answer[::2] for answer in scripted.answers()} == {("stuck", Opt.OUT), ("next", Opt.IN)}
    assert "opting out of event 'stuck': on_event took over 0.3 s" in caplog.text


async def test_polling_goes_on_while_every_callback_blocks(scripted):
    release, polled = threading.Event(), asyncio.Event()
    scripted.distribute(event())
    scripted.replies[m.Poll] = lambda poll: polled.set() if len(scripted.got(m.Poll)) > 2 else None
    ven = Ven(scripted.url, name="a", poll_period=timedelta(seconds=0.01))
    ven.on_event(lambda each: release.wait())
    ven.report("meter", unit="kW", every=minutes(1), read=release.wait)
    running = asyncio.create_task(ven.run())
    await asyncio.wait_for(polled.wait(), 30)
    running.cancel()
    await asyncio.wait([running])
    release.set()
    assert scripted.answers() == []
    assert not [task for task in asyncio.all_tasks() if task.get_name().startswith("VEN")]


async def test_a_callback_that_swallows_cancellation_does_not_block_the_stop(ven, scripted, clock):
    @ven.on_event
    async def decide(each):
        with suppress(asyncio.CancelledError):
            await clock.sleep_until(None)
        return True

    scripted.distribute(event())
    async with asyncio.timeout(30), ven:
        await clock.settle()
    assert ven.spans(NOON, None) == []


async def test_a_failed_on_interval_is_called_again(ven, scripted, clock):
    heard = []

    @ven.on_interval
    def act(signals):
        heard.append((clock.now(), bool(signals)))
        if len(heard) == 2:
            raise OSError("the relay is busy")

    scripted.distribute(event(start=1, step=1))
    async with ven:
        await clock.advance(minutes(5))
    assert heard == [(at(1), True), (at(2), False), (at(2.5), False)]


async def test_a_plain_callback_may_call_the_ven(ven, scripted, clock):
    ven.on_interval(lambda signals: signals and ven.opt(signals["simple"].event_id, False))
    scripted.distribute(event(start=1))
    async with ven:
        await clock.advance(minutes(1))
    assert scripted.answers()[-1] == ("e", 0, Opt.OUT, 200)


async def test_a_read_that_fails_gives_a_missing_reading(ven, scripted, clock):
    answers = iter([1.5, "n/a", float("nan")])
    ven.report("meter", unit="kW", every=minutes(1), read=lambda: next(answers))
    scripted.requests = (report_request("telemetry-meter", "meter"),)
    async with ven:
        await clock.advance(minutes(3))
    assert [reading.value for reading in scripted.readings()] == [1.5, None, None, None]


async def test_a_vtn_that_never_answers_times_out(clock, caplog):
    connections = []
    server = await asyncio.start_server(lambda _, writer: connections.append(writer), "127.0.0.1")
    url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    async with Ven(url, name="a", clock=clock, timeout=timedelta(seconds=0.05)):
        await clock.settle()
    for each in (*connections, server):
        each.close()
    assert f"{url}/OpenADR2/Simple/2.0b/EiRegisterParty gave no answer in 0.05 s" in caplog.text


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda ven: Ven("vtn.example", name="a"), "must start with http"),
        (lambda ven: Ven(URL, name=" "), "name must be"),
        (lambda ven: Ven(URL, name="a", timeout=5), "timeout must be a timedelta"),
        (lambda ven: ven.report("a", unit="kW", every=60, read=int), "timedelta of whole seconds"),
        (lambda ven: ven.report("a", unit="kW", every=minutes(1), read=4.5), "must be a function"),
        (lambda ven: ven.offer([Point("state", "kW", minutes(1))]), "two different points"),
        (lambda ven: ven.publish([Reading("other", NOON, 1, "")]), "not on offer"),
        (lambda ven: ven.publish([Reading("state", NOON, 1, "W")]), "is offered in"),
        (lambda ven: ven.publish([Reading("state", NOON, 7, "")]), "ResourceStatus"),
        (lambda ven: ven.publish([Reading("state", NOON.replace(tzinfo=None), 1, "")]), "offset"),
        (lambda ven: ven.opt("unknown", True), "unknown or cancelled"),
        (lambda ven: ven.on_change(asyncio.sleep), "plain function"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_misuse_gets_a_clear_message(misuse, cause):
    ven = Ven(URL, name="a")
    ven.offer([Point("state", "", minutes(1), PointKind.STATUS)])
    with pytest.raises(InputError, match=cause):
        misuse(ven)


def test_every_export_exists():
    assert [getattr(flexadr, name).__name__ for name in flexadr.__all__] == flexadr.__all__


def test_a_plain_ven_loads_no_heavy_library():
    program = f"import sys, flexadr; flexadr.Ven('{URL}', name='a'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "lxml" in loaded
    assert not {"numpy", "pydantic", "pandas", "sqlalchemy", "openleadr"} & set(loaded)
