"""For each cell, the further runs that reach an error factor, or show an odds ratio.

A cell is one task type with one error mode. Its goal is `Precision` (a target error factor) or
`Power` (an interval that excludes an odds ratio of 1). The odds ratio is that of a condition, and
opportunities under the condition are called exposed. A `Growth` searches for the fewest further
runs that reach the goal. `needed` is that number: 0 if the goal is met already, and None if no
number of runs of the present crews and scenarios would do.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.notices import Notice, note
from hurex.requests.events import PlanRequest
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.result import Progress, Result, no_progress
from hurex.stats.cells import Cell, Counted, cell_keys, mixed_sources_notice, tails, tally
from hurex.stats.planning import aliasing, goals, search, steps
from hurex.stats.planning.runs import Runs
from hurex.stats.structure import codes_of, distinct
from hurex.taxonomy import Taxonomy

EVEN = 0.5
"""Runs are planned to reach an error factor with this chance."""
NEVER = 0.2
"""If no number of runs gives this chance, the present crews and scenarios will never do."""
_NEEDS = (
    *("runs_lower", "runs_upper", "opportunities_needed"),
    *("new_scenarios", "new_crews", "runs_with_those"),
)
_COUNTS = (*_NEEDS, "errors", "opportunities", "runs")
_COLUMNS = (
    *("task_type", "error_mode", "runs_needed", "limited_by"),
    *(*_COUNTS, "per_run", "error_factor", "power", "best_chance"),
)


def chance_of(request: PlanRequest) -> float:
    """The chance with which the planned runs reach the target."""
    return goals.POWER if request.odds_ratio else EVEN


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PlanResult(Result):
    """`table` has each cell's further need, and `tables["together"]` the aliased attributes."""

    view: ClassVar[str] = "plan"
    subject_column: ClassVar[str] = "event"
    taxonomy: Taxonomy
    request: PlanRequest
    subject: str = ""
    """The PSA's outcome, if `tables` has `events`."""


def plan(
    data: Counted, request: PlanRequest, attributes: Sequence[str], progress: Progress = no_progress
) -> PlanResult:
    """The further data that each cell needs, and the attributes that always occur together.

    `data` has the counts so far, split by the PSFs in `attributes`. `progress` is told of each
    cell.
    """
    cells = [
        cell
        for cell in cell_keys(data.counts, data.tasks, data.mode)
        if cell.task.has_opportunities
    ]
    plans, unseen, constant = [], 0, []
    for number, cell in enumerate(cells):
        label = f"{data.taxonomy.label(cell.task.name)}, {cell.mode}"
        progress(f"Planning {label}", number / len(cells))
        rows = tally(data.counts, *cell)
        rows = rows[rows.opportunities > 0]
        if rows.empty:
            unseen += 1
        elif request.psf and rows[request.psf].nunique() < 2:
            constant.append(label)
        else:
            plans.append(_cell_plan(cell, _goal(rows, request), request))
    table = pd.DataFrame(plans, columns=_COLUMNS).astype(
        dict.fromkeys(["runs_needed", *_COUNTS], "Int64")
    )
    notices = [
        *mixed_sources_notice(data.counts, cells),
        *_on_run_sizes(table, request),
        *_on_cells_without_plan(unseen, constant, request.psf),
    ]
    is_of_planned_task = data.counts.task_type.isin([cell.task.name for cell in cells])
    return PlanResult(
        table=table,
        tables={"together": aliasing.table(data.counts[is_of_planned_task], attributes)},
        notices=tuple(notices),
        taxonomy=data.taxonomy,
        request=request,
    )


def _on_cells_without_plan(unseen: int, constant: list[str], psf: str | None) -> Iterator[Notice]:
    """Notes on the cells that get no plan.

    `unseen` of them have no opportunity yet. In those named in `constant`, `psf` never varied.
    """
    if unseen:
        yield note(
            "plan_cells_unobserved",
            "No plan for {cells:plural:cell} with no opportunity so far.",
            cells=unseen,
        )
    if constant:
        yield note(
            "plan_psf_constant",
            "No plan where {psf} has never varied: {cells:list:4}.",
            psf=psf,
            cells=constant,
        )


def _on_run_sizes(table: pd.DataFrame, request: PlanRequest) -> Iterator[Notice]:
    """Notes on the rows of the plan's `table` that cannot use the request's run size.

    A cell has no run size if its counts name no run and the request gives none. Where they do name
    their runs, the observed size is used in place of `request.per_run`.
    """
    run_size_unknown = table.runs.isna()
    if unknown := run_size_unknown.sum():
        yield note(
            "plan_in_opportunities",
            "The counts of {cells:plural:cell} name no run, so their need is in opportunities. "
            "{option.per_run} turns that into runs.",
            cells=int(unknown),
        )
    if request.per_run:
        of_another_size = ~np.isclose(table.per_run.astype(float), request.per_run)
        if of_another_size.any():
            yield note(
                "per_run_unused",
                "{option.per_run} is not used for {cells:plural:cell} whose counts name their "
                "runs.",
                cells=int(of_another_size.sum()),
            )


def _exposed(rows: pd.DataFrame, psf: str) -> np.ndarray:
    """Marks the rows that count as exposed to the attribute `psf`.

    For a numeric attribute those are the upper half, by opportunities. For any other they are the
    rows at any level but the commonest.
    """
    level, n = codes_of(rows, psf), rows.opportunities.to_numpy(float)
    if pd.api.types.is_float_dtype(rows[psf]):
        share_up_to_level = np.bincount(level, n).cumsum()[:-1] / n.sum()
        median_level = np.abs(share_up_to_level - 0.5).argmin()
        return np.asarray(level > median_level)
    commonest_level = np.bincount(level, n).argmax()
    return np.asarray(level != commonest_level)


def _goal(rows: pd.DataFrame, request: PlanRequest) -> goals.Precision | goals.Power:
    """The goal that the request sets for one cell, whose counts so far are `rows`.

    If the request names no PSF, half of each row's opportunities are taken as exposed. Its `target`
    is its `odds_ratio` if it has one, and otherwise an error factor.
    """
    exposed_share, exposed_errors = np.full(len(rows), 0.5), None
    if request.psf:
        rows = rows[rows[request.psf].notna()]
        exposed_share = _exposed(rows, request.psf)
        exposed_errors = float(rows.errors[exposed_share].sum())
    exposed_n = rows.opportunities.to_numpy(float) * exposed_share
    runs = Runs.of(rows, exposed=exposed_n, per_run=request.per_run or 1)
    if not request.odds_ratio:
        return goals.Precision(runs, request.target, request.seed)
    # The procedure steps to simulate. With None, every second step is given the condition.
    observed_steps = steps.of(rows, exposed_share if request.psf else None)
    return goals.Power(runs, request.target, request.seed, exposed_errors, observed_steps)


def _cell_plan(
    cell: Cell, goal: goals.Precision | goals.Power, request: PlanRequest
) -> dict[str, object]:
    """One cell's row of the table: the further runs that it needs, and what limits it.

    If new scenarios or crews would reach the goal much sooner, or alone can, the row says how many.
    """
    runs = goal.runs
    growth = search.by_more_runs(runs, goal.chance)
    needed = growth.fewest(chance_of(request))
    # The HEP's 90% limits from the errors so far, passed as the only row of (plants, rows).
    (lower,), (upper,) = goals.limits(runs, runs.errors[None])
    least, most = _range_of_need(runs, growth, needed, (lower, upper), bool(request.odds_ratio))
    # `other_runs` are those of new scenarios or crews, if they are the better way to the goal.
    limited_by, other_runs = "", None
    if needed != 0:
        limited_by, other_runs = search.better_ways(runs, goal.chance, chance_of(request), needed)
    out_of_reach = needed is None and other_runs is None
    if out_of_reach and goal.steps.named:  # the simulation tells the observed steps apart
        limited_by = search.STEPS
    row: dict[str, object] = {
        "task_type": cell.task.name,
        "error_mode": cell.mode,
        "limited_by": limited_by,
        "opportunities_needed": None if needed is None else round(needed * runs.per_run),
        "errors": round(runs.errors.sum()),
        "opportunities": round(runs.n.sum()),
        "error_factor": math.sqrt(upper / lower) if lower else math.inf,
        "power": growth.chance(0) if request.odds_ratio else math.nan,  # with no further runs
        "best_chance": _best_chance(goal, growth) if needed is None else math.nan,
    }
    if other_runs:
        old, new = runs.structure, runs.plus(other_runs).structure
        row["new_scenarios"] = distinct(new.scenario) - distinct(old.scenario)
        row["new_crews"] = distinct(new.crew) - distinct(old.crew)
    run_size_known = runs.has_records or request.per_run
    if run_size_known:
        row |= {"runs_needed": needed, "runs_lower": least, "runs_upper": most}
        row |= {"runs": round(runs.number), "per_run": runs.per_run}
        row["runs_with_those"] = round(other_runs.number) if other_runs else None
    return row


def _range_of_need(
    runs: Runs,
    growth: search.Growth,
    needed: int | None,
    hep_limits: tuple[float, float],
    for_odds_ratio: bool,
) -> tuple[int | None, int | None]:
    """The low and the high end of a range about the `needed` runs; None where out of reach.

    For an odds ratio, the ends are the runs needed if the HEP is at either of its `hep_limits`.
    For an error factor, they are the runs that reach it with a 5% and with a 95% chance.
    """
    if for_odds_ratio:
        least, most = _runs_at_hep_limits(runs, needed, *hep_limits)
    else:
        least, most = (growth.fewest(share, within=0.3) for share in tails(DEFAULT_LEVEL))
    if needed is None:
        return least, most
    # Each search stops at a relative precision (`within`), so an end could be on the wrong side of
    # `needed`.
    return min(least or 0, needed), None if most is None else max(most, needed)


def _best_chance(goal: goals.Precision | goals.Power, growth: search.Growth) -> float:
    """The highest chance of reaching the goal with more runs of the same crews and scenarios."""
    if isinstance(goal, goals.Power):
        # The search may have kept only upper bounds on the power, so it is computed in full.
        most_further_runs = growth.more(growth.most)
        return goal.power(most_further_runs)
    chance_by_size = growth.tried
    return max(chance_by_size.values())


def _runs_at_hep_limits(
    runs: Runs, needed: int | None, lower: float, upper: float
) -> tuple[int | None, int | None]:
    """The further runs needed if the true HEP is at its `upper` limit, and if at its `lower`.

    Each gives the same expected count of errors as `needed` further runs do at the estimated HEP.
    Power rests on the count of the rarer outcome, so for a HEP above a half successes are counted
    instead. None means that no number of runs would do.
    """
    if needed is None:
        return None, None
    p = (runs.errors.sum() + 0.5) / (runs.n.sum() + 1)
    if p > 0.5:
        p, lower, upper = 1 - p, 1 - upper, 1 - lower
    expected_count = (runs.number + needed) * p
    least, most = (
        search.rounded(max(expected_count / limit - runs.number, 0)) if limit else None
        for limit in (upper, lower)
    )
    return least, most
