"""A review in the app is the same as one in a workbook."""

import io
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from hurex import StoreError
from tests.capture.helpers import fill
from tests.files import unpack
from tests.notices import notice

NAME = "r.xlsx"


def first_runs(path):
    """The sample file without the runs after R07."""
    return re.sub(rb"(?m)^R(?!0[1-7])\d\d,.*\n", b"", path.read_bytes())


@pytest.fixture
def review(app, samples):
    paths = {part: samples / f"tube_rupture_{part}.csv" for part in ("steps", "runs", "actions")}
    app.post("/capture/drop", **{n: (io.BytesIO(first_runs(p)), p.name) for n, p in paths.items()})
    app.capture = app.at.replace("?", "/start?")
    app.post(app.capture, review_name="r")
    return app


def run_of(app, record):
    return app.state.reviews.get(NAME).run(record)


def step_of(app, record, step):
    return next(row for row in run_of(app, record).responses if row.step == step)


def decide(app, record, step, status=200, **form):
    number = step_of(app, record, step).number
    return app.post(f"/review/{NAME}/step/{number}?record={record}", status, **form)


def watch(app, record, watched="yes"):
    return app.post(f"/review/{NAME}/overview?record={record}", reviewer="me", watched=watched)


def load(app):
    app.post(f"/review/{NAME}/load")
    return app.post(app.at.replace("check", "load"))


def test_only_finished_runs_load_and_more_can_follow(review, store):
    assert "No run is finished" in review.post(f"/review/{NAME}/load", 400)
    assert "Finished" in watch(review, "R01")
    assert "3 deviations to decide" in watch(review, "R07")
    load(review)
    assert store.sources().table[["records", "errors"]].to_numpy().tolist() == [[1, 0]]
    for step, outcome in {"1.3": "EOO", "5.8": "success", "5.9": "success"}.items():
        decide(review, "R07", step, outcome=outcome)
    decide(review, "R07", "1.3", description="=1+1", recovered="no")
    load(review)
    assert store.sources().table[["records", "errors"]].to_numpy().tolist() == [[2, 1]]
    assert store.acts().table[["description", "recovered"]].to_numpy().tolist() == [["=1+1", False]]


def test_an_outcome_that_cannot_occur_and_a_stale_page_are_refused(review):
    decide(review, "R07", "1.3", 400, outcome="WQTY")
    number = step_of(review, "R07", "1.3").number
    decide(review, "R07", "1.3", outcome="EOO")
    assert "Kept 1 decision" in review.post(review.capture, review_name="R")
    assert "Not saved" in review.post(
        f"/review/{NAME}/step/{number}?record=R07", 400, outcome="success"
    )
    assert step_of(review, "R07", "1.3").outcome == "EOO"


def test_a_workbook_goes_out_and_comes_back_with_both_sides_work(review):
    decide(review, "R07", "1.3", outcome="EOO")
    Path(NAME).write_bytes(review.get(f"/review/{NAME}/workbook.xlsx"))
    fill(NAME, "response", {"record": "R07", "step": "5.8"}, outcome="success")
    decide(review, "R07", "5.8", outcome="timing")
    decide(review, "R07", "5.9", outcome="timing")
    page = review.post("/capture/workbook", upload=(io.BytesIO(Path(NAME).read_bytes()), NAME))
    assert "outcome (was &#34;timing&#34;)" in page
    outcomes = [step_of(review, "R07", step).outcome for step in ("1.3", "5.8", "5.9")]
    assert outcomes == ["EOO", "success", "timing"]
    assert len(run_of(review, "R07").responses) == 41


def test_a_reviewed_workbook_gives_the_same_heps_through_the_app(app, store, runs):
    workbook = runs.path.with_name("reviewed.xlsx").read_bytes()
    assert "30 of 30 runs finished" in app.post(
        "/capture/workbook", upload=(io.BytesIO(workbook), NAME)
    )
    load(app)
    assert repr(store.hep()) == repr(runs.hep())
    timed = {"where": "step=4.2", "available": 600}
    assert repr(store.timing(**timed)) == repr(runs.timing(**timed))


def test_a_checklist_is_finished_only_when_its_blanks_have_a_meaning(review, store):
    review.post(f"/review/{NAME}/delete", confirmed="on")
    review.post(review.capture.replace("actions=", "unused="), review_name="r")
    assert "steps to mark, or say whether" in decide(review, "R01", "1.1", outcome="success")
    assert "Finished" in watch(review, "R01", "no")
    load(review)
    assert store.sources().table.opportunities.tolist() == [1]


def test_a_logs_headers_are_chosen_from_lists(app, samples):
    log = (
        (samples / "tube_rupture_actions.csv").read_bytes().replace(b"time,action", b"Zeit,Tag", 1)
    )
    files = {
        n: (io.BytesIO((samples / f"tube_rupture_{n}.csv").read_bytes()), f"{n}.csv")
        for n in ("steps", "runs")
    }
    assert "there is no column" in app.post(
        "/capture/drop", actions=(io.BytesIO(log), "log.csv"), **files
    )
    meanings = {"column-1": "time", "column-2": "action", "save_as": "simulator"}
    assert "36 deviations to decide" in app.post(
        app.at.replace("/capture", "/data/mapping"), **meanings
    )


def test_another_review_of_the_same_name_replaces_nothing(review, store):
    watch(review, "R01")
    load(review)
    watch(review, "R01", "no")
    watch(review, "R03")
    assert "Finish R01 first" in review.post(f"/review/{NAME}/load", 400)
    review.post(f"/review/{NAME}/delete", confirmed="on")
    runs = Path("hurex-app/files/tube_rupture_runs.csv")
    runs.write_text("".join(x for x in runs.read_text().splitlines(True) if "R01" not in x))
    review.post(review.capture, review_name="r")
    for record in ("R03", "R04"):
        watch(review, record)
        load(review)
    assert store.sources().table[["source", "records"]].to_numpy().tolist() == [
        [NAME, 1],
        ["r (2).xlsx", 2],
    ]


def test_a_replacement_names_the_records_that_leave(store, write):
    rows = "record,task_type,outcome\nA,Diagnosing,EOO\n"
    store.load(write(rows + "B,Diagnosing,EOO\n"))
    assert notice(store.load(write(rows), replace=True), "records_removed").values["records"] == [
        "B"
    ]


def come_back(app, status=200):
    return app.post("/capture/workbook", status, upload=(io.BytesIO(Path(NAME).read_bytes()), NAME))


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"record": "r07"}, "must list record"),
        ({"record": None}, "must list record"),
        ({"task_id": None}, "no task_id"),
    ],
)
def test_a_row_that_no_page_would_show_is_refused(review, cells, said):
    Path(NAME).write_bytes(review.get(f"/review/{NAME}/workbook.xlsx"))
    fill(NAME, "response", {"record": "R07", "step": "5.8"}, **cells)
    assert said in come_back(review, 400)


def test_an_older_workbook_settles_nothing_in_silence(review):
    watch(review, "R07")
    Path(NAME).write_bytes(review.get(f"/review/{NAME}/workbook.xlsx"))
    watch(review, "R07", "no")
    decide(review, "R07", "1.3", outcome="EOO")
    decide(review, "R05", "5.5", outcome="WQTY", recovered="")
    log = Path("hurex-app/files/tube_rupture_actions.csv")
    lines = log.read_text().splitlines(True)
    place = next(n for n, line in enumerate(lines) if line.startswith("R07") and "RX-TRIP" in line)
    lines.insert(place + 1, lines[place].replace("RX-TRIP,tripped", "TB-TRIP,reset"))
    log.write_text("".join(lines))
    review.post(review.capture, review_name="r")
    assert "R07, watched (was" in come_back(review)
    assert step_of(review, "R07", "1.3").changed.startswith("was EOO")
    assert not run_of(review, "R05").act(step_of(review, "R05", "5.5").task_id).recovered


def test_reviews_of_format_1_open_whole(app):
    path = app.state.folder.made() / "reviews.sqlite"
    unpack("format-1-reviews.sqlite", path)
    with closing(sqlite3.connect(path)) as connection:
        (lines,) = connection.execute("SELECT count(*) FROM line").fetchone()
    assert len(list(app.state.reviews.get(NAME).rows())) == lines > 200
    run = run_of(app, "R07")
    assert (run.overview.reviewer, run.overview.watched.value) == ("Zoë", True)
    assert step_of(app, "R07", "1.1").outcome == "EOO"
    assert "Zoë" in app.page(f"/review/{NAME}/run?record=R07")
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (3,)
        connection.execute("PRAGMA user_version = 4")
    assert b"Upgrade hurex" in app.get("/review", status=400)


def test_a_review_goes_on_while_the_store_is_locked(review, store, write, monkeypatch):
    store.load(write("task_type,outcome\nDiagnosing,EOO"))

    def locked():
        raise StoreError("The store is locked.")

    monkeypatch.setattr(review.state.store, "sources", locked)
    assert "The store is in use" in watch(review, "R01")
