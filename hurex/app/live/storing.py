"""A finished live run goes into the store, as a source of its own."""

from __future__ import annotations

from hurex.app import load_status
from hurex.app.live import observers, running
from hurex.app.live_runs import Live
from hurex.app.state import state
from hurex.errors import UsageError


def finish(live: Live) -> None:
    """Keeps an observer's finished marks, and stores the first's in the place of any earlier."""
    if not running.run_of(live).finished:
        raise UsageError("This run is not finished, so it was not stored. Open it under Runs.")
    observers.keep_own_marks(live)
    if not live.second_to:
        load_status.load_rows(live.review)


def delete(live: Live) -> None:
    """Deletes a run. A first observer's takes its source in the store and its second's with it."""
    doomed = [live]
    if not live.second_to:
        doomed += filter(None, [state().lives.partner(live)])
        load_status.unload(live.review, live.record)
    with state().database.transaction():
        for each in doomed:
            state().reviews.delete(each.review)
            state().lives.delete(each)
    observers.write_workbooks()
