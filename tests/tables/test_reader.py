import csv
import io
from pathlib import Path
from unittest import mock

from hypothesis import given, settings
from hypothesis import strategies as st

from hurex import DataError
from hurex.tables import delimited
from hurex.tables.reader import read_tables
from hurex.tables.table import ReadOptions

OPTIONS = ReadOptions(frozenset({"tasktype", "outcome", "note"}))


def read(data, large=False):
    Path("t.csv").write_bytes(data)
    with mock.patch.object(delimited, "LARGE_FILE", 0 if large else 10**9):
        try:
            (table,) = read_tables(Path("t.csv"), OPTIONS)
        except DataError as error:
            return error.problems
    return list(table.records()), table.problems


@given(
    st.lists(
        st.lists(st.text("ab1é한 ,;|\t\"'\n", max_size=5), min_size=3, max_size=3), max_size=6
    ),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
)
def test_what_is_written_is_read(rows, delimiter, encoding, large):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter).writerows([["task_type", "outcome", "note"], *rows])
    records, _ = read(buffer.getvalue().encode(encoding), large)
    trimmed = [(number, [cell.strip() for cell in row]) for number, row in enumerate(rows, 2)]
    assert [(n, list(r.values())) for n, r in records] == [row for row in trimmed if any(row[1])]


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(["a", "b,c", ",", '"', "\n", "\r\n", "\r", " ", "x,y\n"]), max_size=12)
)
def test_both_parsers_agree_even_on_malformed_text(pieces):
    data = ("task_type,outcome\n" + "".join(pieces)).encode()
    assert read(data, large=True) == read(data)


@settings(max_examples=200)
@given(
    st.sampled_from([b"", b"PK\x03\x04", b"PAR1", b"\xff\xfe", b'{"', b"a,b\n"]),
    st.binary(max_size=40),
)
def test_any_bytes_give_a_table_or_a_placed_problem(start, rest):
    result = read(start + rest)
    assert isinstance(result, tuple) or [problem.file for problem in result] == ["t.csv"]
