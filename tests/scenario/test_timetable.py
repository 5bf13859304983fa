import pytest
from hypothesis import given
from hypothesis import strategies as st

from sectrust_node.common.errors import InputError
from sectrust_node.scenario.schema import parse_scenario
from sectrust_node.scenario.timetable import Spell, format_events, parse_events, spells

EVENTS = st.lists(st.tuples(st.integers(0, 12), st.sampled_from(["join", "leave", "crash"])))


def test_a_crash_and_a_return_make_two_spells():
    assert spells(parse_events("40:join, 25:crash"), 60) == [
        Spell(0, 25, "crash"),
        Spell(40, 60, "finish"),
    ]


@given(EVENTS)
def test_a_container_is_present_in_the_rounds_that_its_scenario_says(events):
    scenario = parse_scenario(
        {
            "groups": [{"name": "rest", "size": 2}, {"name": "g", "size": 1}],
            "events": [{"round": r, "group": "g", "action": action} for r, action in events],
        },
        "test",
    )
    timetable = spells(parse_events(format_events(events)), 10)
    present = scenario.starts_present(scenario.groups[1])
    for round in range(10):
        for event in scenario.events_at(round):
            present = event.action == "join"
        assert present == any(spell.start <= round < spell.end for spell in timetable)
    assert all(spell.end <= 10 for spell in timetable)


@pytest.mark.parametrize(
    "text", ["5", "5:jump", "-1:join", "join:5", "9" * 5000 + ":join"], ids=len
)
def test_a_bad_event_is_refused(text):
    with pytest.raises(InputError, match="ROUND:join"):
        parse_events(text)
