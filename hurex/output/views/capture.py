"""How the proposals of a capture are shown: a table of deviations, and one run's timeline.

A capture compares a simulator's action log with a procedure, and proposes an outcome for each step.
A deviation is a proposal that something went wrong. In `result.table`, a run (`record`) has a row
for each step, and then one for each action that no step asked for, whose `step` is missing. Times
are in seconds from the run's start: `cue_time` is when a step's cue came, `first_action` when the
act began, and `elapsed` when it was done rightly. For an omission, `elapsed` is how long it was
awaited. The table `runs` counts each run's proposals by kind.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from hurex.capture.api import CaptureResult
from hurex.capture.procedures import Step
from hurex.messages import Message
from hurex.names import listed, plural
from hurex.output.blocks import Block, Grid, Text
from hurex.result import TableRow
from hurex.taxonomy.outcomes import EOC_KINDS, EOO, SUCCESS
from hurex.taxonomy.proposals import (
    DEVIATIONS,
    LATE,
    NOT_REACHED,
    ORDER,
    PROPOSALS,
    UNGUIDED,
    UNOBSERVED,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SHOWN, _MOST_LABELLED = 200, 80


def lead(result: CaptureResult) -> str:
    """The opening sentence: a warning about a run's log if there is one, or else the counts."""
    return next(_doubts(result), _summary(result))


def _doubts(result: CaptureResult) -> Iterator[str]:
    """Yields a warning for each set of runs whose logs are in doubt for the same reasons.

    `log_doubts` gives, by run, the reasons why its log may hide a deviation or make one up.
    """
    doubted: dict[str, list[str]] = {}
    for record, reasons in result.log_doubts.items():
        doubted.setdefault("; ".join(reasons), []).append(record)
    return (f"First check the log of {listed(runs, 5)}: {why}." for why, runs in doubted.items())


def _summary(result: CaptureResult) -> str:
    """Counts the runs, and their deviations by kind, in one sentence."""
    totals = result.tables["runs"][list(PROPOSALS)].sum()
    kinds = ", ".join(f"{totals[kind]:,} {kind}" for kind in DEVIATIONS if totals[kind])
    finding = (
        f"{plural(totals[list(DEVIATIONS)].sum(), 'deviation')} to decide: {kinds}"
        if kinds
        else "no deviation"
    )
    if not kinds and result.log_doubts:
        finding += " that the log could show"
    if not kinds and not totals[SUCCESS]:
        finding = "every step left to the observer"
    return f"{plural(len(result.runs), 'run')}, with {finding}."


def blocks(result: CaptureResult) -> Iterator[Block]:
    """Lays out the deviations with their evidence, and then the counts of all proposals."""
    table, totals = result.table, result.tables["runs"][list(PROPOSALS)].sum()
    deviations = table[table.proposed.isin(DEVIATIONS)]
    several_procedures = table.procedure.nunique() > 1
    rows = [
        [r.record, _step_label(r, several_procedures), _proposal_label(r), r.evidence]
        for r in deviations.head(_MOST_SHOWN).itertuples()
    ]
    yield from map(Text, _doubts(result))
    if rows:
        yield Grid(["Record", "Step", "Proposed", "Evidence"], rows, grouped=1)
    if len(deviations) > len(rows):
        yield Text(
            Message(
                "... and {more:,} more. {option.format:csv} gives all.",
                more=len(deviations) - len(rows),
            )
        )
    yield Text(_summary(result))
    yield Text(
        f"Other steps: {totals[SUCCESS]:,} match the log, {totals[UNOBSERVED]:,} no log can show, "
        f"and {totals[NOT_REACHED]:,} were not reached."
    )
    yield Text(
        Message(
            "These are proposals. None counts until it is decided in the review ({option.save})."
        )
    )


def _step_label(row: TableRow, with_procedure: bool) -> str:
    """A row's step, such as "SGTR 4.2 (pass 2)" in a loop. It is empty if the row has no step."""
    if pd.isna(row.step):
        return ""
    name = str(f"{row.procedure} {row.step}" if with_procedure else row.step)
    return name if pd.isna(row.loop_pass) else f"{name} (pass {row.loop_pass})"


def _proposal_label(row: TableRow) -> str:
    """A row's proposed outcome, and that it was recovered if the log shows so."""
    recovered = pd.notna(row.recovered) and row.recovered
    return str(f"{row.proposed}, recovered" if recovered else row.proposed)


def plot(result: CaptureResult, figure: Figure) -> str:
    """Draws the timeline of the first run that has a deviation. Returns the title."""
    from hurex.output import figures

    deviating = result.table.record[result.table.proposed.isin(DEVIATIONS)]
    first_run = next(iter(result.runs))
    record = next(iter(deviating), first_run)
    rows = result.table[result.table.record == record].reset_index(drop=True)
    steps_by_id = {
        (s.procedure, s.name): s for p in result.runs[record].procedures for s in p.steps
    }
    steps = [
        steps_by_id[row.procedure, row.step] for row in rows.dropna(subset="step").itertuples()
    ]
    axes = figure.subplots()
    if rows.elapsed.isna().all():
        return figures.nothing(axes, "There is no log to draw.", f"Run {figures.label(record)}")
    _label_rows(axes, rows, steps)
    figure.set_figheight(figures.height_for(min(len(rows), _MOST_LABELLED)) + 0.3)
    _draw_context(axes, rows, steps)
    _draw_proposals(axes, rows)
    axes.set_xlim(left=0)
    axes.set_xlabel("Minutes from the start (grey steps: not due, or not logged)")
    axes.grid(True)
    figures.legend(figure, columns=4)
    which = f" (one of {len(result.runs):,} runs)" if len(result.runs) > 1 else ""
    return f"Run {figures.label(record, most=30)}: steps and actions{which}"


def _draw_context(axes: Axes, rows: pd.DataFrame, steps: list[Step]) -> None:
    """Draws one run's cues, time limits and recoveries, and how long each omitted step was due.

    `steps` has the procedure's step for each of the leading `rows`. The index is the y position.
    """
    from hurex.output import figures

    ended, began = rows.elapsed / 60, rows.first_action / 60  # in minutes
    if (cued := rows.cue_time.notna()).any():
        cues = rows.cue_time[cued] / 60
        axes.hlines(cues.index, cues, began.fillna(cues)[cued], "#888888", linewidth=1)
        axes.plot(cues, cues.index, "*", color="black", markersize=7, label="Cue")
    if limits := list(_limits(rows, steps)):
        axes.plot(*zip(*limits, strict=True), "|", color="black", ms=11, label="Time limit")
    recovered = rows.recovered.fillna(False).to_numpy(bool)
    if recovered.any():
        at = rows.index[recovered]
        axes.hlines(at, began[recovered], ended[recovered], figures.RED, linewidth=1)
        axes.plot(ended[recovered], at, "o", c=figures.BLUE, mfc="white", ms=5, label="Put right")
    omitted = rows.proposed == EOO
    due_from = rows.cue_time.fillna(0)[omitted] / 60
    axes.hlines(rows.index[omitted], due_from, ended[omitted], figures.RED, "dotted", linewidth=1)


def _draw_proposals(axes: Axes, rows: pd.DataFrame) -> None:
    """Marks each row's proposal at the minute of its first action, or else at `elapsed`."""
    from hurex.output import figures

    minutes = rows.first_action.fillna(rows.elapsed) / 60
    for kinds, marker, colour, name in (
        ([SUCCESS], "o", figures.BLUE, "As expected"),
        ([EOO], "x", figures.RED, "Omitted"),
        (EOC_KINDS, "s", figures.RED, "Wrong device or value"),
        ([ORDER], "D", figures.ORANGE, "Out of order"),
        ([LATE], ">", figures.PINK, "Late"),
        ([UNGUIDED], "^", figures.GREEN, "Unguided"),
    ):
        if (of_kind := rows.proposed.isin(kinds)).any():
            times = minutes[of_kind]
            axes.plot(times, rows.index[of_kind], marker, color=colour, markersize=5, label=name)


def _limits(rows: pd.DataFrame, steps: list[Step]) -> Iterator[tuple[float, int]]:
    """Yields each step's time limit, in minutes from the start, with its row of the plot.

    `rows` are one run's, and `steps` has the procedure's step for each of the leading rows.
    """
    for position, (step, row) in enumerate(zip(steps, rows.itertuples(), strict=False)):
        cue = None if pd.isna(row.cue_time) else row.cue_time
        loop_pass = 0 if pd.isna(row.loop_pass) else row.loop_pass  # 0 is outside any loop
        limit = step.limit(cue, loop_pass)
        if limit is not None:
            yield limit / 60, position


def _label_rows(axes: Axes, rows: pd.DataFrame, steps: list[Step]) -> None:
    """Labels the y axis with one run's `rows`. In a long run only the deviations have room.

    `steps` has the procedure's step for each of the leading rows. The remaining rows are named by
    their logged action. Deviations are bold, and rows that are neither those nor successes grey.
    """
    from hurex.output import figures

    several_procedures = rows.procedure.nunique() > 1
    unasked_actions = rows.action[len(steps) :]
    names = [*(step.instruction or step.expected for step in steps), *unasked_actions]
    if len(rows) > _MOST_LABELLED:
        shown = rows[rows.proposed.isin(DEVIATIONS)].head(_MOST_LABELLED)
    else:
        shown = rows
    labels = [
        figures.label(f"{_step_label(r, several_procedures)} {names[r.Index]}", most=46)
        for r in shown.itertuples()
    ]
    axes.set_yticks(shown.index, labels, fontsize=8)
    for label, proposed in zip(axes.get_yticklabels(), shown.proposed, strict=True):
        if proposed in DEVIATIONS:
            label.set_fontweight("bold")
        elif proposed != SUCCESS:
            label.set_color("#888888")
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
