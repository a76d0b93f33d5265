"""What a cell shows is what its author meant, in xlsx, xls and ods alike."""

from pathlib import Path

import openpyxl
import pytest
import xlsxwriter

from hurex import DataError
from hurex.hfe import analyse
from hurex.tables.workbook import HIDDEN, ods
from hurex.tables.workbook.marks import adds_text, formatted
from tests.files import FILES
from tests.ingest.helpers import counts, refused
from tests.notices import codes, notice
from tests.tables.books import Cell, Sheet, write_book

HEAD = ["task_type", "outcome"]
every_format = pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])


@pytest.mark.parametrize(
    ("name", "expected", "code", "values"),
    [
        ("error_cells.xls", (1, 3), "formula_errors", {"cells": 4, "first": "C3"}),
        ("error_cells.xls", (1, 3), "rows_of_formula_errors", {"rows": ["4"]}),
        ("hidden_row.xlsx", (2, 4), "hidden_rows", {"rows": ["4"]}),
        ("struck_through_row.xlsx", (2, 4), "struck_rows", {"rows": ["4"]}),
    ],
)
def test_files_whose_marks_get_a_notice(store, name, expected, code, values):
    assert notice(store.load(FILES / name), code).message.values == values
    assert next(iter(counts(store).values())) == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("merged_across_columns.xlsx", (1, 2)),
        ("two_row_header_log.xlsx", (1, 2)),
        ("float_noise_count.xlsx", (7, 100)),
    ],
)
def test_files_that_load(store, name, expected):
    store.load(FILES / name)
    assert next(iter(counts(store).values())) == expected


def test_labels_that_excel_made_into_dates(store):
    result = store.load(FILES / "crew_and_level_1-2_as_date.xlsx")
    dated = [each for each in result.notices if each.code == "date_among_labels"]
    assert [each.values["cells"][0] for each in dated] == ["C2", "D2"]
    assert next(iter(counts(store).values())) == (1, 2)


def test_another_sheet_with_too_many_columns(store):
    unread = notice(store.load(FILES / "other_sheet_1200_columns.xlsx"), "sheet_unreadable").values
    assert unread["sheet"] == "trend" and "too many" in unread["reason"]
    assert next(iter(counts(store).values())) == (2, 4)


def test_a_cover_sheet_named_like_a_template(store):
    result = store.load(FILES / "cover_sheet_named_overview.xlsx")
    assert notice(result, "sheets_not_read").values["sheets"] == ['"Overview"']
    assert next(iter(counts(store).values())) == (2, 4)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (
            "merged_one_performance_three_note_lines.xlsx",
            "row 3 (and 1 more), outcome: it is merged",
        ),
        ("formula_cached_zero_xlsxwriter.xlsx", "row 2, eoo: its formula was never calculated"),
        ("formula_no_cached_value.xlsx", "time_pressure: its formula was never calculated"),
        ("hidden_sheet_chosen.xlsx", 'sheet "log", row 1: there is no column "outcome"'),
        ("duration_huge.xlsx", "row 2: a number is too large for its date or time format"),
        ("password.xls", "protected by a password"),
        ("html_div_saved_as.xls", "it is a web page"),
    ],
)
def test_files_that_are_refused(store, name, message):
    assert message in refused(store, FILES / name)


def test_values_as_the_files_show_them(store):
    names = ["step_1.10_shown_by_format", "over24h", "merged_across_columns", "two_row_header_log"]
    store.load([FILES / f"{name}.xlsx" for name in names])
    acts = store.acts().table
    assert acts.query("crew == '007'").step.tolist() == ["1.10"]
    assert acts.time.dropna().tolist() == ["26:30:00", "00:12:30", "26:30:00"]
    assert counts(store, where="failed_indicator=yes")["EOO"] == (1, 1)
    assert counts(store, where="leadership=democratic")["EOO"] == (1, 2)


@every_format
def test_hidden_struck_and_faulty_cells(store, kind):
    rows = [
        [*HEAD, "noise"],
        ["Diagnosing", "EOO", Cell(error=True)],
        ["Diagnosing", "EOO", 3],
        [Cell("Diagnosing", struck=True), "success", 3],
        ["Diagnosing", "success", Cell(struck=True)],
    ]
    result = store.load(write_book(kind, Sheet(rows, hidden_rows=[2])))
    assert notice(result, "formula_errors").message.values == {"cells": 1, "first": "C2"}
    assert notice(result, "hidden_rows").values["rows"] == ["3"]
    assert notice(result, "struck_rows").values["rows"] == ["4"]
    assert counts(store, where="noise=")["EOO"] == (1, 2)


@pytest.mark.parametrize("kind", ["xlsx", "ods"])
def test_a_formula_without_a_value(store, write, kind):
    path = write_book(kind, Sheet([[*HEAD, "x"], ["Diagnosing", "EOO", Cell(formula=True)]]))
    assert "row 2, x: its formula was never calculated" in refused(store, path)
    store.load(path, mapping=write('ignore = ["x"]', "m.toml"))


def test_calculated_formulas_load(store):
    with xlsxwriter.Workbook("book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["task_type", "opportunities", "eoo", "eoc"])
        sheet.write_row(1, 0, ["Diagnosing", 100])
        sheet.write_formula(1, 2, "=2+3", None, 5)
        sheet.write_formula(1, 3, "=1-1", None, 0)
    assert notice(store.load("book.xlsx"), "formula_zero").values["first"] == "D2"
    assert counts(store) == {"EOO": (5, 100), "EOC": (0, 95)}


@every_format
def test_ids_and_times_as_shown_and_numbers_as_they_are(store, kind):
    cells = [
        Cell(1.1, "0.00", "1.10"),
        Cell(7, '"C-"000', "C-007"),
        Cell(26.5 / 24, "[h]:mm:ss", "26:30:00"),
        Cell(12.345, '0.0" min"', "12.3 min"),
        Cell(1000, "0.000", "1000.000"),
    ]
    rows = [[*HEAD, "step", "crew", "time", "minutes", "count"], ["Diagnosing", "EOO", *cells]]
    store.load(write_book(kind, Sheet(rows)))
    assert list(store.acts().table.iloc[0][["step", "crew", "time"]]) == [
        "1.10",
        "C-007",
        "26:30:00",
    ]
    assert counts(store, where="minutes=12.345")["EOO"] == (1000, 1000)


@pytest.mark.parametrize(
    ("value", "code", "shown"),
    [
        (7, "000", "007"),
        (1234, "000", "1234"),
        (1.1, "0.00", "1.10"),
        (1.1, "0.0#", "1.1"),
        (1.234, "0.00", None),
        (102, "00\\-00", "01-02"),
        (3, '"Crew "General', "Crew 3"),
        (2, "0.0_);[Red](0.0)", "2.0"),
        (-2, "000", None),
    ],
)
def test_number_formats(value, code, shown):
    assert adds_text(code)
    assert formatted(value, code) == shown


@pytest.mark.parametrize("code", ["General", "0", "@", "0%", "#,##0", "0.00E+00", "yyyy-mm-dd"])
def test_other_formats_leave_a_number_alone(code):
    assert not adds_text(code)


@every_format
def test_merges_and_a_header_of_two_rows(store, kind):
    rows = [
        [*HEAD, "step", "Faults", None, "note", None],
        [None, None, None, "failed_component", "failed_indicator", None, None],
        ["Diagnosing", "EOO", "1", "yes", None, "wide", None],
        [None, None, "2", "no", "yes", None, None],
    ]
    merges = [(0, c, 1, c) for c in range(3)] + [(0, 3, 0, 4), (2, 3, 2, 4), (2, 5, 2, 6)]
    store.load(write_book(kind, Sheet(rows, merges=[*merges, (2, 0, 3, 0), (2, 1, 3, 1)])))
    assert counts(store, where="failed_indicator=yes")["EOO"] == (2, 2)
    assert store.acts().table.row.tolist() == [3, 4]


@every_format
def test_a_count_merged_across_columns_is_refused(store, kind):
    rows = [["task_type", "opportunities", "eoo", "eoc"], ["Diagnosing", 9, 2, None]]
    assert "row 2, eoc: a merged" in refused(
        store, write_book(kind, Sheet(rows, merges=[(1, 2, 1, 3)]))
    )


@every_format
def test_sheets_that_are_not_read(store, kind):
    sheets = [
        Sheet([HEAD, ["Diagnosing", "EOO"]]),
        Sheet([HEAD, ["Predicting", "EOO"]], "example", hidden=True),
        Sheet([["x"], [Cell(formula=True)], [Cell(1e13, "[h]:mm")], [Cell(error=True)]], "sums"),
        Sheet([[]] * 60 + [["far down"]], "notes"),
    ]
    path = write_book(kind, *sheets)
    notices = store.load(path).notices
    unread = {
        n.values["sheet"]: n.values["reason"] for n in notices if n.code == "sheet_unreadable"
    }
    assert unread["example"] == HIDDEN
    assert "formula" not in " ".join(notices)
    store.load(path, sheet="example")
    assert store.hep(pool=True, mode="EOO").table.errors[0] == 2


def test_a_task_analysis_keeps_its_step_numbers():
    rows = [["id", "name", "hfe", "errors"], [1, "Goal", "X", None]]
    rows += [
        [Cell(float(f"1.{n}"), "0.00" if n == 10 else "General"), f"s{n}", None, "A8"]
        for n in range(1, 11)
    ]
    result = analyse(write_book("xlsx", Sheet(rows, "steps"), Sheet([["x"] * 1200], "wide")))
    assert result.tables["steps"].id.iloc[-1] == "1.10"


def test_only_hidden_sheets_hold_data(store):
    path = write_book(
        "xlsx", Sheet([["Cover"]], "cover"), Sheet([HEAD, ["Diagnosing", "EOO"]], hidden=True)
    )
    with pytest.raises(DataError, match='sheet "log": it is hidden'):
        store.load(path)


def test_values_load_when_the_marks_cannot(store, monkeypatch):
    path = Path(write_book("xlsx", Sheet([HEAD, ["Diagnosing", "EOO"]])))
    monkeypatch.setattr(openpyxl.reader.excel.ExcelReader, "read_workbook", lambda _: 1 / 0)
    assert "only_values_read" in codes(store.load(path))


def test_a_total_row_may_be_uncalculated(store):
    rows = [["task_type", "opportunities", "errors"], ["Diagnosing", 9, 2]]
    store.load(
        write_book("xlsx", Sheet([*rows, ["Total", Cell(formula=True), Cell(formula=True)]]))
    )
    assert counts(store) == {"ANY": (2, 9)}


def test_sheets_named_like_templates(store):
    response = Sheet([["record", *HEAD], ["R1", "Diagnosing", "EOO"]], "Response")
    cover = Sheet([["Author", "Date", "Version"], ["Training", "May", 2]], "Overview")
    store.load(write_book("xlsx", cover, response, Sheet([["record"]], "ua", hidden=True)))
    assert counts(store)["EOO"] == (1, 1)


@pytest.mark.parametrize(
    ("value", "shown", "kept"),
    [("1234.5", "1,234.5", None), ("2000", "2.000,0", None), ("1.1", "1,10", "1.10")],
)
def test_thousands_separators_are_no_part_of_an_id_in_ods(value, shown, kept):
    assert ods._formatted_text(value, shown) == kept
