"""Keeping procedures: pasted, edited and dropped."""

import io

import pytest

from hurex.app.pasted import steps_in
from tests.app.hour import STEPS, keep


@pytest.mark.parametrize(
    ("text", "steps"),
    [
        ("Trip it\n\n- Look", [("1", "Trip it"), ("2", "Look")]),
        ("1.9 Trip\nit\n1.10\tLook", [("1.9", "Trip it"), ("1.10", "Look")]),
        ("Step 4a: Trip\n5) Look", [("4a", "Trip"), ("5", "Look")]),
        (
            "3. Isolate:\na. Close A\n(b) Close B",
            [("3a", "Close A (Isolate)"), ("3b", "Close B (Isolate)")],
        ),
        ("Title\n1. Trip", [("", "Title"), ("1", "Trip")]),
    ],
)
def test_pasted_text_loses_no_word(text, steps):
    assert [(step["step"], step["instruction"]) for step in steps_in(text)] == steps


def form_of(app, **changes):
    (kept,) = app.state.procedures.all()
    names = dict.fromkeys(name for step in kept.steps for name in step)
    cells = {f"cell {name}": [step.get(name, "") for step in kept.steps] for name in names}
    return {"name": kept.name, "page": "mine", "seen": kept.saved_by, **cells} | changes


def test_suggested_task_types_must_be_confirmed(app):
    app.post("/procedures", name="P", text="Close the valve\nCheck the lamp")
    run = {"procedure": "P", "scenario": "S", "reviewer": "Me", "new_crew": "A"}
    app.post("/procedures/1", **form_of(app, button="save"))
    assert "ready" in app.post("/runs/new", 400, **run)
    app.post("/procedures/1", **form_of(app, button="done"))
    assert "Close the valve" in app.post("/runs/new", **run)


def test_a_fault_stands_at_its_step_and_the_work_is_kept(app):
    app.post("/procedures", name="P", text="Close A\nClose B\nClose C")
    page = app.post("/procedures/1", **form_of(app, **{"cell within": ["2min", "soon", ""]}))
    assert app.found(r'faulty" id="(.*?)"', page) == ["row-1"]
    assert 'value="soon"' in page


@pytest.mark.parametrize(
    ("button", "order"),
    [
        ("up 1", "2 1 3"),
        ("down 2", "1 2 3"),
        ("remove 0", "2 3"),
        ("insert 0", "1 - 2 3"),
        ("add", "1 2 3 4"),
    ],
)
def test_steps_can_be_rearranged(app, button, order):
    app.post("/procedures", name="P", text="a\nb\nc")
    app.post("/procedures/1", **form_of(app, button=button))
    assert [step.get("step", "-") for step in app.state.procedures.get(1).steps] == order.split()


def test_another_tabs_change_is_not_overwritten(app):
    app.post("/procedures", name="P", text="a")
    stale = form_of(app, page="other", name="Q")
    app.post("/procedures/1", **form_of(app))
    assert "another tab" in app.post("/procedures/1", 400, **stale)


def test_a_workbook_comes_back_as_it_went_and_replaces_only_when_told(app, samples):
    keep(app, (samples / "tube_rupture_cooldown_steps.csv").read_text())
    before = app.state.procedures.get(1).steps
    book = app.get("/procedures/1/steps.xlsx")
    assert "Tick Replace" in app.post("/procedures/drop", 400, upload=(io.BytesIO(book), "s.xlsx"))
    app.post("/procedures/drop", upload=(io.BytesIO(book), "s.xlsx"), replace="on")
    assert app.state.procedures.get(1).steps == before


def test_a_faulty_file_shows_its_cell_and_a_taken_name_keeps_the_text(app):
    assert "<mark>soon</mark>" in keep(app, STEPS.replace("2min", "soon"), status=400)
    keep(app)
    assert "My steps" in app.post("/procedures", 400, name="p", text="My steps")
    assert len(app.state.procedures.all()) == 1
