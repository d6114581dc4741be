import pytest

from flexadr.core.errors import InputError
from flexadr.flexibility.thermal.model import ThermalModel
from flexadr.ven.site_file import load_forecast, load_site_file
from tests.support.outside import REPOSITORY

EXAMPLE = (REPOSITORY / "examples" / "site.toml").read_text()
BY_HAND = EXAMPLE[EXAMPLE.index("resistance_k_per_kw") : EXAMPLE.index("power_kw = 3")]


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "site.toml").write_text(text, encoding)
    return load_site_file(tmp_path / "site.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_another_editor_reads_the_same(tmp_path, encoding):
    text = EXAMPLE.replace('"floor"', '"café"')
    loaded = load(tmp_path, text.replace("\n", "\r\n"), encoding)
    assert loaded == load(tmp_path, text)
    assert [asset.name for asset in loaded.site.assets] == ["battery", "café"]
    assert loaded.vtn.protocol == "2.0b"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity_kwh =", "capacity_kw =", "asset 'battery': 'capacity_kw'.*mean capacity_kwh"),
        ("capacity_kwh = 14", "", "asset 'battery': capacity_kwh is missing"),
        ("capacity_kwh = 14", "capacity_kwh = 14000", "neither is in W or Wh"),
        ("capacity_kwh = 14", "capacity_kwh = nan", "capacity_kwh must be a finite number"),
        ("capacity_kwh = 14", "capacity_kwh = true", "capacity_kwh must be a number"),
        ("capacity_kwh = 14", 'capacity_kwh = "14 kWh"', "capacity_kwh must be a number"),
        ("soc = 0.4", "soc = 40", "asset 'battery': soc is a share.*write 0.5"),
        ("soc = 0.4", "soc = 0,4", "not valid TOML.*line 21"),
        ('kind = "zone"', 'kind = "zome"', "asset 'floor': kind 'zome'.*did you mean zone"),
        ('kind = "zone"', "", "asset 'floor': kind is missing"),
        ('name = "floor"', "", "asset 2: name is missing"),
        ('name = "floor"', 'name = "battery"', "2 assets are named 'battery'"),
        ("[19, 22]", "[22, 19]", "comfort_c must be .lowest, highest."),
        ("[19, 22]", "20", "comfort_c must be a list"),
        ("cop = 3.2", "cop = -1", "asset 'floor': cop must be a number from"),
        ("cop = 3.2", "min_run = 30", 'min_run needs a unit.*"30m"'),
        ("cop = 3.2", 'min_run = "30m"', "need on_off = true"),
        ("cop = 3.2", 'occupied = [{start = "25:00"}]', r"occupied\[1\].start must be a time"),
        ("Europe/Amsterdam", "Amsterdam", "timezone.*use an IANA name"),
        ("[grid]", "[grids]", "'grids' is not a known key or table; did you mean grid"),
        ("import_limit_kw = 20", "import_limit_kw = -1", r"\[grid\]: import_limit_kw must be"),
        ("http://", "", r"\[vtn\]: url must start with http"),
        ("version = 1", "version = 2", "upgrade flexadr"),
        ("version = 1", 'step = "20m"', 'step must be "15m"'),
        ("version = 1", "x = " + "[" * 5000, "nested too deeply"),
        ('timezone = "Europe/Amsterdam"', "timezone" + ".a" * 1200 + " = 1", "nested too deeply"),
        (BY_HAND, 'model = "absent.json"\n', "asset 'floor'.*absent.json: there is no such file"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_is_named_with_its_place_and_cure(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"site.toml.*{message}"):
        load(tmp_path, EXAMPLE.replace(old, new))


def test_a_model_is_found_beside_the_file_and_a_proxy_needs_its_scale(tmp_path):
    (tmp_path / "floor.json").write_text(ThermalModel(5, 0.1, needs_scale=True).to_json())
    with pytest.raises(InputError, match=r"heat_proxy.*model_scale_kw"):
        load(tmp_path, EXAMPLE.replace(BY_HAND, 'model = "floor.json"\n'))
    scaled = load(tmp_path, EXAMPLE.replace(BY_HAND, 'model = "floor.json"\nmodel_scale_kw = 2\n'))
    assert scaled.site.asset("floor").thermal.capacity_kwh_per_k == 10


def test_a_forecast_takes_the_sites_zone_and_step_and_says_what_stands_in(tmp_path):
    site = load(tmp_path, 'name = "x"\ntimezone = "Europe/Amsterdam"\nstep = "1h"').site
    rows = "".join(f"2026-01-05 00:{minute:02},{minute}\n" for minute in range(0, 60, 15))
    (tmp_path / "forecast.csv").write_text("timestamp,load_kw\n" + rows)
    forecast, notes = load_forecast(tmp_path / "forecast.csv", site)
    assert forecast.grid.start.isoformat() == "2026-01-04T23:00:00+00:00"
    assert forecast.load_kw.tolist() == [22.5]
    assert any("no price" in note and "0.25" in note for note in notes)


@pytest.mark.parametrize("space", ["\u00a0", "\u202f"])
def test_a_no_break_space_in_a_name_is_a_space(tmp_path, space):
    site = load(tmp_path, EXAMPLE.replace('"floor"', f'"floor{space}1"')).site
    assert site.asset("floor 1").kind == "zone"


def test_the_device_classes_are_those_of_the_assets_unless_named(tmp_path):
    path = tmp_path / "site.toml"
    text = (
        'name = "a"\ntimezone = "UTC"\n'
        '[[asset]]\nname = "b"\nkind = "battery"\ncapacity_kwh = 5\npower_kw = 2\n'
        '[vtn]\nurl = "http://127.0.0.1:1"\n'
    )
    path.write_text(text)
    derived = set(load_site_file(path).vtn.device_classes)
    assert derived & {"Storage", "Energy_Management_System", "Water_Heater"} == {
        "Storage",
        "Energy_Management_System",
    }
    path.write_text(text + 'device_classes = "x-ours"\n')
    assert load_site_file(path).vtn.device_classes == ("x-ours",)
