"""A finished live run goes into the store, as a source of its own.

A run may have two observers. `live.second_to` is set only for the second, whose marks are kept for
comparison and never stored. *Marks* are what an observer enters at the steps, and `live.review`
names the review that has the run's rows.
"""

from __future__ import annotations

from hurex.app import load_status
from hurex.app.live import observers, running
from hurex.app.live_runs import Live
from hurex.app.state import state
from hurex.errors import UsageError


def finish(live: Live) -> None:
    """Keeps an observer's finished marks. A first observer's run is also loaded into the store.

    It replaces any earlier load of the same run.
    """
    if not running.run_of(live).finished:
        raise UsageError("This run is not finished, so it was not stored. Open it under Runs.")
    observers.keep_own_marks(live)
    if not live.second_to:
        load_status.load_rows(live.review)


def delete(live: Live) -> None:
    """Deletes a run. A first observer's is also unloaded, and the second's marks go with it."""
    doomed = [live]
    if not live.second_to:
        if second_observers_run := state().lives.partner(live):
            doomed.append(second_observers_run)
        load_status.unload(live.review, live.record)
    with state().database.transaction():
        for each in doomed:
            state().reviews.delete(each.review)
            state().lives.delete(each)
    observers.write_workbooks()
