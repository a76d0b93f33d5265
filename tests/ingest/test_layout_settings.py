"""A mapping's header, [drop] and from_name; and what the reader has learnt from logs."""

import gzip

import openpyxl
import pytest

from hurex import DataError
from hurex.ingest.mapping import parse_mapping
from hurex.tables import decompress
from tests.files import FAULTS
from tests.notices import notice

LOG = "crew,task_type,outcome\nA,Diagnosing,success\nB,Diagnosing,error\n"


def counts(store, by="crew"):
    table = store.hep("Diagnosing", "ANY", by=by).table
    return list(zip(table[by], table.errors, table.opportunities, strict=True))


BOTH = [("A", 0, 1), ("B", 1, 1)]


def test_a_file_with_no_header(store, write):
    mapping = """header = ["start", "end", "verb", "this", "that", "label"]
from_name = "{record}"
ignore = ["start", "end"]
[columns]
outcome = "label"
[constants]
task_type = "Diagnosing"
[codes.outcome]
correct = "success"
mistake = "error"
"""
    store.load(FAULTS / "logs/headerless", mapping=write(mapping, "m.toml"))
    assert counts(store, "record") == [("run1", 1, 2)]
    assert store.acts().table.row[0] == 2


def test_a_sheet_with_no_header(store, write):
    book = openpyxl.Workbook()
    for line in ["Title", *LOG.splitlines()[1:]]:
        book.active.append(line.split(","))
    book.save("a.xlsx")
    mapping = write('skip_rows = 1\nheader = ["crew", "task_type", "outcome"]', "m.toml")
    store.load("a.xlsx", mapping=mapping)
    assert counts(store) == BOTH


def test_a_header_of_the_wrong_length(store, write):
    mapping = write('header = ["task_type", "outcome"]', "m.toml")
    with pytest.raises(DataError, match="row 1.*3 cells and the header 2"):
        store.load(write(LOG.partition("\n")[2]), mapping=mapping)


def test_rows_are_dropped_and_counted(store, write):
    log = FAULTS / "logs/drop_rows/log.csv"
    with pytest.raises(DataError, match=r"list it under \[drop\]"):
        store.load(log, mapping=FAULTS / "logs/drop_rows/map.toml")
    with pytest.raises(DataError, match='names "outcom", which is not a column'):
        store.load(log, mapping=write('[drop]\noutcom = ["Crashed"]', "m.toml"))
    with pytest.raises(DataError, match="leaves out every row"):
        store.load(log, mapping=write('[drop]\ncrew = ["A", "B"]', "m.toml"))
    result = store.load(log, mapping=write('[drop]\noutcome = ["crashed"]', "m.toml"))
    dropped = notice(result, "rows_dropped_by_mapping").values
    assert (dropped["rows"], dropped["name"], dropped["first_row"]) == (1, "outcome", 3)
    assert dropped["texts"] == ['"Crashed"']
    assert counts(store) == BOTH[:1]


def test_dropping_by_an_ignored_column_a_blank_and_an_unpivoted_one(store, write):
    log = "task_type,valid,A,B,Trainer\nDiagnosing,1,success,error,error\n"
    log += "Diagnosing,,error,error,error"
    mapping = """ignore = ["valid"]
[unpivot]
columns = ["A", "B", "Trainer"]
names_to = "crew"
values_to = "outcome"
[drop]
valid = [""]
crew = ["Trainer"]
"""
    store.load(write(log), mapping=write(mapping, "m.toml"))
    assert counts(store) == BOTH


def test_a_misspelt_value_to_drop_is_named(store, write):
    mapping = write('[drop]\ncrew = ["Trainers"]', "m.toml")
    result = store.load(write(LOG + "Trainer,Diagnosing,error"), mapping=mapping)
    misspelt = notice(result, "drop_value_misspelt").values
    assert (misspelt["value"], misspelt["similar"]) == ("Trainers", "Trainer")


def test_dropping_a_crew_from_the_templates(store, write):
    write("record,crew\n1,A\n2,B\n3,T", "study/overview.csv")
    rows = "1,a,Diagnosing,success\n2,a,Diagnosing,error\n3,a,Diagnosing,error"
    write(f"record,task_id,task_type,outcome\n{rows}", "study/response.csv")
    write("record,task_id\n2,a\n3,a", "study/ua.csv")
    store.load("study", mapping=write('[drop]\ncrew = ["T"]', "m.toml"))
    assert counts(store) == BOTH


def test_files_with_the_same_bytes_are_told_apart_by_their_names(store, write):
    for name in ("x_1", "y_2"):
        write("task_type,outcome\nDiagnosing,success", f"runs/{name}.csv")
    mapping = write('from_name = "{crew}_{record}.csv"\n[codes.crew]\nx = "A"\ny = "B"', "m.toml")
    store.load("runs", mapping=mapping)
    assert set(store.load("runs", mapping=mapping).table.status) == {"already loaded"}
    assert counts(store) == [("A", 0, 1), ("B", 0, 1)]
    with pytest.raises(DataError, match="does not fit from_name"):
        store.load(write(LOG), mapping=mapping)


@pytest.mark.parametrize(
    "text",
    [
        *('header = ["a", "A"]', 'header = ["a", ""]', 'from_name = "a.csv"', 'time_unit = "y"'),
        *('from_name = "{a}{b}"', 'from_name = "{a}_{a}"', 'from_name = "{a"', "[drop.a]\nb = 1"),
    ],
)
def test_faulty_settings(text):
    with pytest.raises(DataError, match="m.toml"):
        parse_mapping(text, "m.toml")


def test_joined_exports(store, write):
    first, second = LOG.splitlines()[1:]
    header = LOG.partition("\n")[0]
    result = store.load(write(f"{header}\n{first}\n\ufeff{header}\n{second}"))
    assert counts(store) == BOTH
    assert notice(result, "header_repeated").values["rows"] == ["3"]


def test_aligned_text(store, write):
    store.load(write(LOG.replace(",", "   "), "log.txt"))
    assert counts(store) == BOTH


def test_a_date_with_another_word_for_pm(store, write):
    store.load(write("task_type,outcome,date\nDiagnosing,error,2025. 3. 24. 오후 9:00:00"))
    assert counts(store, "year") == [("2025", 1, 1)]


def test_gzip(store, tmp_path, monkeypatch):
    packed, path = gzip.compress(LOG.encode()), tmp_path / "log.csv.gz"
    for content, message in ((packed[:-9], "damaged gzip"), (gzip.compress(packed), "twice")):
        path.write_bytes(content)
        with pytest.raises(DataError, match=message):
            store.load(path)
    path.write_bytes(packed)
    assert list(store.load(path).table.source) == ["log.csv.gz"] and counts(store) == BOTH
    monkeypatch.setattr(decompress, "MAX_INFLATED", len(LOG) - 1)
    with pytest.raises(DataError, match="past the limit"):
        store.load(path)
