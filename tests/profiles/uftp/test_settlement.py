from decimal import Decimal

import pytest

from flexadr.core.errors import InputError
from flexadr.profiles.uftp.orders import Purchase
from flexadr.profiles.uftp.settlement import Terms, judge_item, settle_order
from tests.support.uftp_samples import Samples, changed

MW = 1_000_000
ORDER = Samples().order


def settle(actual_mw, sign=1, ordered_mw=-2, **terms):
    bought = Purchase({69: sign * ordered_mw * MW}, Decimal(14))
    baseline, actual = {69: sign * 10 * MW}, {69: sign * actual_mw * MW}
    return settle_order(ORDER, bought, baseline, actual, Terms(Decimal(11), **terms))


@pytest.mark.parametrize("sign", [1, -1], ids=["less load", "less feed-in"])
@pytest.mark.parametrize(
    ("actual", "delivered", "paid", "deficiency", "penalty", "net"),
    [
        (7, 2, 14, 0, 0, 14),
        (8, 2, 14, 0, 0, 14),
        (9, 1, 7, 1, 11, -4),
        (10, 0, 0, 2, 22, -22),
        (11, 0, 0, 3, 33, -33),
    ],
)
def test_the_specifications_example(sign, actual, delivered, paid, deficiency, penalty, net):
    item = settle(actual, sign)
    assert item.isps[0].delivered_flex_power == -sign * delivered * MW
    assert item.isps[0].power_deficiency == deficiency * MW
    assert (item.price, item.penalty, item.net_settlement) == (paid, penalty, net)


def test_a_contract_may_pay_for_what_was_ordered():
    assert settle(9, pay_for="ordered").net_settlement == 3


def test_a_cap_is_settled_as_the_change_that_it_needs():
    assert settle(9, ordered_mw=8, power_is_cap=True).net_settlement == -4
    assert settle(11, ordered_mw=12, power_is_cap=True).net_settlement == 14
    assert settle(13, ordered_mw=12, power_is_cap=True).net_settlement == 3


def test_a_missing_reading_is_not_zero():
    with pytest.raises(InputError, match="no reading for ISP 69"):
        settle_order(ORDER, Purchase({69: -5}, Decimal(1)), {69: 10}, {}, Terms())


def test_a_bill_is_accepted_whatever_its_signs_and_disputed_with_the_figures():
    own = settle(9)
    flipped = changed(own.isps[0], delivered_flex_power=MW, power_deficiency=-MW)
    billed = changed(own, isps=[flipped], price=14, penalty=18)
    assert judge_item(billed, own).disposition == "Accepted"
    status = judge_item(settle(10), own)
    assert (status.disposition, status.order_reference) == ("Disputed", "o-1")
    assert "NetSettlement is -22.00, we make it -4.00" in status.dispute_reason
    assert "ISP 69: ActualPower is 10000000 W, we make it 9000000 W" in status.dispute_reason
    assert "not Price less Penalty" in judge_item(changed(own, price=9), own).dispute_reason
