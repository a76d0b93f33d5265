"""Tables in other shapes than a log or plain counts."""

import re

import pandas as pd
import pytest

import hurex
from tests.files import FILES
from tests.ingest.helpers import counts, refused
from tests.notices import codes, notice

BY_MODE = "task_type,error_mode,opportunities,errors\n"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("counts_one_row_per_error_mode.csv", {"EOO": (52, 845), "EOC": (16, 793)}),
        ("level_total_in_counts.csv", {"ANY": (4, 65)}),
        ("total_row_in_plain_log.csv", {"EOO": (1, 2), "EOC": (0, 1)}),
        ("folder_with_readme", {"EOO": (1, 1)}),
    ],
)
def test_files_that_load(store, name, expected):
    store.load(FILES / name)
    assert counts(store) == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("pivot_count_of_outcome.csv", (5, 100)),
        ("wide_one_column_per_crew.csv", (5, 100)),
        ("wide_outcomes_per_crew.csv", (2, 4)),
    ],
)
def test_the_advice_of_a_refusal_keeps_every_row(store, write, name, expected):
    section, line = re.search(
        r"(\[columns\]|first line): (.*)", refused(store, FILES / name)
    ).groups()
    mapping = f"{section}\n{line}" if section == "[columns]" else line
    store.load(FILES / name, mapping=write(mapping, "m.toml"))
    assert counts(store)["EOO"] == expected


def test_one_column_of_a_checklist_is_not_enough(store, write):
    mapping = write('[columns]\noutcome = "Crew A"', "m.toml")
    said = refused(store, FILES / "wide_outcomes_per_crew.csv", mapping=mapping)
    assert '"Crew B" would not be counted' in said


def test_a_checklist_with_codes_and_gaps(store, write):
    path = write("task_type,step,Crew A,Crew B\nDiagnosing,1,ok,x\nPredicting,2,,ok\n")
    rules = '[unpivot]\ncolumns = ["crew *"]\nnames_to = "crew"\nvalues_to = "outcome"\n'
    code_table = '[codes.outcome]\nok = "success"\nx = "EOO"\n'
    assert "row 3, Crew A: it is blank" in refused(
        store, path, mapping=write(rules + code_table, "m.toml")
    )
    result = store.load(path, mapping=write(f"{rules}skip_blanks = true\n{code_table}", "m.toml"))
    assert notice(result, "blank_cells_skipped").values["cells"] == 1
    assert counts(store)["EOO"] == (1, 3)
    assert list(store.acts().table.iloc[0][["crew", "row", "step"]]) == ["Crew B", 2, "1"]
    assert 'names "team *", which is no column' in refused(
        store, path, mapping=write(rules.replace("crew *", "team *"), "m.toml")
    )


def test_numbers_that_may_be_counts(store, write):
    path = write("task_type,outcome,Anzahl\nDiagnosing,success,70\nDiagnosing,EOO,30\n")
    assert "possible_count_column" in codes(store.load(path, dry_run=True))
    path = write("task_type,outcome,alarms\nDiagnosing,success,95\nDiagnosing,EOO,5\n")
    assert "looks like a table of counts" in refused(store, path)
    result = store.load(path, mapping=write('types.alarms = "number"', "m.toml"))
    assert "possible_count_column" not in codes(result)


@pytest.mark.parametrize("options", ["", "--detail", "--by crew,contingency_action", "--mode ANY"])
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_output_of_hep_loads(synthetic, run, options, suffix):
    run(f"hep {options} -o out.{suffix} --db", synthetic.path)
    run(f"load out.{suffix} --sheet main")
    tables = [
        run(f"hep {options} --interval jeffreys --format csv", *db).stdout
        for db in ([], ["--db", synthetic.path])
    ]
    assert tables[0] == tables[1]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("Diagnosing,EOO,100,10\nDiagnosing,EOC,100,9", {"EOO": (10, 100), "EOC": (9, 90)}),
        (
            "Diagnosing,omission,9,1\nDiagnosing,commission,8,2\nDiagnosing,ANY,9,3",
            {"EOO": (1, 9), "EOC": (2, 8)},
        ),
        ("Entering step,EOO,50,1\nTiming error,timing,,4", {"EOO": (1, 50)}),
        ("Diagnosing,EOO,100,10", "no EOC row has the same task type and context"),
        (
            "Diagnosing,EOO,100,10\nDiagnosing,EOC,50,9",
            "row 3, Mode: 50 opportunities, but the EOO row leaves 90",
        ),
        (
            "Diagnosing,EOO,9,1\nDiagnosing,EOC,8,2\nDiagnosing,ANY,20,3",
            "the other modes give 3 errors in 9",
        ),
        (
            "Diagnosing,EOO,9,1\nDiagnosing,EOC,8,2\nPredicting,ANY,20,3",
            "row 4, Mode: other rows give",
        ),
        ("Entering step,EOO,9,1\nEntering step,EOC,8,2", "EOC cannot occur"),
    ],
)
def test_rows_for_each_mode(store, write, rows, expected):
    path = write(BY_MODE.replace("error_mode", "Mode") + rows)
    if isinstance(expected, str):
        assert expected in refused(store, path)
    else:
        store.load(path)
        assert counts(store) == expected


def test_a_level_called_total_is_refused_if_it_is_the_sum(store, write):
    rows = "a,x,40,1\nb,x,25,3\ntotal,x,65,4\na,y,7,0\n".replace("\n", ",Diagnosing\n")
    assert "row 4, loss: this may be a subtotal" in refused(
        store, write("loss,plant,opportunities,errors,task_type\n" + rows)
    )


def test_a_second_block(store):
    assert "row 5: a second table begins" in refused(
        store, FILES / "second_block_has_extra_column.csv"
    )


@pytest.mark.parametrize(
    "top",
    ["task_type,opportunities,Errors,\n,,eoo,eoc", "task_type,,Errors,\n,opportunities,eoo,eoc"],
)
def test_a_header_of_two_rows_in_a_csv_file(store, write, top):
    store.load(write(f"{top}\nDiagnosing,100,10,9\n"))
    assert counts(store) == {"EOO": (10, 100), "EOC": (9, 90)}


def test_free_text_is_kept_and_not_modelled(store, run):
    outcome = ["EOO" if n % 10 == 0 else "success" for n in range(300)]
    remark = [f"Slipped, {n}" if each == "EOO" else "" for n, each in enumerate(outcome)]
    log = pd.DataFrame({"task_type": "Diagnosing", "outcome": outcome, "remark": remark})
    loaded = store.load(log.assign(size=range(300), shift=["a", "b", "c"] * 100))
    assert "remark (note)" in notice(loaded, "attributes_not_in_catalogue").values["attributes"]
    result = store.fit(criterion="aic")
    assert "remark" not in set(result.table.term)
    assert list(notice(result, "free_text_not_tried").values["names"]) == ["remark"]
    assert "remark" in set(store.fit(psf="remark", criterion="aic").table.term)
    assert counts(store, where="remark=Slipped, 20")["EOO"] == (1, 300)
    kinds = hurex.open().status().tables["attributes"].set_index("attribute").type
    assert dict(kinds) == {"remark": "note", "shift": "category", "size": "number"}


@pytest.mark.parametrize("total", ["Grand Total", "Both"])
def test_a_pivot_table_with_its_totals(store, write, total):
    rows = "Diagnosing,success,48,47,95\nDiagnosing,EOO,2,3,5\nGrand Total,,50,50,100\n"
    path = write(f"task_type,outcome,A,B,{total}\n{rows}")
    store.load(path, mapping=write(refused(store, path).split("first line: ")[1], "m.toml"))
    assert counts(store)["EOO"] == (5, 100)


def test_a_formula_error_in_a_csv_file(store, write):
    result = store.load(write("task_type,outcome,crew\nDiagnosing,EOO,#REF!\n"))
    kept = notice(result, "formula_error_kept").values
    assert (kept["cell"], kept["text"]) == ("C2", "#REF!")


COUNTS, LOG = "task_type,shift,opportunities,errors\n", "task_type,outcome"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            COUNTS + "@,a,100,2\n@,b,50,1\n@,Total,150,3\n@,c,10,2\n@,d,5,1\n@,Total,15,3",
            "subtotal",
        ),
        (COUNTS + "@,a,100,2\nPredicting,a,10,1\n@,Total,110,3", "subtotal"),
        (COUNTS + "@,a,100,2\n@,b,50,1\n@,Total,150,4", "subtotal"),
        (COUNTS + "@,partial,100,2\n@,total,100,9", (11, 200)),
        (COUNTS + "@,EOO,100,2\n@,EOC,98,1\nTotal,,198,3", (2, 100)),
        (COUNTS + "@,Omission (EOO),100,2\n@,EOC,98,1\n@,All,100,3", (2, 100)),
        (COUNTS + "@,EOO,100,2\nPredicting,EOC,50,1", (3, 150)),
        (f"task_id,{LOG},A,B\nT1,@,success,45,50\nT1,@,EOO,2,3", 'columns = ["A", "B"]'),
        (f"{LOG},Total\n@,success,95\n@,EOO,5\n@,success,80\n@,EOO,3", 'count = "Total"'),
        (f"{LOG},A,B,C\n@,success,50,30,20\n@,EOO,2,1,1", 'columns = ["A", "B", "C"]'),
        (f"{LOG},Count of x,Count of y\n@,success,95,95\n@,EOO,5,5", 'count = "Count of x"'),
        ("task_type,Crew A,Crew B\n@,success,OK?\n@,EOO,x", 'columns = ["Crew A", "Crew B"]'),
        (f"n,{LOG}\n1,@,success\n2,@,EOO\n3,@,success", (1, 3)),
        (f"{LOG},number_of_alarms\n@,success,4\n@,EOO,2", (1, 2)),
        (f"{LOG},duration\n@,success,40\n@,EOO,0", (1, 2)),
    ],
)
def test_tables_that_resemble_another_shape(store, write, text, expected):
    path = write(text.replace("@", "Diagnosing"))
    if isinstance(expected, str):
        assert expected in refused(store, path)
    else:
        store.load(path)
        assert next(iter(counts(store).values())) == expected
