"""From procedure steps and a simulator's action log to proposals that a person reviews.

The finer rules, which the manual leaves out:

- Rows may be in any order. Those with one time keep the file's order, or the reverse if the newest
  come first, and break no `after`. Entries before a run's start are left out, with a notice.
- A run by the clock may cross midnight, if it lasts under 12 hours. A spreadsheet's days, and a
  clock that starts again at the hour, are read with a notice; see `clock`.
- If a log has nothing but starts under `lifecycle`, those count. A cue counts from its start. Each
  trace of XES is a run, even one with no name or no events.
- In an unpivoted log with most cells filled, a run's first row is its starting state, and each
  change an action. Otherwise each filled cell is one.
- `[constants]` go to the steps if they describe a task, and else to the runs. `[drop]` applies to
  logs and runs. Without a table of runs, a column that never changes within a run describes it.
- No order holds between a run's procedures. A single `last_step` belongs to the last procedure that
  has it, and to the last pass of a loop. A `within` from the start applies to the first pass.
- Entries such as off, cleared and ack are no cue. Outside a loop only a cue's first occurrence
  counts. One that comes after the crew has gone on opens no pass and no option. A cue that no log
  has is an error if a log has a tag like it, or has the step's action.
- A continuous action step is due wherever the run stopped.
- If the log shows no option, one with no logged step is taken, or else the first is proposed as
  omitted. An action of another option is unguided. A loop may hold whole choices, or lie in one
  option.
- A step gets the first that applies of a wrong action, order and late. The search keeps 500
  readings at most.
- One wrong value is a rest if it stands for over 3 seconds. Several that move one way are a ramp,
  unless one stands for over a minute and over three times the shortest pause. Leaving the range
  later is a WQTY until the control returns.
- `elapsed` is a step's first entry, or the one that put it right. For an omission it is the log's
  last entry. `timing` takes a loop's last pass, unless it is to time `since_cue`.
- A run that no log names is an error. So is a log with mostly unknown tags and those of a fifth of
  the steps at most, or with the steps' values in another column.
- A checklist offers four passes of each loop, or as `passes` says. A watched run must say which
  option it took. If a run has errors on unobserved steps, `watched` must be filled in.
- The store keeps a review's evidence and times, and offers none to a model. Where it has an
  attribute of such a name already, the review's ends in `_kept`.
- For two observers, a step that only one counted is a difference, and in no figure. Two kinds of
  error count as agreement, and are listed.
"""

from hurex.capture.api import CaptureResult, propose
from hurex.capture.observers import AgreeResult, agree

__all__ = ["AgreeResult", "CaptureResult", "agree", "propose"]
