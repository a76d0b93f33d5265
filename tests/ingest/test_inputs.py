"""Files as people bring them: each gives the clean file's result, or a message that says why."""

import datetime as dt
import json
import zipfile
from pathlib import Path

import duckdb
import openpyxl
import pandas as pd
import pytest
import xlwt

import hurex
from tests.ingest.helpers import refused
from tests.notices import codes, notice

CLEAN = [
    ["task_type", "crew", "load", "opportunities", "eoo", "eoc"],
    ["Diagnosing", "Zoë", 1.5, 2291, 2, 8],
    ["Evaluating trend", "Bé", 2, 845, 0, 6],
]
LOG = "task_type,outcome"


def text(rows=CLEAN, delimiter=",", end="\n"):
    return "".join(delimiter.join(map(str, row)) + end for row in rows)


def figures(store, by="crew,load"):
    table = store.hep(by=by).table
    return table[["error_mode", *by.split(","), "errors", "opportunities"]].to_numpy().tolist()


EXPECTED = [
    ["EOO", "Bé", "2", 0, 845],
    ["EOC", "Bé", "2", 6, 845],
    ["EOO", "Zoë", "1.5", 2, 2291],
    ["EOC", "Zoë", "1.5", 8, 2289],
]


def workbook(rows, name="book.xlsx", merge=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merge:
        book.active.merge_cells(cells)
    book.save(name)
    return name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings(store, write, encoding):
    result = store.load(write(text(), encoding=encoding))
    assert figures(store) == EXPECTED
    guesses = [
        each.values["encoding"] for each in result.notices if each.code == "encoding_guessed"
    ]
    assert ("cp1252" in guesses) == (encoding == "cp1252")


def test_utf_16_without_its_mark_must_be_named(store, write):
    assert "set `encoding` to utf-16-le" in refused(store, write(text(), encoding="utf-16-be"))
    store.load("log.csv", encoding="utf-16-be")
    assert figures(store) == EXPECTED


def test_korean_is_recognised_and_a_guess_can_be_overridden(store, write):
    path = write(f"{LOG},crew\nDiagnosing,EOO,1조\nDiagnosing,EOO,김철수\n", encoding="cp949")
    assert notice(store.load(path), "encoding_guessed").values["encoding"] == "cp949"
    assert list(store.acts().table.crew) == ["1조", "김철수"]
    store.load(
        write(f"{LOG},crew\nDiagnosing,EOO,Łódź\n", encoding="cp1250"),
        encoding="cp1250",
        name="log.csv",
        replace=True,
    )
    assert list(store.acts().table.crew) == ["Łódź"]


@pytest.mark.parametrize(
    "content",
    [
        *(text(delimiter=d) for d in ";\t|"),
        "sep=;\n" + text(delimiter=";"),
        text(end="\r\n"),
        text(end="\r"),
        text([[*row, note] for row, note in zip(CLEAN, ["note", '"a,\nb"', ""], strict=True)]),
        "Simulator results, third quarter\n\n" + text(end="\n\n"),
        "Results,,,,,,,\n" + text(end=",,\n") + ",,,,,,,\n",
        text([[index, *row] for index, row in zip(['""', 1, 2], CLEAN, strict=True)]),
        text([[index, *row] for index, row in zip(["Unnamed: 0", 0, 1], CLEAN, strict=True)]),
        text(delimiter=";").replace("1.5", "1,5").replace("2291", "2.291"),
        text().replace("2291", '"2,291"').replace("845", "845.0"),
        text().replace("2291", "2 291"),
        text().replace("task_type", " Task Type ").replace("Evaluating trend", "EVALUATING–TREND"),
    ],
)
def test_same_as_clean(store, write, content):
    store.load(write(content))
    assert figures(store) == EXPECTED


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods", "parquet", "jsonl", "frame", "folder"])
def test_formats(store, write, kind):
    frame, source = pd.DataFrame(CLEAN[1:], columns=CLEAN[0]), f"data.{kind}"
    if kind in ("xlsx", "ods"):
        frame.to_excel(source)
    elif kind == "xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("counts")
        for r, row in enumerate(CLEAN):
            for c, value in enumerate(row):
                sheet.write(r + 2, c + 1, value)
        book.save(source)
    elif kind == "parquet":
        frame.to_parquet(source)
    elif kind == "jsonl":
        frame.to_json(source, orient="records", lines=True)
    elif kind == "frame":
        source = frame.set_index("task_type")
    else:
        write(text(CLEAN[:2]), f"{source}/a.csv")
        workbook([CLEAN[0], CLEAN[2]], f"{source}/b.xlsx")
    store.load(source)
    assert figures(store) == EXPECTED


def test_an_ambiguous_number_is_refused_until_the_mark_is_given(store, write):
    path = write(f'{LOG},load\nDiagnosing,EOO,"1,250"\n')
    assert 'row 2, load: "1,250" is ambiguous: 1250 with a decimal point' in refused(store, path)
    store.load(path, decimal=",")
    assert list(store.hep("Diagnosing", "EOO", by="load").table.load) == ["1.25"]
    assert "ambiguous" in refused(store, write(text().replace("2291", "2.000"), "b.csv"))


def test_total_row(store, write):
    result = store.load(write(text() + "Total,,,3136,2,14\n"))
    assert notice(result, "total_row_left_out").values["row"] == 4
    assert figures(store) == EXPECTED
    assert "may be a subtotal" in refused(
        store, write(text() + "Diagnosing,Total,,9,2,4\n", "b.csv")
    )


def levels(store, write, name, values):
    store.load(write([["task_type", "outcome", name]] + [["Diagnosing", "EOO", v] for v in values]))
    table = store.hep(mode="EOO", by=name).table
    return dict(zip(table[name], table.errors, strict=True))


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        (
            "lit",
            ["TRUE", "True", "yes", "Y", "1", "FALSE", "no", "N", "0"],
            {"true": 5, "false": 4},
        ),
        ("time_pressure", ["Urgent", "urgent ", "URGENT"], {"urgent": 3}),
        ("aid", ["None", "Chart"], {"None": 1, "Chart": 1}),
        ("crew", ["NA", "None"], {"NA": 1, "None": 1}),
        ("lit", ["yes", "NA", "n/a", "-", ""], {"true": 1, "not recorded": 4}),
        ("load", ["3", "NA", "n/a", "-", ""], {"3": 1, "not recorded": 4}),
        ("record", ["007", "7"], {"007": 1, "7": 1}),
        ("step", ["1.10", "1.1"], {"1.10": 1, "1.1": 1}),
        ("years", ["~5", "5~", "1~5", "15"], {"~5": 1, "5~": 1, "1~5": 1, "15": 1}),
        ("crew", ["Zo\u00eb", "Zoe\u0308"], {"Zoë": 2}),
        ("margin", ["<5", ">5"], {"<5": 1, ">5": 1}),
        ("load", ["2"] * 21_000 + ["2.5"], {"2": 21_000, "2.5": 1}),
        ("load", ["2"] * 21_000 + ["high"], {"2": 21_000, "high": 1}),
    ],
)
def test_values(store, write, name, values, expected):
    assert levels(store, write, name, values) == expected


def test_new_levels_and_attributes_are_announced(store, write):
    result = store.load(write(f"{LOG},plant_type,noise,lit\nDiagnosing,EOO,APR1400,7,yes\n"))
    assert notice(result, "level_not_in_catalogue").values["levels"] == ['"APR1400"']
    attributes = notice(result, "attributes_not_in_catalogue").values["attributes"]
    assert attributes == ["noise (number)", "lit (flag)"]


def test_a_step_turned_into_a_date(store):
    path = workbook([[*LOG.split(","), "step"], ["Diagnosing", "EOO", dt.date(2026, 1, 10)]])
    assert notice(store.load(path), "date_among_labels").values["cells"] == ["C2"]


def test_formula_errors_are_announced(store):
    path = workbook([[*LOG.split(","), "load"], ["Diagnosing", "EOO", "#DIV/0!"]])
    assert notice(store.load(path), "formula_errors").values["first"] == "C2"


def test_number_in_one_file_and_text_in_the_next(store, write):
    store.load(write(f"{LOG},load\nDiagnosing,EOO,3\n", "first.csv"))
    message = refused(store, write(f"{LOG},load\nDiagnosing,EOO,high\n", "second.csv"))
    assert "second.csv, load: it is text here and a number in first.csv" in message


def test_zeros_and_ones_join_a_number(store, write):
    store.load(write(f"{LOG},alarms\nDiagnosing,EOO,1\n", "first.csv"))
    store.load(write(f"{LOG},alarms\nDiagnosing,EOO,4\n", "second.csv"))
    assert list(store.hep(mode="EOO", by="alarms").table.alarms) == ["1", "4"]


@pytest.mark.parametrize("kind", ["xlsx", "ods"])
def test_merged_cells(store, kind):
    frame = pd.DataFrame({"task_type": "Diagnosing", "step": ["1", "2"], "outcome": "EOO"})
    if kind == "xlsx":
        frame.set_index(["task_type", "step"]).to_excel("book.xlsx", merge_cells=True)
    else:
        frame.set_index(["task_type", "step"]).to_excel("book.ods", merge_cells=True)
    store.load(f"book.{kind}")
    assert list(store.acts().table.task_type) == ["Diagnosing"] * 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{LOG}\n\nDiagnosing,\n", "row 3, outcome: it is blank"),
        (f"{LOG}\nDirecting manipulaton,EOO\n", 'Did you mean "Directing manipulation"?'),
        (f"{LOG}\nSimple (discrete) control,WQTY\n", "(allowed: success, EOO, EOC, WDEV, WDIR)"),
        (f"{LOG}\nDiagnosing,error\nDiagnosing,EOO\n", "row 2, outcome: other rows give"),
        (text().replace("845", "5"), "row 3, opportunities: 6 errors in only 5"),
        (text().replace("845", "-845"), 'row 3, opportunities: "-845" is negative'),
        (text().replace("845", "84.5"), 'row 3, opportunities: "84.5" is fractional'),
        (text().replace(",6\n", ",\n"), "row 3, eoc: it is blank"),
        (text().replace("Diagnosing", "Entering step"), "row 2, eoc: EOC cannot occur"),
        (text().replace(",6\n", "\n"), "row 3, eoc: the row has 5 cells"),
        (text().replace(",6\n", ",6,7\n"), "row 3, column G: the row has 7 cells"),
        (text().replace("load", "CREW"), "row 1, CREW: the header is repeated"),
        (text().replace("load", ""), "row 1, column C: it has no header"),
        (f'{LOG},note\nDiagnosing,EOO,"5 in\nDiagnosing,EOC,x\n', "row 2, note: the cell holds"),
        (f"{LOG},count\nDiagnosing,EOO,\n", "row 2, count: it is blank"),
        (f"{LOG},substep_count\nDiagnosing,EOO,many\n", '"many" is not a number'),
        (f"{LOG},opportunities\nDiagnosing,EOO,5\n", "does not belong in a log"),
        ("Task,Verdict\nDiagnosing,EOO\n", 'under [columns]: outcome = "Verdict"'),
        (
            f"{LOG},record,leadership\nDiagnosing,EOO,R1,democratic\nDiagnosing,EOO,R1,commanding\n",
            'row 3, leadership: record "R1" has "commanding" here and "democratic" in row 2',
        ),
        ("a,b\nNâvî,Feçsî\n".encode() + b"\xe9,x\n", "row 3: this line is not utf-8"),
        ("", "it is empty"),
        (f"{LOG}\n", "a header and no rows"),
        (b"%PDF-1.7\n", "it is a PDF"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        (b"PK\x03\x04broken", "damaged"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "password"),
        pytest.param(f"{LOG}\nDiagnosing,{'x' * 200_000}\n", "row 2: a cell has over", id="cell"),
        pytest.param(",".join(f"c{n}" for n in range(1500)) + "\n", "limit is 1,000", id="wide"),
    ],
)
def test_refusals_name_the_place_and_leave_no_store(store, write, content, message):
    said = refused(store, write(content))
    assert message in said
    assert "log.csv" in said
    assert [path.name for path in Path().iterdir()] == ["log.csv"]


def test_workbooks_that_would_exhaust_memory(store):
    with zipfile.ZipFile(workbook(CLEAN), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", bytes(60_000_000))
    assert "inflates to 60 MB" in refused(store, "book.xlsx")
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ1000000"] = "task_type", "stray"
    book.save("stray.xlsx")
    assert "stray cell" in refused(store, "stray.xlsx")


def test_the_same_content_is_not_counted_twice(store, write):
    store.load(write(text()))
    again = [write(text(), "copy.csv"), workbook([CLEAN[0], CLEAN[2], CLEAN[1]])]
    assert codes(store.load(*again)).count("already_loaded") == 2
    assert figures(store) == EXPECTED


def test_changed_files_and_known_records_need_replace(store, write):
    head = f"{LOG},record\n"
    store.load(write(head + "Diagnosing,EOO,R1\nDiagnosing,EOO,R2\n"))
    changed = write(head + "Diagnosing,EOC,R1\nDiagnosing,EOC,R2\n")
    assert "`replace`" in refused(store, changed)
    part = write(head + "Diagnosing,success,R2\n", "part.csv")
    assert '"R2" already loaded from log.csv. If this file supersedes' in refused(store, part)
    assert "would lose that source's other records" in refused(store, part, replace=True)
    store.load(changed, replace=True)
    assert list(store.acts().table.error_mode) == ["EOC", "EOC"]
    store.load(write(head + "Diagnosing,EOO,R1\nDiagnosing,success,R2\n", "v3.csv"), replace=True)
    assert list(store.sources().table.source) == ["v3.csv"]


def test_identical_rows_all_count(store, write):
    store.load(write(f"{LOG}\n" + "Diagnosing,EOO\n" * 3))
    assert store.hep("Diagnosing", "EOO").table.errors[0] == 3


def test_paths_are_never_patterns_or_sql(write):
    write(text(CLEAN[:2]), "it's 훈련 [1]/a1.csv")
    store = hurex.open("it's 훈련 [1]/s'; --[x].duckdb")
    store.load(write(text(), "it's 훈련 [1]/a[1].csv"))
    assert figures(store) == EXPECTED


@pytest.mark.parametrize("hostile", ["=1+1", "<script>", "'; DROP TABLE source; --", '"[red]x'])
def test_text_stays_text(store, write, run, hostile):
    store.load(write([[*LOG.split(","), hostile], ["Diagnosing", "EOO", hostile]]))
    line = ("hep --mode EOO --by", hostile)
    assert run(*line).stdout.count(hostile) == 3
    assert json.loads(run(*line, "--format", "json").stdout)[0][hostile] == hostile
    assert ",=" not in run(*line, "--format", "csv").stdout
    run(*line, "-o", "out.xlsx")
    cells = [row[2] for row in openpyxl.load_workbook("out.xlsx").active]
    assert [(cell.value, cell.data_type) for cell in cells] == [(hostile, "s")] * 2
    with duckdb.connect(store.path, read_only=True) as connection:
        assert connection.sql("FROM observation").df()[hostile][0] == hostile


def test_escape_codes_do_not_reach_the_terminal(write, run):
    run("load", write(f"{LOG},crew\nDiagnosing,EOO,\x1b[2Jx\n"))
    assert "\\x1b[2Jx" in run("hep --by crew").stdout


def test_several_data_sheets_must_be_chosen(store):
    frame = pd.DataFrame(CLEAN[1:], columns=CLEAN[0])
    with pd.ExcelWriter("book.xlsx") as book:
        frame[:1].to_excel(book, sheet_name="Q1", index=False)
        frame[1:].to_excel(book, sheet_name="Q2", index=False)
    assert "`sheet`" in refused(store, "book.xlsx")
    store.load("book.xlsx", sheet="Q1")
    store.load("book.xlsx", sheet="q2")
    assert figures(store) == EXPECTED


@pytest.mark.parametrize(
    "rows",
    [
        '1,Diagnosing,"Stop RCP,EOO\n2,Diagnosing,closed 6",success\n',
        '1,Diagnosing,",EOO\n2,Diagnosing,",success\n',
    ],
)
def test_stray_quotes_cannot_swallow_a_row(store, write, rows):
    assert "further rows" in refused(store, write("step,task_type,note,outcome\n" + rows))
    store.load(write(f'crew,{LOG},note\nA,Diagnosing,EOO,"Missed by crews\nA, B and C"\n'))


@pytest.mark.parametrize("label", ["Total (all crews)", "A Total", "All", "합 계"])
def test_other_forms_of_total(store, write, label):
    rows = [["crew", "task_type", "opportunities", "errors"]]
    rows += [
        [crew, "Diagnosing", *n] for crew, *n in (("A", 100, 3), ("B", 100, 1), (label, 200, 4))
    ]
    assert "row 4, crew: this may be a subtotal" in refused(store, write(rows))
    rows[3][0] = ""
    assert notice(store.load(write(rows)), "possible_total_row").values["row"] == 4


def test_merged_counts_are_not_multiplied(store):
    rows = [["task_type", "opportunities", "errors"], ["Diagnosing", 100, 3], [None, None, 2]]
    assert "row 3, opportunities: a merged" in refused(
        store, workbook(rows, merge=["A2:A3", "B2:B3"])
    )
    store.load(workbook(rows, merge=["A2:A3", "B2:B3", "C2:C3"]))
    assert store.hep("Diagnosing").table.opportunities[0] == 100


def test_a_text_cell_in_a_workbook_can_be_ambiguous(store):
    rows = [["task_type", "opportunities", "errors"], ["Diagnosing", "12.000", 3]]
    assert "ambiguous" in refused(store, workbook(rows))


def test_a_log_with_a_row_for_each_run_is_no_pivot_table(store, write):
    rows = "".join(f"R{n},Diagnosing,success,{300 + 7 * n * n}\n" for n in range(9))
    result = store.load(write(f"record,task_type,outcome,seconds\n{rows}"))
    assert "possible_count_column" not in codes(result)


def test_a_frequency_column_is_noticed(store, write):
    assert "possible_count_column" in codes(store.load(write(f"{LOG},n\nDiagnosing,EOO,3\n")))


def test_a_log_without_errors_goes_with_the_other_sources(store, write):
    store.load(write(f"{LOG}\nDiagnosing,error\n", "a.csv"), write(f"{LOG}\nDiagnosing,success\n"))
    table = store.hep("Diagnosing").table
    assert (list(table.error_mode), list(table.hep)) == (["ANY"], [0.5])


def test_replace_never_adds_a_second_copy(store):
    store.load(workbook(CLEAN[:2]))
    store.load(workbook(CLEAN), sheet="Sheet", replace=True)
    assert figures(store) == EXPECTED
    assert "`replace`" in refused(store, "book.xlsx", synthetic=True)
    with pytest.raises(hurex.UsageError, match="give the name"):
        store.load(pd.DataFrame(CLEAN[2:], columns=CLEAN[0]), replace=True)
