"""Adding the simulator's log to a run that an observer has marked."""

from __future__ import annotations

import statistics
from dataclasses import replace
from pathlib import Path

from hurex.app.live import drafts, marks
from hurex.app.live_runs import Live
from hurex.app.reviews import Run
from hurex.app.state import state
from hurex.capture import CaptureResult
from hurex.capture.api import logged_runs
from hurex.capture.merge import merged
from hurex.capture.review import Row
from hurex.errors import UsageError
from hurex.names import key, listed, plural
from hurex.tables.times import clock_text
from hurex.taxonomy.outcomes import SUCCESS
from hurex.taxonomy.proposals import CUE_TIME, NO_OPPORTUNITY, NOT_REACHED, UNOBSERVED, pass_of

_MOST_APART = 20
"""Seconds. An observer's tap may follow the action by that much."""
_TIMES = ["elapsed", "first_action", CUE_TIME]


def add(live: Live, log: Path, mapping: Path | str | None, name: str | None, start: str) -> None:
    """`name` is the run's in the log, and `start` the log's time when the clock began."""
    run, tagged = drafts.run_of(live), replace(live, steps=_with_tags(live.steps))
    if not any(step.get("action") for step in tagged.steps):
        raise UsageError(
            "No step says what the simulator logs for it. Under Procedures, give the steps their "
            "tags, and then add the log."
        )
    names = logged_runs(log, mapping=mapping)
    name = name or (names[0] if len(names) == 1 else live.record)
    if name not in names:
        raise UsageError(f"The log has the runs {listed(names, 12)}. Say which of them this is.")
    details = drafts.details_of(run) | {"record": name, "start": start}
    passes = max(pass_of(row["task_id"]) for row in run.steps.values())
    result = drafts.proposed(tagged, details, log, mapping=mapping, passes=passes)
    result = _on_one_clock(_renamed(result, name, live.record), run)
    review, _ = merged(result.review(), state().reviews.whole(live.review))
    for row in review.sheets["response"]:
        if _agrees(row):
            row["changed"] = ""
    live.logged, live.notices = True, list(result.notices)
    if lost := [row["task_id"] for row in review.sheets["withdrawn"]]:
        live.notices.append(
            f"The log has fewer passes than you marked, so these no longer count: {listed(lost)}. "
            "The workbook's sheet withdrawn has your marks."
        )
    if live.unplanned:
        live.notices.append(
            "If the log shows an unplanned action that you marked too, let only one of them count."
        )
    with state().database.transaction():
        state().reviews.put(live.review, review, None)
        state().lives.put(live)


def _with_tags(steps: list[Row]) -> list[Row]:
    """Tags are often written down only once there is a log. A step whose words are still the same
    takes today's."""
    kept = {
        (row["procedure"], row.get("step"), row.get("instruction")): row
        for each in state().procedures.all()
        for row in each.rows
    }
    found = []
    for step in steps:
        today = kept.get((step["procedure"], step["step"], step.get("instruction")), step)
        tags = {name: today.get(name, "") for name in ("action", "value", "group")}
        if step.get("on_cue") and today.get("on_cue"):
            tags["on_cue"] = today["on_cue"]
        found.append(step | tags)
    return found


def _renamed(result: CaptureResult, old: str, new: str) -> CaptureResult:
    return replace(
        result,
        table=result.table.assign(record=new),
        runs={new: replace(result.runs[old], record=new)},
        doubts={new: result.doubts[old]} if old in result.doubts else {},
    )


def _on_one_clock(result: CaptureResult, run: Run) -> CaptureResult:
    """The observer's times stand. The log's fill the gaps only if both count from one start."""
    tapped = {
        row["task_id"]: marks.seconds_in(row.get("elapsed", "")) for row in run.steps.values()
    }
    if all(time is None for time in tapped.values()):
        return result
    done = result.table[result.table.proposed == SUCCESS]
    gaps = [
        abs(time - row.elapsed)
        for row in done.itertuples()
        if (time := tapped.get(row.task_id)) is not None
    ]
    if gaps and statistics.median(gaps) <= _MOST_APART:
        return result
    why = "No step has a time in both the log and your marks"
    if gaps:
        why = (
            f"The log's times differ from yours by about {clock_text(statistics.median(gaps))}, "
            f"over {plural(len(gaps), 'step')}"
        )
    table = result.table.assign(**dict.fromkeys(_TIMES, float("nan")))
    return replace(result, table=table).noting(
        [f"{why}, so only your times are kept. Check any step that the log calls late."]
    )


def _agrees(row: Row) -> bool:
    """Whether the log says nothing against the observer's mark, or against a blank."""
    outcome, proposed = row.get("outcome", ""), row["proposed"]
    if proposed == UNOBSERVED or key(outcome) == key(proposed):
        return True
    return (proposed, outcome) in ((SUCCESS, ""), (NOT_REACHED, NO_OPPORTUNITY))
