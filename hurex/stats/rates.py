"""Human error probabilities as rates, with their intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from hurex.names import NOT_RECORDED, pick
from hurex.result import Exportable
from hurex.stats.cells import cell_keys, cell_rows, mixed_sources_notice, tails
from hurex.taxonomy import TaskType, Taxonomy
from hurex.taxonomy.outcomes import EOC, EOC_KINDS, UNSPECIFIED

ZERO_RULES = {"third": "1/(3N)", "third-successes": "1/(3S)", "jeffreys": "Jeffreys", "none": "E/N"}
INTERVALS = ("jeffreys", "exact")
NO_DATA, COUNT_ONLY, POOLED = "no data", "count only", "(all)"
_SUMS = ["errors", "opportunities", "successes"]
_LABELS = ["cognitive_activity", "task_type", "error_mode", "rated", "part"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HepResult(Exportable):
    view: ClassVar[str] = "hep"
    taxonomies: dict[str, Taxonomy]
    by: tuple[str, ...]
    level: float
    interval: str


def bounds(
    errors: np.ndarray, opportunities: np.ndarray, level: float, method: str = "jeffreys"
) -> tuple[np.ndarray, np.ndarray]:
    """Equal-tailed limits. At 0 of N and N of N the open end is 0 or 1 (Brown et al. 2001)."""
    low, high = tails(level)
    e, s = np.asarray(errors, float), np.asarray(opportunities - errors, float)
    shift = 0.5 if pick(method, INTERVALS, "interval") == "jeffreys" else 0.0
    lower = np.where(e == 0, 0.0, betaincinv(e + shift, s + 1 - shift, low))
    upper = np.where(s == 0, 1.0, betaincinv(e + 1 - shift, s + shift, high))
    return np.where(e + s > 0, lower, np.nan), np.where(e + s > 0, upper, np.nan)


def hep_table(
    counts: pd.DataFrame,
    tasks: Sequence[TaskType],
    *,
    mode: str | None = None,
    by: Sequence[str] = (),
    pool: bool = False,
    detail: bool = False,
    zero_rule: str = "third",
    interval: str = "jeffreys",
    level: float = 0.9,
) -> tuple[pd.DataFrame, list[str]]:
    """One row for each task type, mode and combination of `by`; and notices."""
    kind = mode if mode in EOC_KINDS else None
    keys = cell_keys(counts, tasks, EOC if kind else mode)
    groups = [name for name in by if name != "cognitive_activity"]
    by_activity = "cognitive_activity" in by

    def parts(task: TaskType) -> list[str]:
        """The kinds of EOC, which must be the same for all task types that are added together."""
        peers = [t for t in tasks if t.rated and (not by_activity or t.activity == task.activity)]
        return _parts(counts, peers if task.rated and (pool or by_activity) else [task], kind)

    table = pd.DataFrame(
        [
            (task.activity, task.name, part, task.rated, part != whole, *sums)
            for task, whole in keys
            for part in (parts(task) if whole == EOC and (detail or kind) else [whole])
            for sums in _summed(counts, task, part, groups, alone=len(tasks) == 1)
        ],
        columns=[*_LABELS, *groups, *_SUMS],
    )
    if pool or by_activity:
        # Acts without opportunities cannot be pooled with the rest.
        table["task_type"] = table.task_type.where(~table.rated.astype(bool), POOLED)
        if not by_activity:
            table["cognitive_activity"] = None
        table = table.groupby([*_LABELS, *groups], sort=False, dropna=False).sum().reset_index()
    notices = mixed_sources_notice(counts, keys)
    if table.part.any():
        notices.append(
            "The kinds of EOC share its N and add up to it, so no zero rule applies to them. "
            "Errors recorded as plain EOC are unspecified."
        )
    return _estimated(table, groups, zero_rule, interval, level), notices


def _parts(counts: pd.DataFrame, tasks: list[TaskType], only: str | None) -> list[str]:
    kinds = [kind for kind in EOC_KINDS if any(kind in task.error_modes for task in tasks)]
    if only:
        return [only] if only in kinds else []
    seen = any(cell_rows(counts, task, EOC)[1]["errors"].any() for task in tasks)
    return [*kinds, UNSPECIFIED] if kinds and seen else [EOC]


def _summed(
    counts: pd.DataFrame, task: TaskType, mode: str, groups: list[str], alone: bool
) -> list[tuple[object, ...]]:
    """For each combination of `groups`: its levels, then its sums."""
    rows, sums = cell_rows(counts, task, mode)
    if not len(rows) and not alone and (groups or not task.rated):
        return []
    if not len(rows) or not groups:
        return [(*[None] * len(groups), *(sums[name].sum() for name in _SUMS))]
    by = [counts[name].iloc[rows].reset_index(drop=True) for name in groups]
    totals = pd.DataFrame(sums)[_SUMS].groupby(by, observed=True, dropna=False).sum()
    levels = totals.index.to_frame().itertuples(index=False)
    return [
        (*map(level_text, each), *values)
        for each, values in zip(levels, totals.to_numpy(), strict=True)
    ]


def level_text(value: object) -> str:
    if pd.isna(value):
        return NOT_RECORDED
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def _estimated(
    table: pd.DataFrame, groups: list[str], zero_rule: str, interval: str, level: float
) -> pd.DataFrame:
    zero_rule = pick(zero_rule, ZERO_RULES, "zero rule")
    rated, part = (table[name].to_numpy(bool) for name in ("rated", "part"))
    errors, successes = table.errors.to_numpy(float), table.successes.to_numpy(float)
    n = np.where(rated, table.opportunities.to_numpy(float), np.nan)
    observed = np.where(n > 0, n, np.nan)
    stand_in = {
        "third": 1 / (3 * observed),
        "third-successes": 1 / (3 * np.where(successes > 0, successes, np.nan)),
        "jeffreys": 0.5 / (observed + 1),
        "none": 0 * observed,
    }[zero_rule]
    zero = (errors == 0) & (n > 0) & ~part & (zero_rule != "none")
    lower, upper = bounds(errors, n, level, interval)
    method = np.select(
        [~rated, n == 0, zero & np.isnan(stand_in), zero],
        [COUNT_ONLY, NO_DATA, "1/(3S) undefined: S = 0", ZERO_RULES[zero_rule]],
        "E/N",
    )
    return table[["task_type", "error_mode", *groups]].assign(
        errors=errors.astype(np.int64),
        opportunities=pd.array(n, "Int64"),
        hep=np.where(zero, stand_in, errors / observed),
        lower=lower,
        upper=upper,
        method=method,
        zero_rule=zero,
        cognitive_activity=table.cognitive_activity,
    )
