import pytest

from tests.support.trading_rig import trading
from tests.support.vtn_rig import Rig


@pytest.fixture(autouse=True)
def no_outside_token(monkeypatch):
    monkeypatch.delenv("FLEXADR_TOKEN", raising=False)


@pytest.fixture
async def rig(tmp_path):
    async with Rig(tmp_path / "vtn") as running:
        yield running


@pytest.fixture
async def market(tmp_path):
    async with trading(tmp_path / "vtn") as running:
        yield running
