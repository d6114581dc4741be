"""Our VTN, as an aggregator, passes every UFTP case."""

from flexadr.adapters.uftp.peer import Peer
from flexadr.conformance.uftp.played_party import UsefSettings
from flexadr.conformance.uftp.run import check_usef
from flexadr.core.times import HOUR
from tests.support.conform_faults import driven, not_having
from tests.support.conform_ven import free_port
from tests.support.trading_rig import POINT, trading


async def test_it_passes_every_case(tmp_path):
    async with trading(tmp_path) as market:
        await market.add_site("office", decrease_kw=50)
        await market.vtn.set_offer_rules()
        me, port = market.dso.identity, free_port()
        await market.vtn.add_peer(
            Peer(me.domain, me.role, (me.public_key,), f"http://127.0.0.1:{port}")
        )
        settings = UsefSettings(market.agr, me, POINT, port=port, lead=HOUR, orders=True)
        report = await driven(
            market.clock, check_usef(lambda url: None, settings, clock=market.clock)
        )
    assert not_having("pass", report.verdicts) == {}
