"""Our VTN passes every case that a plain loopback server can be put through."""

from flexadr.conformance.case import Options
from flexadr.conformance.openadr2.vtn.run import check_vtn
from tests.support.conform_faults import driven, not_having
from tests.support.vtn_rig import Rig

SETTINGS = {"open_enrolment": True, "push_allow": "127.0.0.1"}
NEEDS_CERTIFICATES = ("tls.", "signature.", "message.signature")


async def test_it_passes_every_case(tmp_path):
    async with Rig(tmp_path, **SETTINGS) as rig:
        run = check_vtn(rig.vtn.url, operator_token=rig.vtn.token, clock=rig.clock)
        report = await driven(rig.clock, run)
    others = not_having("pass", report.verdicts)
    assert {k: why for k, why in others.items() if not k.startswith(NEEDS_CERTIFICATES)} == {}


async def test_the_tester_leaves_no_registration_and_no_live_event(tmp_path):
    async with Rig(tmp_path, **SETTINGS) as rig:
        options = Options(["registration.unique-ids", "event.reply-limit"])
        run = check_vtn(rig.vtn.url, None, options, operator_token=rig.vtn.token, clock=rig.clock)
        assert not_having("pass", (await driven(rig.clock, run)).verdicts) == {}
        events, vens = await rig.api("GET", "/events"), await rig.api("GET", "/vens")
    assert [event["status"] for event in events["items"]] == ["cancelled"] * 2
    assert [ven["registered"] for ven in vens["items"]] == [False] * 2
