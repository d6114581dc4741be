"""The tester against servers that are no good VTN, and with a hook as the other side."""

import asyncio
from datetime import timedelta

import pytest

from flexadr.conformance import wire
from flexadr.conformance.case import Options
from flexadr.conformance.openadr2.vtn.operator_api import OperatorApi
from flexadr.conformance.openadr2.vtn.played_ven import VtnSettings
from flexadr.conformance.openadr2.vtn.run import base_url, check_vtn
from flexadr.core.errors import InputError
from tests.support.conform_faults import driven
from tests.support.vtn_rig import Rig


@pytest.mark.parametrize("path", ["", "/", "/OpenADR2/Simple", "/OpenADR2/Simple/2.0b/EiEvent/"])
def test_a_url_is_completed(path):
    assert base_url(f"http://localhost:1{path}") == "http://localhost:1/OpenADR2/Simple/2.0b"


async def test_a_web_site_fails_and_is_not_sent_the_operators_token():
    seen = []

    async def answer(request):
        seen.append(request.headers)
        return wire.Reply(200, {"content-type": "text/html"}, b"<html><p>Welcome</html>")

    async with wire.serving(answer) as url:
        report = await check_vtn(url, operator_token="made-up-token")
    assert report["registration.create"].result == report["message.schema"].result == "fail"
    assert report.having("pass") == []
    assert not any("authorization" in headers for headers in seen)


async def test_a_vtn_that_falls_silent_is_given_up():
    requests, over = [], asyncio.Event()

    async def answer(request):
        requests.append(request)
        if len(requests) > 1:
            await over.wait()
        return wire.Reply(500)

    async with wire.serving(answer) as url:
        report = await check_vtn(url, VtnSettings(timeout=timedelta(seconds=0.5)))
        over.set()
    assert len(requests) <= 4
    assert "no reply came in 0.5 s" in report["registration.query"].detail
    assert "unanswered" in report["opt.schedule"].detail


async def test_an_enrolled_ven_is_played_with_its_credentials_which_stay_secret(tmp_path):
    async with Rig(tmp_path) as rig:
        own = await rig.vtn.add_ven("lab")
        settings = VtnSettings("lab", client_id=own.client_id, client_secret=own.client_secret)
        run = check_vtn(
            rig.vtn.url, settings, Options(["stranger.*", "poll.idle"]), clock=rig.clock
        )
        report = await driven(rig.clock, run)
    assert len(report.having("pass")) == len(report.verdicts)
    assert "authorization: [removed]" in report["poll.idle"].evidence[0].request


async def test_an_event_is_found_and_cancelled_though_the_other_side_does_not_name_it(tmp_path):
    async with (
        Rig(tmp_path, open_enrolment=True) as rig,
        wire.connected(timedelta(seconds=20), None) as transport,
    ):

        async def silently(wish):
            await OperatorApi(rig.vtn.url, rig.vtn.token, transport)(wish)
            return ""

        settings, options = VtnSettings(other_side=silently), Options(["event.order"])
        report = await driven(rig.clock, check_vtn(rig.vtn.url, settings, options, clock=rig.clock))
        events = (await rig.api("GET", "/events"))["items"]
    assert report.ok
    assert [event["status"] for event in events] == ["cancelled"] * 4


async def test_certificates_for_a_plain_url_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not start with https"):
        await check_vtn("http://127.0.0.1:1", VtnSettings(expired=tmp_path / "old.pem"))
