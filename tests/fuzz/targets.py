"""What is fuzzed. Each reader takes bytes, and may raise nothing but `InputError`."""

import asyncio
import tempfile
import warnings
from collections.abc import Callable
from contextlib import contextmanager, suppress
from functools import partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from flexadr.adapters.files import ReadOptions, read_table_bytes
from flexadr.core.errors import InputError
from flexadr.core.times import DAY, format_duration, parse_duration, parse_time, parse_zone
from flexadr.profiles.openadr2 import messages, scalars
from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.openadr2.errors import DecodeError
from flexadr.profiles.openadr2.events import event_from_wire
from flexadr.profiles.openadr2.metadata import points_from_metadata
from flexadr.profiles.openadr2.opts import opt_from_wire
from flexadr.profiles.openadr2.readings import readings_from_report
from flexadr.profiles.openadr2.reception import receive
from flexadr.profiles.openadr2.shapes import Shapes
from flexadr.profiles.openadr3 import codec as codec3
from flexadr.profiles.openadr3.incoming import event_to_core
from flexadr.profiles.openadr3.objects import Program, Report, Resource, Version, WireEvent
from flexadr.profiles.openadr3.report_reading import read_report
from flexadr.profiles.openadr3.scalars import read_length
from flexadr.profiles.openadr3.schedule import ReportSchedule
from flexadr.profiles.uftp import codec as uftp_codec
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity, read_envelope, seal
from flexadr.vtn.api import requests
from tests.fuzz import seeds
from tests.support import openadr3_rig as v3
from tests.support.uftp_samples import DSO
from tests.support.vtn_rig import METER, NOON, XML, signal

_MODELS = {"events": WireEvent, "reports": Report, "programs": Program, "resources": Resource}
_OPTIONS = ReadOptions(timezone=ZoneInfo("Europe/Amsterdam"), max_bytes=10_000_000)


class Way(NamedTuple):
    """One way into a parser, and valid inputs for it. What `read` returns names the outcome."""

    read: Callable[[bytes], object]
    seeds: list[bytes]


def _outcome(read, data):
    try:
        return repr(read(data))  # NaN equals itself so
    except DecodeError as error:
        return error.fault, str(error)


@contextmanager
def openadr2():
    shapes, inputs = Shapes(lenient=True), seeds.openadr2()
    offered = {each.r_id: each for each in points_from_metadata(receive(inputs[4]).message.reports)}

    def read(data):
        slowly = partial(receive, lenient=True)
        assert _outcome(shapes.receive, data) == _outcome(slowly, data), "the quick way differs"
        message = shapes.receive(data).message
        encode(message)
        match message:
            case messages.DistributeEvent():
                [list(event_from_wire(each).spans()) for each in message.events]
            case messages.RegisterReport():
                points_from_metadata(message.reports)
            case messages.UpdateReport():
                [readings_from_report(each, offered) for each in message.reports]
            case messages.CreateOpt():
                opt_from_wire(message)

    yield [Way(read, inputs)]


@contextmanager
def uftp():
    def read(data):
        message = uftp_codec.decode(data)
        assert uftp_codec.decode(uftp_codec.encode(message)) == message, "it does not come back"

    identity, inputs = Identity.generate(DSO, Role.DSO), seeds.uftp()
    envelope = Way(
        lambda data: len(read_envelope(data).verify([identity.public_key])),
        [seal(inputs[0], identity)],
    )
    yield [*[Way(read, inputs)] * 9, envelope]


@contextmanager
def openadr3():
    stamp = NOON.isoformat()
    stamps = {"id": "e", "created_date_time": stamp, "modification_date_time": stamp}

    def read(model, version, data):
        found = codec3.read_request(model, codec3.parse_json(data), version)
        found = found.model_copy(update=stamps)
        codec3.from_stored(model, codec3.to_stored(found))
        for other in Version:
            with suppress(InputError):
                codec3.dump_json(codec3.write_object(found, other))
        if model is Report:
            read_report(found)
        elif model is WireEvent:
            timing = event_to_core(found, NOON).timing
            for descriptor in found.report_descriptors or () if not timing.cancelled else ():
                schedule = ReportSchedule(timing, descriptor)
                if not schedule.is_open:
                    schedule.due(max(0, schedule.latest_due(NOON + DAY)))

    yield [
        Way(partial(read, _MODELS[kind], version), inputs)
        for kind, inputs in seeds.openadr3().items()
        for version in Version
        for _ in inputs
    ]


@contextmanager
def api():
    def read(data):
        try:
            requests.NewEvent.model_validate_json(data).draft(NOON)
        except ValidationError as error:
            raise InputError(error.errors()[0]["msg"]) from None

    yield [Way(read, seeds.api()["events"])]


@contextmanager
def durations():
    def typed(text):
        duration = parse_duration(text)
        back = parse_duration(format_duration(duration))
        assert abs((back - duration).total_seconds()) <= 0.5, "it does not come back"

    def on_the_wire(text):
        with suppress(ValueError, OverflowError):  # which the codec turns into a refusal
            scalars.read_duration(text)
        with suppress(ValueError):
            if (length := read_length(text)).months >= 0 and length.seconds >= 0:
                length.after(NOON)

    readers = typed, on_the_wire, parse_zone, lambda text: bool(parse_time(text, _OPTIONS.timezone))
    yield [
        Way(lambda data, read=read: read(data.decode(errors="replace")), seeds.durations())
        for read in readers
    ]


@contextmanager
def meter_files():
    def read(data):
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)  # numpy's word for a wrong number
            table = read_table_bytes(data, "file", _OPTIONS)
        assert table.grid.start < table.grid.end
        return *table.columns, *table.notes

    yield [Way(read, seeds.meter_files())]


@contextmanager
def server():
    """A whole VTN on a loopback port of its own, to see what the store makes of what was read."""
    with tempfile.TemporaryDirectory() as folder, asyncio.Runner() as runner:
        rig = runner.run(v3.Rig3(folder, on="sqlite").__aenter__())

        async def post(path, headers, data):
            if "OpenADR2" in path:
                with suppress(DecodeError):
                    path += "/" + receive(data).message.service
            async with rig.http.post(rig.vtn.url + path, data=data, headers=headers) as reply:
                text = await reply.text()
            assert reply.status < 500, f"{path} answers {reply.status}"
            return text if reply.status >= 400 else reply.status

        try:
            yield [
                Way(lambda data, way=way: runner.run(post(*way, data)), inputs)
                for *way, inputs in runner.run(_furnished(rig))
                for _ in inputs
            ]
        finally:
            runner.run(rig.__aexit__())


async def _furnished(rig):
    await rig.vtn.add_ven("a", ven_id=seeds.VEN_ID)
    ven = rig.stranger("a")
    await ven.register()
    (request,) = (await ven.offer(METER)).requests
    await rig.vtn.create_event(NOON + DAY, [signal("simple", 1)], vens=["a"], id="e1")
    site = await rig.log_in(await rig.vtn.add_ven("c", ven_id="ven-3"))
    program = await rig.program()
    event = await rig.logic.post("events", v3.event(program))
    as_site, as_operator = ({"Authorization": f"Bearer {each.token}"} for each in (site, rig.vtn))
    # Metadata and registrations would end the request that the report answers, so `b` sends them.
    await rig.vtn.add_ven("b", ven_id="ven-2")
    await rig.stranger("b").register()
    xml = seeds.openadr2(request.report_request_id)[:7]
    xml[4:6] = [each.replace(b"ven-1", b"ven-2").replace(b">a<", b">b<") for each in xml[4:6]]
    ways = [("/OpenADR2/Simple/2.0b", XML, xml)]
    for kind, inputs in seeds.openadr3(program["id"], event["id"]).items():
        caller = as_site if kind in ("reports", "resources") else as_operator
        ways.append((f"/openadr3/3.1.0/{kind}", caller, inputs))
    return ways + [(f"/api/v1/{path}", as_operator, each) for path, each in seeds.api().items()]


TARGETS = {
    each.__name__: each for each in (openadr2, uftp, openadr3, api, durations, meter_files, server)
}
