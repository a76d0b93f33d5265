"""Procedures that branch."""

from tests.capture.cases import BRANCH, NOT_DUE, OK, ON_FAILURE, case, said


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


def test_an_option_taken_without_its_cue():
    assert said(ON_FAILURE, "A Y C AL=off") == [OK, "EOO", NOT_DUE, OK, "unguided"]
