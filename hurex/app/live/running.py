"""Beginning a live run, and receiving its taps.

A live run is one that an observer marks on a checklist as it happens, and a tap is one press of a
button there. A run's `details` are the fields in `DETAILS`, and its `record` is its id.
`state()` holds the app's saved work: `lives` has the live runs, and `reviews` their rows.
"""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from hurex.app.live_runs import Live
from hurex.app.procedures import frame_of
from hurex.app.state import state
from hurex.capture import CaptureResult, propose
from hurex.errors import UsageError
from hurex.names import file_key
from hurex.requests.data import Source
from hurex.review.rows import Cells
from hurex.review.runs import Run
from hurex.review.taps import BUTTONS, Kind, LiveState, Reply, Tap, after_tap
from hurex.taxonomy import CATALOGUE

CONDITIONS = [each for each in CATALOGUE.values() if each.scope != "task"]
DETAILS = ("scenario", "crew", "date", "reviewer", "synthetic", *(c.name for c in CONDITIONS))
"""What the form of a run asks for."""


class Receipt(NamedTuple):
    """What came of a tap."""

    state: LiveState
    reply: Reply = Reply()
    refusal: str = ""
    """Why the tap was not saved. To send it again would not help."""
    other_note: str | None = None
    """The note that another tab has saved meanwhile, if that kept this one from being saved."""


def run_of(live: Live) -> Run:
    """Returns a live run's rows as they stand after all its taps."""
    return state().reviews.live_state(live).run


def details_of(run: Run) -> Cells:
    """Returns the run's value for each field of the form that began it."""
    cells = run.overview.cells()
    return {name: cells.get(name, "") for name in DETAILS}


def capture(live: Live, details: Cells, *logs: Source, **options: Any) -> CaptureResult:
    """Drafts the rows of a live run from its steps and any logs, with proposed outcomes.

    `details` may have another `record`, if a log calls the run so. `options` go to `propose`.
    """
    run = {"record": live.record, "procedure": ";".join(live.procedures)}
    run |= {name: text for name, text in details.items() if text}
    return propose(frame_of(live.steps), *logs, runs=pd.DataFrame([run]), **options)


def begin(record: str, steps: list[Cells], details: Cells, second_to: int | None = None) -> Live:
    """Saves a new live run with a blank checklist of these steps.

    For a second observer, `second_to` is the id of the first observer's live run.
    """
    live = Live(
        review=_unused_review_name(f"{record} second observer" if second_to else record),
        second_to=second_to,
        record=record,
        token=secrets.token_hex(8),  # under which a browser keeps the taps that it could not send
        steps=steps,
    )
    review = capture(live, details).review()
    with state().database.transaction():
        state().reviews.put(live.review, review, mapping=None)
        state().lives.put(live)
    return live


def _unused_review_name(stem: str) -> str:
    """Returns a workbook's name that no review has: `stem`, or else `stem` with (2), (3) etc."""
    taken = set(map(file_key, state().reviews.mappings()))
    name, number = state().folder.chosen_name(stem, ".xlsx", known=()), 1
    while file_key(name) in taken:
        number += 1
        name = state().folder.chosen_name(f"{stem} ({number})", ".xlsx", known=())
    return name


def receive(live: Live, tap: Tap, notes_seen: Sequence[str] = ()) -> Receipt:
    """Adds a checklist's tap to its run's list, unless it is there already or makes no sense.

    A tap that is sent twice is known by its `token`. For a note, `notes_seen` has the texts that
    its page has seen or sent in that field. Any other saved text came from another tab, and is not
    overwritten.
    """
    lives = state().lives
    with state().database.transaction():
        before = state().reviews.live_state(live)
        try:
            if live.logged:
                raise UsageError(
                    "Not saved: the log has been added, so go on in this run's review."
                )
            if lives.has_tap(live, tap.token):
                return Receipt(before)
            if tap.kind not in BUTTONS:
                raise UsageError("Not saved: the checklist has no such button. Reload the page.")
            after, reply = after_tap(live.setup, before, tap)
        except UsageError as error:
            return Receipt(before, refusal=error.message)
        if tap.kind == Kind.NOTE and notes_seen:
            saved_note = before.run.act(tap.task_id).description
            if saved_note not in (*notes_seen, tap.value):
                return Receipt(before, other_note=saved_note)
        lives.append(live, tap)
    return Receipt(after, reply)
