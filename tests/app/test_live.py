"""A live run, from its form to the store."""

import io
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from hurex.app.state import State
from hurex.errors import StoreError
from tests.app.conftest import Visitor
from tests.app.hour import STEPS, Run, counts, keep
from tests.files import DATA, unpack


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
    outcomes = [row.outcome for row in live.rows.responses if row.outcome]
    assert outcomes == ["success", "EOC"]


def test_undo_takes_back_each_kind_of_tap(live):
    def cells_and_clock():
        filled = [{name: text for name, text in r.cells().items() if text} for r in live.rows.rows]
        return [row for row in filled if len(row) > 2], live.state.clock, live.state.passes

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
        earlier.append(cells_and_clock())
        live.tap(do, step, at)
        assert cells_and_clock() != earlier[-1]
    for before in reversed(earlier):
        live.tap("undo", at=20)
        assert cells_and_clock() == before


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
        patch.setattr("hurex.store.connection.writing", locked)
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
    assert [act.description for act in live.rows.acts] == ["theirs"]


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
        ("edit:overview", "", {}),
    ],
)
def test_a_tap_that_makes_no_sense_changes_nothing(live, do, step, more):
    before = live.state, live.taps
    assert live.tap(do, step, 5, **more)["refused"]
    assert (live.state, live.taps) == before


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
    assert run.state.passes == {"P;stage": 2}
    assert run.state.clock[0].running


def opened(app, number, **details):
    app.at = f"/runs/{number}/checklist"
    return Run(app, begun=True, **details)


def test_a_migrated_run_knows_its_earlier_taps_and_can_undo_them_all(app):
    path = app.state.folder.made() / "reviews.sqlite"
    unpack("format-2-reviews.sqlite", path)
    with closing(sqlite3.connect(path)) as connection:
        taps = connection.execute("SELECT token, undo FROM tap WHERE live = 1 ORDER BY id")
        tokens, undos = zip(*taps, strict=True)
    run = opened(app, 1)
    before = run.state
    run.tap("unplanned", token=tokens[-1])
    assert run.state == before
    for number, undo in enumerate(filter(None, reversed(undos))):
        assert run.tap("undo", token=f"again {number}")["said"].endswith(json.loads(undo)["label"])
    assert not any(
        row.outcome or row.cue_time or row.captured.pass_begun for row in run.rows.responses
    )
    assert (run.state.clock, run.state.passes) == ((), {})


def test_format_2_is_read_though_it_cannot_be_written(app, monkeypatch):
    path, connect = app.state.folder.made() / "reviews.sqlite", sqlite3.connect
    unpack("format-2-reviews.sqlite", path)
    before, read_only = path.read_bytes(), f"{path.absolute().as_uri()}?mode=ro"
    monkeypatch.setattr(
        sqlite3, "connect", lambda name: connect(read_only if name == path else name, uri=True)
    )
    assert 'value="Pump B"' in app.page("/runs/1/checklist")
    assert "permissions" in app.post("/runs/1/tap", 400, do="undo")
    assert path.read_bytes() == before


def test_a_run_that_an_earlier_release_stored_is_current_and_can_be_corrected():
    shutil.unpack_archive(DATA / "format-2-app-folder.zip", "plant")
    app = Visitor(Path("plant/hurex.duckdb"))
    store, run = app.state.store, opened(app, 1, synthetic="on")
    sources, steps = len(store.sources().table), run.stored()
    assert "<td>Loaded</td>" in app.page("/runs")
    run.tap("note", "1", value="Corrected")
    assert "Changed since" in app.page("/runs")
    app.post(f"{run.path}/store")
    assert "<td>Loaded</td>" in app.page("/runs")
    assert len(store.sources().table) == sources
    assert run.stored().drop(columns="description").equals(steps.drop(columns="description"))
    assert run.live.review not in app.state.folder.names("reviews")
    app.post(f"{run.path}/delete", confirmed="on")
    assert len(store.sources().table) == sources - 1


def test_reviews_of_format_3_open_whole(app, store):
    unpack("format-3-reviews.sqlite", app.state.folder.made() / "reviews.sqlite")
    in_progress, logged = opened(app, 1), opened(app, 3)
    run = in_progress.rows
    assert [
        (row.step, row.loop_pass, row.outcome, run.marked_at(row))
        for row in run.responses
        if row.outcome
    ] == [
        ("1", 1, "WDEV", 10),
        ("3a", 1, "success", 22),
        ("4", 5, "EOO", 50),
        ("", 1, "EOC", 60),
    ]
    assert (run.act("P #1").description, run.act("P #1").put_right_at.seconds) == ("Pump B", 31)
    assert run.response("P #C").cue_time.seconds == 34
    assert in_progress.state.clock[-1].reading == 107
    assert in_progress.tap("undo")["said"] == "Undone: pause"
    assert app.state.lives.partner(in_progress.live).own_marks.responses
    assert (logged.rows.act("P #2").agreed_cause, len(logged.state.clock)) == ("Other", 2)
    app.post(f"{logged.path}/store")
    assert counts(store) == (1, 6)


def test_another_pass_does_not_bring_back_a_step_that_a_capture_renumbered(live):
    live.marks(("3a", "success", 40), ("6", "EOO", 70))
    app, overview = live.app, live.rows.overview.cells()
    runs = "record,procedure,scenario,crew,date\n"
    runs += f"{live.live.record},P,Leak,A,{overview.get('date', '')}"
    files = {"steps": STEPS.replace("P,6,", "P,7,"), "runs": runs}
    uploads = {name: (io.BytesIO(text.encode()), f"{name}.csv") for name, text in files.items()}
    app.post("/capture/drop", **uploads)
    app.post(f"/capture/start?{app.at.split('?')[1]}", review_name=live.live.review)
    for number in range(1, 6):
        live.tap("pass", "5" if number == 1 else f"5 (pass {number})", 80 + number)
    steps = [(row.step, row.loop_pass, row.outcome) for row in live.rows.responses]
    assert steps[-3:] == [("4", 6, ""), ("5", 6, ""), ("7", 1, "EOO")]
    assert "6" not in [step for step, _, _ in steps]


def test_storing_a_run_deletes_its_earlier_workbook(live):
    live.marks(("3a", "success", 40)).finish()
    live.app.post(f"/review/{live.live.review}/load")
    assert live.app.state.folder.names("reviews")
    live.app.post(f"{live.path}/store")
    assert not live.app.state.folder.names("reviews")


def test_a_trip_through_a_workbook_does_not_change_a_stored_run(live):
    live.tap("note", "3a", value="a\r\nb")
    live.marks(("3a", "EOO", 40)).finish()
    app, name = live.app, live.live.review
    workbook = io.BytesIO(app.get(f"/review/{name}/workbook.xlsx"))
    app.post("/capture/workbook", upload=(workbook, name))
    assert "<td>Loaded</td>" in app.page("/runs")
