"""From counts to rated contexts: each opportunity's worksheet and levels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.names import key, listed, plural
from hurex.sparh.calibration.layout import Layout, lay_out
from hurex.sparh.calibration.request import Request
from hurex.sparh.crosswalk import rate
from hurex.sparh.factors import Worksheet
from hurex.sparh.profile import NOMINAL, UNRATED, Profile
from hurex.stats import cross_validation
from hurex.stats.bayes import groups, pooling
from hurex.stats.bayes.checks import Evidence
from hurex.stats.bayes.design import Design
from hurex.stats.cells import Cell, Counted, cell_keys
from hurex.taxonomy.attributes import RATING_PREFIX
from hurex.taxonomy.outcomes import ANY


@dataclass(frozen=True, eq=False)
class Observed:
    """One worksheet's distinct contexts, with their counts."""

    levels: np.ndarray
    errors: np.ndarray
    n: np.ndarray
    unrated: np.ndarray
    """For each factor, the opportunities without a level."""
    ruled: bool
    """Some level came from a rule of the crosswalk."""


def level_coverage(published: Profile, observed: dict[str, Observed]) -> pd.DataFrame:
    rows = [
        (name, factor, seen.n.sum() - unrated, unrated)
        for name, sheet in published.worksheets.items()
        if (seen := observed.get(name))
        for factor, unrated in zip(sheet.factors, seen.unrated, strict=True)
    ]
    return pd.DataFrame(rows, columns=["worksheet", "psf", "rated", "unrated"])


@dataclass(frozen=True, eq=False)
class RatedCounts:
    """The rated rows, collapsed for fitting."""

    layout: Layout
    design: Design
    levels: list[np.ndarray]
    """For each worksheet, its rows' levels."""
    observed: dict[str, Observed]
    evidence: Evidence
    split: cross_validation.Split | None


def rate_counts(data: Counted, request: Request, notices: list[str]) -> RatedCounts:
    sheet_of = _worksheets(data, request, notices)
    rows = pooling.stacked(data.counts, list(sheet_of))
    rows["sheet"] = np.array(list(sheet_of.values()))[rows["cell"]]
    parts, observed = [], {}
    for name, own in rows.groupby("sheet"):
        sheet = request.published.worksheets[name]
        part, observed[name] = _rated_rows(own, sheet, request, notices)
        parts.append(part)
    rows = pd.concat(parts, ignore_index=True)
    if rows.empty:
        raise DataError(
            "Every opportunity is rated as certain failure, so there is nothing to fit."
        )
    return _collapsed(rows, sheet_of, observed, request, notices)


def _worksheets(data: Counted, request: Request, notices: list[str]) -> dict[Cell, str]:
    """The cells with data, and the worksheet of each."""
    published, sheet_of = request.published, request.crosswalk.sheets(data.taxonomy)
    seen = set(data.counts.task_type.unique())
    cells = cell_keys(data.counts, data.tasks, data.mode or ANY)
    cells = [cell for cell in cells if cell.task.rated and cell.task.name in seen]
    kept = {c: sheet_of[c.task] for c in cells if sheet_of.get(c.task) in published.worksheets}
    if lost := [cell.task.short for cell in cells if cell not in kept]:
        notices.append(f"Left out, being on no worksheet of the crosswalk: {listed(lost)}.")
    factors = {key(RATING_PREFIX + n) for s in published.worksheets.values() for n in s.factors}
    if odd := [n for n in data.counts if n.startswith(RATING_PREFIX) and key(n) not in factors]:
        notices.append(f"Not used, as {published.name} has no such factor: {listed(odd)}.")
    if not kept:
        raise DataError(
            " ".join(["No opportunities match, so there is nothing to calibrate.", *notices])
        )
    return kept


def _rated_rows(
    rows: pd.DataFrame, sheet: Worksheet, request: Request, notices: list[str]
) -> tuple[pd.DataFrame, Observed]:
    """The rows that can be fitted, with their levels in `context`, and what was observed."""
    levels, ruled = rate(rows, request.published, sheet, request.crosswalk, notices)
    errors, n = rows.errors.to_numpy(), rows.opportunities.to_numpy()
    default = [
        f.levels.index(UNRATED if UNRATED in f.levels else NOMINAL) for f in sheet.factors.values()
    ]
    distinct, context = np.unique(
        np.where(levels < 0, default, levels), axis=0, return_inverse=True
    )
    context = context.ravel()
    certain = np.isinf(sheet.multipliers(distinct.T)).any(axis=0)[context]
    if certain.any():
        notices.append(
            f"{sheet.name}: {plural(n[certain].sum(), 'opportunity', 'opportunities')} "
            f"rated as certain failure were not fitted; {errors[certain].sum():,} did fail."
        )
    observed = Observed(
        levels=distinct,
        errors=np.bincount(context, errors).astype(np.int64),
        n=np.bincount(context, n).astype(np.int64),
        unrated=n @ (levels < 0),
        ruled=ruled,
    )
    return rows.assign(context=context)[~certain], observed


def _collapsed(
    rows: pd.DataFrame,
    sheet_of: dict[Cell, str],
    observed: dict[str, Observed],
    request: Request,
    notices: list[str],
) -> RatedCounts:
    by, split = ["sheet", "context"], None
    if request.folds:
        contexts = ["task_type", *request.contexts]
        split = cross_validation.split(rows, contexts, request.folds, request.settings.seed)
        rows, by = rows.assign(group=split.groups), [*by, "group"]
    if request.method == "bayes":
        size = sum(len(set(each)) - 1 for seen in observed.values() for each in seen.levels.T)
        grouped = groups.collapse_for_effects(rows, by, request.contexts, size, notices)
    else:
        grouped = groups.collapse(rows, by, notices)
    names = list(grouped.rows["sheet"].unique())
    sheets = [request.published.worksheets[name] for name in names]
    levels = [observed[n].levels[own["context"]] for n, own in grouped.rows.groupby("sheet")]
    layout = lay_out(sheets, levels)
    design = replace(
        pooling.cell_design(list(sheet_of), grouped),
        modes=names,
        activities=[],
        cell_mode=np.array([names.index(s) if s in names else 0 for s in sheet_of.values()]),
        centres=layout.prior_logits(grouped.rows["opportunities"].to_numpy()),
    )
    return RatedCounts(
        layout=layout,
        design=replace(design, covariates=layout.covariates(design)),
        levels=levels,
        observed=observed,
        evidence=Evidence(rows, grouped.place, [n for n in request.contexts if n != "crew"]),
        split=split.collapsed(grouped.place) if split else None,
    )
