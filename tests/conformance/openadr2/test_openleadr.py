"""The tester against openleadr 0.5.36, whose faults are known."""

from datetime import UTC, datetime, timedelta

import pytest
from aiohttp.test_utils import TestServer
from openleadr import OpenADRServer

from flexadr.conformance.case import Options
from flexadr.conformance.openadr2.vtn.played_ven import VtnSettings
from flexadr.conformance.openadr2.vtn.run import check_vtn

pytestmark = pytest.mark.filterwarnings("ignore::aiohttp.web.NotAppKeyWarning")

QUARTER = timedelta(minutes=15)


async def faults_of(cases, with_event):
    server = OpenADRServer(vtn_id="OPENLEADR")
    server.add_handler("on_create_party_registration", lambda info: ("ven-7", "registration-7"))
    if with_event:
        start = datetime.now(UTC) + 4 * QUARTER
        intervals = [
            {"dtstart": start + index * QUARTER, "duration": QUARTER, "signal_payload": 0.1}
            for index in range(4)
        ]
        server.add_event(
            "ven-7",
            "ELECTRICITY_PRICE",
            "price",
            intervals,
            lambda ven_id, event_id, opt_type: None,
        )
    async with TestServer(server.app) as http:
        settings = VtnSettings(patience=timedelta(seconds=0.1))
        report = await check_vtn(str(http.make_url("/")), settings, Options(cases))
    assert report["registration.create"].result == "pass"
    return {verdict.id: verdict.detail for verdict in report.having("fail")}


async def test_the_faults_of_its_events_are_found():
    faults = await faults_of(["registration.create", "event.request", "message.*"], True)
    assert "rule 103: 4 of 4 intervals have a dtstart" in faults["message.interval-starts"]
    assert "rule 104" in faults["message.signal-units"]
    assert "rule 105" in faults["message.notification"]


async def test_its_wrong_replies_and_missing_services_are_found():
    due = {
        "event.request": "got oadrResponse",
        "registration.cancel": "not oadrCanceledPartyRegistration",
        "opt.schedule": "HTTP 404",
        "report.metadata-request": "459",
        "http.off-schema": "HTTP 400, where 406",
        "event.answer-empty": "HTTP 500",
    }
    faults = await faults_of(["registration.create", *due], False)
    assert {key: text for key, text in due.items() if text not in faults.get(key, "")} == {}
