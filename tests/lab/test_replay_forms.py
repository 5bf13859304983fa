"""Ratings as they are published: archives, workbooks, JSON and other people's columns."""

import bz2
import gzip
import io
import json
import lzma
import re
import tarfile
import tracemalloc
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import openpyxl
import pytest

from sectrust_node.cli import main
from sectrust_node.common.errors import InputError
from sectrust_node.lab.replay import ratings, tables
from sectrust_node.lab.replay.ratings import read_ratings

SAMPLES = Path(__file__).parent / "ratings"
ROWS = [(11, 21, 4, 1700000300), (12, 21, -3, 1700000100), (11, 22, 2, 1700000200)]
TIMED = [(str(a), str(b), v, t) for a, b, v, t in ROWS]
UNTIMED = [(a, b, v, n) for n, (a, b, v, _) in enumerate(TIMED)]


def text(header, row):
    """The rows through a template, with n as a row's index and x as a small unsorted number."""
    lines = [
        row.format(a=a, b=b, v=v, t=t, n=n, m=n + 1, x=x)
        for n, ((a, b, v, t), x) in enumerate(zip(ROWS, (70, 20, 90), strict=True))
    ]
    return "\n".join([header, *lines, ""]).encode()


CSV = text("", "{a},{b},{v},{t}")
RECORDS = [{"time": t, "to": b, "tags": [1], "from": {"id": a}, "stars": v} for a, b, v, t in ROWS]


def zipped(files, method=zipfile.ZIP_DEFLATED):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(files):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return data.getvalue()


def workbook(**sheets):
    book, data = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def edited(book, old, new):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    assert old in parts[sheet]
    return zipped({**parts, sheet: parts[sheet].replace(old, new, 1)})


BOOK = workbook(data=ROWS)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "download").write_bytes(content)
        return [rating[:4] for rating in read_ratings(tmp_path / "download", **options)]

    return read


@pytest.mark.parametrize("twin", sorted(SAMPLES.glob("*.clean.csv")), ids=lambda path: path.name)
def test_a_sample_gives_the_predictions_of_its_clean_twin(twin, tmp_path):
    (sample,) = set(SAMPLES.glob(twin.name.replace("clean.csv", "*"))) - {twin}
    options = ["--shuffle"] * (sample.stem == "sorted-by-sign")
    for file, out in ((sample, "a"), (twin, "b")):
        assert main(["replay", str(file), "--predictions", str(tmp_path / out), *options]) == 0
    assert (tmp_path / "a").read_text() == (tmp_path / "b").read_text()


WITH_TIMES = {
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "gzip of UTF-16": gzip.compress(CSV.decode().encode("utf-16")),
    "KONECT": bz2.compress(
        tarred(
            {
                "net/README.net": b"1 2 3\n",
                "net/meta.net": b"name: net\n",
                "net/ent.net.name": b"ann\nbob\n",
                "net/out.net": text("% asym signed\n% 3 22 22", "{a} {b} {v}\t{t}"),
            }
        )
    ),
    "Network Repository": zipped({"readme.html": "<html>", "net.edges": CSV}),
    "a Mac's zip": zipped({"d/": "", "d/a.txt": CSV, "__MACOSX/d/._a.txt": "x", ".DS_Store": "x"}),
    "MovieLens 100K": zipped({"ml/u.data": text("", "{a}\t{b}\t{v}\t{t}"), "ml/u1.base": "1 2 3"}),
    "MovieLens 1M": zipped({"ratings.dat": text("", "{a}::{b}::{v}::{t}"), "users.dat": "1::2::3"}),
    "nested": gzip.compress(tarred({"a.csv.gz": gzip.compress(CSV)})),
    "JSON list": json.dumps(RECORDS, indent=2).encode(),
    "JSON object": json.dumps({"users": [{"id": 1}], "reviews": RECORDS}).encode(),
    "JSON rows": json.dumps(ROWS).encode(),
    "Amazon": text(
        "",
        '{{"overall": {v}.0, "vote": "9", "reviewTime": "01 2, 2023", "reviewerID": "{a}", '
        '"asin": "{b}", "unixReviewTime": {t}}}',
    ),
    "workbook with notes and dates": workbook(
        notes=[["Source", "our shop"], ["Year", 2023]],
        data=[[], [None, "buyer", "seller", "stars", "date"]]
        + [
            [None, *row[:3], datetime.fromtimestamp(row[3], UTC).replace(tzinfo=None)]
            for row in ROWS
        ],
    ),
    "workbook that understates its size": edited(
        BOOK, b"<sheetViews>", b'<dimension ref="A1:B1"/><sheetViews>'
    ),
    "workbook in a zip": zipped({"README": "", "a.xlsx": BOOK}),
    "index without a header": text("", "{n},{a},{b},{v},{t}"),
    "pandas without names": text(",0,1,2,3", "{n},{a},{b},{v},{t}"),
    "amount and time": text("source,target,rating,amount,seen", "{a},{b},{v},{x},{t}"),
    "value and rating": text("from,to,value,rating,ts", "{a},{b},{x},{v},{t}"),
    "target first": text("to_user,from_user,rating_date,user_rating", "{b},{a},{t},{v}"),
    "a user who is rated": text("user,reviewer,score,time", "{b},{a},{v},{t}"),
    "commented header": text("# time source target sign", "{t} {a} {b} {v}"),
    "unknown header and remarks": text("i,j,v,w,remark", "{a},{b},{v},{t},ok"),
}
WITHOUT_TIMES = {
    "SNAP": gzip.compress(
        text(
            "# Directed graph, signed\n# Nodes: 4 Edges: 3\n# FromNodeId\tToNodeId\tSign",
            "{a}\t{b}\t{v}",
        )
    ),
    "Matrix Market": text("%MatrixMarket matrix coordinate real general\n22 22 3", "{a} {b} {v}"),
    "two sizes": text("22 3", "{a} {b} {v}"),
    "amount": text("i,j,v,amount", "{a},{b},{v},{x}"),
    "amount like a time": text("from,to,rating,amount_sat", "{a},{b},{v},{t}"),
    "id": text("id,from,to,rating", "{x},{a},{b},{v}"),
    "shuffled pandas index": text(",i,j,v", "{x},{a},{b},{v}"),
    "pandas index twice": text(",Unnamed: 0,i,j,v", "{n},{x},{a},{b},{v}"),
    "R": text('"from","to","sign"', '"{m}",{a},{b},{v}'),
}


@pytest.mark.parametrize("form", [*WITH_TIMES, *WITHOUT_TIMES])
def test_a_published_form_reads_rightly_and_without_a_warning(read, form):
    content = WITH_TIMES.get(form) or WITHOUT_TIMES[form]
    assert read(content, warn=pytest.fail) == (TIMED if form in WITH_TIMES else UNTIMED)


def test_a_size_line_without_a_banner_is_no_rating(read):
    edges = b"1 2 1\n2 3 -1\n3 1 1\n"
    assert read(b"3 3 3\n" + edges) == read(edges)
    assert len(read(b"1 3 3\n" + edges)) == 4


@pytest.mark.parametrize(
    ("content", "cause", "columns", "expected"),
    [
        (text("", "{n},{a},{b},{v}"), "only number the rows.* --columns 2,3,4", "2,3,4", UNTIMED),
        (text("", "{a},{b},{t},{v}"), "holds times.* --columns 1,2,4,3", "1,2,4,3", TIMED),
        (text("", "{t},{a},{b},{v}"), "holds times.* --columns 2,3,4,1", "2,3,4,1", TIMED),
        (text("", "{v},{b},{a}"), "more like ratings.* --columns 3,2,1", "3,2,1", UNTIMED),
        (text("", "{a},{b},{v},{x},{t}"), "5 columns.* --columns", "1,2,3,5", TIMED),
        (text("p,q,r,s,u", "{x},{a},{b},{v},{t}"), "known as the rater", "q,r,S,u", TIMED),
        (text("from,to,amount,mark", "{a},{b},{x},{v}"), "'amount' or 'mark'", "1,2,mark", UNTIMED),
        (text("from,to,sign,p,q", "{a},{b},{v},{t},{t}"), "'p' or 'q'", "1,2,3,q", TIMED),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubtful_columns_are_refused_until_they_are_named(read, content, cause, columns, expected):
    with pytest.raises(InputError, match=cause):
        read(content)
    assert read(content, columns=columns.split(","), warn=pytest.fail) == expected


@pytest.mark.parametrize(
    ("header", "times", "advice"),
    [
        ("from,to,rating,response_time", [0, 1, 2], "give --columns 1,2,3,4"),
        ("", [70, 20, 90], "--columns 1,2,3 leaves it out"),
    ],
)
def test_a_fourth_column_that_may_be_the_time_gets_a_warning(read, header, times, advice):
    warnings = []
    assert [row[3] for row in read(text(header, "{a},{b},{v},{x}"), warn=warnings.append)] == times
    assert advice in warnings[0]


@pytest.mark.parametrize(
    ("header", "row", "advice"),
    [
        ("from,to,value,sign", "{a},{b},{x},{v}", "for 'sign', give --columns 1,2,4"),
        ("from,to,sign,year,seen", "{a},{b},{v},2023,{t}", "for 'seen', give --columns 1,2,3,5"),
    ],
)
def test_a_rival_column_gets_a_warning(read, header, row, advice):
    warnings = []
    read(text(header, row), warn=warnings.append)
    assert advice in warnings[0]


def test_named_columns_allow_longer_rows_with_a_warning(read):
    warnings = []
    assert len(read(CSV + b"1,2,3,4,5", columns=["1", "2", "3"], warn=warnings.append)) == 4
    assert warnings == ["some rows have 5 columns, not 4; they are counted from the left"]


def test_the_third_of_three_columns_may_be_the_time(read):
    assert read(text("", "{a} {b} {t}")) == [(a, b, 1, t) for a, b, _, t in TIMED]


def test_ratings_may_be_true_or_false(read):
    content = b'{"from": "a", "to": "b", "outcome": true}{"from": "b", "to": "a", "outcome": false}'
    assert read(content) == [("a", "b", 1, 0), ("b", "a", 0, 1)]


@pytest.mark.parametrize(
    "content",
    [zipped({"d/old": "1,2,3", "d/new": CSV}), workbook(old=[[1, 2, 3]], new=ROWS)],
    ids=["zip", "workbook"],
)
def test_of_two_tables_the_user_chooses(read, content):
    with pytest.raises(InputError, match=r"old', '.*new'; name one with --table"):
        read(content)
    assert read(content, table="new") == TIMED


def test_the_command_says_how_it_read_the_file(tmp_path, capsys):
    file = tmp_path / "a.zip"
    file.write_bytes(zipped({"a.csv": WITHOUT_TIMES["amount"], "b.txt": ""}))
    assert main(["replay", str(file), "--json"]) == 0
    assert capsys.readouterr().err == (
        f"sectrust: read {file} as: 'a.csv' in a zip archive (not 'b.txt'); text with commas; "
        "rater = 'i', target = 'j', rating = 'v', 'amount' unused; "
        "no times, so the rows' order is the time\n"
    )


UNREADABLE = {
    "the gzip data is damaged or cut short": gzip.compress(CSV)[:-12],
    "the bzip2 data is damaged or cut short": bz2.compress(CSV)[:-12],
    "the xz data is damaged or cut short": lzma.compress(CSV)[:-20],
    "the zip data is damaged or cut short": zipped({"a": CSV})[:-30],
    "the tar data is damaged or cut short": tarred({"a": CSV})[:530],
    "the workbook is damaged": edited(BOOK, b"</sheetData>", b""),
    "damaged (EntitiesForbidden": edited(BOOK, b"<work", b'<!DOCTYPE a [<!ENTITY b "c">]><work'),
    "no ratings in this zip archive, which holds 'README'": zipped({"README": "1 2 3"}),
    "not packed with Deflate": zipped({"a": CSV}, zipfile.ZIP_BZIP2),
    "limit of 4 times": gzip.compress(gzip.compress(WITH_TIMES["nested"])),
    "a web page": b"\n<!DOCTYPE html><title>404</title>",
    "'a.xls' is an .xls workbook": zipped({"a.xls": b"\xd0\xcf\x11\xe0\xa1\xb1"}),
    "row 2: the rating 'x' is not a number": workbook(data=[[1, 2, 3], [1, 2, "x"], [2, 1, 3]]),
}


@pytest.mark.parametrize("cause", UNREADABLE)
def test_an_unreadable_file_is_refused_with_its_cause(read, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(UNREADABLE[cause])


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lambda data: lzma.compress(data, preset=0),
        lambda data: zipped({"a": data}),
        lambda data: gzip.compress(tarred({"a": data})),
        lambda data: zipped({"a.gz": gzip.compress(data)}),
        lambda data: edited(BOOK, b"<sheetData>", b"<sheetData>" + data),
    ],
    ids=["gzip", "bzip2", "xz", "zip", "tar", "nested", "workbook"],
)
def test_unpacking_stops_at_the_size_limit(read, monkeypatch, pack):
    size = 3_000_000
    content = pack(b" " * size)
    monkeypatch.setattr(ratings, "MAX_BYTES", 50_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 50,000 bytes once unpacked"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < size / 2
    finally:
        tracemalloc.stop()


def test_the_parts_of_a_workbook_share_the_size_limit(read, monkeypatch):
    with zipfile.ZipFile(io.BytesIO(BOOK)) as archive:
        largest = max(part.file_size for part in archive.infolist())
    monkeypatch.setattr(ratings, "MAX_BYTES", largest + 1)
    with pytest.raises(InputError, match="once unpacked"):
        read(BOOK)


def test_the_gaps_in_a_sheet_count_as_cells(read, monkeypatch):
    monkeypatch.setattr(tables, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="limit of 1,000 cells"):
        read(edited(BOOK, b'<row r="3"', b'<row r="999999999999"'))
