"""Procedures that wait for cues, branch and loop; and controls that move."""

import duckdb
import pandas as pd
import pytest

from hurex import DataError
from hurex.capture import propose
from tests.capture.helpers import TASK, capture, fill, frame, proposed, rows
from tests.capture.test_matching import log
from tests.files import FAULTS
from tests.ingest.helpers import refused

OK, NOT_DUE, BOOK = "success", "not_reached", "review.xlsx"
BRANCH = "step,action,one_of\n1,A,\n2,B,c/x\n3,C,c/x\n4,D,c/y\n5,E,c/y\n6,F,\n"
LOOP = "step,action,in_loop\n1,A,\n2,B,L\n3,C,L\n4,D,L\n5,E,\n"
CUE = "step,action,on_cue,after,within\n1,A,,,\n2,X,ALARM,start,15\n3,B,,,\n"


def case(name, **columns):
    folder = FAULTS / "procedures" / name
    steps = pd.read_csv(folder / "steps.csv", dtype=str).assign(**columns)
    return dict(list(propose(steps, folder / "log.csv").table.groupby("record")))


def said(steps, entries, **run):
    return proposed(steps, log(*entries.split()), **run)


def stored(store, columns):
    with duckdb.connect(store.path, read_only=True) as connection:
        return connection.execute(f"SELECT {columns} FROM observation ORDER BY ALL").fetchall()


def test_a_control_is_judged_where_it_rests():
    runs = case("hold")
    assert list(runs["ramp"].proposed) == [OK]
    (drift,) = runs["drifts_out"].itertuples()
    assert (drift.proposed, drift.recovered, drift.elapsed) == ("WQTY", False, 2)


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ("V=10 V=25 V=50 B V=65 V=75 V=85", [OK] * 3),
        ("V=99 V=85 V=70 V=65 V=50 B V=85", [OK] * 3),
        ("V=10 V=25 V=35 B V=85", ["WQTY", OK, OK]),
        ("V=50 B V=85 V=95", [OK, OK, "WQTY"]),
        ("V=10 V=25 V=50 V=30 B V=85", ["WQTY", OK, OK]),
    ],
)
def test_one_control_with_two_ranges(entries, expected):
    table = capture("step,action,value\n1,V,40..60\n2,B,\n3,V,80..90", log(*entries.split())).table
    assert list(table.proposed) == expected and not table.recovered.any()


def test_a_rest_on_the_way_is_a_wrong_value():
    table = capture(
        "step,action,value\n1,V,40..60", "time,action,value\n1,V,10\n2,V,25\n900,V,50"
    ).table
    assert (table.proposed[0], table.recovered[0], table.first_action[0]) == ("WQTY", True, 2)


def test_a_mistake_that_returns_was_not_put_right():
    table = capture("step,action,value\n1,V,open", log("V=shut", "V=open", "V=shut")).table
    assert (list(table.proposed), table.recovered[0]) == (["WDIR"], False)


def test_early_undone_and_redone():
    runs = case("undo")
    _, pump = runs["early_undone_redone"].itertuples()
    assert (pump.proposed, pump.recovered, pump.first_action, pump.elapsed) == (
        "order",
        True,
        10,
        40,
    )
    assert list(runs["undone_redone"].proposed) == ["WDIR", OK]
    assert runs["undone_left"].evidence.iloc[-1].endswith("which undoes step 1")


def test_early_on_a_device_that_an_earlier_step_set():
    steps = "step,action,value\n1,V,shut\n2,A,\n3,B,\n4,V,open"
    assert said(steps, "V=shut A V=open V=shut B V=open") == [OK, OK, OK, "order"]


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
    assert "row 2, on_cue: no log has" in capture(CUE, log("A", "B")).notices[0]
    steps, entries = (
        frame(CUE, procedure="P", task_type=TASK),
        frame(log("A", "X", "B"), record="R"),
    )
    result = propose(steps, entries, mapping=write('absent_cues = ["ALARM"]', "m.toml"))
    assert result.table.evidence[3].endswith("step 2 asks for only on a cue that never came")


def test_neither_half_or_a_mix_of_the_options():
    runs = case("branch", optional="", one_of=["", "c/A", "c/A", "c/B", "c/B", ""])
    assert list(runs["neither"].proposed) == [OK, "EOO", "EOO", NOT_DUE, NOT_DUE, OK]
    assert list(runs["half"].proposed) == [OK, OK, "EOO", NOT_DUE, NOT_DUE, OK]
    assert list(runs["mixed"].proposed) == [OK, OK, "EOO", NOT_DUE, NOT_DUE, OK, "unguided"]
    assert "is step 3b of the option B" in runs["mixed"].evidence.iloc[-1]


def test_a_later_step_waits_for_the_option_that_was_taken():
    assert said(BRANCH, "A B F C") == [OK, OK, "order", NOT_DUE, NOT_DUE, "order"]
    steps = "step,action,one_of,after\n1,A,,start\n2,B,c/x,1\n3,C,c/y,start\n4,D,,2"
    assert said(steps, "C D A") == [OK, NOT_DUE, OK, OK]
    assert said(steps, "A D C") == [OK, NOT_DUE, "order", "order"]


def test_options_that_share_their_devices():
    steps = "step,action,value,one_of\n1,V,open,c/x\n2,P,on,c/x\n3,V,shut,c/y\n4,Q,on,c/y\n5,P,on,"
    assert said(steps, "V=shut Q=on P=on") == [NOT_DUE, NOT_DUE, OK, OK, OK]
    assert said(steps, "V=open Q=on P=on") == [NOT_DUE, NOT_DUE, "WDIR", OK, OK]


def test_a_cue_calls_for_its_option():
    steps = "step,action,one_of,on_cue\n1,A,,\n2,B,c/x,\n3,C,c/y,FAILED\n4,D,c/y,"
    assert said(steps, "A FAILED B") == [OK, NOT_DUE, "EOO", "EOO", "unguided"]
    assert said(steps, "A FAILED=off") == [OK, "EOO", NOT_DUE, NOT_DUE]


def test_an_option_that_no_log_shows():
    steps = "step,action,one_of\n1,A,\n2,B,c/x\n3,,c/y"
    assert said(steps, "A") == [OK, NOT_DUE, "unobserved"]
    assert said(steps, "A B") == [OK, OK, NOT_DUE]


def test_a_run_that_stopped_in_an_option():
    assert said(BRANCH, "A", last_step="2") == [OK, "EOO", *[NOT_DUE] * 4]
    assert said(BRANCH, "A D", last_step="4") == [OK, NOT_DUE, NOT_DUE, OK, NOT_DUE, NOT_DUE]


def test_an_omission_in_a_later_pass():
    table = case("loop", in_loop="L")["skips"]
    omitted = table[table.proposed == "EOO"]
    assert (len(table), list(omitted.task_id)) == (9, ["P #1 (pass 2)", "P #3 (pass 3)"])


@pytest.mark.parametrize(
    ("entries", "last", "expected"),
    [
        ("A E", "", ".EEE."),
        ("A B C D B E", "", ".....EE."),
        ("A B C D B C", "3", "......--"),
        ("A B C B C", "3", "...E..--"),
        ("A", "1", ".----"),
    ],
)
def test_passes_are_due_as_far_as_they_began(entries, last, expected):
    signs = {OK: ".", "EOO": "E", NOT_DUE: "-"}
    assert "".join(map(signs.get, said(LOOP, entries, last_step=last))) == expected


def test_the_check_that_ends_a_loop_is_a_step_after_it():
    steps = "step,action,in_loop\n1,CHECK,L\n2,DOSE,L\n3,CHECK,"
    assert said(steps, "CHECK DOSE CHECK DOSE CHECK") == [OK] * 5


def test_each_pass_has_its_own_cue_and_limit():
    steps = "step,action,in_loop,on_cue,within\n1,A,L,,15\n2,B,L,HIGH,15"
    assert said(steps, "A HIGH B A HIGH X B") == [OK, OK, OK, "late", "unguided"]
    steps = "step,action,in_loop,on_cue\n1,ACK,L,HIGH"
    assert said(steps, "HIGH ACK HIGH HIGH ACK HIGH") == [OK, "EOO", OK, "EOO"]


@pytest.mark.parametrize(
    ("column", "cells", "message"),
    [
        ("one_of", ",c/x,c/x,", 'row 2, one_of: the choice "c" has only the option "x"'),
        ("one_of", ",c,,", "row 2, one_of: .* is not one choice and option"),
        ("in_loop", "L,M,L,M", 'row 2, in_loop: the loop "M" overlaps the loop "L"'),
        ("in_loop", "L,L;M,M,", "row 2, in_loop: one loop overlaps another"),
        ("in_loop", "L,,L,", 'row 2, in_loop: this step comes between steps of the loop "L"'),
        ("on_cue", ",X =,,", "row 2, on_cue: .* is not a cue"),
    ],
)
def test_mistakes_in_the_steps(column, cells, message):
    lines = [f"{n},T{n},{cell}" for n, cell in enumerate(cells.split(","))]
    with pytest.raises(DataError, match=message):
        said("\n".join([f"step,action,{column}", *lines]), "T0")


def test_choices_that_do_not_fit_the_order_or_a_loop():
    with pytest.raises(DataError, match="row 2, after: step 1 is in another option"):
        said("step,action,one_of,after\n1,A,c/x,\n2,B,c/y,1", "A")
    with pytest.raises(DataError, match='row 2, in_loop: the loop "L" has a part of the choice'):
        said("step,action,one_of,in_loop\n1,A,,L\n2,B,c/x,L\n3,C,c/y,", "A")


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
    assert "outside the catalogue" not in " ".join(store.load(BOOK).notices)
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


def test_the_plot_shows_passes_and_cues():
    labels = capture(LOOP, log(*"ABCDBCDE")).plot().axes[0].get_yticklabels()
    assert labels[4].get_text() == "2 (pass 2) B"
    lines = capture(CUE, log("A", "ALARM", "X", "B")).plot().axes[0].lines
    drawn = {line.get_label(): 60 * line.get_xdata()[0] for line in lines}
    assert (drawn["Cue"], drawn["Time limit"]) == pytest.approx((20, 35))


ON_FAILURE = "step,action,one_of,on_cue\n1,A,,\n2,X,c/a,\n3,Y,c/b,AL\n4,C,,"


def test_a_cue_after_the_crew_has_gone_on():
    assert said(ON_FAILURE, "A X C AL") == [OK, OK, NOT_DUE, OK]
    steps = "step,action,in_loop,on_cue\n1,A,,\n2,X,L,AL\n3,Y,L,\n4,C,,"
    assert said(steps, "A AL X Y AL X Y C AL") == [OK] * 6


def test_an_option_taken_without_its_cue():
    assert said(ON_FAILURE, "A Y C AL=off") == [OK, "EOO", NOT_DUE, OK, "unguided"]


def test_a_standing_cue_is_one():
    steps = "step,action,in_loop,on_cue\n1,B,L,LV=80.."
    table = capture(steps, log("LV=81", "LV=83", "B", "LV=84", "LV=70", "LV=90", "B")).table
    assert (list(table.proposed), list(table.since_cue)) == ([OK, OK], [20, 10])
    assert said("step,action,in_loop,on_cue\n1,X,L,AL;BL", "AL BL X") == [OK]


def test_trimming_a_control_is_no_further_pass():
    assert said("step,action,value,in_loop\n1,S,20..30,L\n2,B,,L", "S=21 S=23 S=22 B") == [OK] * 2


def test_a_last_pass_that_leaves_its_valve_open():
    steps = "step,action,value,in_loop\n1,V,open,L\n2,V,shut,L\n3,C,,"
    assert said(steps, "V=open V=shut V=open C") == [OK, OK, OK, "EOO", OK]


@pytest.mark.parametrize(
    "state", ["NORM", "CLR", "Returned-to-normal", "UNACK_RTN", "ACKN", "복구"]
)
def test_states_that_are_no_cue(state):
    assert said(CUE, f"A ALARM={state} B") == [OK, NOT_DUE, OK]


def test_a_cue_whose_value_is_missing_or_unknown():
    result = capture("step,action,on_cue\n1,A,\n2,B,LV=..20", log("A", "LV=50", "LV=n/a"))
    assert (result.table.proposed[1], result.doubts) == (
        NOT_DUE,
        {"R": ["it lacks values that steps ask for"]},
    )
    result = capture(CUE, log("A", "ALARM=abnormal", "X", "B"))
    assert (result.table.proposed[1], result.doubts) == (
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


def test_leaving_a_range_does_not_hide_an_error_of_order():
    assert said("step,action,value\n1,F,40..60\n2,C,", "C F=50 F=30") == ["WQTY", "order"]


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


def test_a_continuous_step_of_a_procedure_that_was_never_entered():
    steps = "procedure,step,action,on_cue,after\nP,p1,A,,\nQ,q1,X,AL,start"
    runs = frame("record,procedure,last_step\nR,P;Q,p1")
    result = propose(frame(steps, task_type=TASK), frame(log("A", "AL"), record="R"), runs=runs)
    assert list(result.table.proposed) == [OK, NOT_DUE]


def test_a_long_pass_that_is_given_up():
    steps = "\n".join(["step,action,in_loop", *(f"{tag},{tag},L" for tag in "ABCDEFGHIJ")])
    assert said(steps, " ".join("ABCD" + "ABCDEFGHIJ")) == [OK] * 4 + ["EOO"] * 6 + [OK] * 10
