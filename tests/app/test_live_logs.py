"""A simulator's log, added to a run that an observer has marked."""

import io

from tests.app.hour import Run, add_log, clean_log, counts, keep


def test_a_log_adds_times_and_asks_only_where_it_differs(live, store):
    live.marks(("1", "success", 12), ("2", "EOO", 20), ("3a", "success", 43), ("4", "success", 55))
    live.finish()
    page = add_log(live, [line for line in clean_log() if "SPRAY" not in line])
    assert "1 deviation to decide" in page
    assert "not finished" in live.app.post(f"{live.path}/store", 400)
    assert "log has been added" in live.tap("mark:EOO", "6")["refused"]
    (number,) = [row.number for row in live.rows.responses if row.changed]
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
    return [row.task_id for row, status in live.rows.with_statuses if status.open]


def test_a_log_leaves_to_decide_a_cue_and_a_pass_that_it_lacks(live, store):
    live.marks(("1", "success", 12), ("3a", "success", 43)).tap("cue", "C", 45)
    live.tap("pass", "5", 62)
    live.marks(("4 (pass 2)", "EOO", 63), ("6", "success", 72)).finish()
    assert counts(store) == (1, 9)
    add_log(live, clean_log())
    assert still_open(live) == ["P #C", "P #4 (pass 2)", "P #5 (pass 2)"]
    review, query = live.live.review, f"record={live.live.record}"
    for row in live.rows.responses:
        if row.task_id in still_open(live):
            outcome = row.outcome or "success"
            live.app.post(f"/review/{review}/step/{row.number}?{query}", outcome=outcome)
    live.app.post(f"{live.path}/store")
    assert counts(store) == (1, 9)
    add_log(live, [*clean_log()[:4], "63,SPRAY,on", "65,SAMPLE,on", "70,RHR,on"])
    tasks = [row.task_id for row in live.rows.responses]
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
    assert {row.record for row in live.rows.responses} == {live.live.record}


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
    assert [row.proposed for row in run.rows.responses] == ["success"]
