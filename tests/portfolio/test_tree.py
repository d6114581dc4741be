import pytest
from pytest import approx

from flexadr.core.errors import InputError
from flexadr.portfolio.tree import Level, Node, Tree
from tests.support.made_up_fleet import fleet_of, site


def test_baselines_and_flexibility_add_up_within_the_limits():
    tree = Tree(
        [
            Node("all", Level.PORTFOLIO),
            Node("point", Level.CONGESTION_POINT, "all"),
            Node("feeder", Level.FEEDER, "point", import_limit_kw=45),
            Node("a", Level.CONNECTION, "feeder"),
            Node("b", Level.CONNECTION, "feeder"),
            Node("c", Level.CONNECTION, "point", export_limit_kw=0),
            Node("mute", Level.CONNECTION, "point"),
        ]
    )
    fleet = fleet_of(a=site([8, 6, 4, 2]), b=site(1), c=site(5, baseline_kw=3))
    top = tree.totals(fleet)["all"]
    assert (top.baseline_kw[0], top.unknown[0]) == (43, 1)
    assert top.increase_kw[0] == approx([10, 10, 10, 8])
    assert top.decrease_kw[0] == approx([12, 10, 8, 6])


@pytest.mark.parametrize(
    ("nodes", "words"),
    [
        ([Node("a", Level.FEEDER), Node("a", Level.FEEDER)], "two nodes"),
        ([Node("a", Level.FEEDER, "b")], "add that node"),
        ([Node("a", Level.FEEDER, "b"), Node("b", Level.FEEDER, "a")], "loop"),
        ([Node("a", Level.PORTFOLIO, "b"), Node("b", Level.FEEDER)], "cannot hang"),
        ([Node("a", Level.FEEDER, None, float("nan"))], "not a number"),
    ],
)
def test_a_wrong_tree_is_refused(nodes, words):
    with pytest.raises(InputError, match=words):
        Tree(nodes)
