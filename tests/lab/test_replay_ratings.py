import pytest
from hypothesis import given
from hypothesis import strategies as st

from sectrust_node.common.errors import InputError
from sectrust_node.lab.replay import ratings
from sectrust_node.lab.replay.cells import Dates, Numbers
from sectrust_node.lab.replay.ratings import read_ratings

CLEAN = "zoë,bob,1.5,1700000000\nbob,cy,-2,1700086400\n"
EXPECTED = [("zoë", "bob", 1.5, 1700000000.0), ("bob", "cy", -2.0, 1700086400.0)]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "ratings.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return [rating[:4] for rating in read_ratings(path, **options)]

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        "rater,target,rating,time\n" + CLEAN,
        "who,whom,mark,moment\n" + CLEAN,
        "Ratings of 2023\n\nSOURCE,TARGET,RATING,TIME\n" + CLEAN + ",,,\n\n",
        "% konect\n% 2 3 3\n" + CLEAN.replace(",", " "),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace("\n", ",,\r\n"),
        CLEAN.replace("1.5", '"1,5"').replace("-", "−"),
        CLEAN.replace("00\n", "00000\n"),
        CLEAN.replace("ë", "e\u0308"),
        CLEAN.replace("1.5", "１．５"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        ",zoë,bob,1.5,1700000000\n,bob,cy,-2,1700086400\n",
        "Time,note,Rating,Rater ID,Target ID\n1700000000,,1.5,zoë,bob\n1700086400,x,-2,bob,cy\n",
        "zoë,bob,1.5,2023-11-14T22:13:20Z\nbob,cy,-2,2023-11-15 23:13:20+01:00\n",
        "zoë,bob,1.5,11/14/2023 10:13:20 PM\nbob,cy,-2,11/15/23 10:13:20 PM\n",
        "zoë;bob;1,5;14.11.2023 22:13:20\nbob;cy;-2;15 Nov 2023 22:13:20\n",
        "zoë;bob;1,5;1.700.000.000\nbob;cy;(2);1 700 086 400\n",
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no ratings"),
        ("rater,target,rating,time\n", "no ratings"),
        (CLEAN + "\na,b,good,5\n", "line 4: the rating 'good' is not a number"),
        ("a,b,good,5\n" + CLEAN, "line 1: the rating 'good' is not a number"),
        (CLEAN + "a,b,nan,5\n", "line 3: the rating 'nan' is not a number"),
        (CLEAN + "a,b,1e999,5\n", "line 3: the rating '1e999' is too large"),
        (CLEAN + "a,b,1,1e300\n", "line 3: the time '1e300' is too large"),
        (CLEAN + "a,,1,5\n", "line 3: the target is missing"),
        (CLEAN + "a,b,1\n", "line 3: the time is missing"),
        (CLEAN * 2 + "a,b,1,5,1700000000\n", "line 5: 5 columns, not 4"),
        ("a,b,1,5,1700000000\n", "line 1: 5 columns; add a header"),
        ("a;b;1,234;5\n", "line 1: .* decimal comma or a thousands separator"),
        ("a,b,1,01/02/2024\n", "line 1: .* --dates dmy or --dates mdy"),
        ("a,b,1,30/02/2024\n", "line 1: .* not a date that exists"),
        (CLEAN + '"a' + "x" * 200_000, "line 3: .* quotation mark"),
    ],
    ids=lambda value: value[:40],
)
def test_a_doubtful_file_is_refused_with_its_line_and_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_one_plain_date_settles_the_order_of_day_and_month():
    february_first = Dates([], "dmy").read("01/02/2024")
    assert february_first == 1706745600
    assert Dates(["01/02/2024", "13/02/2024"], None).read("01/02/2024") == february_first
    assert Dates(["02/13/2024"], None).read("02/01/2024") == february_first


def test_one_plain_number_settles_the_decimal_mark():
    assert Numbers(["0,5"]).read("1,234") == 1.234
    assert Numbers(["0.5"]).read("1,234") == 1234


def test_without_times_the_rows_give_the_order(read):
    assert read("a,b,1\nb,c,-1\n") == [("a", "b", 1, 0), ("b", "c", -1, 1)]


def test_a_numbered_user_is_the_same_with_a_decimal_point(read):
    assert read("7.0,8,1,5") == [("7", "8", 1, 5)]


def test_a_name_may_look_like_a_comment(read):
    assert read("#a,b,1,5\n# a remark\n%b,c,1,6\n") == [("#a", "b", 1, 5), ("%b", "c", 1, 6)]


def test_a_guessed_code_page_is_mentioned(read):
    warnings = []
    read(CLEAN.encode("cp1252"), warn=warnings.append)
    assert "cp1252" in warnings[0]
    assert read("я,b,1,5".encode("cp1251"), encoding="cp1251")[0][0] == "я"


@pytest.mark.parametrize(("bound", "value"), [("MAX_BYTES", 20), ("MAX_RATINGS", 1)])
def test_an_oversized_file_is_refused(read, monkeypatch, bound, value):
    monkeypatch.setattr(ratings, bound, value)
    with pytest.raises(InputError, match=f"limit of {value} "):
        read(CLEAN)


@given(st.lists(st.sampled_from([*',;"\n\t #.-/:\0a19', "rater,target,rating", "a,b,1,", "May"])))
def test_any_text_gives_ratings_or_a_message(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("".join(pieces))
    try:
        assert all(rating.rater and rating.target for rating in read_ratings(path))
    except InputError as error:
        assert str(error).startswith(str(path))
