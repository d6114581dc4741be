import json
import shutil
import subprocess
import time

import pytest

from tests.support.command import FLEXADR, flexadr_json, refusal
from tests.support.outside import REPOSITORY
from tests.support.vtn_process import serving

EXAMPLES = REPOSITORY / "examples"


def site_file(folder, url, control=""):
    text = (EXAMPLES / "site.toml").read_text().replace("http://127.0.0.1:8080", url)
    (folder / "site.toml").write_text(f'{text}\n[flexibility]\nestimator = "battery"\n{control}')
    return folder / "site.toml"


def test_a_site_file_and_its_devices_follow_a_dispatch(tmp_path):
    env = {"FLEXADR_TOKEN": "made-up-token"}
    shutil.copy(EXAMPLES / "devices.py", tmp_path)
    with serving(tmp_path / "vtn", "--poll-seconds", "1", env=env) as (_, url):
        env["FLEXADR_URL"] = url
        flexadr_json("ven", "add", "workshop", env=env)
        site = site_file(tmp_path, url, '[control]\ndevices = "devices.py:Workshop"')
        command = [*FLEXADR, "ven", "run", site, "--data", tmp_path / "site"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as ven:
            try:
                before_kw = sum(json.loads(ven.stdout.readline())["setpoints_kw"].values())
                arguments = ("--signal", "dispatch", "--start", "now", "--step", "30m")
                event = flexadr_json(
                    "event", "create", "--ven", "workshop", *arguments, "--values=-3", env=env
                )
                for _ in range(100):
                    responses = flexadr_json("event", "show", event["event_id"], env=env)[
                        "responses"
                    ]
                    if responses.get("workshop"):
                        break
                    time.sleep(0.2)
                assert responses == {"workshop": "optIn"}
                points = {each["point"] for each in flexadr_json("readings", "workshop", env=env)}
            finally:
                ven.terminate()
            plans = [json.loads(line) for line in ven.stdout]
    assert sum(plans[-1]["setpoints_kw"].values()) < before_kw - 1
    assert {"baseline", "increase", "decrease"} <= points
    assert ven.returncode == 0
    assert json.loads((tmp_path / "site" / "memory.json").read_text())["version"] == 1


@pytest.mark.parametrize(
    ("control", "cause"),
    [
        ('devices = "absent.py:make"', "cannot load the devices 'absent.py:make'"),
        ('devices = "builtins:dict"', "async read, write and release"),
        ('forecast = "absent.csv"', "absent.csv"),
        ('tick = "7s"', "must divide 15 minutes"),
    ],
)
def test_a_bad_control_table_is_named(tmp_path, control, cause):
    site = site_file(tmp_path, "http://127.0.0.1:1", f"[control]\n{control}")
    assert cause in refusal("ven", "run", site, "--data", tmp_path / "site")
