"""`conform vtn` and `conform ven` for OpenADR 3, as a user runs them."""

import json

from tests.support.command import flexadr, refusal
from tests.support.vtn_process import serving


def test_a_3_x_url_is_recognised_and_only_the_operators_token_brings_clients(tmp_path):
    operator = {"FLEXADR_TOKEN": "an-operator-token-for-this-test", "FLEXADR_URL": ""}
    cases = ("--case", "auth.server", "--case", "privacy.report-unseen", "--json")
    with serving(tmp_path, env=operator) as (_, url):
        alone = flexadr(
            "conform", "vtn", f"{url}/openadr3/3.1.0", *cases, env={"FLEXADR_TOKEN": ""}
        )
        helped = flexadr("conform", "vtn", url, "--protocol", "3.1", *cases, env=operator)
    [passed, skipped] = json.loads(alone.stdout)["cases"]
    assert (passed["result"], skipped["result"]) == ("pass", "skip")
    assert "give --client-id and --client-secret, or --ven-token" in skipped["detail"]
    assert json.loads(helped.stdout)["passed"] == 2


def test_an_option_of_the_other_protocol_is_refused():
    assert "--sign is only for OpenADR 2.0" in refusal("conform", "ven", "--protocol=3.1", "--sign")
