"""Controls that move, and steps that are undone."""

import pytest

from tests.capture.cases import OK, case, said
from tests.capture.helpers import capture
from tests.capture.test_matching import log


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


def test_leaving_a_range_does_not_hide_an_error_of_order():
    assert said("step,action,value\n1,F,40..60\n2,C,", "C F=50 F=30") == ["WQTY", "order"]
