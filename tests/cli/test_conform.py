import json

from lxml import etree

from tests.support.command import flexadr, refusal
from tests.support.outside import REPOSITORY
from tests.support.vtn_process import serving

UNATTENDED = {"FLEXADR_TOKEN": "", "FLEXADR_URL": ""}


def test_message_exits_1_on_a_finding_and_2_on_a_missing_file(tmp_path):
    result = flexadr("conform", "message", REPOSITORY / "examples" / "event.xml", "--json")
    (found,) = json.loads(result.stdout)
    assert result.returncode == 1
    assert {"file", "protocol", "message", "schema_valid", "findings"} <= found.keys()
    assert [finding["rule"] for finding in found["findings"]] == [105, 104]
    assert "cannot read" in refusal("conform", "message", tmp_path / "absent.xml")


def test_forty_cases_pass_unattended_and_every_output_is_written(tmp_path):
    junit, page = tmp_path / "junit.xml", tmp_path / "report.html"
    with serving(tmp_path / "vtn", "--open-enrolment") as (_, url):
        outputs = ("--json", "--junit", junit, "--html", page)
        result = flexadr("conform", "vtn", f"{url}/OpenADR2/Simple/2.0b", *outputs, env=UNATTENDED)
    cases = {case["id"]: case for case in json.loads(result.stdout)["cases"]}
    results = [case["result"] for case in cases.values()]
    assert results.count("pass") >= 40
    assert result.returncode == ("fail" in results)
    assert (cases["event.new"]["result"], cases["event.new"]["rules"]) == ("skip", [4, 50])
    assert "--hook or --prompt" in cases["event.new"]["detail"]
    assert len(etree.parse(junit).findall(".//testcase")) == len(cases)
    assert "registration.create" in page.read_text()


def test_ven_gives_up_when_none_comes():
    message = refusal("conform", "ven", "--port", "0", "--wait", "0.1s", status=1)
    assert "nothing was tested: no VEN registered at http://127.0.0.1:" in message
