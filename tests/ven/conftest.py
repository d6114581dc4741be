import pytest

from flexadr import SimulatedClock, Ven
from tests.support.made_up_events import NOON
from tests.support.scripted_vtn import ScriptedVtn


@pytest.fixture
def clock():
    return SimulatedClock(NOON)


@pytest.fixture
async def scripted(clock):
    async with ScriptedVtn(clock) as vtn:
        yield vtn


@pytest.fixture
def ven(scripted, clock):
    """Not yet started. Its VTN asks for a poll a minute."""
    return Ven(scripted.url, name="office", clock=clock, seed=1)
