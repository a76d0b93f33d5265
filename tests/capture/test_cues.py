"""Steps that wait for a cue."""

import pytest

from hurex import DataError
from hurex.capture import propose
from tests.capture.cases import CUE, NOT_DUE, OK, case, said
from tests.capture.helpers import TASK, capture, frame
from tests.capture.test_matching import log
from tests.notices import notice


def test_time_counts_from_the_cue():
    runs = case("cue", on_cue="ALARM")
    assert [list(own.proposed) for own in runs.values()] == [[OK, OK]] * 2
    assert [list(own.since_cue) for own in runs.values()] == [[10, 40], [23, 50]]


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ("ALARM X A B", [OK, OK, OK]),
        ("A B ALARM X", [OK, OK, OK]),
        ("A ALARM B X", [OK, "late", OK]),
        ("A ALARM B", [OK, "EOO", OK]),
        ("A B", [OK, NOT_DUE, OK]),
        ("A ALARM=off B", [OK, NOT_DUE, OK]),
        ("A ALARM=off X B", [OK, NOT_DUE, OK, "unguided"]),
        ("A X ALARM B", [OK, "order", OK]),
        ("B ALARM X A", ["order", OK, "order"]),
    ],
)
def test_a_continuous_step(entries, expected):
    assert said(CUE, entries) == expected


def test_a_continuous_step_is_due_wherever_the_run_stopped():
    assert said(CUE, "A ALARM", last_step="1") == [OK, "EOO", NOT_DUE]


def test_a_cue_may_be_a_value_or_another_steps_action():
    steps = "step,action,on_cue,within\n1,A,LEVEL = 80..,15\n2,B,A,15"
    assert said(steps, "LEVEL=70 LEVEL=75 LEVEL=81 A B") == [OK, OK]
    assert said(steps, "LEVEL=81 A LEVEL=70 B") == [OK, "late"]


def test_one_answer_for_two_alarms():
    steps = "step,action,on_cue,after,within\n1,ACK,X,start,15\n2,ACK,Y,start,15"
    assert said(steps, "X Y ACK") == ["EOO", OK]


def test_a_cue_that_no_log_has(write):
    for entries, message in (("A ALARN B", 'Did you mean "ALARN"'), ("A X B", "crews did")):
        with pytest.raises(
            DataError, match=f'row 2, on_cue: no log has the cue "ALARM".*{message}'
        ):
            said(CUE, entries)
    never = notice(capture(CUE, log("A", "B")), "cue_never_logged").values
    assert never["cue"] == "ALARM" and never["cell"].endswith("row 2, on_cue")
    steps, entries = (
        frame(CUE, procedure="P", task_type=TASK),
        frame(log("A", "X", "B"), record="R"),
    )
    result = propose(steps, entries, mapping=write('absent_cues = ["ALARM"]', "m.toml"))
    assert result.table.evidence[3].endswith("step 2 asks for only on a cue that never came")


@pytest.mark.parametrize(
    "state", ["NORM", "CLR", "Returned-to-normal", "UNACK_RTN", "ACKN", "복구"]
)
def test_states_that_are_no_cue(state):
    assert said(CUE, f"A ALARM={state} B") == [OK, NOT_DUE, OK]


def test_a_cue_whose_value_is_missing_or_unknown():
    result = capture("step,action,on_cue\n1,A,\n2,B,LV=..20", log("A", "LV=50", "LV=n/a"))
    assert (result.table.proposed[1], result.log_doubts) == (
        NOT_DUE,
        {"R": ["it lacks values that steps ask for"]},
    )
    result = capture(CUE, log("A", "ALARM=abnormal", "X", "B"))
    assert (result.table.proposed[1], result.log_doubts) == (
        OK,
        {"R": ["it has a cue in an unknown state"]},
    )


def test_a_cue_counts_from_its_start_or_the_first_snapshot(write):
    lines = "time,action,lifecycle\n1,A,\n20,ALARM,start\n100,X,\n101,B,\n400,ALARM,complete"
    assert capture(CUE, lines).table.since_cue[1] == 80
    wide = write("time,A,X,B,ALARM\n0,0,0,0,1\n10,1,0,0,1\n100,1,1,1,1")
    mapping = write(
        '[unpivot]\ncolumns = ["A", "X", "B", "ALARM"]\nnames_to = "action"\nvalues_to = "value"',
        "m.toml",
    )
    table = propose(frame(CUE, procedure="P", task_type=TASK), wide, mapping=mapping).table
    assert list(table.proposed) == [OK, "late", OK]


def test_a_continuous_step_of_a_procedure_that_was_never_entered():
    steps = "procedure,step,action,on_cue,after\nP,p1,A,,\nQ,q1,X,AL,start"
    runs = frame("record,procedure,last_step\nR,P;Q,p1")
    result = propose(frame(steps, task_type=TASK), frame(log("A", "AL"), record="R"), runs=runs)
    assert list(result.table.proposed) == [OK, NOT_DUE]
