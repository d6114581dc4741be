"""The example's `[[device]]` tables against pymodbus's server, and files that are wired wrongly."""

import shutil
from contextlib import asynccontextmanager
from datetime import datetime

import pytest

from flexadr.core.clock import SimulatedClock
from flexadr.core.errors import InputError
from flexadr.ven.community.assemble import hand_back, runner_for
from flexadr.ven.community.file import load_community_file
from tests.support.device_rig import SECOND, ModbusPeer
from tests.support.live_community import EXAMPLES

EXAMPLE = (EXAMPLES / "community-live.toml").read_text()
NIGHT = datetime.fromisoformat("2025-04-14T22:30+02:00")
READ = {
    0: 15_000,
    1: 1,
    2: 80,
    10: 60,
    11: 0,
    14: 0,
    20: 60,
    21: 0,
    30: 560,
    31: 450,
    32: 230,
    33: 200,
}
OWN_CONTROL = {13: 0, 15: 100, 23: 0, 41: 0, 42: 0, 43: 0, 44: 0, 45: 37}


@asynccontextmanager
async def gateway(folder):
    shutil.copy(EXAMPLES / "community-forecast.csv", folder)
    async with ModbusPeer(READ | OWN_CONTROL | {12: 0, 22: 0, 40: 0}) as peer:
        (folder / "c.toml").write_text("dial = 0\n" + EXAMPLE.replace("5020", str(peer.port)))
        yield peer, load_community_file(folder / "c.toml"), SimulatedClock(NIGHT)


async def test_the_limit_is_kept_an_outage_is_followed_and_all_is_handed_back(tmp_path):
    steps, data = [], tmp_path / "data"
    async with gateway(tmp_path) as (peer, file, clock):
        assert file.price_factors == {"imbalance": 0.001}
        async with runner_for(file, data, clock, on_step=lambda *step: steps.append(step)):
            await clock.advance(11 * SECOND)
            told = steps[-1][1]
            assert told.grid_kw < 12 and told.battery_kw.max() < -1
            assert [peer.signed(12), peer.signed(22)] == pytest.approx(
                1000 * told.battery_kw, abs=1
            )
            # The hot tank is under its guard.
            assert [peer.registers[at] for at in (13, 23, 40, 41, 42)] == [1, 1, 100, 1, 1]
            ledger = (data / "commands.json").read_text()
            peer.registers |= {0: 0, 1: 0}
            await clock.advance(5 * SECOND)
            assert steps[-1][0].islanded and steps[-1][0].time == NIGHT + 15 * SECOND
            assert [peer.registers[at] for at in (13, 23, 41)] == [0, 0, 1]
            peer.registers[30] = 9999
            await clock.advance(70 * SECOND)
            assert peer.registers[41] == 0 and steps[-1][0].heat_out.all()
            peer.registers |= {1: 1, 30: 560}
            await clock.advance(20 * SECOND)
            assert [peer.registers[at] for at in (13, 23, 41)] == [1, 1, 1]
        assert peer.registers.items() >= OWN_CONTROL.items()

        (data / "commands.json").write_text(ledger)  # as a kill would have left them
        peer.registers |= {13: 1, 41: 1, 45: 0}
        assert await hand_back(file, data, clock, 20) == []
        assert peer.registers.items() >= OWN_CONTROL.items()


async def test_a_dry_run_shows_its_writes_and_makes_none(tmp_path):
    writes, data = [], tmp_path / "data"
    async with (
        gateway(tmp_path) as (peer, file, clock),
        runner_for(file, data, clock, dry_run=True, on_write=writes.append),
    ):
        await clock.advance(11 * SECOND)
    assert {"1/battery power_kw", "1/pump power_kw"} <= {each.point for each in writes}
    assert not peer.writes and not data.exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"1/room"', '"1/rooms"', "no asset '1/rooms'; did you mean 1/room"),
        ('{ asset = "1/room"', "# ", "add a point that reads temperature_c of '1/room'"),
        ('{ asset = "1/diverter"', "# ", "add a point that commands '1/diverter'"),
        ('{ asset = "3/battery", reads = "power_kw"', "# ", "reads power_kw of '3/battery'"),
        ('{ reads = "grid_kw"', "# ", "no point reads the connection"),
        ('"%", resolution = 1, release = "previous"', '"W", release = 0', "is a valve"),
        (', release = "previous"', "", "has no way back"),
        ('grid_present = "mains"', 'grid_present = "main"', "did you mean mains"),
        ('unit = "EUR/MWh", ', "", "needs the unit of its price"),
        ('imbalance_point = "imbalance"', "", "passive_balancing needs imbalance_feed"),
        ("imbalance_point", "imbalance_feed", "no feed is named 'imbalance'"),
        ('forecast = "community-forecast.csv"', "", "it has no forecast"),
        ("[control]", '[control]\ntick = "7m"', "tick must divide 15 minutes"),
        ("[control]", '[control]\ndevices = "a.py:b"', "not both"),
        ("address = 40", "adress = 40", "device 'heat of 1'.*did you mean address"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cure(tmp_path, old, new, message):
    (tmp_path / "c.toml").write_text(EXAMPLE.replace(old, new))
    with pytest.raises(InputError, match=f"c.toml: .*{message}"):
        load_community_file(tmp_path / "c.toml")
