"""A debrief as text, and its timeline. The page to print and the app use these sentences too.

A debrief reviews one simulator run. `result.table` has a row for each step that was due, and for
each action that no step asked for; `count` is how many like ones a row stands for. Times are in
seconds from the run's start: `cue_at` is when a step's cue came, `marked_at` when it was done or
its omission noticed, and `put_right_at` when an error was recovered. `took` and `limit` count from
the cue, if there is one, and `verdict` says whether the limit was met. Columns that start with
`other` describe the other crews' runs. `many_err` marks a step at which so many crews err that the
step itself is the likely cause.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from hurex.names import listed, plural
from hurex.output.blocks import Block, Grid, Heading, Text
from hurex.result import TableRow
from hurex.stats.peers import FEWEST_TIMES
from hurex.tables.times import clock_text
from hurex.taxonomy.outcomes import MEANINGS, SUCCESS
from hurex.taxonomy.proposals import pass_of
from hurex.warehouse.debrief import IN_TIME, LATE, DebriefResult

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NO_RANKING = (
    "A few errors in one run say little about a crew, and less about a person. This is no ranking."
)
POINTS_AT_PROCEDURE = (
    "Many crews err here, more than at the other steps. That points at the procedure, or at the "
    "panel or the training for it, and not at this crew."
)


def _clock(seconds: float) -> str:
    """A time as minutes and seconds. An infinite one is "never", and a negative one is early."""
    if pd.isna(seconds):
        return "-"
    if math.isinf(seconds):
        return "never"
    return clock_text(seconds) if seconds >= 0 else f"{clock_text(-seconds)} early"


def title(result: DebriefResult) -> str:
    """The heading, which names the run."""
    return f"Debrief of {result.tables['run'].record[0]}"


def facts(result: DebriefResult) -> str:
    """One line on the run's scenario, procedure, crew, date, observer and length, where known."""
    (run,) = result.tables["run"].itertuples()
    procedures = listed(result.table.procedure.dropna().unique(), most=4) or None
    length = None if pd.isna(run.watched_for) else clock_text(run.watched_for)
    named = {"scenario": run.scenario, "procedure": procedures, "crew": run.crew, "on": run.date}
    named |= {"observed by": run.reviewer, "lasting": length}
    text = ", ".join(f"{name} {value}" for name, value in named.items() if pd.notna(value))
    return text[:1].upper() + text[1:]


def errors(result: DebriefResult) -> list[TableRow]:
    """The rows of the run's errors and unplanned actions."""
    return list(result.table[result.table.outcome != SUCCESS].itertuples())


def _steps(result: DebriefResult) -> pd.DataFrame:
    """The rows of the procedure's steps, without the unplanned actions.

    Those are told by their task types, which have no opportunities.
    """
    types_of_steps = [task.name for task in result.taxonomy.task_types if task.has_opportunities]
    return result.table[result.table.task_type.isin(types_of_steps)]


def lead(result: DebriefResult) -> str:
    """The run in a few sentences."""
    table, steps = result.table, _steps(result)
    successes = steps["count"][steps.outcome == SUCCESS].sum()
    text = f"The crew did {successes:,} of {plural(steps['count'].sum(), 'step')} without error."
    if unplanned := table["count"].sum() - steps["count"].sum():
        text += f" It took {plural(unplanned, 'action')} that no step asked for."
    wrong = table[table.outcome != SUCCESS]
    if recovered := wrong["count"][wrong.recovered.eq(True).fillna(False)].sum():
        text += f" It put right {recovered:,} of {plural(wrong['count'].sum(), 'error')}."
    if late := (table.verdict == LATE).sum():
        text += f" {plural(late, 'step')} came after the time limit."
    return text


def label(row: TableRow, result: DebriefResult, most: int = 2000) -> str:
    """A row's name: its step number and instruction, with the pass if it repeats in a loop.

    The task type stands in for a missing instruction. The words are cut to `most` letters.
    """
    words = row.instruction if pd.notna(row.instruction) else result.taxonomy.label(row.task_type)
    words = words if len(words) <= most else f"{words[: most - 1]}…"
    if pd.isna(row.step):
        return str(words)
    number = pass_of(str(row.task_id))
    return f"{row.step} {words}" + (f" (pass {number})" if number > 1 else "")


def what(row: TableRow) -> str:
    """A sentence on what kind of error a row is, and when it happened."""
    text = MEANINGS[row.outcome].capitalize()
    if row.count > 1:
        text += f", {row.count:,} times"
    return f"{text}, at {_clock(row.marked_at)}." if pd.notna(row.marked_at) else f"{text}."


def recovery(row: TableRow) -> str:
    """A sentence on whether, and when, an error was put right."""
    if pd.isna(row.recovered):
        return "It is not known whether it was put right."
    if not row.recovered:
        return "It was not put right."
    when = f" at {_clock(row.put_right_at)}" if pd.notna(row.put_right_at) else ""
    return f"It was put right{when}."


def others(row: TableRow) -> str:
    """A sentence on how the other crews did at this row's step. Empty if it has no step."""
    if pd.isna(row.step):
        return ""
    if not row.other_runs:
        return "There is no other crew's run of this step to compare with."
    runs = plural(row.other_runs, "run")
    if not row.other_runs_erred:
        return f"No other crew erred here, in {runs}."
    crews = plural(row.other_crews, "other crew")
    return (
        f"{row.other_crews_erred:,} of {crews} erred here too, in {row.other_runs_erred:,} of "
        f"{runs}."
    )


def notes(row: TableRow) -> Iterator[Text]:
    """What the observer wrote of an error, and the cause and action that were agreed."""
    written = {"What happened": row.description, "Agreed cause": row.agreed_cause}
    for name, text in (written | {"Agreed action": row.agreed_action}).items():
        if pd.notna(text):
            yield Text(f"{name}: {text}")


def _went_well(result: DebriefResult) -> Iterator[str]:
    """Sentences on the steps done without error or in time, and the errors that were put right."""
    steps = _steps(result)
    if (clean := steps["count"][steps.outcome == SUCCESS].sum()) == steps["count"].sum():
        yield "Every step was done without error."
    elif clean:
        yield f"{plural(clean, 'step')} went without error."
    for row in steps[(steps.outcome == SUCCESS) & steps.many_err].itertuples():
        yield (
            f"Done well, though {row.other_crews_erred:,} of {row.other_crews:,} other crews erred "
            f"here, which points at the procedure: {label(row, result)}"
        )
    for row in steps[steps.verdict == IN_TIME].itertuples():
        yield f"In time, with {_clock(row.limit - row.took)} to spare: {label(row, result)}"
    for row in errors(result):
        if pd.notna(row.recovered) and row.recovered:
            delay = row.put_right_at - row.marked_at
            after = f" after {_clock(delay)}" if delay >= 0 else ""
            yield f"Noticed and put right{after}: {label(row, result)}"


def _others_times(row: TableRow) -> list[str]:
    """The other crews' median time, range of times and number of runs at this row's step.

    The runs are those that have a time for it, and those that never did it.
    """
    known = pd.notna(row.others_median)
    span = f"{_clock(row.others_fastest)} to {_clock(row.others_slowest)}" if known else "-"
    runs = f"{row.others_timed + row.others_not_done:,}"
    if row.others_not_done:
        runs += f" ({row.others_not_done:,} never)"
    return [_clock(row.others_median), span, runs]


def _times(result: DebriefResult) -> Iterator[Block]:
    """The table of times, for the steps that have a time limit or a cue, and for the last step."""
    steps = _steps(result)
    # The last step stands for the whole run. The timeline has the others.
    # `done_at` is when a step was finished.
    last = (steps.done_at == steps.done_at.max()) & steps.others_median.notna()
    steps = steps[steps.verdict.notna() | steps.cue_at.notna() | last]
    if steps.empty:
        return
    yield Heading("Times")
    rows = [
        [
            label(row, result) + (", from its cue" if pd.notna(row.cue_at) else ""),
            _clock(row.took),
            _clock(row.limit),
            row.verdict if pd.notna(row.verdict) else "",
            *_others_times(row),
        ]
        for row in steps.itertuples()
    ]
    headers = ["Step", ">Took", ">Limit", ">Result", ">Others' median", ">Range", ">Runs"]
    yield Grid(headers, rows, ordered=True)
    yield Text(
        "Others are the other crews' runs of this scenario. A run that never did the step counts "
        f"as the slowest. A median needs {FEWEST_TIMES} runs."
    )


def closing(result: DebriefResult) -> Iterator[Block]:
    """The blocks that follow the errors: what went well, the times, and that this is no ranking."""
    if well := list(_went_well(result)):
        yield Heading("What went well")
        yield from (Text(text, apart=True) for text in well)
    yield from _times(result)
    yield Text(NO_RANKING, apart=True)


def blocks(result: DebriefResult) -> Iterator[Block]:
    """The whole debrief."""
    yield Heading(title(result))
    yield from map(Text, filter(None, (facts(result), lead(result))))
    for row in errors(result):
        yield Heading(label(row, result))
        yield Text(" ".join(filter(None, (what(row), recovery(row), others(row)))))
        if row.many_err:
            yield Text(POINTS_AT_PROCEDURE)
        yield from notes(row)
    yield from closing(result)


def has_timeline(result: DebriefResult) -> bool:
    """Whether the run has any time to draw."""
    return bool(result.table.marked_at.notna().any())


def plot(result: DebriefResult, figure: Figure) -> str:
    """Draws the run's timeline beside the other crews' range, and returns the title."""
    from hurex.output import figures

    axes, title = figure.subplots(), "Timeline"
    if not has_timeline(result):
        return figures.nothing(axes, "The run has no times.", title)
    table = result.table
    table = table[table.marked_at.notna() | (table.outcome != SUCCESS)]
    y_positions = figures.rows_axes(
        axes, [label(row, result, most=44) for row in table.itertuples()]
    )
    figure.set_figheight(figures.height_for(len(table)))
    _draw_times(axes, table, y_positions)
    axes.set_xlim(left=0)
    axes.set_xlabel("Minutes from the start")
    axes.grid(True)
    figures.legend(figure, columns=6)
    return title


def _draw_times(axes: Axes, table: pd.DataFrame, y_positions: np.ndarray) -> None:
    """Draws each row's times in minutes, over a bar for the range of the other crews' times."""
    from hurex.output import figures

    # Times that count from a cue are drawn from this run's cue.
    start = table.cue_at.fillna(0)
    fastest, slowest = ((start + table[name]) / 60 for name in ("others_fastest", "others_slowest"))
    if fastest.notna().any():
        axes.hlines(y_positions, fastest, slowest, "#d3d8de", linewidth=6, label="Other crews")
    axes.hlines(
        y_positions, table.marked_at / 60, table.put_right_at / 60, figures.RED, linewidth=1
    )
    wrong = table.outcome != SUCCESS
    for times, marker, colour, face, name in (
        (table.cue_at, ">", figures.GREY, figures.GREY, "Cue"),
        (start + table.limit, "|", "black", "black", "Limit"),
        (table.marked_at.where(~wrong), "o", figures.BLUE, figures.BLUE, "Done"),
        (table.marked_at.where(wrong), "X", figures.RED, figures.RED, "Error"),
        (table.put_right_at, "o", figures.BLUE, "white", "Put right"),
    ):
        if times.notna().any():
            size = 5 if marker in "o>" else 8
            axes.plot(times / 60, y_positions, marker, c=colour, mfc=face, ms=size, label=name)
    # An error with no time is written out at the left edge.
    for y, row in zip(y_positions, table.itertuples(), strict=True):
        if pd.isna(row.marked_at):
            where = axes.get_yaxis_transform()
            axes.text(0.01, y, MEANINGS[row.outcome], transform=where, va="center", c="#a3261b")
