from dataclasses import fields
from pathlib import Path

import pytest

from flexadr import InputError
from flexadr.relay.settings import ServerSettings, load_relay_file
from flexadr.vtn.settings import Settings

HEAD = 'name = "campus"\nvtn.url = "https://utility.example"\n'


def test_the_example_loads():
    settings = load_relay_file(Path(__file__).parents[2] / "examples" / "relay.toml")
    assert (settings.name, settings.server.resolved().port) == ("campus", 8081)


def test_every_server_key_is_one_of_the_vtns():
    assert set(ServerSettings.model_fields) <= {each.name for each in fields(Settings)}


def test_files_lie_beside_the_relay_file(tmp_path):
    (tmp_path / "relay.toml").write_text(HEAD + 'vtn.ca = "ca.pem"\nserver.cert = "own.pem"')
    settings = load_relay_file(tmp_path / "relay.toml")
    assert (settings.vtn.ca, settings.server.cert) == (tmp_path / "ca.pem", (tmp_path / "own.pem",))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2\n" + HEAD, "upgrade flexadr"),
        ("version = true\n" + HEAD, "write version = 1"),
        ('name = "campus"', "vtn: is missing"),
        ("name = campus", "line 1"),
        (HEAD + "confirm_share = 90", "0.5 for 50 %"),
        (HEAD + 'meter_period = "7m"', "divide an hour"),
        (HEAD + "server.prot = 1", "did you mean port"),
        (HEAD + 'server.host = "0.0.0.0"', "give cert and key"),
        (HEAD + 'vtn.push_url = "https://campus.example:8080"', "another port"),
        ('name = "campus"\nvtn.url = "http://localhost:8080"', "the relay's own server"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cure(tmp_path, text, message):
    (tmp_path / "relay.toml").write_text(text)
    with pytest.raises(InputError, match=f"relay.toml.*{message}"):
        load_relay_file(tmp_path / "relay.toml")
