from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from hurex.capture.api import CaptureResult
from hurex.capture.steps import Step
from hurex.names import plural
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


def blocks(result: CaptureResult) -> Iterator[Block]:
    table, totals = result.table, result.tables["runs"][list(PROPOSALS)].sum()
    deviations = table[table.proposed.isin(DEVIATIONS)]
    several = table.procedure.nunique() > 1
    rows = [
        [r.record, _step(r, several), _proposed(r), r.evidence]
        for r in deviations.head(_MOST_SHOWN).itertuples()
    ]
    if rows:
        yield Grid(["Record", "Step", "Proposed", "Evidence"], rows, grouped=1)
    if len(deviations) > len(rows):
        yield Text(f"... and {len(deviations) - len(rows):,} more. --format csv gives all.")
    kinds = ", ".join(f"{totals[kind]:,} {kind}" for kind in DEVIATIONS if totals[kind])
    found = (
        f"{plural(len(deviations), 'deviation')} to decide: {kinds}" if kinds else "no deviation"
    )
    yield Text(f"{plural(len(result.runs), 'run')}, with {found}.")
    yield Text(
        f"Other steps: {totals[SUCCESS]:,} match the log, {totals[UNOBSERVED]:,} no log can show, "
        f"and {totals[NOT_REACHED]:,} were not reached."
    )
    yield Text("These are proposals. None counts until it is decided in the review (--save).")


def _step(row: TableRow, with_procedure: bool) -> str:
    if pd.isna(row.step):
        return ""
    return str(f"{row.procedure} {row.step}" if with_procedure else row.step)


def _proposed(row: TableRow) -> str:
    recovered = pd.notna(row.recovered) and row.recovered
    return str(f"{row.proposed}, recovered" if recovered else row.proposed)


def plot(result: CaptureResult, figure: Figure) -> str:
    """Of several runs, the first that has a deviation."""
    from hurex.output import figures

    deviating = result.table.record[result.table.proposed.isin(DEVIATIONS)]
    record = next(iter(deviating), next(iter(result.runs)))
    rows = result.table[result.table.record == record].reset_index(drop=True)
    steps = [step for procedure in result.runs[record].procedures for step in procedure.steps]
    axes = figure.subplots()
    if rows.elapsed.isna().all():
        return figures.nothing(axes, "There is no log to draw.", f"Run {figures.label(record)}")
    _label_rows(axes, rows, steps)
    figure.set_figheight(figures.height_for(min(len(rows), _MOST_LABELLED)) + 0.3)
    minutes, first = rows.elapsed / 60, rows.first_action / 60
    limits = [(s.within / 60, place) for place, s in enumerate(steps) if s.within is not None]
    if limits:
        axes.plot(*zip(*limits, strict=True), "|", color="black", ms=11, label="Time limit")
    recovered = rows.recovered.fillna(False).to_numpy(bool)
    if recovered.any():
        at = rows.index[recovered]
        axes.hlines(at, first[recovered], minutes[recovered], figures.RED, linewidth=1)
        axes.plot(minutes[recovered], at, "o", c=figures.BLUE, mfc="white", ms=5, label="Put right")
    omitted = rows.proposed == EOO
    axes.hlines(rows.index[omitted], 0, minutes[omitted], figures.RED, "dotted", linewidth=1)
    for kinds, marker, colour, name in (
        ([SUCCESS], "o", figures.BLUE, "As expected"),
        ([EOO], "x", figures.RED, "Omitted"),
        (EOC_KINDS, "s", figures.RED, "Wrong device or value"),
        ([ORDER], "D", figures.ORANGE, "Out of order"),
        ([LATE], ">", figures.PINK, "Late"),
        ([UNGUIDED], "^", figures.GREEN, "Unguided"),
    ):
        if (own := rows.proposed.isin(kinds)).any():
            times = first.fillna(minutes)[own]
            axes.plot(times, rows.index[own], marker, color=colour, markersize=5, label=name)
    axes.set_xlim(left=0)
    axes.set_xlabel("Minutes from the start (grey steps: not reached, or not logged)")
    axes.grid(True)
    figures.legend(figure, 4)
    which = " (--record draws another)" if len(result.runs) > 1 else ""
    return f"Run {figures.label(record, 30)}: steps and actions{which}"


def _label_rows(axes: Axes, rows: pd.DataFrame, steps: list[Step]) -> None:
    """In a long procedure only the deviations have room for a label."""
    from hurex.output import figures

    several = rows.procedure.nunique() > 1
    names = [*(step.instruction or step.expected for step in steps), *rows.action[len(steps) :]]
    if len(rows) > _MOST_LABELLED:
        shown = rows[rows.proposed.isin(DEVIATIONS)].head(_MOST_LABELLED)
    else:
        shown = rows
    labels = [
        figures.label(f"{_step(r, several)} {names[r.Index]}", 46) for r in shown.itertuples()
    ]
    axes.set_yticks(shown.index, labels, fontsize=8)
    for label, proposed in zip(axes.get_yticklabels(), shown.proposed, strict=True):
        if proposed in DEVIATIONS:
            label.set_fontweight("bold")
        elif proposed != SUCCESS:
            label.set_color("#888888")
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
