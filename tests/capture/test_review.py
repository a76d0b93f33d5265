"""The software proposes, a person decides, and the store keeps both."""

import shutil
import subprocess
from pathlib import Path
from unittest.mock import patch

import duckdb
import openpyxl
import pandas as pd
import pytest

import hurex
from hurex import DataError
from hurex.capture import propose
from hurex.samples.runs import synthetic_runs
from hurex.stats.regression import models
from tests.capture.helpers import TASK, fill, rows
from tests.files import unpack
from tests.ingest.helpers import counts, refused
from tests.notices import codes, notice

STEPS = f"""procedure,step,task_type,instruction,action,value,confusing_statement
P,1.10,{TASK},=1+1,A,,no
P,1.1,Diagnosing,Think,,,no
P,2,{TASK},Open B,B,open,yes
P,3,{TASK},Press C,C,,no
"""
RUNS = "record,procedure,crew,date,last_step\n007,P,X,24 Mar 2025,\n7,P,Y,25 Mar 2025,2\n"
LOG = "record,time,action,value\n007,5,A,\n007,9,B,closed\n007,12,B,open\n007,20,C,\n7,6,A,\n"
BOOK = "review.xlsx"


@pytest.fixture
def capture(write):
    def capture(steps=STEPS, log=LOG, runs=RUNS, **options):
        logs = [write(log)] if log else []
        result = propose(write(steps, "steps.csv"), *logs, runs=write(runs, "runs.csv"), **options)
        return result.save(BOOK)

    return capture


def candidates(store):
    """The attributes among which a stepwise search chooses."""
    with patch.object(models, "fit_cell", wraps=models.fit_cell) as fit_cell:
        store.fit()
    _, _, variables, *_ = fit_cell.call_args.args
    return variables.in_terms


def decide():
    fill(BOOK, "response", {"proposed": "WDIR"}, outcome="WDIR")
    fill(BOOK, "response", {"proposed": "EOO"}, outcome="EOO")
    fill(BOOK, "overview", {}, watched="yes", reviewer="N")


def test_the_workbook(capture):
    capture()
    first, _, wrong, *_ = rows(BOOK)
    assert (first["record"], first["step"], first["instruction"]) == ("007", "1.10", "=1+1")
    assert (wrong["proposed"], wrong["confusing_statement"]) == ("WDIR", "yes")
    assert not any(row["outcome"] for row in rows(BOOK))
    assert rows(BOOK, "ua")[0]["recovered"] == "yes"
    sheet = openpyxl.load_workbook(BOOK)["response"]
    assert sheet["D2"].data_type == "s"
    assert any(
        each.type == "list" and "G2" in each.sqref for each in sheet.data_validations.dataValidation
    )
    assert any(
        '$F2="WDIR"' in r.formula[0] for each in sheet.conditional_formatting for r in each.rules
    )


def test_open_rows_are_refused_and_named(capture, store):
    capture()
    fill(BOOK, "overview", {}, watched="yes")
    message = refused(store, BOOK)
    assert 'row 4, outcome: record "007", task "P #2" is open (WDIR is proposed)' in message
    assert "2 problems" in message
    decide()
    fill(BOOK, "overview", {"record": "7"}, watched=None)
    assert 'row 6, outcome: record "7" has steps that match the log' in refused(store, BOOK)
    assert not store.path.exists()


def test_what_was_not_reached_or_observed_is_no_opportunity(capture, store):
    capture()
    decide()
    fill(BOOK, "overview", {}, watched=None)
    fill(BOOK, "response", {"proposed": "success"}, outcome="success")
    fill(BOOK, "response", {"record": "007", "step": "3"}, outcome="no opportunity")
    left_out = notice(store.load(BOOK), "review_rows_left_out").values["counts"]
    assert left_out == ["1 not reached", "2 not observed", "1 left out by the reviewer"]
    assert counts(store) == {"EOO": (1, 4), "EOC": (1, 3)}


def test_the_store_keeps_the_evidence_and_offers_it_to_no_model(capture, store, run):
    capture()
    decide()
    fill(BOOK, "ua", {"record": "007"}, description="Read the label wrongly")
    store.load(BOOK)
    assert counts(store) == {"EOO": (1, 7), "EOC": (1, 6)}
    act = store.acts(mode="EOC").table.iloc[0]
    assert list(act[["proposed", "reviewer", "date", "elapsed"]]) == ["WDIR", "N", "2025-03-24", 12]
    assert (act.recovered, act.description) == (True, "Read the label wrongly")
    assert "B = closed at 0:00:09 [log.csv, row 3]" in " ".join(run("acts").stdout.split())
    assert candidates(store) == ["confusing_statement"]
    with duckdb.connect(store.path, read_only=True) as connection:
        (found,) = connection.sql("SELECT max(date), sum(elapsed) FROM observation").fetchall()
    assert (found[0].isoformat(), found[1]) == ("2025-03-25", 5 + 12 + 20 + 6 + 6)
    store.dump("dump")
    (restored := hurex.open("restored.duckdb")).load("dump")
    pd.testing.assert_frame_equal(restored.acts().table, store.acts().table)
    assert candidates(restored) == ["confusing_statement"]


def test_an_act_without_a_ua_row_is_traced_to_its_response(capture, store):
    capture()
    decide()
    fill(BOOK, "response", {"record": "007", "step": "1.1"}, outcome="EOC", elapsed="1 min")
    store.load(BOOK)
    act = store.acts("Diagnosing").table.iloc[0]
    assert (act.sheet, act.row, act.elapsed) == ("response", 3, 60)


def test_timing_and_unguided_acts(capture, store):
    capture(
        log="record,time,action,value\n007,1,B,open\n007,2,A,\n007,3,C,\n007,4,X,\n007,5,Y,\n",
        record="007",
    )
    decide()
    for where, outcome in [
        ("A", "timing"),
        ("B = open", "success"),
        ("X", "EOC"),
        ("Y", "success"),
    ]:
        fill(BOOK, "response", {"action": where}, outcome=outcome)
    assert "timing_counted_apart" in codes(store.load(BOOK))
    assert counts(store) == {"EOO": (0, 4), "EOC": (0, 4)}
    assert list(store.acts().table.error_mode) == ["EOC", "timing"]


def test_an_observers_checklist(capture, store):
    capture(log=None)
    assert {row["proposed"] for row in rows(BOOK)} == {"unobserved", "not_reached"}
    assert "no row is an opportunity yet" in refused(store, BOOK)
    fill(BOOK, "response", {"record": "007", "step": "2"}, outcome="EOO")
    assert "would inflate the HEP" in refused(store, BOOK)
    fill(BOOK, "overview", {"record": "007"}, watched="yes")
    assert "3 not observed" in notice(store.load(BOOK), "review_rows_left_out").values["counts"]
    assert counts(store)["EOO"] == (1, 4)


def test_capturing_more_runs_keeps_every_decision(capture, store):
    capture()
    decide()
    fill(BOOK, "response", {"record": "7", "step": "2"}, confusing_statement="no", note="mine")
    said = capture(log=LOG.replace("007,5", "8,1,A,\n007,5"), runs=RUNS + "8,P,Z,2025-04-01,1.10\n")
    assert codes(said) == ["decisions_kept", "earlier_workbook_kept"]
    assert notice(said, "decisions_kept").values["decisions"] == 2
    assert "row 3]" in rows(BOOK)[0]["evidence"]
    assert (rows(BOOK)[6]["confusing_statement"], rows(BOOK)[6]["note"]) == ("no", "mine")
    assert 'record "8" has steps' in refused(store, BOOK)
    fill(BOOK, "overview", {"record": "8"}, watched="yes")
    capture(record="7")
    store.load(BOOK)
    assert counts(store)["EOO"] == (1, 8)


def test_a_corrected_procedure_shows_what_changed(capture, store):
    capture()
    decide()
    fill(BOOK, "ua", {"record": "007"}, description="typed")
    steps = STEPS.replace("B,open,yes", "B,closed,no") + "P,4,Predicting,New,,,no\n"
    steps = steps.replace("P,3,", "P,3b,")
    assert notice(capture(steps), "decisions_to_check").values["count"] == 3
    now = {(row["record"], row["step"]): row for row in rows(BOOK)}
    row = now["007", "2"]
    assert (row["proposed"], row["outcome"], row["confusing_statement"]) == (
        "success",
        "WDIR",
        "no",
    )
    assert row["changed"].startswith("was WDIR: B = closed")
    assert (now["007", "3b"]["changed"], now["007", "4"]["changed"]) == (
        None,
        "new since the run was reviewed",
    )
    assert "typed" in [row["description"] for row in rows(BOOK, "ua")]
    fill(BOOK, "response", {"proposed": "unguided"}, outcome="no opportunity")
    assert refused(store, BOOK).count("has changed since the review") == 2
    fill(BOOK, "response", {}, changed=None)
    store.load(BOOK)


def test_decisions_follow_renumbered_steps_and_outlive_removed_ones(capture):
    capture()
    decide()
    header, *lines = STEPS.splitlines(keepends=True)
    capture(
        "".join(
            [header, *lines[:2], lines[2].replace("P,2,", "P,3,"), lines[3].replace("P,3,", "P,2,")]
        ),
        record="007",
    )
    assert [(r["step"], r["outcome"], r["changed"]) for r in rows(BOOK)[2:4]] == [
        ("3", "WDIR", None),
        ("2", None, None),
    ]
    said = capture("".join([header, *lines[:2]]), runs="record,procedure\n007,P\n")
    assert notice(said, "decisions_withdrawn").values["count"] == 1
    assert rows(BOOK, "withdrawn")[0]["outcome"] == "WDIR"


def test_another_workbook_is_left_alone(capture, run):
    run("template", BOOK)
    before = Path(BOOK).read_bytes()
    with pytest.raises(DataError, match="is not a review"):
        capture()
    assert Path(BOOK).read_bytes() == before


def test_a_released_stores_own_columns_stay_as_they_are(capture, store):
    """The sample was written by release 0.1, from a log with attributes of these names."""
    unpack("format-1-names.duckdb", store.path)
    query = "SELECT date, action, value, elapsed, evidence FROM observation WHERE record = 'old'"

    def view():
        with duckdb.connect(store.path, read_only=True) as connection:
            return connection.sql(query + " ORDER BY source_row").df()

    before, offered = view(), candidates(store)
    assert "date" in offered
    capture()
    decide()
    assert any("elapsed_kept" in each.values.values() for each in store.load(BOOK).notices)
    pd.testing.assert_frame_equal(view(), before)
    assert set(candidates(store)) == {*offered, "confusing_statement"}
    act = store.acts(TASK, "EOC").table.iloc[0]
    assert (act.date, act.elapsed, act.evidence[:10]) == ("2025-03-24", 12, "B = closed")


def test_a_review_saved_by_libreoffice_equals_the_runs_typed_by_hand(
    samples, store, needs, tmp_path
):
    program = needs(shutil.which("soffice"), "LibreOffice")
    runs, actions, planted = synthetic_runs()
    steps = pd.read_csv(samples / "tube_rupture_steps.csv", dtype=str)
    result = propose(steps, actions, runs=runs)
    result.save(BOOK)
    book = openpyxl.load_workbook(BOOK)
    outcomes = planted.set_index(["record", "step"]).outcome.to_dict()
    for row in book["response"].iter_rows(min_row=2):
        row[6].value = outcomes.get((row[0].value, row[2].value or ""))
    book.save(BOOK)
    fill(BOOK, "overview", {}, watched="yes")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    subprocess.run(
        [program, profile, "--headless", "--convert-to", "xlsx", "--outdir", "saved", BOOK],
        check=True,
        capture_output=True,
    )
    store.load(f"saved/{BOOK}")

    # From the planted truth alone, with no matching.
    typed = []
    for run in runs.itertuples():
        due = steps.iloc[: list(steps.step).index(run.last_step) + 1] if run.last_step else steps
        for step in due[due.optional.isna()].itertuples():
            outcome = outcomes.get((run.record, step.step), "success")
            typed.append(
                (run.record, run.crew, step.task_type, outcome.replace("timing", "success"))
            )
    by_hand = hurex.open("typed.duckdb")
    by_hand.load(pd.DataFrame(typed, columns=["record", "crew", "task_type", "outcome"]))
    columns = ["task_type", "error_mode", "errors", "opportunities", "hep", "lower", "upper"]
    ours, theirs = (
        s.hep().table.dropna(subset="hep")[columns].reset_index(drop=True) for s in (store, by_hand)
    )
    pd.testing.assert_frame_equal(ours, theirs)
    assert notice(result.save(f"saved/{BOOK}"), "decisions_kept").values["decisions"] == len(
        planted
    )
    assert not any(row["changed"] for row in rows(f"saved/{BOOK}"))


@pytest.mark.parametrize("kinds", [("Predicting", "Diagnosing"), ("Diagnosing", "Diagnosing")])
def test_a_decision_follows_a_step_that_has_no_words(capture, kinds):
    def steps(*tasks):
        lines = (f"P,{number},{task}\n" for number, task in enumerate(tasks, 1))
        return "procedure,step,task_type\n" + "".join(lines)

    capture(steps(*kinds), None, "record,procedure\nR,P\n")
    fill(BOOK, "response", {"step": "2"}, outcome="EOO")
    capture(steps("Evaluating trend", *kinds), None, "record,procedure\nR,P\n")
    assert [row["outcome"] for row in rows(BOOK)] == [None, None, "EOO"]


def test_watching_covers_no_row_that_came_later(capture, store):
    capture(runs=RUNS.replace("2025,\n", "2025,2\n"))
    decide()
    capture()
    assert 'record "007", task "P #3" has changed since the review' in refused(store, BOOK)


def test_an_overruled_proposal_loses_its_time(capture, store):
    capture()
    decide()
    fill(BOOK, "response", {"record": "7", "step": "2"}, outcome="EOC")
    fill(BOOK, "response", {"record": "007", "step": "1.10"}, outcome="EOO")
    fill(BOOK, "response", {"record": "7", "step": "1.10"}, outcome="EOO", elapsed=3)
    store.load(BOOK)
    acts = store.acts().table.set_index(["record", "step"]).elapsed
    assert (acts["007", "1.10"], acts["7", "1.10"]) == (20, 3)
    assert pd.isna(acts["7", "2"])


def test_control_characters_are_no_change(capture):
    steps, log = STEPS.replace("Open B", "Open\aB"), LOG.replace("closed", "clo\ased")
    capture(steps, log)
    decide()
    assert "decisions_to_check" not in codes(capture(steps, log))
