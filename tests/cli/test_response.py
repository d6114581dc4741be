import json

import pytest

from tests.support.command import flexadr_json, refusal
from tests.support.made_up_response import as_csv, made_up_case


def test_a_fit_is_in_kwh_per_step_and_can_be_saved_plotted_and_labelled(tmp_path):
    case = made_up_case(0, price="levels", step_minutes=30, days=30, noise=0.2)
    (tmp_path / "<a>.csv").write_text(as_csv(case.history))
    saving = ("--output", "a.json", "--html", "a.html")
    found = flexadr_json("response", "fit", "<a>.csv", *saving, cwd=tmp_path)
    assert found["step_response"][:4] == pytest.approx(case.true_kw[48:52] / 2, abs=0.4)
    assert found["delta_kw"] == pytest.approx(15, rel=0.05)
    assert json.loads((tmp_path / "a.json").read_text()) == found
    page = (tmp_path / "a.html").read_text()
    assert "&lt;a&gt;.csv" in page and "12 h" in page
    group = flexadr_json("response", "index", "a.json", "a.json", cwd=tmp_path)
    assert group["flexibility_index"] == group["members"][0]["flexibility_index"]
    assert group["flexibility_index"]["ramp"] > 0.05


def test_a_file_without_prices_is_refused(tmp_path):
    (tmp_path / "m.csv").write_text("timestamp,kwh\n2026-01-01T00:00Z,1\n2026-01-01T01:00Z,1\n")
    assert "add a column named price" in refusal("response", "fit", tmp_path / "m.csv")
