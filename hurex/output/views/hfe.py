"""The layout and the plot of `hurex hfe`.

`result.table` has a row for each human failure event (HFE). Its judged HEP comes from a SPAR-H
worksheet or another method: `independent` is that HEP before dependence on the earlier event
`after`, and `hep` includes the dependence. With a store, `measured` comes from the event's own
simulator runs or from the HEPs of its steps' task types, and `updated` is the judged HEP updated
with its own runs. `conflict` marks runs that contradict the judgement. `adopted` is the HEP that
goes into the PSA, and `adopted_basis` says which of the three it is. In a `Grid`, a header that
starts with ">" marks a column of numbers.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from hurex.hfe.measured import BOTH, MEASURED, OWN_RUNS, PRIOR, TASK_TYPES
from hurex.hfe.quantify import HfeResult
from hurex.names import listed
from hurex.output.blocks import (
    KEPT_SPACE,
    Block,
    Grid,
    Heading,
    Text,
    count,
    duration,
    limit_headers,
    percent,
    sci,
)
from hurex.output.views.dependence import levels_allowed
from hurex.requests.events import HIGHER, JUDGED
from hurex.result import TableRow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FROM = {OWN_RUNS: "runs", TASK_TYPES: "types", BOTH: "both"}


def _step_tree(steps: pd.DataFrame) -> Grid:
    """The steps of the task analysis as an outline, indented by the depth of ids such as "1.2.3".

    A goal is a step with substeps, and its plan says how they are carried out. Any other step
    belongs to an HFE, or was screened out.
    """
    rows = []
    for step in steps.itertuples():
        indent = KEPT_SPACE * min(step.id.count("."), 8)
        name = f"{step.name} [{step.plan}]" if step.plan else step.name
        event = step.hfe or ("" if step.is_goal else "screened")
        rows.append([indent + step.id, name, step.errors, event])
    return Grid(["Step", "Task [plan]", "Errors", "HFE"], rows, ordered=True)


def _adopted_heps(result: HfeResult) -> Iterator[Block]:
    """The table of the HEPs that go into the PSA.

    `result.use` is the rule for adopting one. The rule `HIGHER` is explained below the table.
    """
    rows = [
        [r.hfe, sci(r.adopted, 3), r.adopted_basis, _dependence_in_words(r)]
        for r in result.table.itertuples()
    ]
    yield Heading("Adopted for the PSA, before dependence")
    yield Grid(["HFE", ">HEP", "Basis", "Dependence"], rows)
    if "measured" in result.table and result.use == HIGHER:
        yield Text(
            "Training runs may raise a judged HEP. They lower it only for an event that has a "
            "`use` and a `use_reason`."
        )


def _dependence_in_words(row: TableRow) -> str:
    """An event's dependence, such as "high on HFE-1". It is empty if no event comes before."""
    return f"{row.dependence} on {row.after}" if pd.notna(row.after) else ""


def _judged_heps(result: HfeResult) -> Iterator[Block]:
    """The table of judged HEPs, with their diagnosis and action parts and their dependence.

    An event with neither part was judged by another method than a worksheet. The first line of its
    arithmetic is shown below the table.
    """
    table, limits = result.table, limit_headers(result.level)
    rows = [
        [
            r.hfe,
            *map(sci, (r.diagnosis, r.action)),
            _dependence_in_words(r),
            sci(r.hep, 3),
            *map(sci, (r.lower, r.upper)),
        ]
        for r in table.itertuples()
    ]
    by_other_method = table[table.diagnosis.isna() & table.action.isna()]
    yield Heading(
        "Judged" if len(by_other_method) == len(table) else f"Judged by {result.profile.name}"
    )
    yield Grid(["HFE", ">Diagnosis", ">Action", "Dependence", ">HEP", *limits], rows)
    first_lines = result.tables["arithmetic"].groupby("hfe").line.first()
    yield from (Text(f"{name}: {first_lines[name]}") for name in by_other_method.hfe)
    if len(by_other_method) < len(table) and result.profile.unit == "subtask":
        yield Text(
            "The profile rates subtasks. So Diagnosis and Action are for one step, and an event "
            "fails if any of its steps does."
        )
    yield from (Text(f"{r.hfe}: {r.outcome}") for r in table.itertuples() if r.outcome)


def _measured_heps(result: HfeResult) -> Iterator[Block]:
    """The table of measured HEPs, with their counts, beside the judged ones.

    The counts are failed runs over runs if the event has runs of its own, and otherwise errors over
    opportunities. A figure is marked if over half of it comes from Jeffreys' prior.
    """
    table, limits = result.table, limit_headers(result.level)
    rows = [
        [
            r.hfe,
            _FROM.get(r.measured_method, "-"),
            f"{r.steps_measured} of {r.steps}",
            f"{r.failed_runs:,}/{r.runs:,}"
            if r.runs
            else f"{r.measured_errors:,}/{r.measured_opportunities:,}",
            sci(r.independent),
            f"prior {sci(r.measured)}" if r.measured_basis == PRIOR else sci(r.measured),
            *map(sci, (r.measured_lower, r.measured_upper)),
        ]
        for r in table.itertuples()
    ]
    yield Heading("Measured beside judged, both before dependence")
    yield Grid(["HFE", "From", ">Steps", ">E/N", ">Judged", ">Measured", *limits], rows)
    if table.runs.any():
        yield Text("From its own runs, E/N is failed runs over runs. Types are task types.")


def _updated_heps(result: HfeResult) -> Iterator[Block]:
    """The table of the judged HEPs that were updated with their own runs, if any were.

    `judgement_share` is the prior's weight in runs, over that weight plus the runs observed.
    """
    rows = [
        [
            r.hfe,
            *map(sci, (r.independent, r.updated, r.updated_lower, r.updated_upper)),
            percent(r.judgement_share),
            "CONFLICT" if r.conflict else "",
        ]
        for r in result.table.dropna(subset="updated").itertuples()
    ]
    if rows:
        limits = limit_headers(result.level)
        yield Heading("Judged, and updated with the event's own runs")
        yield Grid(["HFE", ">Judged", ">Updated", *limits, ">Still judgement", ""], rows)


def _measured_dependence(result: HfeResult) -> Iterator[Block]:
    """The table of dependence between events that were observed in the same runs, if any were.

    It counts the later event's failures over the runs in which the earlier event failed, and over
    those in which it did not. The THERP level from those counts stands beside the judged one.
    """
    rows = [
        [
            f"{r.hfe} on {r.after}",
            f"{r.errors_after_error:,}/{r.after_error:,}",
            f"{r.errors_after_success:,}/{r.after_success:,}",
            r.judged_level,
            f"{r.level} ({levels_allowed(r)})" if r.after_error else "not seen",
        ]
        for r in result.tables["dependence"].itertuples()
    ]
    if rows:
        yield Heading("Dependence in the same runs")
        yield Grid(["HFE", ">If it failed", ">If not", "Judged", "Measured"], rows)


def _chances_of_being_late(result: HfeResult) -> Iterator[Block]:
    """The table of each timed event's chance of being late."""
    rows = [
        [
            r.hfe,
            count(r.runs_timed),
            *map(duration, (r.median_time, r.available)),
            *map(sci, (r.independent, r.p_late, r.late_lower, r.late_upper)),
        ]
        for r in result.table.dropna(subset="p_late").itertuples()
    ]
    headers = ["HFE", ">Runs", ">Median", ">Available", ">Judged", ">P(late)"]
    yield Heading("Measured chance of being late, which only a HEP from own runs includes")
    yield Grid([*headers, *limit_headers(result.level)], rows)


def lead(result: HfeResult) -> str:
    """The answer in a sentence: the likeliest event, and any that its runs contradict."""
    if result.table.empty:
        return "The analysis has no human failure event."
    likeliest = result.table.loc[result.table.adopted.idxmax()]
    which = f"The likeliest of {len(result.table)} events" if len(result.table) > 1 else "The event"
    follows_another = isinstance(likeliest.after, str)
    before = " before dependence" if follows_another else ""
    hep = f"{likeliest.adopted_basis} at {sci(likeliest.adopted)}{before}"
    sentence = f"{which} is {likeliest.hfe}, {hep}."
    if likeliest.adopted_basis != JUDGED:
        sentence += f" It was judged at {sci(likeliest.independent)}."
    elif likeliest.get("measured_basis") == MEASURED:  # and not mostly from Jeffreys' prior
        limits = f"{sci(likeliest.measured_lower)} to {sci(likeliest.measured_upper)}"
        sentence += f" It is measured at {sci(likeliest.measured)} ({limits})."
    if "conflict" in result.table and result.table.conflict.any():
        names = listed(result.table.hfe[result.table.conflict], 4)
        sentence += f" The runs contradict the judged HEP of {names}."
    return sentence


def blocks(result: HfeResult) -> Iterator[Block]:
    """The adopted HEPs, then how each was judged and measured, and then the task analysis."""
    table, tables = result.table, result.tables
    yield Heading(result.title)
    if table.empty:
        yield Heading("No step has both a credible error and an outcome, so there is no HFE.")
    else:
        yield from _adopted_heps(result)
    if len(tables["sequences"]):  # A joint HEP is the events' `product`, unless raised to a floor.
        rows = [
            [r.sequence, sci(r.joint_hep, 3), f"floor, from {sci(r.product)}" if r.floored else ""]
            for r in tables["sequences"].itertuples()
        ]
        yield Grid(["Sequence", ">Joint HEP", ""], rows)
    if len(table):
        yield from _judged_heps(result)
    if "measured" in table:  # there is a store
        yield from _measured_heps(result)
        yield from _updated_heps(result)
        yield from _measured_dependence(result)
    if "p_late" in table:
        yield from _chances_of_being_late(result)
    yield from _steps_and_checks(result)


def _steps_and_checks(result: HfeResult) -> Iterator[Block]:
    """The steps of the task analysis, those screened out, and two checks.

    The decomposition check sets an event's HEP beside those of its steps combined by OR and by AND.
    The comparison says which events are in the PSA's own list.
    """
    tables = result.tables
    if len(tables["steps"]):
        yield Heading("The steps")
        yield _step_tree(tables["steps"])
    if len(screened := tables["steps"][tables["steps"].screened != ""]):
        rows = [[r.id, r.name, f"{r.screened}. {r.note}"] for r in screened.itertuples()]
        yield Grid(["Step", "Screened out", "Reason"], rows)
    if len(tables["decomposition"]):
        rows = [
            [r.hfe, str(r.steps), *map(sci, (r.one_event, r.steps_or, r.steps_and))]
            for r in tables["decomposition"].itertuples()
        ]
        yield Heading("Decomposition check, before floor and dependence")
        yield Grid(["HFE", ">Steps", ">As one event", ">Steps, OR", ">Steps, AND"], rows)
    if "comparison" in tables:
        rows = [
            [where, ", ".join(events.hfe)]
            for where, events in tables["comparison"].groupby("found")
        ]
        yield Grid(["Against the PSA's list", "HFEs"], rows)


def plot(result: HfeResult, figure: Figure) -> str:
    """Draws each event's judged, measured and updated HEP, and returns the title.

    All are before dependence, since that is how runs measure an event. The limits of a judged HEP
    include its dependence, so they are left out for a dependent event.
    """
    from hurex.output import figures

    axes, table = figure.subplots(), result.table
    positions = figures.rows_axes(axes, list(table.hfe))
    is_independent = table.hep == table.independent
    judged = table.assign(
        value=table.independent,
        lower=table.lower.where(is_independent),
        upper=table.upper.where(is_independent),
    )
    series = [(judged, figures.GREY, "s", "Judged")]
    for name, colour, marker in (("measured", figures.BLUE, "o"), ("updated", figures.GREEN, "D")):
        if name in table and table[name].notna().any():
            estimates = table[[name, f"{name}_lower", f"{name}_upper"]]
            estimates = estimates.set_axis(["value", "lower", "upper"], axis=1)
            series.append((estimates, colour, marker, name.capitalize()))
    figure.set_figheight(figures.height_for(len(table) * len(series)))
    figures.log_axis(axes, [estimates[["value", "lower", "upper"]] for estimates, *_ in series])
    for number, (estimates, colour, marker, label) in enumerate(series):
        offset = 0.22 * (number - (len(series) - 1) / 2)  # spreads the series about their row
        estimates = estimates.assign(place=positions + offset)
        figures.intervals(axes, estimates.dropna(subset="value"), "value", colour, marker, label)
    axes.set_xlabel(f"HEP before dependence, with {100 * result.level:g}% interval")
    figures.legend(figure)
    return "Human failure events"
