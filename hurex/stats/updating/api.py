"""Each cell's generic prior, the plant's evidence, and the posterior.

A cell is one task type with one error mode. A generic prior comes from other plants' data.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.events import Events
from hurex.messages import joined
from hurex.notices import Notice, doubt, note
from hurex.requests.rates import UpdateRequest
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.result import Exportable, TableRow
from hurex.stats.cells import Counted, cell_subject, cell_subjects, tails, unmatched_notice
from hurex.stats.rates import hep_table, posterior_event
from hurex.stats.updating import densities, evidence
from hurex.stats.updating.densities import Density
from hurex.stats.updating.evidence import Evidence
from hurex.taxonomy import Taxonomy

CONFLICT = 0.05
"""Evidence conflicts with a prior that gives so extreme a count less than this chance."""
VAGUE_SHARE = 0.2
"""The weight of the vague part in a robust prior."""
UPDATED, NO_EVIDENCE, NO_PRIOR = "updated", "no evidence", "no prior"
_COLUMNS = (
    "task_type error_mode errors opportunities prior_mean mean median lower upper error_factor "
    "conflict basis hep design_effect prior_median prior_lower prior_upper prior_worth "
    "prior_chance prior_share"
)


@dataclass(frozen=True, kw_only=True)
class GenericPriors:
    """The priors that one generic source gives, and notices on how they were made."""

    name: str
    priors: dict[tuple[str, str], Density]
    """By task type and mode."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notices: Sequence[Notice] = ()
    synthetic: bool = False


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class UpdateResult(Exportable):
    """`table` has each cell's prior, evidence and posterior. `generic` names the priors' source."""

    view: ClassVar[str] = "update"
    taxonomy: Taxonomy
    generic: str
    level: float

    def subjects_of(self, table: pd.DataFrame) -> list[str] | None:
        """Each row's cell, as notices name it."""
        return cell_subjects(table, self.taxonomy)

    def basic_events(self) -> Events:
        """The posterior of each cell that has a prior."""
        rows, events, notices = self.exported[self.exported.basis != NO_PRIOR], [], []
        for row in rows.itertuples():
            method = f"{self.generic} updated with {row.errors} errors in {row.opportunities}"
            events.append(posterior_event(row, self.taxonomy, method))
        if left_out := len(self.table) - len(rows):
            notices.append(
                note(
                    "cells_without_prior",
                    "The export leaves out {cells:plural:cell} with no prior.",
                    cells=left_out,
                )
            )
        return Events(events, notices)


def update(data: Counted, generic: GenericPriors, request: UpdateRequest) -> UpdateResult:
    """Updates each cell's `generic` prior with the plant's counts in `data`.

    The counts are split by crew, record and scenario, so that the posteriors can allow for those.
    """
    rates, notices = hep_table(data.counts, data.tasks, mode=data.mode)
    notices += unmatched_notice(data.counts)
    evidence_of = evidence.by_cell(data.counts, data.tasks, data.mode)
    rows, conflict_notices = [], []
    # Task types that have no opportunities by their nature have NaN there, and no HEP.
    for cell in rates.dropna(subset="opportunities").itertuples():
        prior = generic.priors.get((cell.task_type, cell.error_mode))
        if not (prior or cell.opportunities):
            continue
        row = _cell_row(cell, prior, evidence_of.get((cell.task_type, cell.error_mode)), request)
        if row["conflict"]:
            subject = cell_subject(data.taxonomy.label(cell.task_type), cell.error_mode)
            conflict_notices.append(_conflict(row).about(subject))
        rows.append(row)
    unused_prior_notices = _on_unused_priors(generic, rows, set(rates.task_type))
    if all(row["basis"] == NO_PRIOR for row in rows):
        fault = f"{generic.name} has no prior for the chosen task types and modes."
        raise DataError(joined([fault, *unused_prior_notices]))
    notices += [
        *generic.notices,
        *unused_prior_notices,
        *evidence.describe(list(evidence_of.values())),
        *conflict_notices,
        *_on_robustness(request.robust, any_conflict=bool(conflict_notices)),
    ]
    table = pd.DataFrame(rows)
    # Exports have the 5% and 95% points as their limits, whatever level was asked for.
    standard = table.assign(lower=table.get("fifth"), upper=table.get("ninety_fifth"))
    result = UpdateResult(
        table=table.reindex(columns=_COLUMNS.split()),
        standard=standard.reindex(columns=_COLUMNS.split()),
        tables=generic.tables,
        notices=tuple(notices),
        taxonomy=data.taxonomy,
        generic=generic.name,
        level=request.level,
        options={"spread": request.spread, "plants": request.plants, "robust": request.robust},
        synthetic=generic.synthetic,
    )
    return data.annotate(result)


def _cell_row(
    cell: TableRow, prior: Density | None, observed: Evidence | None, request: UpdateRequest
) -> dict[str, Any]:
    """One row of the result. `cell` has the plant's counts, as a row of its table of HEPs.

    `prior` is None if the generic source lacks the cell, and `observed` if the plant has no
    evidence for it.
    """
    row = {
        "task_type": cell.task_type,
        "error_mode": cell.error_mode,
        "errors": cell.errors,
        "opportunities": cell.opportunities,
        "design_effect": observed.design_effect if observed else np.nan,
        "hep": cell.errors / cell.opportunities if observed else np.nan,
        "basis": NO_PRIOR,
        "conflict": False,
    }
    if prior:
        row |= _prior_and_posterior(prior, observed, request.robust, request.level)
    return row


def _on_robustness(robust: bool, any_conflict: bool) -> Iterator[Notice]:
    """A note that the priors were mixed with vague ones; or, after a conflict, that they can be."""
    if robust:
        yield note(
            "robust_prior",
            "Where there is evidence, {share:.0%} of each prior is a vague one with the same "
            "mean ({option.robust}).",
            share=VAGUE_SHARE,
        )
    elif any_conflict:
        yield note(
            "conflict_advice",
            "Look into each conflict. If the prior does not apply, {option.robust} lets the "
            "evidence win.",
        )


def _on_unused_priors(
    generic: GenericPriors, rows: list[dict[str, Any]], tasks: set[str]
) -> list[Notice]:
    """A note for each error mode that has a prior for one of `tasks`, and no row in the result."""
    reported = {(row["task_type"], row["error_mode"]) for row in rows}
    modes = {mode for task, mode in generic.priors.keys() - reported if task in tasks}
    return [
        note(
            "priors_unused",
            "{generic} also has priors for {mode}; {option.mode:{mode}} uses them.",
            generic=generic.name,
            mode=mode,
        )
        for mode in sorted(modes)
    ]


def _prior_and_posterior(
    generic: Density, observed: Evidence | None, robust: bool, level: float
) -> dict[str, object]:
    """One cell's columns for its prior and its posterior, with limits at the confidence `level`.

    `observed` has the plant's errors, opportunities `n` and log likelihood `log`. If it is None,
    the posterior is the `generic` prior.

    If `robust`, the prior is mixed with a vague one, and its percentiles are the mixture's. These
    columns always describe the generic prior alone: `prior_mean`; `prior_worth`, its weight in
    opportunities; and `prior_chance`, the chance that it gives to so extreme a count. `prior_share`
    is the generic part's weight in the posterior.
    """
    generic_on_grid = densities.updated({generic: 1}).law  # an update with no counts
    mixed_prior = posterior = generic_on_grid
    figures: dict[str, object] = {"basis": NO_EVIDENCE, "conflict": False}
    if observed:
        mixture = {generic: 1.0}
        if robust:
            mixture = {generic: 1 - VAGUE_SHARE, densities.vague(generic_on_grid.mean): VAGUE_SHARE}
            mixed_prior = densities.updated(mixture).law
        # `shares` are the posterior weights of the mixture's parts, the generic one first.
        posterior, shares = densities.updated(mixture, observed.errors, observed.n, observed.log)
        design_effect = observed.design_effect
        chance = generic_on_grid.chance_of(
            observed.errors / design_effect, observed.n / design_effect
        )
        figures = {
            "basis": UPDATED,
            "conflict": chance < CONFLICT,
            "prior_chance": chance,
            "prior_share": shares[0],
        }
    prior_median, prior_lower, prior_upper = mixed_prior.percentiles([0.5, *tails(level)])
    median, lower, upper = posterior.percentiles([0.5, *tails(level)])
    fifth, ninety_fifth = posterior.percentiles(tails(DEFAULT_LEVEL))
    return figures | {
        "prior_mean": generic_on_grid.mean,
        "prior_worth": generic_on_grid.worth,
        "prior_median": prior_median,
        "prior_lower": prior_lower,
        "prior_upper": prior_upper,
        "mean": posterior.mean,
        "median": median,
        "lower": lower,
        "upper": upper,
        "error_factor": math.sqrt(ninety_fifth / fifth),
        "fifth": fifth,
        "ninety_fifth": ninety_fifth,
    }


def _conflict(row: dict[str, Any]) -> Notice:
    """The warning for a `row` of the result whose evidence conflicts with its prior."""
    return doubt(
        "prior_conflict",
        "CONFLICT: {errors:,} in {opportunities:,} are {side} errors than the prior allows, which "
        "gives such a count a chance of {chance:.2g}.",
        errors=row["errors"],
        opportunities=row["opportunities"],
        side="more" if row["hep"] > row["prior_median"] else "fewer",
        chance=row["prior_chance"],
    )
