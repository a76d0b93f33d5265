"""Cues, choices and loops together: mistakes in the steps, and the plot."""

import pytest

from hurex import DataError
from tests.capture.cases import CUE, LOOP, NOT_DUE, OK, ON_FAILURE, said
from tests.capture.helpers import capture
from tests.capture.test_matching import log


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


def test_the_plot_shows_passes_and_cues():
    labels = capture(LOOP, log(*"ABCDBCDE")).plot().axes[0].get_yticklabels()
    assert labels[4].get_text() == "2 (pass 2) B"
    lines = capture(CUE, log("A", "ALARM", "X", "B")).plot().axes[0].lines
    drawn = {line.get_label(): 60 * line.get_xdata()[0] for line in lines}
    assert (drawn["Cue"], drawn["Time limit"]) == pytest.approx((20, 35))


def test_a_cue_after_the_crew_has_gone_on():
    assert said(ON_FAILURE, "A X C AL") == [OK, OK, NOT_DUE, OK]
    steps = "step,action,in_loop,on_cue\n1,A,,\n2,X,L,AL\n3,Y,L,\n4,C,,"
    assert said(steps, "A AL X Y AL X Y C AL") == [OK] * 6
