"""Adding the simulator's log to a run that an observer has marked."""

from __future__ import annotations

import math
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
from hurex.capture.review import Review, Row, is_added, typed_cells
from hurex.errors import UsageError
from hurex.names import key, listed, plural
from hurex.tables.times import clock_text
from hurex.taxonomy.outcomes import EOO, SUCCESS
from hurex.taxonomy.proposals import (
    CUE_TIME,
    NO_OPPORTUNITY,
    NOT_REACHED,
    STOPPED_AFTER,
    UNGUIDED,
    UNOBSERVED,
    WATCHED_FOR,
    pass_of,
)

_MOST_APART = 20
"""Seconds. An observer's tap may follow the action by that much."""
_OWN_TIMES = ("elapsed", CUE_TIME)
_TIMES = [*_OWN_TIMES, "first_action"]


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
    if not live.logged:
        live.own_times = {
            row["task_id"]: {name: row[name] for name in _OWN_TIMES if row.get(name)}
            for row in run.steps.values()
        }
    result = _on_one_clock(_renamed(result, name, live.record), live, run)
    review = _with_marks(result.review(), live, run)
    live.logged, live.notices = True, list(result.notices)
    if later := _after_the_stop(review.sheets["response"], run):
        live.notices.append(
            f"The log goes on after you stopped the run, so these do not count: {listed(later)}. "
            "If they should, give them their outcomes."
        )
    if live.unplanned:
        live.notices.append(
            "If the log shows an unplanned action that you marked too, let only one of them count."
        )
    with state().database.transaction():
        state().reviews.put(live.review, review, None)
        drafts.mark_begun_passes(live)
        state().lives.put(live)


def _with_marks(fresh: Review, live: Live, run: Run) -> Review:
    """A step that the observer had as due, and the log has not, is left to decide."""
    standings = replace(run, overview=run.overview | {"watched": "yes"}).standings
    watched = run.overview.get("watched") == "yes"
    due = {
        row["task_id"]
        for number, row in run.steps.items()
        if live.step_of(row) and (standings[number].counts or row.get("changed"))
        if watched or row.get("outcome") or row.get(CUE_TIME)
    }
    logged = {row["task_id"] for row in fresh.sheets["response"]}
    old = state().reviews.whole(live.review)
    for row in old.sheets["response"]:
        if is_added(row) and row["task_id"] in logged:
            row["proposed"] = UNOBSERVED  # an earlier log lacked its pass
        elif not is_added(row) and row["task_id"] in due - logged:
            row |= marks.as_added(row) | {"changed": "the log has no such pass"}
    review, _ = merged(fresh, old)
    for row in review.sheets["response"]:
        if _agrees(row):
            row["changed"] = ""
        if row["task_id"] in due and row["proposed"] == NOT_REACHED and not row.get("outcome"):
            row |= {"proposed": UNOBSERVED, "changed": "you had it as due, and the log has not"}
        # A time of the observer's that an earlier log happened to match would pass for the log's.
        typed = typed_cells(row)
        for name, text in live.own_times.get(row["task_id"], {}).items():
            if name not in typed and (name == CUE_TIME or row.get("outcome") not in marks.NOT_DONE):
                row[name] = text
    return review


def _after_the_stop(rows: list[Row], run: Run) -> list[str]:
    """Leaves out the blank steps that the log shows after the observer's stop, and names them."""
    tasks, stop = [row["task_id"] for row in rows], run.overview.get(STOPPED_AFTER)
    later = rows[tasks.index(stop) + 1 :] if stop in tasks else []
    unseen = ("", UNOBSERVED, EOO, NOT_REACHED, UNGUIDED)
    shown = [row for row in later if row["proposed"] not in unseen and not row.get("outcome")]
    for row in shown:
        row |= {"outcome": NO_OPPORTUNITY, "changed": ""}
    return [row["task_id"] for row in shown]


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
        log_doubts={new: result.log_doubts[old]} if old in result.log_doubts else {},
    )


def _on_one_clock(result: CaptureResult, live: Live, run: Run) -> CaptureResult:
    """The observer's times stand. The log's fill the gaps only if both count from one start, and
    the log's clock stood still when the observer's did."""
    tapped = {
        task: marks.seconds_in(own.get("elapsed", "")) for task, own in live.own_times.items()
    }
    if all(time is None for time in tapped.values()):
        return result
    done = result.table[result.table.proposed == SUCCESS].sort_values("elapsed")
    gaps = [
        abs(time - row.elapsed)
        for row in done.itertuples()
        if (time := tapped.get(row.task_id)) is not None
    ]
    length = marks.seconds_in(run.overview.get(WATCHED_FOR, "")) or math.inf
    frozen = sum(setting.running for setting in live.clock) > 1
    if not gaps:
        why = "No step has a time in both the log and your marks"
    elif statistics.median(gaps) > _MOST_APART:
        why = (
            f"The log's times differ from yours by about {clock_text(statistics.median(gaps))}, "
            f"over {plural(len(gaps), 'step')}"
        )
    elif frozen and max(gaps[-1], done.elapsed.max() - length) > _MOST_APART:
        why = "The log's clock seems to have gone on while yours was paused"
    else:
        return result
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
