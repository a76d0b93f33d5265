"""Procedures that loop."""

import pytest

from tests.capture.cases import LOOP, NOT_DUE, OK, case, said
from tests.capture.helpers import capture
from tests.capture.test_matching import log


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


def test_a_long_pass_that_is_given_up():
    steps = "\n".join(["step,action,in_loop", *(f"{tag},{tag},L" for tag in "ABCDEFGHIJ")])
    assert said(steps, " ".join("ABCD" + "ABCDEFGHIJ")) == [OK] * 4 + ["EOO"] * 6 + [OK] * 10
