"""Reports in few bytes. The vectors cover each way in which one is refused."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sectrust_node import Identity, MessageError, Opinion, Report
from sectrust_node.trust.values import MAX_AGE_S, MAX_COUNT
from sectrust_node.wire.compact_reports import Wish, encode_compact
from sectrust_node.wire.report_messages import AskReplyFields
from sectrust_node.wire.reports import encode_report

IDS = [Identity(bytes([number]) * 32).id for number in range(128)]
FULL = Report("bob", dict.fromkeys(IDS, Opinion(0.75, 0.5, 9, 100.0)))
ROOM = 98_304

units = st.floats(0, 1)
opinions = st.builds(Opinion, units, units, st.integers(1, MAX_COUNT), st.floats(0, MAX_AGE_S))
subjects = st.sampled_from(IDS[:4]) | st.text(min_size=1, max_size=30) | st.just("a" * 25 + "b")
tables = st.dictionaries(subjects, opinions, max_size=8)


def answer(wish, report):
    said = wish.fields()
    return encode_compact(report, None, said["want"], said["room"], said["salt"], said["have"])


def fetch(report, held=None):
    wish = Wish(128, ROOM, held=held)
    return wish.read("bob", answer(wish, report)).opinions


@given(tables)
def test_an_opinion_arrives_within_the_stated_rounding(said):
    heard = fetch(Report("bob", said))
    assert list(heard) == list(said)
    for subject, opinion in said.items():
        assert heard[subject][:2] == pytest.approx(opinion[:2], abs=1 / 119_999)
        assert heard[subject].count == opinion.count
        assert 1 + heard[subject].age == pytest.approx(1 + opinion.age, rel=0.0004)


@given(kept=tables, before=tables, after=tables, trust=units)
def test_what_the_asker_holds_never_changes_what_it_hears(kept, before, after, trust):
    held = fetch(Report("bob", kept | before))
    aged = {name: x._replace(direct_trust=trust, age=x.age / 2) for name, x in kept.items()}
    report = Report("bob", aged | after)
    assert fetch(report, held) == fetch(report)


def test_an_opinion_takes_25_bytes_and_an_unchanged_one_5():
    first, again = Wish(128, ROOM), Wish(128, ROOM, held=fetch(FULL))
    empty = len(answer(first, Report("bob", {})))
    assert (len(answer(first, FULL)) - empty) // 128 == 25
    assert (len(answer(again, FULL)) - empty) // 128 == 5
    assert len(again.fields()["have"]) == 4 * 128


def test_only_the_changed_opinion_is_sent_again():
    wish = Wish(
        128, ROOM, held=fetch(Report("bob", {"same": Opinion(1, 1, 1), "new": Opinion(1, 1, 1)}))
    )
    data = answer(wish, Report("bob", {"same": Opinion(1, 0.5, 1, 60), "new": Opinion(1, 1, 2)}))
    assert (b"same" in data, b"new" in data) == (False, True)


@given(want=st.integers(1, 200), room=st.integers(1024, 9000), length=st.integers(1, 500))
def test_an_answer_keeps_to_the_wish_and_leads_with_the_first_opinions(want, room, length):
    names = [f"{number}{'x' * length}" for number in range(150)]
    wish = Wish(want, room)
    report = Report("bob", dict.fromkeys(names, Opinion(1, 1, 1)), dict.fromkeys(names[:9], 0.5))
    heard = list(wish.read("bob", data := answer(wish, report)).opinions)
    assert len(data) <= room
    assert len(heard) <= want
    assert heard == names[: len(heard)]


@pytest.mark.parametrize(("want", "room"), [(127, ROOM), (128, 3000)])
def test_an_answer_beyond_the_wish_is_refused(want, room):
    with pytest.raises(MessageError) as caught:
        Wish(want, room).read("bob", answer(Wish(128, ROOM), FULL))
    assert caught.value.reason == "too-large"


def test_an_answer_in_the_first_format_is_cut_to_size_and_is_of_the_default_context():
    reply = AskReplyFields(opinions=encode_report(FULL))
    report = Wish(10, ROOM, "storage").read_reply("bob", reply)
    assert (list(report.opinions), report.context) == (IDS[:10], None)
    with pytest.raises(MessageError, match="more than 3000 bytes"):
        Wish(128, 3000).read_reply("bob", reply)
