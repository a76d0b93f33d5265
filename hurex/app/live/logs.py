"""Adding the simulator's log to a run that an observer has marked.

To "capture" is to match a log to the procedure's steps, which gives each row a `proposed` outcome.
The proposal `UNOBSERVED` means that a step was due but no log shows it, `NOT_REACHED` that it was
not due, and `UNGUIDED` that no step asks for the action. A row's `outcome` is the observer's mark,
and a text in its cell `changed` asks them to check it again. A step's "tags" say how the simulator
logs it. `live.own_times` has the observer's times from before any log, by task id.
"""

from __future__ import annotations

import math
import statistics
from dataclasses import replace
from pathlib import Path

from hurex.app.live import running
from hurex.app.live_runs import Live
from hurex.app.state import state
from hurex.app.wording import for_a_page
from hurex.capture import CaptureResult
from hurex.capture.api import logged_runs
from hurex.capture.merge import merged
from hurex.errors import UsageError
from hurex.names import key, listed, plural
from hurex.notices import Notice, note
from hurex.review.cells import Time
from hurex.review.rows import Cells, Response
from hurex.review.runs import Review, Run
from hurex.review.taps import NOT_DONE, LiveState, with_begun_passes
from hurex.tables.times import clock_text
from hurex.taxonomy.outcomes import EOO, SUCCESS
from hurex.taxonomy.proposals import CUE_TIME, NO_OPPORTUNITY, NOT_REACHED, UNGUIDED, UNOBSERVED

_MOST_APART = 20
"""Seconds. An observer's tap may follow the action by that much."""


def add(live: Live, log: Path, mapping: Path | str | None, name: str | None, start: str) -> None:
    """Captures the run again with its log, and keeps the observer's marks and times.

    `live` is changed and saved, and so is the review that has its rows, named `live.review`.
    `mapping` says how to read the log. `name` is the run's id in the log, by default the log's only
    run or the live run's own id. `start` is the log's time when the observer's clock began.
    """
    observed = state().reviews.live_state(live)  # the marks, the clock and the passes of loops
    tagged = replace(live, steps=_with_tags(live.steps))
    if not any(step.get("action") for step in tagged.steps):
        raise UsageError(
            "No step says what the simulator logs for it. Under Procedures, give the steps their "
            "tags, and then add the log."
        )
    names = logged_runs(log, mapping=mapping)
    name = name or (names[0] if len(names) == 1 else live.record)
    if name not in names:
        raise UsageError(f"The log has the runs {listed(names, 12)}. Say which of them this is.")
    details = running.details_of(observed.run) | {"record": name, "start": start}
    result = running.capture(tagged, details, log, mapping=mapping, passes=observed.run.most_passes)
    if not live.logged:  # this is the first log, so all times so far are the observer's
        live.own_times = {row.task_id: _times(row) for row in observed.run.responses}
    result = _on_one_clock(_renamed(result, name, live.record), live, observed)
    review = _with_marks(result.review(), live, observed.run)
    index = [run.record for run in review.runs].index(live.record)
    run = review.runs[index]
    if after_stop := _logged_after_the_stop(run, observed.run.overview.stopped_after):
        run = run.with_rows(
            *(replace(row, outcome=NO_OPPORTUNITY, changed="") for row in after_stop)
        )
        result = result.noting([_after_stop_notice(after_stop)])
    if observed.unplanned:
        notice = note(
            "unplanned_may_be_logged",
            "If the log shows an unplanned action that you marked too, let only one of them count.",
        )
        result = result.noting([notice])
    review.runs[index] = with_begun_passes(live.setup, run, observed.passes)
    live.logged, live.notices = True, list(map(for_a_page, result.notices))
    with state().database.transaction():
        state().reviews.put(live.review, review, mapping=None)
        state().lives.put(live)


def _after_stop_notice(later: list[Response]) -> Notice:
    """Says that these steps, which were logged after the run was stopped, do not count."""
    return note(
        "log_after_stop",
        "The log goes on after you stopped the run, so these do not count: "
        "{tasks:list}. If they should, give them their outcomes.",
        tasks=[row.task_id for row in later],
    )


def _times(row: Response) -> Cells:
    """Returns those of a row's two times that are filled in."""
    times = {"elapsed": row.elapsed, CUE_TIME: row.cue_time}
    return {column: time.text for column, time in times.items() if time}


def _with_marks(from_log: Review, live: Live, marked: Run) -> Review:
    """Merges the observer's run, `marked`, into the review that was captured from the log.

    A step that the observer had as due, and the log has not, is left for them to decide.
    """
    # Due are the steps that would count if a blank were a success, and those to be checked again.
    # Unless the observer watched the whole run, a step also needs a mark or the time of its cue.
    due = {
        row.task_id
        for row, status in marked.as_watched().with_statuses
        if live.step_of(row) and (status.counts or row.changed)
        if marked.overview.watched.value or row.outcome or row.cue_time
    }
    in_log = {row.task_id for row in from_log.responses}

    def before_merging(row: Response) -> Response:
        """Prepares one of the observer's rows for the merge.

        A row that `is_added` is kept as the observer's own, and any other is matched to the log's
        rows. So a due step that the log lacks becomes an added row, and one that it now has ceases
        to be.
        """
        if row.is_added and row.task_id in in_log:  # an earlier log lacked its pass
            return replace(row, proposed=UNOBSERVED)
        if not row.is_added and row.task_id in due and row.task_id not in in_log:
            return replace(row.as_added(), changed="the log has no such pass")
        return row

    def after_merging(row: Response) -> Response:
        """Flags a merged row only if the log disagrees, and restores the observer's times."""
        if _log_agrees(row):
            row = replace(row, changed="")
        if row.task_id in due and row.proposed == NOT_REACHED and not row.outcome:
            row = replace(
                row, proposed=UNOBSERVED, changed="you had it as due, and the log has not"
            )
        # A time of the observer's that an earlier log happened to match would pass for the log's.
        typed = row.typed_cells()
        restored = {
            column: text
            for column, text in live.own_times.get(row.task_id, {}).items()
            if column not in typed and (column == CUE_TIME or row.outcome not in NOT_DONE)
        }
        return row.with_cells(restored)

    old = state().reviews.get(live.review).with_responses(live.record, before_merging)
    review, _ = merged(from_log, old)
    return review.with_responses(live.record, after_merging)


def _logged_after_the_stop(run: Run, stop: str) -> list[Response]:
    """Selects the blank steps that the log shows after the step at which the observer stopped."""
    task_ids = [row.task_id for row in run.responses]
    later = run.responses[task_ids.index(stop) + 1 :] if stop in task_ids else ()
    not_logged = ("", UNOBSERVED, EOO, NOT_REACHED, UNGUIDED)
    return [row for row in later if row.proposed not in not_logged and not row.outcome]


def _with_tags(steps: list[Cells]) -> list[Cells]:
    """Gives a run's steps the tags that their procedure has today, where their words are the same.

    Tags are often written down only once there is a log.
    """
    current = {
        (row["procedure"], row.get("step"), row.get("instruction")): row
        for procedure in state().procedures.all()
        for row in procedure.rows
    }
    tagged = []
    for step in steps:
        today = current.get((step["procedure"], step["step"], step.get("instruction")), step)
        tags = {name: today.get(name, "") for name in ("action", "value", "group")}
        if step.get("on_cue") and today.get("on_cue"):  # a cue may change, but not come or go
            tags["on_cue"] = today["on_cue"]
        tagged.append(step | tags)
    return tagged


def _renamed(result: CaptureResult, old: str, new: str) -> CaptureResult:
    """Returns the capture of one run with another id for that run."""
    return replace(
        result,
        table=result.table.assign(record=new),
        runs={new: replace(result.runs[old], record=new)},
        log_doubts={new: result.log_doubts[old]} if old in result.log_doubts else {},
    )


def _on_one_clock(result: CaptureResult, live: Live, now: LiveState) -> CaptureResult:
    """Drops the log's times from its capture, unless they agree with the observer's clock.

    The steps that have both times are compared. The median gap must be within `_MOST_APART`. If the
    observer paused, so must the last gap, and the log must not outlast the run by more than that.
    """
    tapped_at = {
        task_id: Time.parse(times.get("elapsed", "")).seconds
        for task_id, times in live.own_times.items()
    }
    if all(time is None for time in tapped_at.values()):
        return result
    done = result.table[result.table.proposed == SUCCESS].sort_values("elapsed")
    gaps = [
        abs(time - row.elapsed)
        for row in done.itertuples()
        if (time := tapped_at.get(row.task_id)) is not None
    ]
    # `now.clock` lists each time that the observer set the clock. A setting that leaves it running
    # is a start, or a correction while it ran.
    was_paused = sum(setting.running for setting in now.clock) > 1
    run_length = now.run.overview.watched_for.seconds or math.inf
    if not gaps:
        reason = "No step has a time in both the log and your marks"
    elif statistics.median(gaps) > _MOST_APART:
        reason = (
            f"The log's times differ from yours by about {clock_text(statistics.median(gaps))}, "
            f"over {plural(len(gaps), 'step')}"
        )
    elif was_paused and max(gaps[-1], done.elapsed.max() - run_length) > _MOST_APART:
        reason = "The log's clock seems to have gone on while yours was paused"
    else:
        return result
    table = result.table.assign(elapsed=math.nan, cue_time=math.nan, first_action=math.nan)
    notice = note(
        "log_on_another_clock",
        "{reason}, so only your times are kept. Check any step that the log calls late.",
        reason=reason,
    )
    return replace(result, table=table).noting([notice])


def _log_agrees(row: Response) -> bool:
    """Whether the log says nothing against the observer's mark, or against a blank."""
    if row.proposed == UNOBSERVED or key(row.outcome) == key(row.proposed):
        return True
    return (row.proposed, row.outcome) in ((SUCCESS, ""), (NOT_REACHED, NO_OPPORTUNITY))
