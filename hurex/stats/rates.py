"""Human error probabilities as rates, with their intervals.

A HEP is E/N, errors over opportunities; S is the successes. Where E is 0, a zero rule
(`ZERO_RULES`) gives a small HEP in place of 0. The design effect is the factor by which differences
between crews, records (runs) and scenarios inflate a HEP's variance.

A `Line` is one task type, or several pooled, with one error mode. It gives one row of the table for
each combination of the levels of the attributes that split the table. Errors of commission (EOC)
can be split into kinds, such as wrong device. A task type without opportunities is an act that
answers no instruction: its errors are counted, but it has no HEP.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hurex.events import BasicEvent, Events
from hurex.files import PathLike
from hurex.notices import Notice, doubt, note, routine
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.result import Exportable, TableRow
from hurex.stats.cells import Cell, cell_rows, cell_subject, mixed_sources_notice, tails
from hurex.stats.clusters import Counts, design_effects
from hurex.stats.hep_rows import Grouping, Line, lines_for, parts_of
from hurex.stats.intervals import AUTO, CLUSTERED, JEFFREYS, bounds
from hurex.stats.structure import CREW, RECORD, Structure
from hurex.taxonomy import TaskType, Taxonomy
from hurex.taxonomy.outcomes import EOC, EOC_KINDS, UNSPECIFIED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ZERO_RULES = {"third": "1/(3N)", "third-successes": "1/(3S)", "jeffreys": "Jeffreys", "none": "E/N"}
NO_DATA, COUNT_ONLY, NO_KINDS = "no data", "count only", "kind not recorded"
CLUSTER_COLUMNS = ("design_effect", "clusters", "clustered_by", "unclustered", "scenarios")
_SUMS = ["errors", "opportunities", "successes"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HepResult(Exportable):
    """`table` has the HEPs. Split by an identifier, `tables` has `differences` and `groups`."""

    view: ClassVar[str] = "hep"
    taxonomies: dict[str, Taxonomy]
    by: tuple[str, ...]
    level: float
    interval: str
    unrecovered: bool = False
    """Errors that were recovered count only as opportunities."""

    def column(self, name: str) -> pd.Series:
        """One of `CLUSTER_COLUMNS`, even if an attribute in `by` has taken its name."""
        return self.table[figure_column(name, self.by)]

    def funnel(self, path: PathLike | None = None) -> Figure:
        """Draws each group's errors over those expected, inside the limits of chance.

        Args:
            path: A .png, .svg or .pdf file to save it in.

        Returns:
            A matplotlib figure.

        Raises:
            UsageError: The result is not split by an identifier.
            HurexError: The file cannot be written.
        """
        figure: Figure = self._output("plots").draw(self, path, "funnel")
        return figure

    def basic_events(self) -> Events:
        """An event for each row that has a HEP, with a distribution fitted to its 90% limits."""
        rows = self.exported.dropna(subset="hep").to_dict("records")
        notices = []
        if left_out := len(self.table) - len(rows):
            notices.append(
                note(
                    "rows_without_hep",
                    "The export leaves out {rows:plural:row} with no HEP.",
                    rows=left_out,
                )
            )
        return Events([self._basic_event(row) for row in rows], notices)

    def _basic_event(self, row: dict[str, Any]) -> BasicEvent:
        """The PSA basic event for one row of the table, fitted to that row's 90% limits."""
        levels = {name: row[name] for name in self.by if pd.notna(row[name])}
        task = self.taxonomies[row["taxonomy"]].label(row["task_type"])
        errors, n, mean, remark = row["errors"], row["opportunities"], row["hep"], ""
        method = f"{row['method']} with {errors} errors in {n}"
        if not 0 < mean < 1:
            # Only a constant has such a mean, and counts never show certainty.
            mean, method = (errors + 0.5) / (n + 1), f"Jeffreys mean with {errors} errors in {n}"
            remark = "A HEP of 0 or 1 from counts is exported with the Jeffreys mean, (E+0.5)/(N+1)"
        if (effect := row[figure_column("design_effect", self.by)]) > 1:
            method += f", design effect {effect:.3g}"
        context = [f"{name}={level}" for name, level in levels.items()]
        kind = "UHEP" if self.unrecovered else "HEP"  # U for unrecovered
        mode = row["error_mode"] + (" not put right" if self.unrecovered else "")
        return BasicEvent(
            name="-".join([kind, task, row["error_mode"], *levels.values()]),
            label=", ".join([row["task_type"], mode, *context]),
            mean=mean,
            beta=None,
            method=method,
            remark=remark,
            context=", ".join(context),
        ).fitted(tails(DEFAULT_LEVEL), [row["lower"], row["upper"]])


def posterior_event(row: TableRow, taxonomy: Taxonomy, method: str, mark: str = "") -> BasicEvent:
    """A PSA basic event whose distribution is fitted to a posterior's median and 90% limits.

    `row` has one task type and error mode, with the posterior's `mean`, `median`, `lower` and
    `upper`. `method` says in words how it was estimated, and `mark` is appended to the event's
    label.
    """
    event = BasicEvent(
        name=f"HEP-{taxonomy.label(row.task_type)}-{row.error_mode}",
        label=f"{row.task_type}, {row.error_mode}{mark}",
        mean=row.mean,
        beta=None,
        method=method,
        cell=cell_subject(taxonomy.label(row.task_type), row.error_mode),
    )
    return event.fitted([*tails(DEFAULT_LEVEL), 0.5], [row.lower, row.upper, row.median])


class Rates(NamedTuple):
    """A table of HEPs, and notices on it."""

    table: pd.DataFrame
    notices: list[Notice]


def figure_column(name: str, by: Sequence[str]) -> str:
    """The name of a column of figures: with "_" added, if an attribute in `by` has that name."""
    return f"{name}_" if name in by else name


def hep_table(
    counts: pd.DataFrame,
    tasks: Sequence[TaskType],
    *,
    mode: str | None = None,
    by: Sequence[str] = (),
    pool: bool = False,
    detail: bool = False,
    zero_rule: str = "third",
    interval: str = JEFFREYS,
    level: float = DEFAULT_LEVEL,
) -> Rates:
    """The table of HEPs, with a row for each task type, error mode and combination of `by`.

    Args:
        counts: Performances by task type, outcome and `by`. For clustered intervals they must also
            be split by crew, record and scenario.
        tasks: The task types to report.
        mode: One error mode, or None for all that the data supports.
        by: The columns to split by. "cognitive_activity" pools the task types of each activity.
        pool: Whether to add the task types together.
        detail: Whether to split EOC into its kinds.
        zero_rule: A key of `ZERO_RULES`.
        interval: `AUTO` and `CLUSTERED` use design effects; others take the counts as independent.
        level: The intervals' confidence level.
    """
    groups = [name for name in by if name != "cognitive_activity"]
    by_activity = "cognitive_activity" in by
    lines = lines_for(counts, tasks, mode, pool=pool, by_activity=by_activity, detail=detail)
    grouping = Grouping.of(counts, groups)
    clustered = interval in (AUTO, CLUSTERED)
    shown = []
    for line in lines:
        line_sums = _sum_line(counts, line, grouping, level if clustered else None)
        has_data = line_sums.sums["opportunities"].any()
        # A line without data is shown if its task type is the only one asked for, or if it could
        # have a HEP and the table is not split.
        if has_data or len(tasks) == 1 or (line.has_opportunities and not groups):
            shown.append((line, line_sums))
    cells = [Cell(task, line.parent_mode) for line in lines for task in line.tasks]
    notices = mixed_sources_notice(counts, cells)
    notices += _on_kinds_of_eoc(counts, lines, shown=[line for line, _ in shown])
    table = _rate_table(shown, groups, zero_rule=zero_rule, interval=interval, level=level)
    return Rates(table, notices)


def _on_kinds_of_eoc(counts: pd.DataFrame, lines: list[Line], shown: list[Line]) -> list[Notice]:
    """Notices for a table that splits EOC into kinds: how to read it, and errors with no kind.

    `lines` are all that were asked for, and `shown` are those in the table.
    """
    notices = []
    if any(line.is_kind_of_eoc for line in shown):
        notices.append(
            routine(
                "kinds_of_commission",
                "The kinds of EOC add up to its errors, so no zero rule applies to them. Each "
                "counts the task types that can have it. Errors recorded as plain EOC are "
                "unspecified.",
            )
        )
    tasks_with_kinds = list(
        dict.fromkeys(task for line in lines if line.mode in EOC_KINDS for task in line.tasks)
    )
    if unspecified := cell_rows(counts, tasks_with_kinds, UNSPECIFIED).errors.sum():
        notices.append(
            doubt(
                "kind_not_recorded",
                "The kind was not recorded for {errors:plural:error} of commission, so the kinds' "
                "HEPs may be too low. Where none has a kind, the kinds have no HEP.",
                errors=int(unspecified),
            )
        )
    return notices


class _LineSums(NamedTuple):
    """The sums of one line, with an entry for each combination of `levels` that it has.

    The levels are kept apart from the sums, since an attribute can have any name.
    """

    levels: np.ndarray
    """(combinations, attributes)"""
    sums: dict[str, np.ndarray]
    """`_SUMS`, `CLUSTER_COLUMNS` and "kind_unknown", each of shape (combinations,)."""


def _sum_line(
    counts: pd.DataFrame, line: Line, grouping: Grouping, level: float | None
) -> _LineSums:
    """Sums one line's counts for each combination of attribute levels in `grouping`.

    `level` is the confidence level for the design effects. None takes the counts as independent,
    so that every design effect is 1. `grouping.of_row` has the combination of each row of `counts`,
    as an index into `grouping.levels`, (combinations, attributes).
    """
    # The indices of the line's rows in `counts`, and each one's errors, opportunities and clusters.
    rows, parts = parts_of(counts, line.tasks, line.mode)
    combination_of_row, combinations = pd.factorize(grouping.of_row[rows], sort=True)
    # A line with no data still gets one entry, with blank levels.
    attribute_count = grouping.levels.shape[1]
    levels = grouping.levels[combinations] if len(rows) else np.full((1, attribute_count), None)

    def total(values: np.ndarray) -> np.ndarray:
        """Sums a value for each row to one for each combination."""
        return np.bincount(combination_of_row, values, len(levels))

    # A kind of EOC has no HEP where there are errors of commission, but none has its kind recorded.
    kind_unknown = np.zeros(len(levels), bool)
    if line.mode in EOC_KINDS:
        # The kinds of EOC have the same opportunities, and so the same rows.
        unspecified, all_eoc = (
            total(cell_rows(counts, line.tasks, mode).errors) for mode in (UNSPECIFIED, EOC)
        )
        no_kind_in_combination = (unspecified == all_eoc) & (unspecified > 0)
        no_kind_in_line = unspecified.sum() == all_eoc.sum() > 0
        kind_unknown = no_kind_in_combination | no_kind_in_line
    clustered = level and line.has_opportunities
    structure = parts.structure if clustered else Structure.unnamed(len(rows))
    line_counts = Counts(
        figure=combination_of_row, errors=parts.errors, n=parts.n, structure=structure
    )
    sums = {
        "errors": total(parts.errors),
        "opportunities": total(parts.n),
        "successes": total(parts.successes),
        "kind_unknown": kind_unknown,
        **design_effects(line_counts, len(levels), level or DEFAULT_LEVEL)._asdict(),
    }
    return _LineSums(levels, sums)


def _stacked(
    lines: list[tuple[Line, _LineSums]], groups: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Three frames with a row for each row of the table: its line's labels, its levels, its sums.

    `groups` names the attributes whose levels those are.
    """
    rows_per_line = [len(line_sums.levels) for _, line_sums in lines]
    labels = pd.DataFrame(
        [
            (line.label, line.mode, line.activity, line.has_opportunities, line.is_kind_of_eoc)
            for line, _ in lines
        ],
        columns=["task_type", "error_mode", "activity", "has_opportunities", "is_kind_of_eoc"],
    )
    labels = labels.loc[labels.index.repeat(rows_per_line)].reset_index(drop=True)
    levels = pd.DataFrame(
        [row for _, line_sums in lines for row in line_sums.levels.tolist()], columns=groups
    )
    sums = pd.DataFrame(
        {
            name: np.concatenate([line_sums.sums[name] for _, line_sums in lines] or [np.zeros(0)])
            for name in (*_SUMS, "kind_unknown", *CLUSTER_COLUMNS)
        }
    )
    return labels, levels, sums


def _hep_without_errors(zero_rule: str, n: np.ndarray, successes: np.ndarray) -> np.ndarray:
    """The HEP that `zero_rule` gives for no errors in `n` opportunities; NaN if it is undefined."""
    by_rule = {
        "third": 1 / (3 * n),
        "third-successes": 1 / (3 * np.where(successes > 0, successes, np.nan)),
        "jeffreys": 0.5 / (n + 1),
        "none": 0 * n,
    }
    return np.asarray(by_rule[zero_rule])


def _rate_table(
    lines: list[tuple[Line, _LineSums]],
    groups: list[str],
    *,
    zero_rule: str,
    interval: str,
    level: float,
) -> pd.DataFrame:
    """The table of HEPs with their limits, from each line's sums by the attributes `groups`.

    A row with no errors gets the HEP of the `zero_rule`, unless it is a kind of EOC, since the
    kinds must add up. The column `method` says how each HEP was found, or why there is none.
    `kind_unknown` marks a kind of EOC that has none, since no error had its kind recorded.
    """
    labels, levels, sums = _stacked(lines, groups)
    has_opportunities = labels.has_opportunities.to_numpy(bool)
    is_kind, kind_unknown = labels.is_kind_of_eoc.to_numpy(bool), sums.kind_unknown.to_numpy(bool)
    errors, successes = sums.errors.to_numpy(float), sums.successes.to_numpy(float)
    n = np.where(has_opportunities, sums.opportunities.to_numpy(float), np.nan)
    can_estimate = (n > 0) & ~kind_unknown
    denominator = np.where(can_estimate, n, np.nan)  # NaN leaves the HEP and its limits blank
    zero_rule_hep = _hep_without_errors(zero_rule, denominator, successes)
    uses_zero_rule = (errors == 0) & (n > 0) & ~is_kind & (zero_rule != "none")
    zero_rule_undefined = uses_zero_rule & np.isnan(zero_rule_hep)
    effect = sums.design_effect.to_numpy(float)
    lower, upper = bounds(errors, denominator, level, interval, effect)
    method = np.select(
        [~has_opportunities, n == 0, kind_unknown, zero_rule_undefined, uses_zero_rule],
        [COUNT_ONLY, NO_DATA, NO_KINDS, "1/(3S) undefined: S = 0", ZERO_RULES[zero_rule]],
        "E/N",
    )
    table = labels[["task_type", "error_mode"]].join(levels.infer_objects())
    clustering = {
        "design_effect": np.where(can_estimate, effect, np.nan),
        "clusters": sums.clusters.to_numpy(np.int64),
        "clustered_by": sums.clustered_by.astype("str").replace("", None),
        "unclustered": np.where(has_opportunities, sums.unclustered, 0).astype(np.int64),
        "scenarios": sums.scenarios.to_numpy(np.int64),
    }
    return table.assign(
        errors=errors.astype(np.int64),
        opportunities=pd.array(n, "Int64"),
        hep=np.where(uses_zero_rule, zero_rule_hep, errors / denominator),
        lower=lower,
        upper=upper,
        method=method,
        zero_rule=uses_zero_rule,
        cognitive_activity=labels.activity,
        **{figure_column(name, groups): values for name, values in clustering.items()},
    )


def describe_intervals(result: HepResult) -> Iterator[Notice]:
    """Notices on which differences (crews, records, scenarios) the result's intervals allow for.

    The column `clustered_by` is blank in a row whose opportunities were taken as independent.
    `unclustered` counts the opportunities that are in no cluster.
    """
    has_figure = result.table.hep.notna() | result.table["upper"].notna()
    if not has_figure.any():
        return
    if result.interval not in (AUTO, CLUSTERED):
        yield note(
            "independence_chosen",
            "Opportunities are taken as independent; if crews differ, intervals are too narrow.",
        )
        return
    clustered_by = result.column("clustered_by")[has_figure]
    if clustered_by.isna().all():
        yield note(
            "no_clusters",
            "No row has several crews or records, so opportunities are taken as independent; if "
            "crews differ, intervals are too narrow.",
        )
        return
    scenarios = result.column("scenarios")[has_figure]
    allowed_for = {
        "crews": clustered_by == CREW,
        "records": clustered_by == RECORD,
        "scenarios": scenarios > 1,
    }
    yield routine(
        "intervals_clustered",
        "Intervals allow for differences between {clusters}.",
        clusters=" and between ".join(name for name, rows in allowed_for.items() if rows.any()),
    )
    if (scenarios > 1).any() and (scenarios == 1).any():
        yield note(
            "rows_of_one_scenario",
            "The data has one scenario in {rows:plural:row}, and holds for it only.",
            rows=int((scenarios == 1).sum()),
        )
    if clustered_by.isna().any():
        yield note(
            "rows_without_clusters",
            "In {rows:plural:row} without several crews or records, opportunities are taken as "
            "independent.",
            rows=int(clustered_by.isna().sum()),
        )
    partly_clustered = clustered_by.notna() & (result.column("unclustered")[has_figure] > 0)
    if partly_clustered.any():
        yield note(
            "rows_partly_clustered",
            "In {rows:plural:row}, some counts have no crew or record. Beyond as many as have one, "
            "they are taken as independent.",
            rows=int(partly_clustered.sum()),
        )
