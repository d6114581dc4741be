from dataclasses import replace
from random import Random

from hypothesis import given
from hypothesis import strategies as st

from flexadr.core.event import Opt
from flexadr.core.signal import SignalKind
from flexadr.ven.entry_format import entry_from_json, entry_to_json
from flexadr.ven.timeline import Timeline
from tests.support.made_up_events import NOON, at, event, minutes, outline


def accept(timeline, *events, now=NOON):
    timeline.receive(events, now)
    for each in timeline.undecided():
        timeline.decide(each.id, Opt.IN, now)
    return timeline


def accepting(*events, seed=1):
    return accept(Timeline([], Random(seed)), *events)


def test_a_higher_priority_interrupts_and_the_lower_resumes():
    timeline = accepting(event("low", 0, step=None), event("high", 10, (3,), priority=1))
    expected = [("low", 1, 0, 10), ("high", 3, 10, 20), ("low", 1, 20, None)]
    assert outline(timeline.resolved()) == expected
    assert outline(timeline.spans(at(12), at(20))) == expected[1:2]


def test_signals_of_different_kinds_do_not_compete():
    timeline = accepting(event("a", priority=1), event("b", kind=SignalKind.PRICE))
    assert set(timeline.in_force(at(10))) == {"simple", "price"}
    assert timeline.in_force(at(20)) == {}


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 9), st.integers(0, 2)), max_size=6))
def test_at_each_minute_the_best_ranked_running_event_is_in_force(shapes):
    events = [event(str(n), s, (1, 2), step, priority=p) for n, (s, step, p) in enumerate(shapes)]
    timeline = accepting(*events)
    for minute in range(40):
        running = [each for each in events if each.start <= at(minute) < each.end]
        running.sort(key=lambda each: (-(each.priority or 9), each.start, each.id))
        found = timeline.spans(at(minute), at(minute + 1))
        assert [span.event_id for span in found] == [each.id for each in running[-1:]]


def test_the_random_delay_is_kept_across_edits_and_a_restart_until_its_window_changes():
    first = event(randomise_start=minutes(30))
    starts = {accepting(first, seed=seed).resolved()[0].start for seed in range(20)}
    assert len(starts) > 15
    assert all(at(10) <= start <= at(40) for start in starts)
    timeline = accepting(first)
    (span,) = timeline.resolved()
    assert span.end - span.start == minutes(10)
    stored = [entry_from_json(entry_to_json(entry)) for entry in timeline.entries.values()]
    assert stored == list(timeline.entries.values())
    timeline = accept(Timeline(stored, Random(2)), replace(first, version=1, comment="edited"))
    assert timeline.resolved() == [span]
    assert accept(timeline, event(version=2)).resolved()[0].start == at(10)


def test_the_accepted_version_stays_in_force_until_a_change_is_decided():
    timeline, changed = accepting(event()), event(values=(2,), version=1)
    timeline.receive([changed], at(12))
    assert outline(timeline.resolved()) == [("e", 1, 10, 20)]
    assert outline(timeline.spans(NOON, None, including=changed)) == [("e", 2, 10, 20)]
    timeline.decide("e", Opt.OUT, at(13))
    assert outline(timeline.resolved()) == [("e", 1, 10, 13)]


def test_a_lower_version_is_outdated_unless_the_vtn_starts_afresh():
    timeline = accepting(event(version=2))
    assert timeline.receive([event(version=1, cancelled=True)], NOON) == {"e"}
    assert (timeline.undecided(), len(timeline.resolved())) == ([], 1)
    assert timeline.receive([event(values=(3,))], NOON, afresh=True) == set()
    assert timeline.undecided() == [event(values=(3,))]


def test_a_cancelled_event_is_cut_if_running_and_gone_if_not():
    timeline = accepting(event("running", 0, step=None), event("pending", 30))
    timeline.receive([event("running", 0, step=None, version=1, cancelled=True)], at(5))
    assert outline(timeline.resolved()) == [("running", 1, 0, 5)]
    assert [each.cancelled for each in timeline.undecided()] == [True, True]


def test_a_randomised_event_stops_at_a_random_time_that_is_drawn_once():
    ends = set()
    for seed in range(10):
        timeline = accepting(event(step=None, randomise_start=minutes(5)), seed=seed)
        timeline.receive([], at(30))
        ends.add(end := timeline.resolved()[0].end)
        assert accept(timeline, now=at(31)).resolved()[0].end == end
    assert len(ends) > 5
    assert all(at(30) <= end <= at(35) for end in ends)


def test_a_delayed_event_that_the_vtn_drops_at_its_end_runs_on():
    timeline = accepting(event(randomise_start=minutes(5)))
    before = timeline.resolved()
    timeline.receive([], at(20))
    assert before[0].end > at(20)
    assert (timeline.resolved(), timeline.undecided()) == (before, [])


def test_only_an_implied_cancellation_is_undone_by_the_same_version():
    assert accept(accept(accepting(event())), event()).resolved()
    assert not accept(accept(accepting(event()), event(cancelled=True)), event()).resolved()


def test_a_test_event_is_accepted_and_not_acted_on():
    timeline = accepting(event(test=True))
    assert (timeline.entries["e"].opt, timeline.resolved()) == (Opt.IN, [])


def test_past_events_are_forgotten_after_a_day_or_when_there_are_many():
    timeline = accepting(*(event(str(n), n) for n in range(300)))
    assert len(accept(timeline, now=at(400)).entries) == 200
    assert accept(timeline, now=at(2000)).entries == {}
