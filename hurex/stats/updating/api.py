"""Each cell's generic prior, the plant's evidence, and the posterior."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.events import Events
from hurex.names import plural
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.result import Exportable
from hurex.stats.cells import Counted, tails, unmatched_notice
from hurex.stats.rates import hep_table, posterior_event
from hurex.stats.updating import densities, evidence
from hurex.stats.updating.densities import Density
from hurex.stats.updating.evidence import Evidence
from hurex.taxonomy import Taxonomy

CONFLICT, VAGUE_SHARE = 0.05, 0.2
UPDATED, NO_EVIDENCE, NO_PRIOR = "updated", "no evidence", "no prior"
_COLUMNS = (
    "task_type error_mode errors opportunities prior_mean mean median lower upper error_factor "
    "conflict basis hep design_effect prior_median prior_lower prior_upper prior_worth "
    "prior_chance prior_share"
)


@dataclass(frozen=True, kw_only=True)
class Generic:
    name: str
    priors: dict[tuple[str, str], Density]
    """By task type and mode."""
    description: str
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notices: Sequence[str] = ()
    synthetic: bool = False


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class UpdateResult(Exportable):
    view: ClassVar[str] = "update"
    taxonomy: Taxonomy
    generic: str
    level: float

    def basic_events(self) -> Events:
        rows, events = self.exported[self.exported.basis != NO_PRIOR], []
        for row in rows.itertuples():
            method = f"{self.generic} updated with {row.errors} errors in {row.opportunities}"
            events.append(posterior_event(row, self.taxonomy, method))
        left = len(self.table) - len(rows)
        return Events(
            events, [f"The export leaves out {plural(left, 'cell')} with no prior."] if left else []
        )


def update(
    data: Counted, generic: Generic, robust: bool, level: float, options: Mapping[str, object]
) -> UpdateResult:
    """`data` is the plant's counts, by crew, record and scenario."""
    rates, notices = hep_table(data.counts, data.tasks, mode=data.mode)
    taxonomy, found = data.taxonomy, evidence.by_cell(data.counts, data.tasks, data.mode)
    rows, conflicts = [], []
    notices += unmatched_notice(data.counts)
    for cell in rates.dropna(subset="opportunities").itertuples():
        row = {
            name: getattr(cell, name)
            for name in ("task_type", "error_mode", "errors", "opportunities")
        }
        own = found.get((cell.task_type, cell.error_mode))
        row["design_effect"] = own.design_effect if own else np.nan
        row["hep"] = cell.errors / cell.opportunities if own else np.nan
        prior = generic.priors.get((cell.task_type, cell.error_mode))
        if prior:
            row |= _figures(prior, own, robust, level)
            if row["conflict"]:
                conflicts.append(
                    _conflict(f"{taxonomy.label(cell.task_type)}, {cell.error_mode}", row)
                )
        if prior or cell.opportunities:
            rows.append({"basis": NO_PRIOR, "conflict": False} | row)
    shown = {(row["task_type"], row["error_mode"]) for row in rows}
    unused = {mode for task, mode in generic.priors.keys() - shown if task in set(rates.task_type)}
    others = [
        f"{generic.name} also has priors for {mode}; --mode {mode} uses them."
        for mode in sorted(unused)
    ]
    if all(row["basis"] == NO_PRIOR for row in rows):
        raise DataError(
            " ".join([f"{generic.name} has no prior for the chosen task types and modes.", *others])
        )
    remarks = [generic.description, *evidence.describe(list(found.values())), *conflicts]
    if robust:
        remarks.append(
            f"Where there is evidence, {VAGUE_SHARE:.0%} of each prior is a vague one with the "
            "same mean (--robust)."
        )
    elif conflicts:
        remarks.append(
            "Look into each conflict. If the prior does not apply, --robust lets the evidence win."
        )
    table = pd.DataFrame(rows)
    standard = table.assign(lower=table.get("fifth"), upper=table.get("ninety_fifth"))
    result = UpdateResult(
        table=table.reindex(columns=_COLUMNS.split()),
        standard=standard.reindex(columns=_COLUMNS.split()),
        tables=generic.tables,
        notices=(*notices, *generic.notices, *others),
        remarks=tuple(remarks),
        taxonomy=taxonomy,
        generic=generic.name,
        level=level,
        options=options,
        synthetic=generic.synthetic,
    )
    return data.annotate(result)


def _figures(prior: Density, own: Evidence | None, robust: bool, level: float) -> dict[str, object]:
    before, shares = densities.updated({prior: 1}).law, [0.5, *tails(level)]
    found: dict[str, object] = {"basis": NO_EVIDENCE, "conflict": False}
    used = after = before
    if own:
        parts = {prior: 1.0}
        if robust:
            parts = {prior: 1 - VAGUE_SHARE, densities.vague(before.mean): VAGUE_SHARE}
            used = densities.updated(parts).law
        after, (share, *_) = densities.updated(parts, own.errors, own.n, own.log)
        chance = before.chance_of(own.errors / own.design_effect, own.n / own.design_effect)
        found = {
            "basis": UPDATED,
            "conflict": chance < CONFLICT,
            "prior_chance": chance,
            "prior_share": share,
        }
    fifth, top = after.percentiles(tails(DEFAULT_LEVEL))
    found |= {"prior_mean": before.mean, "prior_worth": before.worth, "mean": after.mean}
    found |= zip(
        ("prior_median", "prior_lower", "prior_upper"), used.percentiles(shares), strict=True
    )
    found |= zip(("median", "lower", "upper"), after.percentiles(shares), strict=True)
    return found | {"error_factor": math.sqrt(top / fifth), "fifth": fifth, "ninety_fifth": top}


def _conflict(label: str, row: dict[str, Any]) -> str:
    side = "more" if row["hep"] > row["prior_median"] else "fewer"
    return (
        f"Conflict in {label}: {row['errors']:,} in {row['opportunities']:,} are {side} errors "
        f"than the prior allows, which gives such a count a chance of {row['prior_chance']:.2g}."
    )
