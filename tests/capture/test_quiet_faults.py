"""Small inputs and edits that once gave a wrong count or time without a word."""

import datetime as dt

import duckdb
import openpyxl
import pytest

from hurex import DataError
from hurex.capture import propose
from tests.capture.helpers import TASK, capture, fill, frame, proposed, rows
from tests.ingest.helpers import refused
from tests.notices import codes, notice

BOOK, ABC = "review.xlsx", "step,action\n1,A\n2,B\n3,C"
STEPS = frame(ABC, procedure="P", task_type=TASK)


def workbook(name, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(name)
    return name


def add_row(**cells):
    book = openpyxl.load_workbook(BOOK)
    book["response"].append([cells.get(cell.value) for cell in book["response"][1]])
    book.save(BOOK)


def loaded(store):
    fill(BOOK, "overview", {}, watched="yes", reviewer="N")
    return " ".join(store.load(BOOK).notices)


def elapsed(store, step):
    with duckdb.connect(store.path, read_only=True) as connection:
        query = "SELECT elapsed FROM observation WHERE step = ?"
        return connection.execute(query, [str(step)]).fetchone()[0]


def test_two_runs_may_not_share_a_name(write):
    logs = [write(f"time,action\n1,A\n{n},C", f"crew{n}/run1.csv") for n in (2, 3)]
    with pytest.raises(DataError, match='would be the run "run1", and so would'):
        propose(STEPS, logs)
    logs = [write(f"record,crew,time,action\nR,{crew},1,A", f"{crew}.csv") for crew in "XY"]
    with pytest.raises(DataError, match='row 2, crew: an earlier log has "X" for "R"'):
        propose(STEPS, logs)


def test_a_log_may_describe_a_run_in_one_row(write):
    log = "record,time,action,start,last_step,crew\nR,110,A,100,2,X\nR,120,B,,,"
    result = propose(STEPS, write(log))
    assert list(result.table.proposed) == ["success", "success", "not_reached"]
    assert (result.table.elapsed[1], result.runs["R"].overview["crew"]) == (20, "X")
    changing = notice(propose(STEPS, write(log + "Y")), "changes_within_run")
    assert changing.values["cell"].endswith("row 2, crew")


def test_a_second_sheet_of_actions_is_named():
    header = ["time", "action"]
    log = workbook("R.xlsx", actions=[header, [1, "A"]], more=[header, [2, "B"]])
    assert notice(propose(STEPS, log), "like_sheets_not_read").values["sheets"] == ["more"]


def test_an_unguided_action_much_later_is_another():
    log = "time,action\n1,A\n2,B\n3,C\n30,Z\n31,Z\n2000,Z"
    assert proposed(ABC, log).count("unguided") == 2


def test_minutes_that_excel_took_for_hours(store):
    header = ["procedure", "step", "task_type", "action", "within"]
    steps = workbook("s.xlsx", steps=[header, ["P", 1, TASK, "A", dt.time(10, 0)]])
    times = [[dt.time(5, 10), "A"], [dt.time(5, 40), "A"]]
    result = propose(steps, workbook("R.xlsx", log=[["time", "action"], *times]))
    assert {"hours_for_minutes", "whole_minutes"} <= set(codes(result))
    result.save(BOOK)
    fill(BOOK, "response", {}, elapsed=dt.time(5, 30))
    assert "is an hour or more" in loaded(store)


@pytest.mark.parametrize(
    ("outcome", "recovered", "time"),
    [("WDIR", "no", 20), ("WDIR", "yes", None), ("success", "no", 20)],
)
def test_the_time_of_a_mistake_is_not_that_of_its_recovery(store, outcome, recovered, time):
    capture("step,action,value\n1,A,\n2,B,closed", "time,action,value\n1,A,\n20,B,open").save(BOOK)
    fill(BOOK, "response", {"step": "2"}, outcome=outcome)
    fill(BOOK, "ua", {}, recovered=recovered)
    loaded(store)
    assert elapsed(store, 2) == time


@pytest.mark.parametrize("edit", [{"captured": None}, {"proposed": "success"}])
def test_the_time_watched_never_becomes_a_finish(store, edit):
    capture(ABC, "time,action\n1,A\n900,C").save(BOOK)
    fill(BOOK, "response", {"step": "2"}, outcome="success", **edit)
    loaded(store)
    assert (elapsed(store, 2), elapsed(store, 3)) == (None, 900)


def test_a_decision_stays_with_its_id_among_like_steps():
    capture("step,action\n1,A\n9,\n10,", "time,action\n1,A").save(BOOK)
    fill(BOOK, "response", {"step": "9"}, outcome="EOC")
    capture("step,action\n1,A\n10,\n9,", "time,action\n1,A").save(BOOK)
    assert [row["step"] for row in rows(BOOK) if row["outcome"]] == ["9"]


def test_an_added_row_is_not_counted_again_as_a_new_step(store):
    log = "time,action\n1,A\n2,B"
    capture("step,action\n1,A\n2,B", log).save(BOOK)
    add_row(record="R", procedure="P", step="3", task_type=TASK, outcome="EOO")
    capture(ABC, log).save(BOOK)
    fill(BOOK, "response", {"proposed": "EOO"}, outcome="EOO")
    fill(BOOK, "overview", {}, watched="yes")
    assert "has changed since the review" in refused(store, BOOK)
    assert "the procedure now has this step too" in rows(BOOK)[-1]["changed"]


def test_a_copied_row_is_an_added_one():
    result = capture(ABC, "time,action\n1,A\n2,B\n3,C")
    result.save(BOOK)
    add_row(**rows(BOOK)[0] | {"task_id": "P #1b", "outcome": "WDEV"})
    result.save(BOOK)
    assert [(row["task_id"], row["outcome"]) for row in rows(BOOK)][3:] == [("P #1b", "WDEV")]
