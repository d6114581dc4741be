"""Every sh and python block of the manual runs, in order, beside a fresh VTN."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support import warm
from tests.support.command import flexadr
from tests.support.manual import PAGES, blocks_of
from tests.support.outside import REPOSITORY
from tests.support.vtn_process import serving

USES_A_VTN = re.compile(r"FLEXADR_URL|flexadr (?!plan|flex|thermal|convert|baseline|verify|import)")
AS_A_TEST_FILE = (
    "import os, pytest; os.environ['PYTEST_DISABLE_PLUGIN_AUTOLOAD'] = '1'\n"
    "raise SystemExit(pytest.main(['-q', '--assert=plain', 'test_example.py']))"
)


def run(language, code, folder, env):
    options = {"cwd": folder, "env": env, "timeout": 300}
    if language == "sh":
        command = ["bash", "-euo", "pipefail", "-c", code]
        return subprocess.run(command, capture_output=True, text=True, **options)
    if "\ndef test_" in code:
        (folder / "test_example.py").write_text(code)
        code = AS_A_TEST_FILE
    return warm.run(code=code, **options)


def environment(tmp_path):
    path = [warm.commands_folder(), Path(sys.executable).parent, os.environ["PATH"]]
    return os.environ | {
        "PATH": os.pathsep.join(map(str, path)),
        "FLEXADR_TOKEN": "made-up-token",
        "FLEXADR_DATA": str(tmp_path / "data"),
    }


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks_of(page, "sh|python")], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path):
    blocks, folder, env = blocks_of(page, "sh|python"), tmp_path / "reader", environment(tmp_path)
    shutil.copytree(REPOSITORY / "examples", folder / "examples")
    with ExitStack() as stack:
        if any(USES_A_VTN.search(code) for _, code in blocks):
            _, env["FLEXADR_URL"] = stack.enter_context(serving(tmp_path / "vtn", env=env))
        for language, code in blocks:
            result = run(language, code, folder, env)
            assert result.returncode == 0, f"{code}\n{result.stdout}\n{result.stderr}"


@pytest.mark.parametrize(
    ("language", "code", "status"),
    [
        ("sh", "flexadr convert absent.csv\necho went on", 2),
        ("python", "assert 1 == 2", 1),
        ("python", "\ndef test_it():\n    assert 1 == 2", 1),
    ],
)
def test_a_wrong_example_fails(tmp_path, language, code, status):
    assert run(language, code, tmp_path, environment(tmp_path)).returncode == status


@pytest.mark.parametrize("file", ["utility-export.csv", "absent.csv"])
def test_a_forked_command_does_as_a_fresh_one(file):
    arguments = ("convert", file, "--tz", "Europe/Berlin")
    done = (flexadr(*arguments, cwd=REPOSITORY / "examples", fresh=each) for each in (False, True))
    forked, fresh = ((each.returncode, each.stdout, each.stderr) for each in done)
    assert forked == fresh
