"""Cues, choices and loops through the review and the checklist into the store."""

import duckdb
import pytest

from hurex.capture import propose
from tests.capture.cases import BOOK, BRANCH, CUE, LOOP, OK
from tests.capture.helpers import TASK, capture, fill, frame, rows
from tests.capture.test_matching import log
from tests.ingest.helpers import refused
from tests.notices import codes


def stored(store, columns):
    with duckdb.connect(store.path, read_only=True) as connection:
        return connection.execute(f"SELECT {columns} FROM observation ORDER BY ALL").fetchall()


def test_the_store_counts_what_was_due(store):
    capture(LOOP, log(*"ABCDCDE")).save(BOOK)
    fill(BOOK, "response", {"proposed": "EOO"}, outcome="EOO")
    capture(LOOP, log(*"ABCDCDBCDE")).save(BOOK)
    assert [row["task_id"] for row in rows(BOOK) if row["outcome"]] == ["P #2 (pass 2)"]
    fill(BOOK, "response", {}, changed=None)
    fill(BOOK, "overview", {}, watched="yes")
    store.load(BOOK)
    (row,) = store.hep(TASK, "EOO", where="step=2").table.itertuples()
    assert (row.errors, row.opportunities) == (1, 3)


def test_response_times_reach_timing(store):
    lines = [f"R{n},0,A\nR{n},{100 * n},ALARM\nR{n},900,B" for n in range(1, 7)]
    lines += [f"R{n},{100 * n + 4 * n},X" for n in range(1, 6)] + ["R7,0,A\nR7,9,B"]
    entries = frame("\n".join(["record,time,action", *lines]))
    propose(frame(CUE, procedure="P", task_type=TASK), entries).save(BOOK)
    fill(BOOK, "response", {"proposed": "late"}, outcome="timing")
    fill(BOOK, "response", {"proposed": "EOO"}, outcome="EOO")
    fill(BOOK, "overview", {}, watched="yes")
    assert "attributes_not_in_catalogue" not in codes(store.load(BOOK))
    attributes = store.status().tables["attributes"].set_index("attribute").scope
    assert attributes["since_cue"] == "trace" and "cue_time" not in attributes
    result = store.timing(where="step=2", of="since_cue", available="15s")
    times = result.tables["times"]
    assert sorted(zip(times.time, times.finished, strict=True)) == [
        *((4 * n, True) for n in range(1, 6)),
        (300, False),
    ]
    assert result.table.p_late[0] == pytest.approx(0.5)
    assert store.hep(TASK, "EOO", where="continuous_action_step=yes").table.opportunities[0] == 6


def checklist(steps):
    runs = frame("record,procedure\nR,P")
    propose(frame(steps, procedure="P", task_type=TASK), runs=runs).save(BOOK)
    fill(BOOK, "overview", {}, watched="yes")


def test_an_observer_says_which_option_was_taken(store):
    checklist(BRANCH)
    assert "give an outcome to a step of the option that was taken" in refused(store, BOOK)
    fill(BOOK, "response", {"step": "5"}, outcome="EOO")
    store.load(BOOK)
    assert stored(store, "step, outcome") == [("1", OK), ("4", OK), ("5", "EOO"), ("6", OK)]


def test_an_observer_says_which_passes_began(store):
    checklist(LOOP)
    fill(BOOK, "response", {"task_id": "P #3 (pass 2)"}, outcome="success")
    store.load(BOOK)
    assert "".join(step for (step,) in stored(store, "step")) == "12233445"


def test_an_observer_times_a_cue(store):
    checklist(CUE)
    fill(BOOK, "response", {"step": "2"}, outcome="success", cue_time="0:01:00", elapsed=75)
    store.load(BOOK)
    assert stored(store, "step, since_cue") == [("1", None), ("2", 15), ("3", None)]


def test_a_later_pass_implies_the_earlier_ones(store):
    checklist(LOOP)
    fill(BOOK, "response", {"task_id": "P #3 (pass 4)"}, outcome="EOO")
    assert store.load(BOOK).table.opportunities[0] == 2 + 3 * 4


def test_an_observer_cannot_count_two_options(store):
    checklist(BRANCH)
    for step in "24":
        fill(BOOK, "response", {"step": step}, outcome="success")
    assert "only one can be due" in refused(store, BOOK)


def test_the_time_of_a_cue_makes_all_its_steps_due(store):
    checklist("step,action,on_cue\n1,A,\n2,B,AL\n3,C,AL\n4,D,BL")
    fill(BOOK, "response", {"step": "2"}, cue_time=100, elapsed=130)
    store.load(BOOK)
    assert stored(store, "step, since_cue") == [("1", None), ("2", 30), ("3", None)]


def test_a_reviewer_who_changes_the_option_decides_all_its_steps(store):
    capture("step,action,one_of\n1,A,\n2,X,c/a\n3,,c/a\n4,Y,c/b\n5,,c/b", log("A")).save(BOOK)
    fill(BOOK, "overview", {}, watched="yes")
    for step, outcome in (("2", "no opportunity"), ("4", "EOO")):
        fill(BOOK, "response", {"step": step}, outcome=outcome)
    assert refused(store, BOOK).count("you count another option") == 2
