import json
from urllib.parse import urlencode
from urllib.request import Request, urlopen

from tests.support.command import flexadr_json, refusal
from tests.support.openadr3_rig import report
from tests.support.vtn_process import serving


def test_a_plain_server_takes_the_commands_credentials_events_and_reports(tmp_path):
    with serving(tmp_path, env={"FLEXADR_TOKEN": "made-up"}) as (_, url):
        env = {"FLEXADR_URL": url, "FLEXADR_TOKEN": "made-up"}

        def call(credentials, path, body=None):
            form = urlencode(credentials | {"grant_type": "client_credentials"}).encode()
            token = json.load(urlopen(f"{url}/openadr3/3.1.0/auth/token", form))["access_token"]
            headers = {"Authorization": f"Bearer {token}"}
            data = body and json.dumps(body).encode()
            return json.load(urlopen(Request(f"{url}/openadr3/3.1.0/{path}", data, headers)))

        site = flexadr_json("ven", "add", "office", env=env)
        logic = flexadr_json("client", "add", "viewer", "--scope", "read_all", env=env)
        words = "event create --ven office --signal price --start now --step 15m --values=1,2"
        made = flexadr_json(*words.split(), env=env)["event_id"]
        assert call(site, "events")[0]["id"] == call(logic, "events")[0]["id"] == made
        call(site, "reports", report({"id": made}, 7))
        assert [each["value"] for each in flexadr_json("readings", "office", env=env)] == [7]
        assert flexadr_json("event", "reach", made, env=env)["undeliverable"] == {}
        assert "flexadr client list" in refusal("client", "remove", "nobody", env=env)
