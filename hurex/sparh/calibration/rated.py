"""From counts to rated contexts: each opportunity's worksheet and levels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import logit

from hurex.names import plural
from hurex.sparh.calibration.layout import Layout, lay_out
from hurex.sparh.calibration.request import Request
from hurex.sparh.crosswalk import rate
from hurex.sparh.factors import Worksheet
from hurex.sparh.profile import NOMINAL, UNRATED, Profile
from hurex.stats import holdout
from hurex.stats.bayes import groups, pooling
from hurex.stats.bayes.design import Design
from hurex.taxonomy import TaskType


@dataclass(frozen=True, eq=False)
class Observed:
    """One worksheet's distinct contexts, with their counts."""

    levels: np.ndarray
    errors: np.ndarray
    n: np.ndarray
    unrated: np.ndarray
    ruled: bool


def level_coverage(published: Profile, observed: dict[str, Observed]) -> pd.DataFrame:
    rows = [
        (name, factor, seen.n.sum() - unrated, unrated)
        for name, sheet in published.worksheets.items()
        if (seen := observed.get(name))
        for factor, unrated in zip(sheet.factors, seen.unrated, strict=True)
    ]
    return pd.DataFrame(rows, columns=["worksheet", "psf", "rated", "unrated"])


def rated_rows(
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
    sums = [np.bincount(context, each).astype(np.int64) for each in (errors, n)]
    certain = np.isinf(sheet.multipliers(distinct.T)).any(axis=0)[context]
    if certain.any():
        notices.append(
            f"{sheet.name}: {plural(n[certain].sum(), 'opportunity', 'opportunities')} "
            f"rated as certain failure were not fitted; {errors[certain].sum():,} did fail."
        )
    observed = Observed(distinct, sums[0], sums[1], n @ (levels < 0), ruled)
    return rows.assign(context=context)[~certain], observed


@dataclass(frozen=True, eq=False)
class RatedCounts:
    """The rated rows, collapsed for fitting."""

    layout: Layout
    design: Design
    rated: list[np.ndarray]
    """For each worksheet, its rows' levels."""
    place: np.ndarray
    """Where each of the original rows went."""
    split: holdout.Split | None


def collapsed(
    rows: pd.DataFrame,
    keys: pooling.Keys,
    sheet_of: dict[TaskType, str],
    observed: dict[str, Observed],
    request: Request,
    notices: list[str],
) -> RatedCounts:
    by, split = ["sheet", "context"], None
    if request.folds:
        contexts = ["task_type", *request.contexts]
        split = holdout.split(rows, contexts, request.folds, request.settings.seed)
        rows, by = rows.assign(group=split.groups), [*by, "group"]
    if request.method == "bayes":
        levels = sum(len(set(each)) - 1 for seen in observed.values() for each in seen.levels.T)
        record = groups.records_or_contexts(rows, request.contexts, levels)
        grouped = groups.collapse(rows, by, notices, record)
    else:
        grouped = groups.collapse(rows, by, [])
    names = list(grouped.rows["sheet"].unique())
    sheets = [request.published.worksheets[name] for name in names]
    rated = [observed[n].levels[own["context"]] for n, own in grouped.rows.groupby("sheet")]
    layout = lay_out(sheets, rated)
    design = replace(
        pooling.cell_design(keys, grouped),
        modes=names,
        activities=[],
        cell_mode=np.array([names.index(s) if (s := sheet_of[t]) in names else 0 for t, _ in keys]),
        centres=logit([sheet.nominal for sheet in sheets]),
    )
    design = replace(design, covariates=layout.covariates(design))
    return RatedCounts(
        layout, design, rated, grouped.place, split and split.collapsed(grouped.place)
    )
