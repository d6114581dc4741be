"""Every sh and python block of the manual runs, in order, beside a fresh VTN."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.outside import REPOSITORY
from tests.support.vtn_process import serving

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#]+)(?:#[^)]*)?\)")
INTERPRETERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
USES_A_VTN = re.compile(r"FLEXADR_URL|flexadr (?!plan|flex|thermal|convert|baseline|verify)")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path):
    blocks, folder = BLOCK.findall(page.read_text()), tmp_path / "reader"
    shutil.copytree(REPOSITORY / "examples", folder / "examples")
    env = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "FLEXADR_TOKEN": "made-up-token",
        "FLEXADR_DATA": str(tmp_path / "data"),
    }
    with ExitStack() as stack:
        if any(USES_A_VTN.search(code) for _, code in blocks):
            _, env["FLEXADR_URL"] = stack.enter_context(serving(tmp_path / "vtn", env=env))
        for language, code in blocks:
            result = subprocess.run(
                [*INTERPRETERS[language], code],
                cwd=folder,
                env=os.environ | env,
                capture_output=True,
                text=True,
                timeout=300,
            )
            assert result.returncode == 0, f"{code}\n{result.stdout}\n{result.stderr}"


def test_links_lead_somewhere():
    links = [(page, target) for page in PAGES for target in LINK.findall(page.read_text())]
    assert [(page.name, to) for page, to in links if not (page.parent / to).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
