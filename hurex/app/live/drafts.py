"""Starting a live run, and making the rows of its review."""

from __future__ import annotations

import secrets
from typing import Any

import pandas as pd

from hurex.app.live_runs import Live, loop_of
from hurex.app.procedures import frame_of
from hurex.app.reviews import Run
from hurex.app.state import state
from hurex.capture import CaptureResult, propose
from hurex.capture.merge import merged
from hurex.capture.review import Row
from hurex.errors import UsageError
from hurex.ingest.open_parts import BEGUN
from hurex.names import file_key
from hurex.requests.data import Source
from hurex.taxonomy import CATALOGUE
from hurex.taxonomy.proposals import CAPTURED, pass_of

CONDITIONS = [each for each in CATALOGUE.values() if each.scope != "task"]
DETAILS = ("scenario", "crew", "date", "reviewer", "synthetic", *(c.name for c in CONDITIONS))
"""What the form of a run asks for."""


def run_of(live: Live) -> Run:
    if not (found := state().reviews.runs(live.review, live.record)):
        raise UsageError("This run's review no longer has it. Delete the run.")
    return found[0]


def proposed(live: Live, details: Row, *logs: Source, **options: Any) -> CaptureResult:
    """`details` may have another `record`, by which the logs know the run."""
    run = {"record": live.record, "procedure": ";".join(live.procedures)}
    run |= {name: text for name, text in details.items() if text}
    return propose(frame_of(live.steps), *logs, runs=pd.DataFrame([run]), **options)


def details_of(run: Run) -> Row:
    return {name: run.overview.get(name, "") for name in DETAILS}


def _free_name(stem: str) -> str:
    known = set(map(file_key, state().reviews.mappings()))
    name, number = state().folder.chosen_name(stem, ".xlsx", ()), 1
    while file_key(name) in known:
        number += 1
        name = state().folder.chosen_name(f"{stem} ({number})", ".xlsx", ())
    return name


def begin(record: str, steps: list[Row], details: Row, second_to: int | None = None) -> Live:
    live = Live(
        review=_free_name(f"{record} second observer" if second_to else record),
        second_to=second_to,
        record=record,
        token=secrets.token_hex(8),
        steps=steps,
    )
    review = proposed(live, details).review()
    with state().database.transaction():
        state().reviews.put(live.review, review, None)
        state().lives.put(live)
    return live


def with_passes(live: Live, passes: int) -> None:
    """Makes sure that the review has rows for so many passes of each loop."""
    run, reviews = run_of(live), state().reviews
    if passes > max(pass_of(row["task_id"]) for row in run.steps.values()):
        fresh = proposed(live, details_of(run), passes=passes).review()
        review, _ = merged(fresh, reviews.whole(live.review))
        reviews.put(live.review, review, None)
        mark_begun_passes(live)


def mark_begun_passes(live: Live) -> None:
    """A pass on the checklist is due even if it stays blank. Otherwise an observer who taps only
    errors would count only the passes that had one."""
    changed = []
    for number, row in run_of(live).steps.items():
        step, marks = live.step_of(row), row.get(CAPTURED, "").split()
        begun = bool(step and 1 < pass_of(row["task_id"]) <= live.passes.get(loop_of(step), 1))
        if marks and begun != (BEGUN in marks):
            marks = [*marks, BEGUN] if begun else [each for each in marks if each != BEGUN]
            changed.append((number, "response", row | {CAPTURED: " ".join(marks)}))
    state().reviews.save(live.review, changed)
