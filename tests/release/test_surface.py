"""The public surface is as it was recorded, and the reference says what it is."""

import inspect
import re
import typing
from importlib import import_module
from pathlib import Path

import pytest
from typer.testing import CliRunner

import flexadr
from flexadr import planning, testing
from flexadr.cli.main import application
from tests.release import outer_surface, pinned, python_surface, reference
from tests.support.outside import REPOSITORY

# Shown by an early manual. They keep working, and are shown no more.
FORMER_PATHS = {
    "adapters.files": "ReadOptions read_table",
    "conformance.openadr2.ven.run": "check_ven",
    "conformance.openadr2.vtn.played_ven": "VtnSettings",
    "conformance.openadr2.vtn.run": "SUITE check_vtn",
    "conformance.openadr3.ven.run": "check_ven",
    "conformance.openadr3.vtn.run": "check_vtn",
    "conformance.uftp.grid_operator": "GridOperator",
    "conformance.uftp.party": "Party",
    "conformance.uftp.run": "check_usef",
    "core.clock": "SimulatedClock",
    "core.event": "Event",
    "core.signal": "Interval Signal SignalKind",
    "core.timegrid": "TimeGrid",
    "core.times": "parse_time",
    "flexibility.assets.base": "Asset Contribution",
    "flexibility.planner": "Planner",
    "flexibility.requests": "Requests",
    "flexibility.what_if": "what_if_map",
    "measurement.baselines": "estimate_baseline",
    "measurement.forecast": "fit_load",
    "portfolio.day_ahead": "Goal allocate",
    "portfolio.dispatch": "make_offer redispatch",
    "portfolio.fleet": "Fleet",
    "portfolio.stand_in": "stand_in_map",
    "profiles.programmes": "TemplateError check_event template_named",
    "profiles.uftp.parts": "Role",
    "profiles.uftp.signing": "Identity",
    "relay.node": "Relay",
    "relay.settings": "RelaySettings load_relay_file",
    "ven.site_file": "load_forecast load_site_file",
    "vtn.server": "Vtn",
}
PAGES_OF_FILES = {
    "site": "site-file control devices fast-control feeds flexibility thermostats ven",
    "relay": "relay ven",
    "terms": "settlement",
    "openadr3": "vtn-openadr3",
    "community": "community community-run",
}
ENTRY_POINTS = """
[flexadr.assets]
electrolyser = made_up_kinds:Electrolyser
[flexadr.devices]
files = made_up_kinds:Files
"""
SITE = """
name = "made up"
timezone = "UTC"
asset = [{ name = "stack", kind = "electrolyser", power_kw = 4, value_per_kwh = 9 }]
[[device]]
name = "meter"
kind = "files"
point = [{ reads = "grid_kw", unit = "W", file = "watts" }]
"""


def test_the_surface_is_as_recorded():
    if complaint := pinned.complaint(pinned.recorded(), pinned.present()):
        pytest.fail(complaint, pytrace=False)


def grown(self, point, gently=False): ...
def renamed(self, name): ...
def demanding(self, point, *, gently): ...


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        (grown, r"\AThe public surface has grown.*record.py.*\n  new: .*2: gently = False\Z"),
        (renamed, r"BREAKS.*\n  gone or changed: .*cancel_readings\(\): 1: point"),
        (demanding, r"BREAKS.*\n  newly demanded: .*gently"),
    ],
)
def test_a_changed_signature_is_told_from_a_grown_one(monkeypatch, changed, said):
    before = {heading: set(lines) for heading, lines in python_surface.surface().items()}
    monkeypatch.setattr(changed, "__module__", "flexadr.ven.client")
    monkeypatch.setattr(flexadr.Ven, "cancel_readings", changed)
    after = {heading: set(lines) for heading, lines in python_surface.surface().items()}
    assert re.search(said, pinned.complaint(before, after))


@pytest.mark.parametrize(
    "heading",
    ["command flexadr demo", "route /api/v1/events POST", "file site grid", "environment"],
)
def test_any_removal_is_a_break(heading):
    recorded = pinned.recorded()
    lost = min(recorded[heading])
    breaks, _ = pinned.compare(recorded, recorded | {heading: recorded[heading] - {lost}})
    assert breaks == [f"gone or changed: {heading}: {lost}"]


def test_the_reference_is_current():
    stale = [path.name for path, text in reference.pages().items() if path.read_text() != text]
    assert not stale, f"run `{pinned.RECORD}`"


def test_what_a_public_call_takes_or_gives_has_a_public_name():
    named, calls = set(python_surface.exports().values()), {}
    for path, thing in python_surface.exports().items():
        if not inspect.isclass(thing):
            calls[path] = thing
            continue
        for name, member in python_surface.members_of(thing).items():
            calls[f"{path}.{name}"] = python_surface.getter_of(member) or member
        if thing not in python_surface.GIVEN and not python_surface.fields_of(thing):
            calls[path] = thing.__init__
    unnamed = [
        f"{path}: {kind.__name__}"
        for path, call in calls.items()
        if inspect.isfunction(call)
        for hint in typing.get_type_hints(call).values()
        for kind in python_surface.classes_in(hint)
        if kind not in named
    ]
    assert unnamed == []


def test_the_paths_that_an_early_manual_showed_still_work():
    for module, names in FORMER_PATHS.items():
        assert set(names.split()) <= set(vars(import_module(f"flexadr.{module}"))), module


@pytest.mark.parametrize("file", PAGES_OF_FILES)
def test_every_key_of_a_settings_file_is_on_its_pages(file):
    pages = (REPOSITORY / "docs" / f"{name}.md" for name in PAGES_OF_FILES[file].split())
    code = re.findall(r"```.*?```|`[^`]+`", "".join(page.read_text() for page in pages), re.DOTALL)
    shown = set(re.findall(r"\w+", " ".join(code)))
    tables = outer_surface.settings_files().items()
    keys = [
        (at, line.split()[0]) for at, lines in tables if at.split()[0] == file for line in lines
    ]
    assert len(keys) > 10
    assert sorted({f"{at}: {key}" for at, key in keys if key not in shown}) == []


def test_a_package_adds_an_asset_and_a_device_with_the_manuals_examples(tmp_path, monkeypatch):
    pages = (REPOSITORY / "docs" / name for name in ("planner.md", "guide-controller.md"))
    blocks = re.findall(r"```python\n(.*?)```", "".join(map(Path.read_text, pages)), re.DOTALL)
    (tmp_path / "made_up_kinds.py").write_text("".join(b for b in blocks if "\nclass " in b))
    (about := tmp_path / "made_up_kinds-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: made_up_kinds\nVersion: 1\n")
    (about / "entry_points.txt").write_text(ENTRY_POINTS)
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "watts").write_text("1500\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    site = planning.load_site_file("site.toml").site
    forecast, _ = planning.load_forecast(REPOSITORY / "examples" / "forecast.csv", site)
    assert planning.Planner(site).plan(forecast).assets["stack"].power_kw == pytest.approx(4)
    checked = CliRunner().invoke(application(["ven"]), ["ven", "check", "site.toml"])
    assert checked.exit_code == 0 and "1.5" in checked.stdout, checked.output


def test_the_cases_of_each_check_can_be_listed():
    assert "event.cancelled" in testing.case_ids(testing.check_vtn)
    assert "objects.none-left" in testing.case_ids(testing.check_vtn3)
    with pytest.raises(flexadr.InputError, match="takes check_vtn"):
        testing.case_ids(print)
