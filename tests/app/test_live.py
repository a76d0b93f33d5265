"""A live run, from its form to the store."""

import io
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from hurex.app.state import State
from hurex.errors import StoreError
from tests.app.hour import STEPS, Run, keep
from tests.files import unpack


@pytest.fixture
def live(app):
    keep(app)
    run = Run(app)
    run.tap("start")
    return run


def counts(store):
    row = store.hep(mode="ANY", pool=True).table.iloc[0]
    return row.errors, row.opportunities


def test_a_freeze_is_in_no_time_and_a_tap_during_it_has_none(live):
    live.marks(("1", "success", 30))
    live.tap("pause", at=40)
    assert "no time" in live.tap("mark:success", "2", 100)["said"]
    live.tap("start", at=340)
    live.marks(("3a", "success", 350))
    live.tap("clock", value="10:00", at=360)
    live.marks(("4", "success", 365))
    live.tap("time", "2", value="0:35", at=370)
    live.finish(at=400)
    assert live.stored().done_at.dropna().tolist() == [30, 35, 50, 605]
    assert live.app.state.store.debrief(live.live.record).tables["run"].watched_for[0] == 640


def test_a_tap_that_is_sent_twice_counts_once(live):
    for _ in range(2):
        live.tap("unplanned", at=5, token="a")
    live.marks(("1", "success", 6), ("2", "EOO", 7))
    for _ in range(2):
        live.tap("undo", token="b")
    outcomes = [row["outcome"] for row in live.rows.steps.values() if row.get("outcome")]
    assert outcomes == ["success", "EOC"]


def test_undo_takes_back_each_kind_of_tap(live):
    def standing():
        run = live.rows
        rows = [run.overview, *run.steps.values(), *run.acts.values()]
        filled = [{name: text for name, text in row.items() if text} for row in rows]
        return [row for row in filled if len(row) > 2], live.live.clock, live.live.passes

    taps = [("mark:WDEV", "1"), ("right:yes", "1"), ("mark:success", "1"), ("cue", "C")]
    taps += [
        ("pass", "5"),
        ("mark:EOO", "4 (pass 2)"),
        ("unplanned", ""),
        ("pause", ""),
        ("stop", ""),
    ]
    earlier = []
    for at, (do, step) in enumerate(taps, 1):
        earlier.append(standing())
        live.tap(do, step, at)
        assert standing() != earlier[-1]
    for before in reversed(earlier):
        live.tap("undo", at=20)
        assert standing() == before


def test_a_correction_keeps_its_time_and_an_omission_has_the_runs(live, store):
    live.marks(("1", "success", 10), ("1", "WDEV", 50), ("2", "EOO", 60), ("3a", "EOO", 70))
    live.tap("right:yes", "1", 130)
    live.tap("right:yes", "3a", 90)
    live.finish(at=500)
    steps = live.stored()
    assert steps.marked_at.dropna().tolist() == [10, 60, 70]
    assert steps.done_at.dropna().to_dict() == {"P #1": 130, "P #3a": 90}
    assert steps.verdict["P #1"] == "late"
    assert store.acts().table.set_index("step").elapsed.to_dict() == {"1": 130, "2": 500, "3a": 90}


def test_timing_takes_an_omission_that_was_put_right_at_that_time(app, store):
    keep(app)
    for crew, put_right in zip("ABCD", (50, 60, 70, None), strict=True):
        run = Run(app, crew)
        run.tap("start")
        run.marks(("1", "EOO", 20), ("3a", "success", 100))
        if put_right:
            run.tap("right:yes", "1", put_right)
        run.finish(at=300)
    times = store.timing(available=100, where="step=1").tables["times"]
    assert list(zip(times.time, times.finished, strict=True)) == [
        *((time, True) for time in (50, 60, 70)),
        (300, False),
    ]


def test_only_the_cues_options_and_passes_that_came_count(live, store):
    live.marks(("3b", "success", 5))
    live.finish()
    assert counts(store) == (0, 6)
    live.tap("start", at=700)
    live.tap("cue", "C", 710)
    live.marks(("C", "success", 740))
    for number in range(1, 6):
        live.tap("pass", "5" if number == 1 else f"5 (pass {number})", 750)
    live.marks(("4 (pass 6)", "WDIR", 800))
    live.finish(at=900)
    assert counts(store) == (1, 7 + 2 * 5)
    assert live.stored().loc["P #C", ["cue_at", "took", "limit"]].tolist() == [610, 30, 60]


def test_a_pass_that_began_counts_though_it_stays_blank(live, store):
    live.marks(("1", "success", 5), ("3a", "success", 6))
    for step in ("5", "5 (pass 2)", "5 (pass 3)", "5 (pass 4)"):
        live.tap("pass", step, 10)
    live.tap("undo", at=11)
    live.marks(("6", "success", 20)).finish()
    assert counts(store) == (0, 12)


def test_an_error_put_right_at_no_known_time_has_no_time(live):
    live.marks(("1", "WDEV", 30), ("3a", "success", 35)).tap("pause", at=40)
    live.tap("right:yes", "1", 45)
    live.finish()
    assert live.stored().loc["P #1", ["marked_at", "verdict"]].tolist() == [30, "not timed"]
    assert "before it was made" in live.tap("right-time", "1", value="0:20")["refused"]
    assert "over a week" in live.tap("time", "1", value="9" * 400 + ":00")["refused"]
    live.tap("right-time", "1", value="0:38")
    live.finish()
    assert live.stored().loc["P #1", ["done_at", "verdict"]].tolist() == [38, "in time"]


def test_a_corrected_error_stays_before_its_recovery(live):
    live.marks(("1", "EOO", 10), ("3a", "success", 15)).tap("right:yes", "1", 40)
    live.marks(("1", "WDEV", 200)).finish()
    assert live.stored().loc["P #1", ["marked_at", "put_right_at"]].tolist() == [10, 40]


def test_stopped_here_leaves_out_the_rest(live, store):
    live.marks(("1", "success", 5), ("2", "EOO", 6))
    assert live.tap("stop", at=7)["go"].endswith("/end")
    page = live.app.page(f"{live.path}/end")
    assert live.app.found(r'value="([^"]*)" selected', page) == ["P #2"]
    live.finish(stopped_after="P #2")
    assert counts(store) == (1, 2)


def test_nothing_is_stored_until_the_open_questions_are_answered(live, store):
    live.marks(("1", "EOO", 5))
    assert "clock is running" in live.app.post(f"{live.path}/end", 400, **live.details)
    assert "no option of this branch" in live.finish(status=400)
    live.marks(("3a", "success", 6), ("3b", "success", 7))
    assert "another option is marked too" in live.finish(status=400)
    assert not store.path.exists()
    live.marks(("3b", "", 8))
    assert "say whether you watched" in live.finish(status=400, watched="")
    live.finish(watched="no")
    assert counts(store) == (1, 2)
    live.marks(("3a", "", 9), ("3b", "success", 9))
    assert not live.rows.finished
    assert "Changed since" in live.app.page("/runs")


def test_a_locked_store_loses_nothing(live, store, monkeypatch):
    def locked(*arguments, **options):
        raise StoreError("The store is locked.")

    live.marks(("3a", "WDEV", 5))
    with monkeypatch.context() as patch:
        patch.setattr(live.app.state.store, "load", locked)
        assert "is locked" in live.finish(status=400)
    live.finish()
    assert counts(store) == (1, 6)


def test_an_edit_of_the_procedure_changes_no_run_that_has_begun(live, store):
    keep(live.app, STEPS.replace("Trip the reactor", "Wait").replace("P,6,", "P,7,"), replace="on")
    for number in ("5", "5 (pass 2)", "5 (pass 3)", "5 (pass 4)"):
        live.tap("pass", number)
    live.marks(("3a", "success", 5)).finish()
    assert list(live.stored().step) == ["1", "2", "3a", *["4", "5"] * 5, "6"]
    later = Run(live.app, "B").marks(("1", "EOO", 1), ("3a", "success", 2))
    assert "Step 1 had another wording" in later.finish()
    assert later.stored().other_runs.tolist() == [0, 1, 1, 1, 1, 0]


def test_the_form_remembers_and_spells_a_crew_as_before(app):
    keep(app)
    Run(app, "Alpha", simulation_mode="emergency", leadership="democratic")
    page = app.page("/runs/new")
    assert app.found(r"<option[^>]* selected>(.*?)<", page) == ["P", "emergency"]
    assert app.found(r'name="(?:scenario|reviewer|crew)" value="(.*?)"', page) == [
        "Leak",
        "Me",
        "Alpha",
    ]
    assert " checked" not in page
    assert Run(app, "ALPHA ").live.record.endswith(" Alpha run 2")
    form = {"procedure": "P", "scenario": "Leak", "reviewer": "Kept", "new_crew": "B"}
    taken = app.post("/runs/new", 400, **form, record=Run(app).live.record)
    assert "already" in taken
    assert 'value="Kept"' in taken
    assert "Name the crew" in app.post("/runs/new", 400, **form | {"new_crew": ""})


def test_conditions_reach_the_store_and_can_be_corrected(app, store):
    keep(app)
    run = Run(app, failed_indicator="yes", synthetic="on").marks(("3a", "success", 1))
    run.finish(new_crew="B", failed_indicator="no")
    table = store.hep(by=["crew", "failed_indicator"], mode="ANY", pool=True).table
    assert table[["crew", "failed_indicator", "synthetic"]].to_numpy().tolist() == [
        ["B", "false", True]
    ]


def test_a_note_from_another_tab_is_not_overwritten(live):
    live.marks(("1", "EOO", 1))
    live.tap("note", "1", value="theirs", was="")
    assert live.tap("note", "1", value="mine", was="")["conflict"] == "theirs"
    assert [act["description"] for act in live.rows.acts.values()] == ["theirs"]


@pytest.mark.parametrize(
    ("do", "step", "more"),
    [
        ("mark:WQTY", "1", {}),
        ("mark:success", "99", {}),
        ("right:yes", "1", {}),
        ("cue", "1", {}),
        ("pass", "1", {}),
        ("clock", "", {"value": "soon"}),
        ("stop", "", {}),
        ("other", "", {}),
    ],
)
def test_a_tap_that_makes_no_sense_changes_nothing(live, do, step, more):
    before = live.rows, live.live
    assert live.tap(do, step, 5, **more)["refused"]
    assert (live.rows, live.live) == before


def add_log(run, lines, status=200, **form):
    log = io.BytesIO("\n".join(["time,action,value", *lines]).encode())
    return run.app.post(f"{run.path}/log", status, upload=(log, "sim.csv"), **form)


def clean_log(shift=0):
    tags = {"RX,tripped": 10, "DUMP,on": 40, "SPRAY,on": 50, "SAMPLE,on": 60, "RHR,on": 70}
    return [f"{time + shift},{tag}" for tag, time in tags.items()]


def test_a_log_adds_times_and_asks_only_where_it_differs(live, store):
    live.marks(("1", "success", 12), ("2", "EOO", 20), ("3a", "success", 43), ("4", "success", 55))
    live.finish()
    page = add_log(live, [line for line in clean_log() if "SPRAY" not in line])
    assert "1 deviation to decide" in page
    assert "not finished" in live.app.post(f"{live.path}/store", 400)
    assert "log has been added" in live.tap("mark:EOO", "6")["refused"]
    (number,) = [n for n, row in live.rows.steps.items() if row.get("changed")]
    query = f"record={live.live.record}"
    live.app.post(f"/review/{live.live.review}/step/{number}?{query}", outcome="EOO")
    live.app.post(f"{live.path}/store")
    assert counts(store) == (2, 6)
    assert live.stored().done_at.dropna().tolist() == [12, 43, 60, 70]


def test_a_log_on_another_clock_gives_no_times(live):
    live.marks(("1", "success", 12), ("3a", "success", 43)).finish()
    assert "only your times are kept" in add_log(live, clean_log(shift=60))
    live.app.post(f"{live.path}/store")
    assert live.stored().done_at.dropna().tolist() == [12, 43]


def still_open(live):
    run = live.rows
    return [run.steps[n]["task_id"] for n, standing in run.standings.items() if standing.open]


def test_a_log_leaves_to_decide_a_cue_and_a_pass_that_it_lacks(live, store):
    live.marks(("1", "success", 12), ("3a", "success", 43)).tap("cue", "C", 45)
    live.tap("pass", "5", 62)
    live.marks(("4 (pass 2)", "EOO", 63), ("6", "success", 72)).finish()
    assert counts(store) == (1, 9)
    add_log(live, clean_log())
    assert still_open(live) == ["P #C", "P #4 (pass 2)", "P #5 (pass 2)"]
    review, query = live.live.review, f"record={live.live.record}"
    for number, row in live.rows.steps.items():
        if row["task_id"] in still_open(live):
            outcome = row.get("outcome") or "success"
            live.app.post(f"/review/{review}/step/{number}?{query}", outcome=outcome)
    live.app.post(f"{live.path}/store")
    assert counts(store) == (1, 9)
    add_log(live, [*clean_log()[:4], "63,SPRAY,on", "65,SAMPLE,on", "70,RHR,on"])
    tasks = [row["task_id"] for row in live.rows.steps.values()]
    assert tasks.count("P #4 (pass 2)") == 1


def test_a_log_does_not_move_the_stop(live, store):
    live.marks(("1", "success", 12), ("3a", "success", 40))
    live.tap("stop", at=41)
    live.finish(at=41, stopped_after="P #3a")
    assert "goes on after you stopped" in add_log(live, clean_log())
    live.app.post(f"{live.path}/store")
    assert counts(store) == (0, 3)


def test_a_corrected_log_is_set_beside_the_observers_times_alone(live):
    live.marks(("1", "success", 10), ("3a", "success", 43)).finish()
    add_log(live, [*clean_log()[:2], *clean_log(shift=100)[2:]])
    assert "only your times" not in add_log(live, clean_log(shift=1))
    live.app.post(f"{live.path}/store")
    assert live.stored().done_at.dropna().tolist() == [10, 43, 51, 61, 71]


def test_a_log_whose_clock_ran_through_a_freeze_gives_no_times(live):
    live.marks(("1", "success", 10), ("3a", "success", 40), ("4", "success", 50))
    live.tap("pause", at=55)
    live.tap("start", at=355)
    live.marks(("6", "success", 370)).finish(at=380)
    assert "while yours was paused" in add_log(live, [*clean_log()[:3], *clean_log(shift=300)[3:]])
    live.app.post(f"{live.path}/store")
    assert live.stored().done_at.dropna().tolist() == [10, 40, 50, 70]


def test_a_log_of_several_runs_needs_this_ones_name(live):
    text = "record,time,action,value\n" + "\n".join(f"{r},{e}" for r in "XY" for e in clean_log())

    def form():
        return {"upload": (io.BytesIO(text.encode()), "all.csv")}

    assert "has the runs X, Y" in live.app.post(f"{live.path}/log", 400, **form())
    live.app.post(f"{live.path}/log", name="Y", **form())
    assert {row["record"] for row in live.rows.steps.values()} == {live.live.record}


def test_tags_can_be_written_down_after_the_run(app):
    untagged = "procedure,step,instruction,task_type\nP,1,Trip,Simple (discrete) control\n"
    keep(app, untagged)
    run = Run(app)
    assert "give the steps their tags" in add_log(run, ["5,RX,on"], 400)
    keep(
        app,
        untagged.replace("type\n", "type,action\n").replace("control", "control,RX"),
        replace="on",
    )
    add_log(run, ["5,RX,on"])
    assert [row["proposed"] for row in run.rows.steps.values()] == ["success"]


def test_two_observers_are_compared_on_their_own_marks_and_loaded_once(live, store, run_csv):
    second = live.second()
    live.marks(("1", "WDEV", 5), ("2", "EOO", 6), ("3a", "success", 7)).finish()
    assert not any(row.get("outcome") for row in second.rows.steps.values())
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
    assert [path.name for path in Path("hurex-app").rglob("*.xlsx")] == [other.live.review]


def test_a_cause_is_stored_with_its_act_and_is_no_condition(live, store):
    page = live.marks(("1", "timing", 200), ("2", "EOO", 201), ("3a", "success", 202)).finish()
    mistimed, _ = live.app.found(r'action="(/review/.*?)"', page)
    live.app.post(mistimed, agreed_cause="Time pressure", agreed_action="=Drill it")
    live.app.post(f"{live.path}/store")
    acts = store.acts().table.dropna(subset="agreed_cause")
    assert acts[["error_mode", "agreed_action"]].to_numpy().tolist() == [["timing", "=Drill it"]]
    assert live.stored().agreed_cause.dropna().to_dict() == {"P #1": "Time pressure"}
    # The filter chooses among the errors, and leaves all the opportunities.
    narrowed = store.hep(mode="ANY", pool=True, where="agreed_cause=Time pressure").table
    assert narrowed.opportunities[0] == 6
    assert [each.name for each in store.choices().levels if each.psf] == ["continuous_action_step"]


def test_an_app_folder_of_format_2_opens_whole(app, store):
    path = app.state.folder.made() / "reviews.sqlite"
    unpack("format-2-reviews.sqlite", path)
    with closing(sqlite3.connect(path)) as connection:
        (facts,) = connection.execute("SELECT facts FROM live WHERE id = 1").fetchone()
    assert State(store.path).lives.get(1).steps == json.loads(facts)["steps"]
    assert "Run it" in app.page("/procedures")
    assert 'value="Pump B"' in app.page("/runs/1/checklist")
    app.at = "/runs/1/checklist"
    run = Run(app, begun=True)
    assert run.tap("undo")["said"] == "Undone: pause"
    assert app.state.lives.partner(run.live).own_marks
    assert run.live.passes == {"P;stage": 2}
    assert run.live.clock[0].running
