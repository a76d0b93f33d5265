"""A live run: an append-only list of taps, and the state that `replay` works out from it.

Nothing here reads a clock or a database, or changes its arguments. Undo and corrections are further
taps. Saved taps are replayed by later releases too, so the meaning of a kind must not change.

A tap is one press of a button on the observer's checklist. A step has two rows: a `Response` with
its outcome, and an `Act` with the details of any error. A pass is one time through a loop of the
procedure, and a cue is the signal that makes a step due. Times are seconds on the run's clock.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from typing import NamedTuple

from hurex.errors import UsageError
from hurex.requests.data import MOST_PASSES
from hurex.review.cells import NO_TIME, UNANSWERED, YES, Answer, Time
from hurex.review.clock import Setting, read_clock, typed_time
from hurex.review.rows import Act, Overview, Response, Row, is_error
from hurex.review.runs import Run
from hurex.taxonomy import HUREX
from hurex.taxonomy.outcomes import EOC, EOO, MEANINGS, SUCCESS
from hurex.taxonomy.proposals import NO_OPPORTUNITY, in_pass

NOT_DONE = ("", EOO, NO_OPPORTUNITY)
"""The outcomes of a step that the crew has not performed, rightly or wrongly."""
_CLOCK_STANDS = "The clock is not running, so this has no time."


class Kind(StrEnum):
    """What a tap does. The values are those that the checklist sends and the app saves."""

    START = "start"
    PAUSE = "pause"
    SET_CLOCK = "clock"
    MARK = "mark"
    SET_TIME = "time"
    RECOVERY = "right"
    SET_RECOVERY_TIME = "right-time"
    NOTE = "note"
    CUE = "cue"
    SET_CUE_TIME = "cue-time"
    ANOTHER_PASS = "pass"
    UNPLANNED = "unplanned"
    END = "end"
    STOP = "stop"
    UNDO = "undo"
    EDIT = "edit"
    """Another page changes `cells` of a row, on the sheet that `value` names."""
    ADD_ROWS = "rows"
    """Another page needs rows up to the pass `loop_pass`, which need not have begun."""


BUTTONS = frozenset(Kind) - {Kind.EDIT, Kind.ADD_ROWS}
"""The kinds that a checklist may send."""


@dataclass(frozen=True, kw_only=True)
class Tap:
    """One thing that an observer did."""

    token: str
    """A browser sends a tap until it has an answer. By this it counts once."""
    kind: str
    at: float
    """When it was made, in seconds since 1970."""
    step: str = ""
    """The task id of its step without the pass, such as "E-3 #4". Blank for the whole run."""
    loop_pass: int = 1
    value: str = ""
    """An outcome, yes or no, a typed time or a note."""
    cells: Mapping[str, str] = field(default_factory=dict)

    @property
    def task_id(self) -> str:
        """The id of the row that the tap is about."""
        return in_pass(self.step, self.loop_pass)


class StepFlow(NamedTuple):
    """What a tap needs to know of how a step comes to be due."""

    loop: str = ""
    """A name for its loop that no other procedure's has. Blank outside loops."""
    cue: str = ""
    continuous: bool = False
    """The step has no fixed place in the order of the steps."""


@dataclass(frozen=True)
class Setup:
    """What is fixed when a live run begins."""

    steps: Mapping[tuple[str, str], StepFlow]
    """By procedure and step."""
    blank_rows: Callable[[int], Sequence[Response]]
    """Returns the rows of an unmarked checklist with so many passes of each loop."""
    observer: str
    """A few letters that keep this observer's unplanned actions apart from another's."""

    def flow_of(self, row: Response) -> StepFlow | None:
        """Looks up a row's step. Returns None for an action that no step asks for."""
        return self.steps.get((row.procedure, row.step))


class RowChange(NamedTuple):
    """A row before and after a tap. `before` is None for a response that the tap added."""

    before: Row | None
    after: Row


class Undoable(NamedTuple):
    """What Undo needs to take one tap back: its changes, and the earlier clock and passes."""

    label: str
    changes: tuple[RowChange, ...]
    clock: tuple[Setting, ...]
    passes: Mapping[str, int]


@dataclass(frozen=True)
class LiveState:
    """A live run as it stands after some taps."""

    run: Run
    clock: tuple[Setting, ...] = ()
    passes: Mapping[str, int] = field(default_factory=dict)
    """For each loop, how many passes have begun, if that is more than one."""
    unplanned: Mapping[str, str] = field(default_factory=dict)
    """For the task id of each unplanned action, that of the step that the crew had reached."""
    undoable: tuple[Undoable, ...] = ()
    """The last is what Undo takes back next."""


class Reply(NamedTuple):
    """What the checklist is told after a tap."""

    remark: str = ""
    task_id: str = ""
    """Of the first row that the tap changed."""


def replay(setup: Setup, start: LiveState, taps: Iterable[Tap]) -> LiveState:
    """Works out a run's state from its taps. One that is repeated or refused changes nothing."""
    state, tokens = start, set()
    for tap in taps:
        if tap.token not in tokens:
            with suppress(UsageError):
                state, _ = after_tap(setup, state, tap)
                tokens.add(tap.token)
    return state


def after_tap(setup: Setup, state: LiveState, tap: Tap) -> tuple[LiveState, Reply]:
    """Returns the state that one tap leads to, and the reply to its observer.

    Raises:
        UsageError: The tap makes no sense in this state.
    """
    if tap.kind == Kind.UNDO:
        return _undo(setup, state)
    if tap.kind not in _EFFECTS:
        raise UsageError("Not saved: the checklist has no such button. Reload the page.")
    effect = _EFFECTS[tap.kind](_Tapping(setup, state, tap))
    # A row's counterpart is the run's present row on the same sheet, and for the same task.
    changes = [RowChange(before=state.run.counterpart(row), after=row) for row in effect.rows]
    # An act gets a row only once something is said of it.
    changes = [change for change in changes if change.before != change.after]
    new = effect.state or state
    new = replace(new, run=new.run.with_rows(*(change.after for change in changes)))
    if effect.label:  # only a tap with a label can be undone
        undoable = Undoable(effect.label, tuple(changes), state.clock, state.passes)
        new = replace(new, undoable=(*state.undoable, undoable))
        # The observer must then confirm again that the blank steps went well.
        new = _reopened(new, goes_on=tap.kind == Kind.START)
    return new, Reply(effect.remark, effect.rows[0].task_id if effect.rows else "")


def marked(row: Response, act: Act, outcome: str, time: float | None) -> tuple[Response, Act]:
    """Returns a step's two rows with this outcome at this time.

    An omission has no time of its own. Its act has the time at which the observer noticed it. The
    cell `changed`, which warns of new evidence since an earlier decision, is cleared.
    """
    elapsed = NO_TIME if outcome in NOT_DONE else Time.in_tenths(time)
    row = replace(row, outcome=outcome, elapsed=elapsed, changed="")
    if is_error(outcome):
        return row, replace(act, time=Time.on_clock(time))
    return row, replace(act, time=NO_TIME, recovered=UNANSWERED, put_right_at=NO_TIME)


def with_begun_passes(setup: Setup, run: Run, passes: Mapping[str, int]) -> Run:
    """Flags the rows of each further pass that has begun, which makes them due though blank.

    Otherwise an observer who taps only errors would count only the passes that had one. `passes`
    has the number of passes begun, by loop. The flag is in a row's hidden cell, `captured`.
    """
    responses = []
    for row in run.responses:
        flow = setup.flow_of(row)
        begun = flow is not None and 1 < row.loop_pass <= passes.get(flow.loop, 1)
        if row.captured and begun != row.captured.pass_begun:
            row = replace(row, captured=replace(row.captured, pass_begun=begun))
        responses.append(row)
    return replace(run, responses=tuple(responses))


class _Effect(NamedTuple):
    """What one tap changes."""

    label: str = ""
    """What the Undo button calls it. Without a label, it cannot be undone."""
    rows: Sequence[Row] = ()
    remark: str = ""
    state: LiveState | None = None
    """The new state apart from `rows`, if the clock, the passes or the like change too."""


class _Tapping:
    """One tap on one state. Each public method returns the effect of one `Kind` of tap.

    `now` is the run's clock at the tap: its `reading`, and whether it is `running`. `time` is that
    reading, or None if the clock stands. An empty `_Effect()` changes nothing.
    """

    def __init__(self, setup: Setup, state: LiveState, tap: Tap) -> None:
        self.setup, self.state, self.tap, self.run = setup, state, tap, state.run
        self.now = read_clock(state.clock, tap.at)
        # While the simulator is frozen, observers catch up on what happened earlier. So a tap
        # gets no time unless the clock is running.
        self.time = self.now.reading if self.now.running else None

    def _rows(self) -> tuple[Response, Act]:
        """Returns the two rows of the tap's step."""
        if not (row := self.run.response(self.tap.task_id)):
            raise UsageError("Not saved: this run has no such step. Reload the page.")
        return row, self.run.act(row.task_id)

    def _typed_time(self) -> float | None:
        """Reads the tap's value as seconds. Returns None if it is blank."""
        return typed_time(self.tap.value) if self.tap.value else None

    def _set_clock(self, label: str, reading: float, running: bool) -> _Effect:
        """Sets the clock to `reading` seconds, running or not. `label` is for the Undo button."""
        if (reading, running) == (self.now.reading, self.now.running):
            return _Effect()
        settings = (*self.state.clock, Setting(self.tap.at, reading, running))
        return _Effect(label, state=replace(self.state, clock=settings))

    def start(self) -> _Effect:
        """Starts the clock."""
        return self._set_clock("start", self.now.reading, running=True)

    def pause(self) -> _Effect:
        """Stops the clock."""
        return self._set_clock("pause", self.now.reading, running=False)

    def set_clock(self) -> _Effect:
        """Sets the clock to a typed time."""
        return self._set_clock("set clock", typed_time(self.tap.value), self.now.running)

    def mark(self) -> _Effect:
        """Gives a step its outcome, or clears it."""
        row, act = self._rows()
        outcome, time = self.tap.value, self.time
        allowed_outcomes = row.choices(taxonomy=HUREX)
        if outcome not in ("", *allowed_outcomes):
            raise UsageError("Not saved: this step cannot have that outcome.")
        if outcome == row.outcome:
            return _Effect()
        # A correction of what was done does not change when it was done.
        is_recovered_error = is_error(outcome) and act.put_right_at.seconds is not None
        done_before_and_after = row.outcome not in NOT_DONE and outcome not in NOT_DONE
        if is_recovered_error or done_before_and_after:
            time = self.run.marked_at(row)
        remark = ""
        if row.erred and outcome == SUCCESS:
            remark = "The error is gone. If the crew made it and put it right, undo and say so."
        elif time is None and not row.outcome and outcome != NO_OPPORTUNITY:
            remark = _CLOCK_STANDS
        label = f"{_name(row)} {MEANINGS.get(outcome, outcome or 'cleared')}"
        return _Effect(label, marked(row, act, outcome, time), remark)

    def set_time(self) -> _Effect:
        """Corrects the time of a step's outcome."""
        time = self._typed_time()
        row, act = self._rows()
        _check_order(time, act.put_right_at.seconds)
        return _Effect(f"time of {_name(row)}", marked(row, act, row.outcome, time))

    def recovery(self) -> _Effect:
        """Says whether the crew has put an error right."""
        row, act = self._rows()
        if self.tap.value not in ("yes", "no") or not row.erred:
            raise UsageError("Not saved: only an error can be put right.")
        if (answer := Answer.parse(self.tap.value)) == act.recovered:
            return _Effect()
        if not answer.value:  # the answer is no
            act = replace(act, recovered=answer, put_right_at=NO_TIME)
            return _Effect(f"{_name(row)} not put right", [act])
        act = replace(act, recovered=answer, put_right_at=Time.in_tenths(self.time))
        return _Effect(f"{_name(row)} put right", [act], _CLOCK_STANDS if self.time is None else "")

    def set_recovery_time(self) -> _Effect:
        """Corrects the time at which an error was put right."""
        row, act = self._rows()
        if not row.erred:
            raise UsageError("Not saved: only an error can be put right.")
        time = self._typed_time()
        _check_order(self.run.marked_at(row), time)
        act = replace(act, recovered=YES, put_right_at=Time.in_tenths(time))
        return _Effect(f"recovery of {_name(row)}", [act])

    def note(self) -> _Effect:
        """Describes what happened at a step."""
        _, act = self._rows()
        return _Effect(rows=[replace(act, description=self.tap.value)])

    def _cue_occurrence(self, row: Response) -> tuple[str, str, int] | None:
        """Returns a key that is the same for all rows that one occurrence of a cue makes due."""
        flow = self.setup.flow_of(row)
        return (flow.cue, flow.loop, row.loop_pass) if flow and flow.cue else None

    def _cue_at(self, time: float | None) -> _Effect:
        """Sets the cue's time in every row that shares the tapped step's cue. None clears it."""
        tapped, _ = self._rows()
        if not (occurrence := self._cue_occurrence(tapped)):
            raise UsageError("Not saved: this step has no cue.")
        rows = [
            replace(row, cue_time=Time.in_tenths(time))
            for row in self.run.responses
            if self._cue_occurrence(row) == occurrence
        ]
        return _Effect(f"cue of {_name(tapped)}", rows)

    def cue(self) -> _Effect:
        """Records that a step's cue has come, unless it has a time already."""
        row, _ = self._rows()
        if row.cue_time:
            return _Effect()
        remark = "" if self.now.running else "The clock is not running. Check the cue's time."
        return self._cue_at(self.now.reading)._replace(remark=remark)

    def set_cue_time(self) -> _Effect:
        """Corrects the time of a step's cue, or clears it."""
        return self._cue_at(self._typed_time())

    def _run_with_rows_for(self, passes: int) -> Run:
        """Returns the run with blank rows added, so that each loop has this many passes."""
        if passes <= self.run.most_passes:
            return self.run
        # A capture may have renumbered or removed steps, which must not come back as blank rows.
        present = {row.task_id for row in self.run.responses}
        passes_so_far = self.run.most_passes
        new_rows_after: dict[str, list[Response]] = {}
        previous = ""  # the task id of the existing row to follow; blank for the very top
        for blank in self.setup.blank_rows(passes):
            if blank.task_id in present:
                previous = blank.task_id
            elif blank.loop_pass > passes_so_far:
                new_row = replace(blank, record=self.run.record)
                new_rows_after.setdefault(previous, []).append(new_row)
        responses = new_rows_after.pop("", [])
        for row in self.run.responses:
            responses += [row, *new_rows_after.pop(row.task_id, ())]
        return replace(self.run, responses=tuple(responses))

    def another_pass(self) -> _Effect:
        """Begins the pass after that of the tapped step."""
        row, _ = self._rows()
        flow, number = self.setup.flow_of(row), row.loop_pass + 1
        if not (flow and flow.loop):
            raise UsageError("Not saved: this step is in no loop.")
        if number > MOST_PASSES:
            raise UsageError(f"A loop can have {MOST_PASSES} passes at most.")
        if number <= self.state.passes.get(flow.loop, 1):
            return _Effect()
        passes = {**self.state.passes, flow.loop: number}
        run = with_begun_passes(self.setup, self._run_with_rows_for(number), passes)
        return _Effect(f"pass {number}", state=replace(self.state, run=run, passes=passes))

    def add_rows(self) -> _Effect:
        """Adds the rows of passes that have not begun."""
        return _Effect(state=replace(self.state, run=self._run_with_rows_for(self.tap.loop_pass)))

    def _furthest_step(self) -> str:
        """Returns the task id of the last marked step that has a place in the order, if any."""
        for row in reversed(self.run.responses):
            flow = self.setup.flow_of(row)
            if row.outcome and flow and not flow.continuous:
                return row.task_id
        return ""

    def unplanned(self) -> _Effect:
        """Adds an error of commission that belongs to no step.

        Its task type is `HUREX.unguided`, the taxonomy's type for actions without an instruction.
        """
        task_id = f"unplanned {len(self.state.unplanned) + 1} ({self.setup.observer})"
        row = Response(
            record=self.run.record,
            task_id=task_id,
            instruction="Unplanned action",
            task_type=HUREX.unguided or "",
        )
        unplanned = {**self.state.unplanned, task_id: self._furthest_step()}
        return _Effect(
            "unplanned action",
            marked(row, self.run.act(task_id), EOC, self.time),
            remark=_CLOCK_STANDS if self.time is None else "",
            state=replace(self.state, unplanned=unplanned),
        )

    def _finish(self, label: str, overview: Overview) -> _Effect:
        """Pauses the clock, and saves `overview` with the clock's reading as the run's length."""
        overview = replace(overview, watched_for=Time.in_tenths(self.now.reading or None))
        return _Effect(label, [overview], state=self.pause().state)

    def end(self) -> _Effect:
        """Stops the clock, and records how long the run lasted."""
        return self._finish("end", self.run.overview)

    def stop(self) -> _Effect:
        """Ends the run after the furthest step that is marked."""
        if not (last := self._furthest_step()):
            raise UsageError("No step is marked yet. Mark the last one that was due.")
        return self._finish("stop", replace(self.run.overview, stopped_after=last))

    def edit(self) -> _Effect:
        """Changes some cells of one row, or adds the row. The tap's value names the sheet."""
        task_id = self.tap.task_id
        row: Row = self.run.overview
        if self.tap.value == Response.sheet:
            row = self.run.response(task_id) or Response(record=self.run.record, task_id=task_id)
        elif self.tap.value == Act.sheet:
            row = self.run.act(task_id)
        return _Effect(rows=[row.with_cells(self.tap.cells)])


_EFFECTS: dict[str, Callable[[_Tapping], _Effect]] = {
    Kind.START: _Tapping.start,
    Kind.PAUSE: _Tapping.pause,
    Kind.SET_CLOCK: _Tapping.set_clock,
    Kind.MARK: _Tapping.mark,
    Kind.SET_TIME: _Tapping.set_time,
    Kind.RECOVERY: _Tapping.recovery,
    Kind.SET_RECOVERY_TIME: _Tapping.set_recovery_time,
    Kind.NOTE: _Tapping.note,
    Kind.CUE: _Tapping.cue,
    Kind.SET_CUE_TIME: _Tapping.set_cue_time,
    Kind.ANOTHER_PASS: _Tapping.another_pass,
    Kind.UNPLANNED: _Tapping.unplanned,
    Kind.END: _Tapping.end,
    Kind.STOP: _Tapping.stop,
    Kind.EDIT: _Tapping.edit,
    Kind.ADD_ROWS: _Tapping.add_rows,
}


def _name(row: Response) -> str:
    """Returns what the Undo button calls a row."""
    return row.step or "unplanned action"


def _check_order(erred_at: float | None, put_right_at: float | None) -> None:
    """Refuses a recovery that comes before its error, if both times are known."""
    if erred_at is not None and put_right_at is not None and round(put_right_at) < round(erred_at):
        raise UsageError("Not saved: the error would be put right before it was made.")


def _reopened(state: LiveState, goes_on: bool = False) -> LiveState:
    """Clears the answer `watched`, by which the observer said that the blank steps went well.

    That answer was about the run before the latest change. If the run `goes_on`, because its clock
    was started again, its last step and its length are cleared too.
    """
    overview = state.run.overview
    if not (overview.watched or goes_on):
        return state
    overview = replace(overview, watched=UNANSWERED)
    if goes_on:
        overview = replace(overview, stopped_after="", watched_for=NO_TIME)
    return replace(state, run=state.run.with_rows(overview))


def _undo(setup: Setup, state: LiveState) -> tuple[LiveState, Reply]:
    """Takes back the last tap that can be undone: its changes to rows, the clock and the passes.

    A response that the tap added is removed. In any other row that still exists (its `counterpart`
    in the run), the cells that were changed again since then stay as they are.
    """
    if not state.undoable:
        return state, Reply("There is nothing to undo.")
    last, run = state.undoable[-1], state.run
    for before, after in last.changes:
        if before is None:
            run = run.without(after.task_id)
        elif current := run.counterpart(after):
            restored = _restored(current, before, after)
            if restored != current:  # or the act of a response just removed would come back blank
                run = run.with_rows(restored)
    state = LiveState(
        run=with_begun_passes(setup, run, last.passes),
        clock=last.clock,
        passes=last.passes,
        unplanned=state.unplanned,
        undoable=state.undoable[:-1],
    )
    return _reopened(state), Reply(f"Undone: {last.label}")


def _restored(current: Row, before: Row, after: Row) -> Row:
    """Returns the `current` row without the change from `before` to `after` that a tap made.

    A field that has changed again since that tap stays as it is. So does the row's id in the app,
    which is declared with `compare=False`.
    """
    untouched = [
        each.name
        for each in fields(current)
        if each.compare and getattr(current, each.name) == getattr(after, each.name)
    ]
    return replace(current, **{name: getattr(before, name) for name in untouched})
