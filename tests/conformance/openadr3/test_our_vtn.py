"""Our VTN passes the cases of both versions, and the tester leaves nothing on it."""

import socket
from dataclasses import replace

from flexadr.conformance.case import Options
from flexadr.conformance.openadr3.vtn.run import check_vtn
from flexadr.conformance.openadr3.vtn.settings import VtnSettings
from tests.support.conform_faults import driven, not_having
from tests.support.conform_ven import vtn_files
from tests.support.conform_vtn3 import SETTINGS
from tests.support.vtn_rig import Rig

NO_BROKER = {"notifiers.topics", "notifiers.own-topics", "notifiers.private-topics"}


async def everything_on(rig):
    headers, found = {"Authorization": f"Bearer {rig.vtn.token}"}, {}
    for kind in ("programs", "events", "reports", "subscriptions", "vens", "resources"):
        async with rig.http.get(f"{rig.vtn.openadr3_url}/{kind}", headers=headers) as reply:
            found[kind] = await reply.json()
    return found, await rig.api("GET", "/vens"), await rig.api("GET", "/clients")


async def report_on(folder, version, only=(), settings=SETTINGS, tester=None):
    async with Rig(folder, **settings) as rig:
        before, url = await everything_on(rig), f"{rig.vtn.url}/openadr3/{version}"
        run = check_vtn(url, tester, Options(only), operator_token=rig.vtn.token, clock=rig.clock)
        report = await driven(rig.clock, run)
        assert [(each.id, each.detail) for each in report.having("fail")] == []
        assert await everything_on(rig) == before
        assert rig.vtn.token not in str(report)
    return not_having("pass", report.verdicts)


async def test_it_passes_every_case_of_3_1_0(tmp_path):
    assert await report_on(tmp_path, "3.1.0") == dict.fromkeys(
        NO_BROKER, "skip: the VTN offers no MQTT"
    )


async def test_it_passes_the_cases_in_which_3_0_1_differs(tmp_path):
    differing = "auth.* *.create resource.* time.* *-targets notify.[cr]* privacy.* message.*"
    others = await report_on(tmp_path, "3.0.1", differing.split())
    assert {key: text for key, text in others.items() if "skip: 3.0.1 has no" not in text} == {
        "message.services": "skip: the peer sent no such reply during this run"
    }


async def test_with_mqtt_it_passes_the_look_ups_of_topics(tmp_path):
    with socket.socket() as away:  # a broker that is down; the look-ups need none
        away.bind(("127.0.0.1", 0))
        settings = {"openadr3": {"mqtt": {"url": f"mqtt://127.0.0.1:{away.getsockname()[1]}"}}}
        assert await report_on(tmp_path, "3.1.0", ["notifiers.*"], settings) == {}


async def test_notifications_reach_the_tester_by_https(tmp_path):
    files = vtn_files()
    settings = {"openadr3": {"webhooks": {"allow": ["127.0.0.1"], "ca": files.authority}}}
    tester = VtnSettings(listener=replace(files, authority=None))
    assert await report_on(tmp_path, "3.1.0", ["notify.create"], settings, tester) == {}
