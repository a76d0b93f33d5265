"""The tables and the plot of a plan for further data.

`result.table` has a row for each cell, which is a task type with an error mode. The goal is either
an error factor for the cell's HEP or, if `request.odds_ratio` is set, the power to show that odds
ratio. `opportunities_needed` and `runs_needed` say how much more data from the same crews and
scenarios would reach the goal. They are 0 if it is reached already, and missing if no amount that
was tried would reach it. `runs` is missing if the data does not identify runs, and the need is then
known only in opportunities. In a `Grid`, a header that starts with ">" marks a column of numbers.
With `grouped=1`, a terminal does not repeat the first column. In a plot, `place` is a row's y
position.
"""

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
    """The plan's goal as a phrase, such as "an error factor of 3 or less"."""
    request = result.request
    if request.odds_ratio:
        of = f" for {request.psf}" if request.psf else ""
        return f"{chance_of(request):.0%} power to show an odds ratio of {request.target:g}{of}"
    return f"an error factor of {request.target:g} or less"


def _needs_sentence(needed: pd.Series, one: str, many: str) -> Iterator[str]:
    """A sentence such as "3 would need 10 to 40 more runs.", unless no cell needs more.

    `needed` has each cell's need. `one` and `many` are its unit in the singular and the plural.
    """
    needed = needed[needed.fillna(0) > 0]
    if len(needed):
        least = f"{needed.min():,} to " if needed.nunique() > 1 else ""
        yield f"{len(needed):,} would need {least}{plural(needed.max(), one, many)}."


def lead(result: PlanResult) -> str:
    """The plan in a few sentences: how many cells meet the goal, and what the others need.

    With a PSA, the table `events` ranks the human failure events by `narrows_by`, how far more runs
    would narrow the uncertainty of its total. The first is named.
    """
    table = result.table
    if table.empty:
        return "No cell has data to plan from."
    need = table.opportunities_needed
    cells_have = have((need == 0).sum(), len(table), "cell")  # such as "2 of 5 cells have"
    sentences = [f"{cells_have} {_goal(result)}."]
    sentences += _needs_sentence(table.runs_needed, "more run", "more runs")
    sentences += _needs_sentence(need[table.runs.isna()], "more opportunity", "more opportunities")
    if out_of_reach := need.isna().sum():
        sentences.append(
            f"For {out_of_reach:,}, more runs of the same crews and scenarios may never do."
        )
    events = result.tables.get("events")
    if events is not None and events.narrows_by.any():
        sentences.append(f"For {result.subject}, observe {events.event[0]} next.")
    return " ".join(sentences)


def _need_and_range(row: TableRow) -> tuple[str, str]:
    """The further data that a cell needs, and the range of that figure, which may be empty.

    If the goal is out of reach, the two texts are "unsure" and the best chance of reaching it; or
    "never" and nothing, if that chance is under `NEVER`.
    """
    is_out_of_reach, counts_runs = pd.isna(row.opportunities_needed), pd.notna(row.runs)
    if is_out_of_reach:
        return ("never", "") if row.best_chance < NEVER else ("unsure", percent(row.best_chance))
    if not counts_runs:
        return count(row.opportunities_needed), ""
    if pd.isna(row.runs_upper):  # the range has no upper end
        return count(row.runs_needed), f"{row.runs_lower:,}+"
    ends = f"{row.runs_lower:,}-{row.runs_upper:,}" if row.runs_upper else ""
    return count(row.runs_needed), ends


def _better_way(row: TableRow) -> str:
    """What other data would reach a cell's goal, such as "3 new scenarios, in 40 runs".

    `limited_by` names what the cell has too few of: steps, runs, scenarios or crews.
    """
    if row.limited_by == STEPS:
        return "more steps, with and without it"
    new_ones_would_do = pd.notna(row.new_scenarios)
    if not new_ones_would_do:
        return f"over {MOST_NEW} new {row.limited_by}" if row.limited_by != RUNS else "out of reach"
    kinds = {"new scenario": row.new_scenarios, "new crew": row.new_crews}
    phrase = " and ".join(plural(size, kind) for kind, size in kinds.items() if size)
    counts_runs = pd.notna(row.runs_with_those)
    return f"{phrase}, in {plural(row.runs_with_those, 'run')}" if counts_runs else phrase


def _error_factor(factor: float) -> str:
    """An error factor as text. A cell with no error has an infinite one, shown as a dash."""
    return number(factor, 2) if np.isfinite(factor) else "-"


def _cell_blocks(result: PlanResult) -> Iterator[Block]:
    """The tables of the further data that each cell needs, their legend, and any better ways.

    The cells whose data identifies runs get one table, in runs. The others get one in
    opportunities.
    """
    table = result.table
    counts_runs = table.runs.notna()
    if counts_runs.any():
        yield _needs_grid(result, table[counts_runs], in_runs=True)
    if not counts_runs.all():
        yield _needs_grid(result, table[~counts_runs], in_runs=False)
    yield from map(Text, _legend(result))
    yield from _better_way_blocks(result)


def _needs_grid(result: PlanResult, cells: pd.DataFrame, in_runs: bool) -> Grid:
    """For each of these rows of the table: its present power or error factor, and its need.

    The need is in runs, with a column for its range, or else in opportunities.
    """
    goal_is_power = bool(result.request.odds_ratio)
    headers = ["Task type", "Mode", ">Errors", ">Power" if goal_is_power else ">Factor"]
    headers += [">More runs", ">Range"] if in_runs else [">More opps."]
    rows = []
    for cell in cells.itertuples():
        task = result.taxonomy.label(cell.task_type)
        at_present = percent(cell.power) if goal_is_power else _error_factor(cell.error_factor)
        need, need_range = _need_and_range(cell)
        need_columns = [need, need_range] if in_runs else [f"{need} {need_range}".strip()]
        rows.append([task, cell.error_mode, count(cell.errors), at_present, *need_columns])
    return Grid(headers, rows, grouped=1)


def _better_way_blocks(result: PlanResult) -> Iterator[Block]:
    """The table of the cells for which more of the same runs would not do, or would do worse."""
    table = result.table
    is_out_of_reach = table.opportunities_needed.isna()
    new_ones_would_do = table.new_scenarios.notna()  # new scenarios or new crews
    cells = table[is_out_of_reach | new_ones_would_do]
    if cells.empty:
        return
    yield Heading("Where other data does better")
    rows = [
        [result.taxonomy.label(row.task_type), row.error_mode, _better_way(row)]
        for row in cells.itertuples()
    ]
    yield Grid(["Task type", "Mode", "Would get there"], rows, grouped=1)
    if new_ones_would_do.any():
        yield Text("Each new scenario or crew has as many runs as a present one has had.")


def _legend(result: PlanResult) -> Iterator[str]:
    """Sentences that explain the columns of the tables of further data needed."""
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
    """The pairs of attributes that always occur together, and how to tell their effects apart.

    `table` has a row for each pair. Its `to_part` is a combination of their levels that has never
    occurred, and should be staged in a simulator run.
    """
    yield Heading("Attributes that always occur together")
    yield Text("No model can tell their effects apart. To part them, stage the following.")
    rows = [[result.taxonomy.label(row.task_type), row.to_part] for row in table.itertuples()]
    yield Grid(["Task type", "Stage"], rows[:_MOST_PAIRS])
    if len(rows) > _MOST_PAIRS:
        yield Text(f"These are {_MOST_PAIRS} of {len(rows):,}; the table together has all.")


def _event_blocks(table: pd.DataFrame, result: PlanResult) -> Iterator[Block]:
    """The PSA's human failure events, by how far more runs would narrow its total's uncertainty.

    `table` has a row for each event. `worth_in_runs` expresses what is known of its HEP as a number
    of runs. `result.subject` names the PSA's outcome.
    """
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

    axes, table = figure.subplots(), result.table
    needs_more = (table.opportunities_needed != 0).fillna(True)  # missing is out of reach
    table = table[needs_more]
    if table.empty:
        return figures.nothing(axes, "No cell needs more.", f"More data for {_goal(result)}")
    # `lower` and `upper` are the range of `needed`, and `new` the need with new scenarios or crews.
    unit, need = "runs", table[["runs_needed", "runs_lower", "runs_upper", "runs_with_those"]]
    need = need.astype(float).set_axis(["needed", "lower", "upper", "new"], axis=1)
    if table.runs.isna().any():  # the cells share one axis, so all are drawn in opportunities
        unit, needed = "opportunities", table.opportunities_needed.astype(float)
        need = need.assign(needed=needed, lower=np.nan, upper=np.nan, new=np.nan)
    labels = [
        f"{result.taxonomy.label(row.task_type)}, {row.error_mode}" for row in table.itertuples()
    ]
    need["place"] = figures.rows_axes(axes, labels)
    figure.set_figheight(figures.height_for(len(labels)))
    left, right = figures.log_axis(axes, need.drop(columns="place"), probability=False)
    axes.set_xlim(left=max(left, 0.8))
    reachable = need.dropna(subset="needed").fillna({"upper": np.inf})
    figures.intervals(axes, reachable, "needed", figures.BLUE, "o", "Same crews and scenarios")
    if len(out_of_reach := need.place[need.needed.isna()]):
        edge = [right] * len(out_of_reach)
        axes.plot(
            edge,
            out_of_reach,
            "x",
            color=figures.RED,
            clip_on=False,
            label="Perhaps never with those",
        )
    if need.new.notna().any():
        axes.plot(need.new, need.place, "s", color=figures.GREEN, ms=5, label="With new ones")
    axes.set_xlabel(f"More {unit}")
    figures.legend(figure)
    return f"More {unit} for {_goal(result)}"
