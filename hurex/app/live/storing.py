"""A finished live run goes into the store, as a source of its own."""

from __future__ import annotations

from hurex.app import load_status
from hurex.app.live import drafts, observers
from hurex.app.live_runs import Live
from hurex.app.state import state
from hurex.errors import UsageError
from hurex.store.app_folder import REVIEWS


def finish(live: Live) -> None:
    if not drafts.run_of(live).finished:
        raise UsageError("This run is not finished, so it was not stored. Open it under Runs.")
    observers.keep_own_marks(live)
    if not live.second_to:
        source, replacing = load_status.write_finished(live.review)
        # By name, since its crew or date may have been corrected.
        state().store.load(state().folder.place(REVIEWS, source), name=source, replace=replacing)


def delete(live: Live) -> None:
    """With its source in the store, and its second observer's marks."""
    gone = [live]
    if not live.second_to:
        gone += filter(None, [state().lives.partner(live)])
        load_status.unload(live.review, live.record)
    with state().database.transaction():
        for each in gone:
            state().reviews.delete(each.review)
            state().lives.delete(each)
    observers.write_workbooks()
