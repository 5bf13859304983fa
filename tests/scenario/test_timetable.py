import pytest
from hypothesis import given
from hypothesis import strategies as st

from sectrust_node.common.errors import InputError
from sectrust_node.scenario.timetable import Spell, format_events, parse_events

EVENTS = st.lists(st.tuples(st.integers(0, 12), st.sampled_from(["join", "leave", "crash"])))


def test_a_crash_and_a_return_make_two_spells():
    spells = parse_events("40:join, 25:crash", "g").spells("g", 60)
    assert spells == [Spell(0, 25, "crash"), Spell(40, 60, "finish")]


@given(EVENTS)
def test_spells_and_changes_both_follow_the_latest_event(events):
    timetable = parse_events(format_events(events), "g")
    spells = timetable.spells("g", 10)
    expected = not events or min(events, key=lambda event: event[0])[1] != "join"
    present = timetable.starts_present("g")
    for round in range(10):
        for action in (action for due, action in events if due == round):
            expected = action == "join"
        for _, action in timetable.changes_at(round):
            assert present != (present := action == "join")
        assert present == expected == any(spell.start <= round < spell.end for spell in spells)
    assert all(spell.end <= 10 for spell in spells)


@pytest.mark.parametrize(
    "text", ["5", "5:jump", "-1:join", "join:5", "9" * 5000 + ":join"], ids=len
)
def test_a_bad_event_is_refused(text):
    with pytest.raises(InputError, match="ROUND:join"):
        parse_events(text, "g")
