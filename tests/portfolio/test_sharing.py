from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from flexadr.portfolio.offer import Offer
from flexadr.portfolio.sharing import share_out

POWERS = st.floats(0.01, 1000)


def blocks(*powers_kw):
    return {f"block-{kw}": Offer(kw, partial=False) for kw in powers_kw}


def test_sites_give_the_same_fraction_of_their_offers():
    assert share_out(10, {"a": Offer(30), "b": Offer(10)}) == {"a": 7.5, "b": 2.5}


def test_a_block_is_taken_only_when_needed_and_then_whole():
    offers = {"a": Offer(4), **blocks(5)}
    assert share_out(3, offers) == {"a": 3}
    assert share_out(7, offers) == {"block-5": 5, "a": 2}
    assert share_out(4.5, offers) == {"a": 4}


def test_blocks_are_combined_where_the_largest_would_leave_a_gap():
    assert share_out(7, blocks(5, 4, 3)) == {"block-4": 4, "block-3": 3}


@given(POWERS, st.lists(st.builds(Offer, POWERS, st.booleans()), max_size=20))
def test_no_offer_and_no_amount_is_exceeded(amount_kw, listed):
    offers = {str(index): offer for index, offer in enumerate(listed)}
    shares = share_out(amount_kw, offers)
    for site, kw in shares.items():
        offer = offers[site]
        assert 0 < kw <= offer.power_kw and (offer.partial or kw == offer.power_kw)
    total_kw = sum(shares.values())
    divisible_kw = sum(offer.power_kw for offer in listed if offer.partial)
    assert min(amount_kw, divisible_kw) - 1e-3 <= total_kw <= amount_kw + 1e-6
    if amount_kw >= sum(offer.power_kw for offer in listed) + 1e-3:
        assert total_kw == approx(sum(offer.power_kw for offer in listed))
