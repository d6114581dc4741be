from flexadr.core.event import Opt
from flexadr.core.opt import OptSchedule, Window, is_opted_out
from tests.support.made_up_events import at


def away(start, end, **scope):
    return OptSchedule("s", Opt.OUT, (Window(at(start), end and at(end)),), **scope)


def hours_out(schedules, **asked):
    return [h for h in range(4) if is_opted_out(schedules, at(60 * h), at(60 * h + 60), **asked)]


def test_rule_203_a_later_schedule_replaces_an_earlier_for_its_resources_alone():
    available = OptSchedule("in", Opt.IN, (Window(at(0), None),))
    schedules = [away(0, 60), away(120, None, resource_ids=("pump",)), available]
    assert hours_out(schedules) == hours_out(schedules, resource_id="fan") == [0]
    assert hours_out(schedules, resource_id="pump") == [2, 3]


def test_rule_205_a_schedule_with_a_context_affects_only_that():
    schedules = [away(0, 60), away(60, 120, market_context="urn:a")]
    assert hours_out(schedules, market_context="urn:a") == [1]
    assert hours_out(schedules, market_context="urn:b") == [0]
