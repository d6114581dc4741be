import numpy as np
import pytest

from flexadr.adapters.files.community import joined, load_community, load_programme
from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR
from tests.support.community import START

HEAD = 'version = 1\nname = "Kade één"\ntimezone = "Europe/Amsterdam"\nlimit_kw = 20\n'
HOUSE = '[[house]]\nname = "a"\n'


def test_a_house_overrides_what_every_house_has(tmp_path):
    text = f'{HEAD}[every_house]\npv_kw = 4\n{HOUSE}[[house]]\nname = "b"\npv_kw = 6\n'
    (path := tmp_path / "c.toml").write_text(text, encoding="utf-16")
    community = load_community(path)
    assert community.name == "Kade één" and community.ratings.pv_kw.tolist() == [4, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD.replace("= 1", "= 2") + HOUSE, "upgrade flexadr"),
        (HEAD.replace("version = 1", "") + HOUSE, "version = 1"),
        (HEAD, r"start each with \[\[house\]\]"),
        (HEAD + HOUSE * 501, "1 to 500 houses"),
        (HEAD + HOUSE * 2, "2 houses are named 'a'"),
        (HEAD + HOUSE + "pv = 3", "house 'a'.* did you mean pv_kw"),
        (HEAD + HOUSE + "pv_kw = 4000", "house 'a': pv_kw"),
        (HEAD + HOUSE + "hot_min_c = 64", "hot_min_c must be at least 3 K below pump_max_c"),
        (HEAD + "dial = 50\n" + HOUSE, "write 0.5 for 50 %"),
        (HEAD + "dial = 0,5\n" + HOUSE, "not valid TOML"),
        (HEAD + "a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda each: each[-24:],
)
def test_a_wrong_file_is_refused_with_the_cure(tmp_path, text, message):
    (path := tmp_path / "c.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=rf"c\.toml.*{message}"):
        load_community(path)


@pytest.mark.parametrize("text", ["", "[]", '{"version": 1}', '{"version": 1, "steps": 3}'])
def test_what_is_no_programme_is_refused(tmp_path, text):
    (path := tmp_path / "p.json").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r"p\.json"):
        load_programme(path)


def test_programmes_are_joined_in_time_order_and_never_overlap():
    late, early = (Series(TimeGrid(START + at * HOUR, HOUR, 1), np.ones(1) * at) for at in (2, 0))
    assert joined([late, early]).values[::4] == pytest.approx([0, np.nan, 2], nan_ok=True)
    with pytest.raises(InputError, match="two programmes cover"):
        joined([late, late])


def test_a_key_dotted_too_deeply_is_refused_in_words(tmp_path):
    path = tmp_path / "community.toml"
    path.write_text(f'version = 1\ntimezone{".a" * 1200} = 1\n[[house]]\nname = "a"\n')
    with pytest.raises(InputError, match=r"nested too deeply|timezone"):
        load_community(path)
