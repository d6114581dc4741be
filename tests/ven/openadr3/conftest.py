import pytest

from flexadr import Ven
from tests.support.made_up_events import minutes
from tests.support.scripted_vtn3 import LOGIN, ScriptedVtn3


@pytest.fixture
def version():
    return "3.1.0"


@pytest.fixture
async def vtn(clock, version):
    async with ScriptedVtn3(clock, version) as scripted:
        yield scripted


@pytest.fixture
def make_ven(vtn, clock):
    usual = {"name": "office", "clock": clock, "seed": 1, "poll_period": minutes(1), **LOGIN}
    return lambda **options: Ven(vtn.url, **usual | options)


@pytest.fixture
def ven(make_ven):
    return make_ven()
