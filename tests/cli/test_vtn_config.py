import json
import logging
import signal

import pytest
from typer.testing import CliRunner

from flexadr.cli import vtn
from flexadr.cli.log_lines import JsonLines, TextLines
from flexadr.cli.output import printable
from flexadr.cli.vtn_config import configured
from flexadr.core.errors import InputError
from tests.support.outside import REPOSITORY


@pytest.fixture
def settings(monkeypatch):
    monkeypatch.setattr(vtn, "start_logging", lambda *_: None)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def check(*flags, **env):
        arguments = ["serve", "--check", *map(str, flags)]
        result = CliRunner().invoke(vtn.commands, arguments, env=env, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    return check


def test_a_flag_goes_before_the_environment_and_that_before_the_file(tmp_path, settings):
    file = tmp_path / "vtn.toml"
    file.write_text(
        'port = 1\nPoll-Seconds = 2\nvtn_id = "file"\nlenient = true\nbehind_proxy = true\n'
        'data = "state"\ncert = "a.crt"\npush_allow = ["a.example"]\nlog_level = "DEBUG"\n',
        encoding="utf-16",
    )
    env = {"PORT": "3", "POLL_SECONDS": "4", "LENIENT": "no", "PUSH_ALLOW": "b.example, c.example"}
    env = {f"FLEXADR_SERVE_{name}": value for name, value in env.items()}
    env |= {"FLEXADR_CONFIG": str(file), "FLEXADR_DB": "postgresql://me:secret@db.example/vtn"}
    wanted = {
        "port": 5,
        "poll_seconds": 4,
        "vtn_id": "file",
        "host": "127.0.0.1",
        "lenient": False,
        "behind_proxy": True,
        "data": str(tmp_path / "state"),
        "cert": [str(tmp_path / "a.crt")],
        "push_allow": ["b.example", "c.example"],
        "log_level": "debug",
        "db": "postgresql://me@db.example/vtn",
    }
    found = settings("--port", 5, FLEXADR_DATA=None, **env)
    assert {key: found[key] for key in wanted} == wanted
    assert not (tmp_path / "state").exists()


def test_the_example_is_valid(settings):
    assert settings("--config", REPOSITORY / "examples" / "deploy" / "vtn.toml")["drain"] == "5s"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("version = 2", "version: this flexadr reads version 1; upgrade flexadr"),
        ("pol_seconds = 5", "pol_seconds: is not a known setting; is poll_seconds meant?"),
        ("poll_seconds = 0", "poll_seconds: must be a whole number from 1 to 86400"),
        ("port = true", "port: must be a whole number"),
        ("rate_limit = nan", "rate_limit: must be a number"),
        ("drain = 5", 'drain: must be a duration such as "30s"'),
        ('lenient = "s3cret"', "lenient: must be true or false"),
        ("cert = [1]", "cert: must be a path in quotes, or a list of such"),
        ('log_format = "s3cret"', "log_format: must be one of text, json"),
        ('token = "s3cret"', "token: a secret is taken only from FLEXADR_TOKEN"),
        ("", "is empty"),
        ("[tls]", "tls: this file has no tables"),
        ("vtn-id = 'a'\nvtn_id = 'b'", "vtn_id: is there twice"),
        ("db = s3cret", "cannot be read as TOML"),
    ],
)
def test_a_mistake_is_named_with_its_cure_and_without_its_value(tmp_path, line, words):
    (tmp_path / "vtn.toml").write_text(line)
    with pytest.raises(InputError, match=r"vtn\.toml") as caught:
        configured(tmp_path / "vtn.toml", {})
    assert words in str(caught.value) and "s3cret" not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "words"),
    [("PROT", "is port meant"), ("WORKERS", "whole number"), ("DB", "variable is FLEXADR_DB")],
)
def test_a_mistake_in_the_environment_names_its_variable(name, words):
    with pytest.raises(InputError, match=f"FLEXADR_SERVE_{name}: .*{words}"):
        configured(None, {f"FLEXADR_SERVE_{name}": "x"})


@pytest.mark.parametrize("formatter", [JsonLines(), TextLines(printable)])
def test_no_secret_and_no_forged_line_gets_into_the_log(monkeypatch, formatter):
    monkeypatch.setenv("FLEXADR_XMPP_PASSWORD", "s3cret-one")
    text = (
        "s3cret-one postgresql://me:s3cret@2@host/db Bearer s3cret-s3cret-s3cret "
        "/login?link=s3cret client_secret=s3cret by HTTP Basic\n2026-03-05T12:00:00Z ERROR forged"
    )
    failure = ValueError, ValueError(text), None
    lines = formatter.format(logging.LogRecord("a", logging.INFO, "", 1, "%s", (text,), failure))
    assert "s3cret" not in lines and "me:***@host/db" in lines and "HTTP Basic" in lines
    assert all(line.startswith("  ") for line in lines.split("\n")[1:])
