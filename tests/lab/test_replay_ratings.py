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
        CLEAN.replace(",", "::"),
        CLEAN.replace(",1700", "\t1700").replace(",", " "),
        CLEAN.replace("1700086400", "1700086400000"),
        f"```csv\n{CLEAN}```\n",
        '# the "best of 2023\n' + CLEAN.replace(",", " ") + '# and the "worst\n',
        "# from buyer to seller\n" + CLEAN.replace(",", " "),
        "Rating data from Epinions\n" + CLEAN.replace(",", " "),
        "Exported,2024-01-31\nrater,target,rating,time\n,,-,(s)\n" + CLEAN + "Total,,-0.5,\n",
        "|from|to|score|time|\n|--|--|--|--|\n|zoë|bob|1.5|1700000000|\n|bob|cy|-2|1700086400|",
        "0,1,2,3\n" + CLEAN,
        "zoë,bob,1.5,20231114221320\nbob,cy,-2,20231115221320\n",
        "zoë,bob,1.5,45244.925925926\nbob,cy,-2,45245.925925926\n",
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
        ("a,b,n/a\nb,c,1\nc,a,1\n", "line 1: the rating 'n/a' is not a number"),
        ("7,8,\n1,2,1\n3,4,1\n", "line 1: the rating is missing"),
        ('from,to,score,text\na,b,1,"so\nb,c,1,so"\n', "line 2: .* quotation mark"),
        ('{"from": "a", "to": "b", "score": 1}\n{"from": ', "line 2: not valid JSON"),
        ('[{"from": "a", "to": "b", "score": 1},\n', "never closed"),
        ('{"from": {"0": "a"}, "to": {"0": "b"}}', "orient='records'"),
        ("[" * 100_000, "nested too deeply"),
        ("%%MatrixMarket matrix array real general\n1 2\n1\n2\n", "line 1: .* coordinates"),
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


def test_a_numbered_user_is_the_same_as_a_float(read):
    assert read("7.0,8.000e+00,1,5\n1e5,007,1,6") == [("7", "8", 1, 5), ("1e5", "007", 1, 6)]


@pytest.mark.parametrize("name", ["{7f3a}", "[::1]:80", "[2001:db8::1]", "fe80::1::2::3", "BZh9"])
def test_a_name_may_look_like_another_format(read, name):
    assert read(f"{name},b,1,5\n") == [(name, "b", 1, 5)]


@pytest.mark.parametrize(
    ("heading", "dates", "time_s", "is_doubted"),
    [
        ("date", None, 1706745600, False),
        ("time", None, 1706745600, True),
        ("time", "days", 1706745600, False),
        ("time", "seconds", 45323, False),
        ("time (s)", None, 45323, False),
    ],
)
def test_day_numbers_are_not_taken_for_seconds(read, heading, dates, time_s, is_doubted):
    warnings = []
    content = f"from,to,score,{heading}\na,b,1,45323\n"
    assert read(content, dates=dates, warn=warnings.append) == [("a", "b", 1, time_s)]
    assert ["--dates seconds" in warning for warning in warnings] == [True] * is_doubted


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("a,bob,1\nc,Bob,1\n", "'bob' and 'Bob' are read as two names"),
        ("1001;7;1\n8;1.001;1\n", "'1001' and '1.001' are read as two names"),
        ("a,b,1\n#N/A,b,1\n", "'#N/A' is read as a name"),
        ("% sym signed\n7 8 1\n", "undirected"),
        ("% bip weighted\n7 8 1\n", "numbered apart"),
        ("%%MatrixMarket matrix coordinate real general\n9 9 2\n7 8 1\n", "announces 2 ratings"),
        ("7 8\n8 9\n", "each row is read as a rating of 1"),
    ],
)
def test_a_likely_slip_gets_a_warning(read, content, warning):
    warnings = []
    read(content, warn=warnings.append)
    assert len(warnings) == 1
    assert warning in warnings[0]


def test_a_row_of_totals_is_told_from_a_peer_of_that_name(read):
    assert len(read("a,b,1\nb,c,2\nTotal,all,3\n")) == 2
    assert len(read("a,b,1\nb,c,2\nTotal,all,1\n")) == 3


def test_a_stray_zero_byte_does_not_make_a_file_utf_16(read):
    assert read(CLEAN.replace("zoë", "zoë\0")) == EXPECTED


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


PIECES = [
    *',;"\n\t #%.-/:\0a019[]{}',
    "rater,target,rating",
    "a,b,1,",
    "May",
    '{"to":1}',
    "1 2 3\n",
]


@given(st.lists(st.sampled_from(PIECES)))
def test_any_text_gives_ratings_or_a_message(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("".join(pieces))
    try:
        assert all(rating.rater and rating.target for rating in read_ratings(path))
    except InputError as error:
        assert str(error).startswith(str(path))
