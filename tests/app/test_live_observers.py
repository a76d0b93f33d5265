"""Two observers of one live run."""

from pathlib import Path

import pandas as pd
import pytest

from tests.app.hour import Run, add_log, clean_log, counts, keep


def test_two_observers_are_compared_on_their_own_marks_and_loaded_once(live, store, run_csv):
    second = live.second()
    live.marks(("1", "WDEV", 5), ("2", "EOO", 6), ("3a", "success", 7)).finish()
    assert not any(row.outcome for row in second.rows.responses)
    second.tap("unplanned")
    page = second.marks(("1", "WDEV", 5), ("3a", "success", 7), ("6", "EOO", 8)).finish()
    assert "3 to settle" in page
    assert counts(store) == (2, 6)
    command = "agree hurex-app/observers/first.xlsx hurex-app/observers/second.xlsx"
    before = run_csv(command)
    assert before.loc[0, ["compared", "both", "only_first", "only_second"]].tolist() == [6, 1, 1, 1]
    assert before.kappa[0] == pytest.approx((4 / 6 - 5 / 9) / (1 - 5 / 9))
    for task in live.app.found(r'name="task" value="(.*?)"', page):
        side = "first" if task == "P #2" else "second"
        page = live.app.post("/agree/settle", record=live.live.record, task=task, side=side)
    assert ": settled" in page
    assert (counts(store), len(store.acts().table), len(store.sources().table)) == ((3, 6), 4, 1)
    pd.testing.assert_frame_equal(run_csv(command), before)
    assert "Only the first" in live.app.post(f"/review/{second.live.review}/load", 400)


def settle(live, step, side):
    live.app.post("/agree/settle", record=live.live.record, task=f"P #{step}", side=side)


def test_settling_keeps_each_observers_recovery(live):
    second = live.second()
    live.marks(("1", "WDEV", 30), ("2", "EOO", 35), ("3a", "success", 40))
    live.tap("right:yes", "1", 50)
    live.finish()
    before = live.stored()
    second.marks(("3a", "success", 7), ("6", "WDEV", 8)).tap("right:yes", "6", 9)
    second.finish()
    for step in "12":
        settle(live, step, "second")
        settle(live, step, "first")
    pd.testing.assert_frame_equal(live.stored(), before)
    settle(live, "6", "second")
    assert live.stored().recovered["P #6"]


def test_settling_a_pass_that_the_log_lacks_stores_its_own_outcomes(live, store):
    second = live.second()
    live.marks(("3a", "success", 40)).finish()
    second.marks(("3a", "success", 7)).tap("pass", "5")
    second.marks(("4 (pass 2)", "WDEV", 8)).finish()
    add_log(live, clean_log())
    for step in ("4 (pass 2)", "5 (pass 2)"):
        settle(live, step, "second")
    assert counts(store) == (1, 8)
    assert store.acts().table.error_mode.tolist() == ["WDEV"]


def test_deleting_a_run_takes_it_out_of_the_store_with_its_second_observer(live, store):
    other = Run(live.app, "B").marks(("3a", "success", 1))
    other.finish()
    live.marks(("3a", "EOO", 1)).finish()
    live.second().marks(("3a", "EOO", 1)).finish()
    live.app.post(f"{live.path}/delete", 400)
    live.app.post(f"{live.path}/delete", confirmed="on")
    assert counts(store) == (0, 6)
    assert list(live.app.state.reviews.mappings()) == [other.live.review]
    assert not list(Path("hurex-app").rglob("*.xlsx"))


def test_instructors_who_mark_differently_are_named_beside_the_heps(app):
    keep(app)
    for reviewer, outcome in (("Strict", "EOO"), ("Mild", "success")):
        for _ in range(2):
            run = Run(app, reviewer=reviewer)
            run.tap("start")
            run.marks(("3a", "success", 1), *((step, outcome, 2) for step in "12456"))
            run.finish()
    assert "The errors differ by reviewer" in app.page("/heps")
