"""From counts to rated contexts: each opportunity's worksheet and levels.

A context is one combination of levels on one worksheet. A crosswalk has the rules that give task
types their worksheet, and attributes' values their level. A cell is a task type with the one error
mode that is calibrated. To collapse rows is to sum those that the model cannot tell apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.messages import joined
from hurex.names import key
from hurex.notices import Notice, note
from hurex.requests.sparh import CalibrateRequest
from hurex.sparh.calibration.design_matrix import DesignMatrix, design_matrix
from hurex.sparh.crosswalk import Crosswalk, rate_rows
from hurex.sparh.factors import Worksheet
from hurex.sparh.profile import NOMINAL, UNRATED, Profile
from hurex.stats import cross_validation
from hurex.stats.bayes import groups, pooling
from hurex.stats.bayes.checks import Observations
from hurex.stats.bayes.design import Design
from hurex.stats.cells import Cell, Counted, cell_keys
from hurex.taxonomy.attributes import RATING_PREFIX
from hurex.taxonomy.outcomes import ANY


@dataclass(frozen=True, kw_only=True)
class CalibrationInputs:
    """What a calibration reads from files and from the store, besides the counts."""

    published: Profile
    """The profile to start from."""
    crosswalk: Crosswalk
    contexts: Sequence[str]
    """The columns that describe conditions. Where the data names no runs, each combination of
    their values may stand in for one."""
    folds: int | str | None
    """How many folds validation has, or the column that assigns them."""
    provenance: dict[str, object]
    """The filters and sources that the counts came from."""


@dataclass(frozen=True, eq=False)
class ObservedContexts:
    """One worksheet's distinct contexts, with their counts."""

    levels: np.ndarray
    """Contexts by factors: the index of each level."""
    errors: np.ndarray
    n: np.ndarray
    unrated: np.ndarray
    """For each factor, the opportunities without a level."""
    used_rules: bool
    """Whether some level came from a rule of the crosswalk."""

    @classmethod
    def empty(cls, factors: int) -> ObservedContexts:
        """The contexts of a worksheet with no data."""
        none = np.zeros(0, np.int64)
        return cls(np.zeros((0, factors), int), errors=none, n=none, unrated=none, used_rules=False)


def level_coverage(published: Profile, observed: dict[str, ObservedContexts]) -> pd.DataFrame:
    """For each worksheet and factor, how many opportunities have a level and how many do not."""
    rows = [
        (name, factor, contexts.n.sum() - unrated, unrated)
        for name, sheet in published.worksheets.items()
        if (contexts := observed.get(name))
        for factor, unrated in zip(sheet.factors, contexts.unrated, strict=True)
    ]
    return pd.DataFrame(rows, columns=["worksheet", "psf", "rated", "unrated"])


@dataclass(frozen=True, eq=False)
class RatedCounts:
    """The rated rows, collapsed for fitting."""

    matrix: DesignMatrix
    """The distinct contexts, with a 0/1 column for each level whose multiplier is estimated."""
    design: Design
    """The collapsed rows' errors, opportunities, task types and groups, such as crews."""
    levels: list[np.ndarray]
    """For each worksheet, its collapsed rows by factors: the index of each level."""
    observed: dict[str, ObservedContexts]
    observations: Observations
    """The rows before they were collapsed, for checks of the model."""
    split: cross_validation.Split | None
    """Each collapsed row's fold, or None without validation."""


def rate_counts(
    data: Counted, request: CalibrateRequest, inputs: CalibrationInputs, notices: list[Notice]
) -> RatedCounts:
    """Gives each opportunity its worksheet and levels, and collapses the counts for fitting.

    Notes on what was left out are added to `notices`.
    """
    sheet_of = _cell_worksheets(data, inputs, notices)
    rows = pooling.opportunity_rows(data.counts, list(sheet_of))
    sheet_names = np.array(list(sheet_of.values()))
    rows["sheet"] = sheet_names[rows["cell"]]  # "cell" is a position in `sheet_of`
    parts, observed = [], {}
    for name, sheet_rows in rows.groupby("sheet"):
        sheet = inputs.published.worksheets[name]
        part, observed[name] = _rate_worksheet(sheet_rows, sheet, inputs, notices)
        parts.append(part)
    rows = pd.concat(parts, ignore_index=True)
    if rows.empty:
        raise DataError(
            "Every opportunity is rated as certain failure, so there is nothing to fit."
        )
    return _collapse(rows, sheet_of, observed, request, inputs, notices)


def _cell_worksheets(
    data: Counted, inputs: CalibrationInputs, notices: list[Notice]
) -> dict[Cell, str]:
    """The name of the worksheet for each cell with data.

    Task types that are on no worksheet, and columns of ratings that fit no factor, are left out,
    with a note added to `notices`.
    """
    published, sheet_of = inputs.published, inputs.crosswalk.task_worksheets(data.taxonomy)
    observed_tasks = set(data.counts.task_type.unique())
    cells = cell_keys(data.counts, data.tasks, data.mode or ANY)
    cells = [
        cell for cell in cells if cell.task.has_opportunities and cell.task.name in observed_tasks
    ]
    kept = {c: sheet_of[c.task] for c in cells if sheet_of.get(c.task) in published.worksheets}
    left_out = []
    if tasks := [cell.task.short for cell in cells if cell not in kept]:
        left_out.append(
            note(
                "tasks_on_no_worksheet",
                "Left out, being on no worksheet of the crosswalk: {tasks:list}.",
                tasks=tasks,
            )
        )
    factors = {key(RATING_PREFIX + name) for name in published.levels_by_factor()}
    ratings = [name for name in data.counts if name.startswith(RATING_PREFIX)]
    if unknown := [name for name in ratings if key(name) not in factors]:
        left_out.append(
            note(
                "ratings_of_no_factor",
                "Not used, as {profile} has no such factor: {columns:list}.",
                profile=published.name,
                columns=unknown,
            )
        )
    if not kept:
        raise DataError(
            joined(["No opportunities match, so there is nothing to calibrate.", *left_out])
        )
    notices += left_out
    return kept


def _rate_worksheet(
    rows: pd.DataFrame, sheet: Worksheet, inputs: CalibrationInputs, notices: list[Notice]
) -> tuple[pd.DataFrame, ObservedContexts]:
    """One worksheet's rows that can be fitted, and all its observed contexts.

    Each row gets a column `context`, its index among those contexts. Rows with a level that means
    certain failure cannot be fitted. An unrated factor gets the level `UNRATED`, or else nominal.
    """
    levels, used_rules = rate_rows(rows, inputs.published, sheet, inputs.crosswalk, notices)
    errors, n = rows.errors.to_numpy(), rows.opportunities.to_numpy()
    default = [
        f.levels.index(UNRATED if UNRATED in f.levels else NOMINAL) for f in sheet.factors.values()
    ]
    is_unrated = levels < 0  # (rows, factors)
    filled_levels = np.where(is_unrated, default, levels)
    distinct, context = np.unique(filled_levels, axis=0, return_inverse=True)
    context = context.ravel()
    context_always_fails = np.isinf(sheet.multipliers(distinct.T)).any(axis=0)
    certain = context_always_fails[context]
    if certain.any():
        notices.append(
            note(
                "certain_failure_not_fitted",
                "{opportunities:plural:opportunity/opportunities} rated as certain failure were "
                "not fitted; {errors:,} did fail.",
                opportunities=n[certain].sum(),
                errors=errors[certain].sum(),
            ).about(sheet.name)
        )
    observed = ObservedContexts(
        levels=distinct,
        errors=np.bincount(context, errors).astype(np.int64),
        n=np.bincount(context, n).astype(np.int64),
        unrated=n @ is_unrated,
        used_rules=used_rules,
    )
    return rows.assign(context=context)[~certain], observed


def _collapse(
    rows: pd.DataFrame,
    sheet_of: dict[Cell, str],
    observed: dict[str, ObservedContexts],
    request: CalibrateRequest,
    inputs: CalibrationInputs,
    notices: list[Notice],
) -> RatedCounts:
    """Sums the rows that the model cannot tell apart, and makes the model's arrays from them.

    `rows` has the columns `sheet` and `context`, an index into that worksheet's `observed`. The
    hierarchical model pools cells within error modes; here it pools them within worksheets.
    """
    kept_apart, split = ["sheet", "context"], None
    if request.validate and inputs.folds:
        contexts = ["task_type", *inputs.contexts]
        split = cross_validation.split(rows, contexts, inputs.folds, request.seed)
        # Rows that validation holds out separately must not be summed.
        rows, kept_apart = rows.assign(group=split.groups), [*kept_apart, "group"]
    if request.method == "bayes":
        # Each factor takes one coefficient fewer than it has observed levels.
        coefficients = sum(
            len(set(factor_levels)) - 1
            for each in observed.values()
            for factor_levels in each.levels.T
        )
        grouped = groups.collapse_for_effects(
            rows, kept_apart, inputs.contexts, coefficients, notices
        )
    else:
        grouped = groups.collapse(rows, kept_apart, notices)
    sheet_names = list(grouped.rows["sheet"].unique())
    sheets = [inputs.published.worksheets[name] for name in sheet_names]
    levels = [
        observed[name].levels[part["context"]] for name, part in grouped.rows.groupby("sheet")
    ]
    matrix = design_matrix(sheets, levels)
    design = replace(
        pooling.cell_design(list(sheet_of), grouped),
        modes=sheet_names,
        activities=[],
        # A cell whose worksheet has no row left has no counts either, so any index will do.
        cell_mode=np.array(
            [sheet_names.index(s) if s in sheet_names else 0 for s in sheet_of.values()]
        ),
        centres=matrix.prior_logits(grouped.rows["opportunities"].to_numpy()),
    )
    return RatedCounts(
        matrix=matrix,
        design=replace(design, covariates=matrix.covariates(design)),
        levels=levels,
        observed=observed,
        observations=Observations(
            rows=rows,
            design_row=grouped.summed_into,
            attributes=[name for name in inputs.contexts if name != "crew"],
        ),
        split=split.collapsed(grouped.summed_into) if split else None,
    )
