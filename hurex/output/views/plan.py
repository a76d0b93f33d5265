"""The tables and the plot of a plan for further data."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hurex.names import plural
from hurex.output.blocks import Block, Grid, Heading, Text, count, have, number, percent, sci
from hurex.psa.value_of_information import MORE_RUNS
from hurex.result import TableRow
from hurex.stats.planning.api import NEVER, PlanResult, chance_of
from hurex.stats.planning.search import MOST_NEW, MOST_TIMES, RUNS, STEPS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PAIRS = 10


def _goal(result: PlanResult) -> str:
    """The plan's goal, as a phrase."""
    request = result.request
    if request.odds_ratio:
        of = f" for {request.psf}" if request.psf else ""
        return f"{chance_of(request):.0%} power to show an odds ratio of {request.target:g}{of}"
    return f"an error factor of {request.target:g} or less"


def _needs_sentence(needed: pd.Series, one: str, many: str) -> Iterator[str]:
    """A sentence on the cells that need more, if any do. `one` and `many` are the unit's names."""
    needed = needed[needed.fillna(0) > 0]
    if len(needed):
        least = f"{needed.min():,} to " if needed.nunique() > 1 else ""
        yield f"{len(needed):,} would need {least}{plural(needed.max(), one, many)}."


def lead(result: PlanResult) -> str:
    """The plan in a few sentences."""
    table = result.table
    if table.empty:
        return "No cell has data to plan from."
    need = table.opportunities_needed
    sentences = [f"{have((need == 0).sum(), len(table), 'cell')} {_goal(result)}."]
    sentences += _needs_sentence(table.runs_needed, "more run", "more runs")
    sentences += _needs_sentence(need[table.runs.isna()], "more opportunity", "more opportunities")
    if never := need.isna().sum():
        sentences.append(f"For {never:,}, more runs of the same crews and scenarios may never do.")
    events = result.tables.get("events")
    if events is not None and events.narrows_by.any():
        sentences.append(f"For {result.subject}, observe {events.event[0]} next.")
    return " ".join(sentences)


def _need_columns(row: TableRow) -> list[str]:
    """A cell's further need, and its range; or "never", or "unsure" with the best chance."""
    if pd.isna(row.opportunities_needed):
        return ["never", ""] if row.best_chance < NEVER else ["unsure", percent(row.best_chance)]
    if pd.isna(row.runs):
        return [count(row.opportunities_needed), ""]
    ends = f"{row.runs_lower:,}+"
    if pd.notna(row.runs_upper):
        ends = f"{row.runs_lower:,}-{row.runs_upper:,}" if row.runs_upper else ""
    return [count(row.runs_needed), ends]


def _better_way(row: TableRow) -> str:
    """What would reach a cell's goal in place of more of the same runs."""
    if row.limited_by == STEPS:
        return "more steps, with and without it"
    if pd.isna(row.new_scenarios):
        return f"over {MOST_NEW} new {row.limited_by}" if row.limited_by != RUNS else "out of reach"
    kinds = {"new scenario": row.new_scenarios, "new crew": row.new_crews}
    phrase = " and ".join(plural(size, kind) for kind, size in kinds.items() if size)
    return (
        phrase
        if pd.isna(row.runs_with_those)
        else f"{phrase}, in {plural(row.runs_with_those, 'run')}"
    )


def _error_factor(factor: float) -> str:
    """With no error yet, it is infinite and shown as a dash."""
    return number(factor, 2) if np.isfinite(factor) else "-"


def _cell_blocks(result: PlanResult) -> Iterator[Block]:
    """The cells' needs, in runs or else in opportunities, and where other data would do better."""
    table, power = result.table, bool(result.request.odds_ratio)
    for cells, unit in ((table[table.runs.notna()], "runs"), (table[table.runs.isna()], "opps.")):
        rows = [
            [
                *(result.taxonomy.label(row.task_type), row.error_mode, count(row.errors)),
                percent(row.power) if power else _error_factor(row.error_factor),
                *_need_columns(row),
            ]
            for row in cells.itertuples()
        ]
        headers = [
            "Task type",
            "Mode",
            ">Errors",
            ">Power" if power else ">Factor",
            f">More {unit}",
        ]
        if rows and unit == "runs":
            yield Grid([*headers, ">Range"], rows, grouped=1)
        elif rows:
            yield Grid(
                headers, [[*row[:-2], " ".join(row[-2:]).strip()] for row in rows], grouped=1
            )
    yield from map(Text, _legend(result))
    limited = table[table.opportunities_needed.isna() | table.new_scenarios.notna()]
    if len(limited):
        yield Heading("Where other data does better")
        rows = [
            [result.taxonomy.label(row.task_type), row.error_mode, _better_way(row)]
            for row in limited.itertuples()
        ]
        yield Grid(["Task type", "Mode", "Would get there"], rows, grouped=1)
        if limited.new_scenarios.notna().any():
            yield Text("Each new scenario or crew has as many runs as a present one has had.")


def _legend(result: PlanResult) -> Iterator[str]:
    """What the columns of the table of needs mean."""
    request = result.request
    if request.odds_ratio:
        split = "The attribute is taken to hold for half of each run's opportunities."
        if request.psf:
            split = (
                f"The commonest level of {request.psf} is set against the rest, in today's mix. "
                "A number is split at its median."
            )
        yield (
            f"To show it is to get a 90% interval from fit that excludes 1. {split} The runs so "
            "far count too, so it must be recorded in them. Steps are taken as alike until the "
            "data names them and shows them to differ. If they do, the power is lower."
        )
    else:
        yield (
            "The error factor is √(upper / lower) of a HEP's 90% interval, and needs an error. "
            "That much more data gives an even chance of reaching the target."
        )
    if result.table.runs.notna().any():
        ends = "the two limits of the HEP" if request.odds_ratio else "a 5% and a 95% chance"
        yield (
            "The runs are of the same crews and scenarios, and each has that task type. The range "
            f"is for {ends}."
        )
    if result.table.opportunities_needed.isna().any():
        yield (
            f'With up to {MOST_TIMES:,} times the present data, "never" has a chance under '
            f'{NEVER:.0%}, and "unsure" at best the one shown.'
        )


def _aliasing_blocks(table: pd.DataFrame, result: PlanResult) -> Iterator[Block]:
    yield Heading("Attributes that always occur together")
    yield Text("No model can tell their effects apart. To part them, stage the following.")
    rows = [[result.taxonomy.label(row.task_type), row.to_part] for row in table.itertuples()]
    yield Grid(["Task type", "Stage"], rows[:_MOST_PAIRS])
    if len(rows) > _MOST_PAIRS:
        yield Text(f"These are {_MOST_PAIRS} of {len(rows):,}; the table together has all.")


def _event_blocks(table: pd.DataFrame, result: PlanResult) -> Iterator[Block]:
    yield Heading(f"What {MORE_RUNS} more runs of an event would do for {result.subject}")
    rows = [
        [
            row.event,
            sci(row.hep),
            count(row.worth_in_runs),
            *map(percent, (row.share_of_variance, row.narrows_by)),
        ]
        for row in table.replace(np.inf, np.nan).itertuples()
    ]
    yield Grid(["Event", ">HEP", ">Known, in runs", ">Share of variance", ">Narrows by"], rows)
    yield Text(
        "The last column is the expected fall in the total's standard deviation, as far as that "
        "comes from these events. To count its runs, an event's steps need observed_as."
    )


def blocks(result: PlanResult) -> Iterator[Block]:
    """The cells' needs, the aliased attributes, and any ranking of events."""
    yield Text(lead(result))
    if len(result.table):
        yield from _cell_blocks(result)
    if len(result.tables["together"]):
        yield from _aliasing_blocks(result.tables["together"], result)
    if "events" in result.tables:
        yield from _event_blocks(result.tables["events"], result)


def plot(result: PlanResult, figure: Figure) -> str:
    """Draws the need of each cell that has one, and returns the title."""
    from hurex.output import figures

    axes, table, unit = figure.subplots(), result.table, "runs"
    table = table[(table.opportunities_needed != 0).fillna(True)]
    if table.empty:
        return figures.nothing(axes, "No cell needs more.", f"More data for {_goal(result)}")
    need = table[["runs_needed", "runs_lower", "runs_upper", "runs_with_those"]].astype(float)
    need = need.set_axis(["needed", "lower", "upper", "new"], axis=1)
    if table.runs.isna().any():
        unit, needed = "opportunities", table.opportunities_needed.astype(float)
        need = need.assign(needed=needed, lower=np.nan, upper=np.nan, new=np.nan)
    labels = [
        f"{result.taxonomy.label(row.task_type)}, {row.error_mode}" for row in table.itertuples()
    ]
    need["place"] = figures.rows_axes(axes, labels)
    figure.set_figheight(figures.height_for(len(labels)))
    left, right = figures.log_axis(axes, need.drop(columns="place"), probability=False)
    axes.set_xlim(left=max(left, 0.8))
    same = need.dropna(subset="needed").fillna({"upper": np.inf})
    figures.intervals(axes, same, "needed", figures.BLUE, "o", "Same crews and scenarios")
    if len(never := need.place[need.needed.isna()]):
        edge = [right] * len(never)
        axes.plot(
            edge, never, "x", color=figures.RED, clip_on=False, label="Perhaps never with those"
        )
    if need.new.notna().any():
        axes.plot(need.new, need.place, "s", color=figures.GREEN, ms=5, label="With new ones")
    axes.set_xlabel(f"More {unit}")
    figures.legend(figure)
    return f"More {unit} for {_goal(result)}"
