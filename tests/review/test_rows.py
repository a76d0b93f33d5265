"""The typed rows, and their way through a workbook."""

from pathlib import Path

import pytest

from hurex.output.review import write
from hurex.review.cells import Captured, Time
from hurex.review.rows import Act, Overview, Response
from hurex.review.runs import Review
from hurex.review.workbook import read_review
from hurex.taxonomy import HUREX
from hurex.taxonomy.proposals import in_pass, split_pass


def test_the_hidden_cell_of_workbook_format_1():
    text = (
        "c01 c02 c03 watched always pass:c04 pass:c05 cue:c06 choice:c07 option:c08 mistake begun"
    )
    captured = Captured.parse(text)
    assert (captured.kind, captured.checksums) == ("c01", ("c02", "c03"))
    assert (captured.parts, captured.choice) == ({"c04", "c05", "c06", "c08"}, "c07")
    assert captured.time_is_run_end and captured.time_is_mistake
    assert captured.required and captured.pass_begun
    assert str(captured) == text
    assert not Captured.parse(" ")


@pytest.mark.parametrize(
    ("task_id", "loop_pass"),
    [("P #4", 1), ("P #4 (pass 12)", 12), ("P #4 (pass 1)", 1), ("P #4 (pass 02)", 1)],
)
def test_a_pass_is_read_from_an_id_that_can_be_made_again(task_id, loop_pass):
    assert Response.from_cells({"task_id": task_id}).loop_pass == loop_pass
    assert in_pass(*split_pass(task_id)) == task_id


def test_a_workbook_keeps_a_persons_spelling_and_own_columns():
    ids = {"record": "007", "task_id": "P #4 (pass 2)"}
    cells = {"proposed": "EOO", "evidence": "none", "elapsed": "1 min", "cue_time": "soon"}
    review = Review.from_rows(
        [
            Overview.from_cells({"record": "007", "watched": "TRUE", "Shift": "night"}),
            Response.from_cells(ids | cells | {"Panel": "B", "Unused": ""}),
            Act.from_cells(ids | {"recovered": "maybe"}),
        ]
    )
    write(review, HUREX, "review.xlsx")
    assert read_review(Path("review.xlsx")) == review
    (run,) = review.runs
    (row,) = run.responses
    assert (row.elapsed, row.cue_time) == (Time(60, "1 min"), Time(None, "soon"))
    assert (run.overview.watched.value, run.act(row.task_id).recovered.value) == (True, None)


def test_the_digest_that_stores_keep_does_not_change():
    rows = [Overview(record="R", crew="Zoë"), Response(record="R", task_id="t", outcome="EOO")]
    assert Review.from_rows(rows).digest().startswith("c17887bed3a7f3a2")
