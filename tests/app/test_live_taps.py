"""A live run is its list of taps."""

import io
import random
import re
from html import unescape
from pathlib import Path

import pytest

from hurex.app import live_runs
from hurex.app.database import Database
from hurex.review.taps import LiveState, Tap, replay
from tests.app.conftest import Visitor
from tests.app.hour import Run, counts

BUTTONS = [
    *("start", "start", "pause", "clock", "end", "stop", "undo", "undo", "undo", "unplanned"),
    *("mark:success", "mark:success", "mark:EOO", "mark:WDEV", "mark:EOC", "mark:", "time"),
    *("right:yes", "right:no", "right-time", "note", "cue", "cue-time", "pass", "pass", "pass"),
]


def shown(page):
    """Without the running clock's reading."""
    return re.sub('role="timer">.*?<', "", page)


def marks_on(page):
    pattern = r'data-task="(.*?)" data-outcome="(.*?)" data-recovered="(.*?)"'
    marks = {unescape(task): rest for task, *rest in re.findall(pattern, page)}
    return {task: rest for task, rest in marks.items() if any(rest)}


@pytest.mark.parametrize("seed", range(3))
def test_replaying_any_taps_gives_what_the_pages_showed(live, seed):
    chance, sent = random.Random(seed), []
    page = live.app.page(f"{live.path}/checklist")
    (blank,) = live.app.state.reviews._saved(live.live.review, None).runs
    for number in range(40):
        do = chance.choice(BUTTONS)
        steps = [task.removeprefix("P #") for task in live.app.found('data-task="(.*?)"', page)]
        last_of_loop = [step for step in steps if step.startswith("5")][-1]
        step = last_of_loop if do == "pass" else chance.choice(steps)
        tap = {"do": do, "step": step, "at": 10 * number, "token": f"t{number}"}
        tap["value"] = chance.choice(["", "1:30", "20"])
        reply = live.tap(**tap)
        page = reply["page"]
        if "refused" not in reply:
            sent.append(tap)
        if sent and chance.random() < 0.3:
            assert shown(live.tap(**chance.choice(sent))["page"]) == shown(page)

        taps = live.taps
        deliveries = []
        for count, saved in enumerate(taps, 1):
            deliveries += [saved, *chance.choices(taps[:count], k=chance.randrange(3))]
        state = replay(live.live.setup, LiveState(blank), deliveries)
        assert state == live.state
        answers = {
            row.task_id: [row.outcome, state.run.act(row.task_id).recovered.text]
            for row in state.run.responses
        }
        assert marks_on(page) == {task: cells for task, cells in answers.items() if any(cells)}
    assert shown(live.app.page(f"{live.path}/checklist")) == shown(page)
    assert [tap.token for tap in live.taps[1:]] == [tap["token"] for tap in sent]
    assert live.app.state.reviews._saved(live.live.review, None).runs == [blank]


def test_a_tap_names_its_step_pass_and_time(live):
    live.tap("pass", "5", 5)
    live.marks(("4 (pass 2)", "EOO", 9))
    start, _, tap = live.taps
    assert tap == Tap(
        token=tap.token, kind="mark", at=start.at + 9, step="P #4", loop_pass=2, value="EOO"
    )


def test_a_tap_writes_once_and_parses_no_procedure(live, monkeypatch):
    writes, change = [], Database.change
    monkeypatch.setattr(Database, "change", lambda *given: writes.append(change(*given)))
    monkeypatch.setattr(live_runs, "parse_steps", None)
    live.marks(("1", "EOO", 5))
    assert len(writes) == 1


def test_an_undone_unplanned_action_leaves_no_row(live, store):
    live.tap("unplanned", at=3)
    live.tap("undo", at=4)
    live.marks(("3a", "success", 5)).finish()
    assert (live.rows.acts, counts(store)) == ((), (0, 6))


def test_other_pages_change_a_run_by_further_taps(live):
    live.marks(("1", "EOO", 5), ("3a", "success", 6)).tap("unplanned", at=7)
    before = live.taps
    page = live.finish(new_crew="B")
    for address in live.app.found(r'action="(/review/.*?)"', page):
        live.app.post(address, agreed_cause="Other")
    assert live.taps[: len(before)] == before
    assert [act.agreed_cause for act in live.rows.acts] == ["Other", "Other"]
    assert live.app.found(r'name="crew" value="(.*?)"', live.app.page("/runs/new")) == ["B"]


def test_a_run_is_stored_without_a_workbook_and_as_its_workbook_would_be(live, store):
    def states():
        return live.app.found(r"<td>(?:<b>)?(Loaded|Changed)", live.app.page("/runs"))

    live.marks(("1", "WDEV", 5), ("2", "timing", 6), ("3a", "success", 7)).tap("unplanned", at=8)
    live.tap("right:yes", "1", 9)
    live.tap("note", "1", value=" Pump\a B ")
    live.finish()
    assert (states(), live.app.state.folder.names("reviews")) == (["Loaded"], [])
    from_rows = store.acts().table.to_csv(), live.stored().to_csv()

    live.app.post(f"/review/{live.live.review}/load")
    live.app.post(live.app.at.replace("check", "load"))
    assert (states(), live.app.state.folder.names("reviews")) == (["Loaded"], [live.live.review])
    assert (store.acts().table.to_csv(), live.stored().to_csv()) == from_rows

    live.marks(("6", "EOO", 10))
    assert states() == ["Changed"]
    live.finish()
    assert (states(), live.app.state.folder.names("reviews")) == (["Loaded"], [])
    live.tap("note", "1", value="Other")
    assert (states(), len(store.sources().table)) == (["Changed"], 1)


def test_taps_and_undo_go_on_after_a_workbook_comes_back(live):
    live.marks(("1", "success", 5), ("2", "EOO", 6)).tap("pass", "5", 7)
    before, name = live.state, live.live.review
    book = io.BytesIO(live.app.get(f"/review/{name}/workbook.xlsx"))
    live.app.post("/capture/workbook", upload=(book, name))
    assert (live.taps, live.state.clock, live.state.passes) == ([], before.clock, before.passes)
    live.marks(("6", "success", 20))
    assert [live.tap("undo")["said"] for _ in range(3)] == [
        f"Undone: {label}" for label in ("6 done well", "pass 2", "2 omitted")
    ]
    assert [row.task_id for row in live.rows.responses if row.outcome] == ["P #1"]


def test_a_backup_brings_back_the_taps_and_that_the_store_is_current(live):
    live.marks(("1", "EOO", 5), ("3a", "success", 6)).finish()
    live.app.state.store.dump("made")
    other = Visitor(Path("other/hurex.duckdb"))
    other.state.store.load("made")
    other.at = f"{live.path}/checklist"
    restored = Run(other, begun=True)
    assert (restored.taps, restored.state) == (live.taps, live.state)
    assert "<td>Loaded</td>" in other.page("/runs")
    restored.marks(("1", "success", 7)).finish()
    assert counts(other.state.store) == (0, 6)


@pytest.mark.parametrize("folded", [False, True])
def test_the_deleted_text_of_a_note_leaves_the_disk(live, folded):
    live.marks(("1", "EOO", 5), ("2", "EOO", 6))
    live.tap("note", "2", value="Another step's")
    live.tap("note", "1", value="Private Name")
    if folded:
        name = live.live.review
        book = io.BytesIO(live.app.get(f"/review/{name}/workbook.xlsx"))
        live.app.post("/capture/workbook", upload=(book, name))
    live.tap("note", "1", value="The operator")
    assert [act.description for act in live.rows.acts] == ["The operator", "Another step's"]
    assert b"Private Name" not in (live.app.state.folder.root / "reviews.sqlite").read_bytes()
