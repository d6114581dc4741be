import base64

import pytest

from flexadr.core.errors import InputError
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import encode
from flexadr.vtn.server import Vtn
from tests.support.vtn_rig import METER, NOON, XML, Rig, sqlite_only


def basic(credentials):
    pair = f"{credentials.client_id}:{credentials.client_secret}"
    return {"Authorization": f"Basic {base64.b64encode(pair.encode()).decode()}"}


async def test_only_an_enrolled_name_registers(rig):
    ven = rig.stranger("office")
    query = await ven.send(messages.QueryRegistration(request_id="q"))
    assert (query.vtn_id, query.ven_id, query.registration_id) == ("flexadr", "", "")
    refused = await ven.register()
    assert (refused.result.code, refused.result.request_id) == (463, "r1")
    credentials = await rig.vtn.add_ven("office")
    assert (await ven.register(ven_id="another")).result.code == 452
    assert (await ven.register(http_pull=False)).result.code == 459
    reply = await ven.register()
    assert (reply.ven_id, reply.poll_period.total_seconds()) == (credentials.ven_id, 10)
    assert (await ven.register(ven_id=ven.id, registration_id="old")).result.code == 452
    assert (await ven.register(ven_id=ven.id, registration_id=ven.registration_id)).result.ok


async def test_an_unknown_ven_is_refused_in_the_type_that_fits(rig):
    ven, ids = rig.stranger("x"), {"ven_id": "nobody", "request_id": "q"}
    for request, reply_type in [
        (messages.Poll(ven_id="nobody"), messages.Response),
        (messages.CreatedEvent(ven_id="nobody"), messages.Response),
        (messages.RequestEvent(**ids), messages.DistributeEvent),
        (messages.RegisterReport(**ids), messages.RegisteredReport),
        (messages.UpdateReport(**ids), messages.UpdatedReport),
        (messages.CancelReport(report_request_ids=("1",), **ids), messages.CanceledReport),
        (messages.CancelOpt(opt_id="o", **ids), messages.CanceledOpt),
        (
            messages.CancelPartyRegistration(registration_id="r", **ids),
            messages.CanceledPartyRegistration,
        ),
    ]:
        reply = await ven.send(request)
        assert (type(reply), reply.result.code) == (reply_type, 463)


async def test_registering_afresh_ends_report_requests_and_reregistering_does_not(rig):
    ven = await rig.ven("a")
    await ven.offer(METER)
    await ven.register(ven_id=ven.id, registration_id=ven.registration_id)
    assert await ven.report("meter", NOON, [1]) == 200
    await ven.register()
    assert await ven.report("meter", NOON, [2]) == 452


async def test_a_ven_that_signs_off_may_return_and_a_removed_one_may_not(rig):
    ven = await rig.ven("a")
    await ven.offer(METER)
    await ven.report("meter", NOON, [1])
    ids = {"ven_id": ven.id, "registration_id": ven.registration_id}
    assert (await ven.send(messages.CancelPartyRegistration(request_id="q", **ids))).result.ok
    assert (await ven.poll()).result.code == 463
    assert (await ven.register()).result.ok
    await rig.vtn.remove_ven("a")
    await rig.restart(ven)
    assert (await ven.poll()).result.code == (await ven.register()).result.code == 463
    assert len(await rig.vtn.readings("a")) == 1
    assert (await rig.vtn.add_ven("a")).ven_id == ven.id


async def test_open_enrolment_takes_any_name_and_keeps_a_preset_id(tmp_path):
    async with Rig(tmp_path, open_enrolment=True) as rig:
        ven = rig.stranger("<new>")
        assert (await ven.register(ven_id="a&b")).ven_id == "a&b"
        assert (await ven.poll()).ven_id == "a&b"
        assert (await rig.stranger("x" * 200).register()).result.code == 454
        assert [each["name"] for each in (await rig.api("GET", "/vens"))["items"]] == ["<new>"]


@sqlite_only
async def test_behind_a_proxy_a_name_or_an_id_is_not_enough(tmp_path):
    async with Rig(tmp_path, behind_proxy=True) as rig:
        mine, theirs = await rig.vtn.add_ven("mine"), await rig.vtn.add_ven("theirs")
        ven = rig.stranger("mine", basic(mine))
        assert (await ven.register()).ven_id == mine.ven_id
        assert (await ven.register(ven_name="theirs", ven_id=theirs.ven_id)).result.code == 452
        assert (await ven.send(messages.Poll(ven_id=theirs.ven_id))).result.code == 452
        await rig.api("POST", "/vens/mine/secret")
        for headers in ({}, basic(mine), {"Authorization": "Basic é"}):
            for message in (
                messages.Poll(ven_id=mine.ven_id),
                messages.CreatePartyRegistration(request_id="q", ven_name="theirs"),
            ):
                url = f"{rig.vtn.openadr2_url}/{message.service}"
                async with rig.http.post(url, data=encode(message), headers=XML | headers) as reply:
                    assert reply.status == 401
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert theirs.client_id.encode() in stored and theirs.client_secret.encode() not in stored


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"host": "0.0.0.0"}, "--behind-proxy"),
        ({"behind_proxy": True, "open_enrolment": True}, "ven add"),
        ({"db": "mysql://user:hush@localhost/vtn"}, "^mysql is not supported"),
        ({"db": "sqlite://"}, "must name a file"),
    ],
)
def test_unsafe_or_unsupported_settings_are_refused_before_anything_starts(
    tmp_path, settings, words
):
    with pytest.raises(InputError, match=words):
        Vtn(tmp_path, **settings)
