"""Human error probabilities as rates, with their intervals."""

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
        kind = "UHEP" if self.unrecovered else "HEP"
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
    """The basic event of a cell's row that has a mean, a median and 90% limits.

    `mark` ends its label.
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
    """One row for each task type, mode and combination of `by`; and notices.

    Clustered intervals need the columns of `structure` in `counts`.
    """
    groups = [name for name in by if name != "cognitive_activity"]
    lines = lines_for(
        counts, tasks, mode, pool=pool, by_activity=len(groups) < len(by), detail=detail
    )
    grouping = Grouping.of(counts, groups)
    clustered_at = level if interval in (AUTO, CLUSTERED) else None
    summed = [_sum_line(counts, line, grouping, clustered_at) for line in lines]
    # A line without data is left out of a table that is split, unless it is all that was asked for.
    kept = [
        (line, line_sums)
        for line, line_sums in zip(lines, summed, strict=True)
        if line_sums.sums["opportunities"].any()
        or len(tasks) == 1
        or (line.has_opportunities and not groups)
    ]
    notices = mixed_sources_notice(
        counts, [Cell(t, line.whole) for line in lines for t in line.tasks]
    )
    if any(line.mode != line.whole for line, _ in kept):
        notices.append(
            routine(
                "kinds_of_commission",
                "The kinds of EOC add up to its errors, so no zero rule applies to them. Each "
                "counts the task types that can have it. Errors recorded as plain EOC are "
                "unspecified.",
            )
        )
    with_kinds = list(
        dict.fromkeys(t for line in lines if line.mode in EOC_KINDS for t in line.tasks)
    )
    if unspecified := cell_rows(counts, with_kinds, UNSPECIFIED).errors.sum():
        notices.append(
            doubt(
                "kind_not_recorded",
                "The kind was not recorded for {errors:plural:error} of commission, so the kinds' "
                "HEPs may be too low. Where none has a kind, the kinds have no HEP.",
                errors=int(unspecified),
            )
        )
    table = _rate_table(kept, groups, zero_rule=zero_rule, interval=interval, level=level)
    return Rates(table, notices)


class _LineSums(NamedTuple):
    """The sums of one line, with an entry for each combination of `levels` that it has.

    The levels are kept apart from the sums, since an attribute can have any name.
    """

    levels: np.ndarray
    sums: dict[str, np.ndarray]


def _sum_line(
    counts: pd.DataFrame, line: Line, grouping: Grouping, level: float | None
) -> _LineSums:
    """One line's counts for each combination of levels. With a `level`, its design effects too."""
    rows, parts = parts_of(counts, line.tasks, line.mode)
    figure, used = pd.factorize(grouping.of_row[rows], sort=True)
    levels = grouping.levels[used] if len(rows) else np.full((1, grouping.levels.shape[1]), None)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(figure, values, len(levels))

    kind_unknown = np.zeros(len(levels), bool)
    if line.mode in EOC_KINDS:
        # The kinds of EOC have the same opportunities, and so the same rows.
        unspecified, all_eoc = (
            total(cell_rows(counts, line.tasks, mode).errors) for mode in (UNSPECIFIED, EOC)
        )
        kind_unknown = ((unspecified == all_eoc) & (unspecified > 0)) | (
            unspecified.sum() == all_eoc.sum() > 0
        )
    structure = (
        parts.structure if level and line.has_opportunities else Structure.unnamed(len(rows))
    )
    line_counts = Counts(figure, parts.errors, parts.n, structure)
    sums = {
        "errors": total(parts.errors),
        "opportunities": total(parts.n),
        "successes": total(parts.successes),
        "kind_unknown": kind_unknown,
        **design_effects(line_counts, len(levels), level or DEFAULT_LEVEL)._asdict(),
    }
    return _LineSums(levels, sums)


def _rate_table(
    lines: list[tuple[Line, _LineSums]],
    groups: list[str],
    *,
    zero_rule: str,
    interval: str,
    level: float,
) -> pd.DataFrame:
    """The table of HEPs with their limits. A row with no errors gets the HEP of the `zero_rule`."""
    sizes = [len(line_sums.levels) for _, line_sums in lines]
    labels = pd.DataFrame(
        [
            (line.label, line.mode, line.activity, line.has_opportunities, line.mode != line.whole)
            for line, _ in lines
        ],
        columns=["task_type", "error_mode", "activity", "rated", "part"],
    )
    labels = labels.loc[labels.index.repeat(sizes)].reset_index(drop=True)
    levels = pd.DataFrame(
        [row for _, line_sums in lines for row in line_sums.levels.tolist()], columns=groups
    )
    sums = pd.DataFrame(
        {
            name: np.concatenate([line_sums.sums[name] for _, line_sums in lines] or [np.zeros(0)])
            for name in (*_SUMS, "kind_unknown", *CLUSTER_COLUMNS)
        }
    )
    rated, is_kind, kind_unknown = (
        column.to_numpy(bool) for column in (labels.rated, labels.part, sums.kind_unknown)
    )
    errors, successes = sums.errors.to_numpy(float), sums.successes.to_numpy(float)
    n = np.where(rated, sums.opportunities.to_numpy(float), np.nan)
    observed = np.where((n > 0) & ~kind_unknown, n, np.nan)
    stand_in = {
        "third": 1 / (3 * observed),
        "third-successes": 1 / (3 * np.where(successes > 0, successes, np.nan)),
        "jeffreys": 0.5 / (observed + 1),
        "none": 0 * observed,
    }[zero_rule]
    uses_zero_rule = (errors == 0) & (n > 0) & ~is_kind & (zero_rule != "none")
    effect = sums.design_effect.to_numpy(float)
    lower, upper = bounds(errors, observed, level, interval, effect)
    method = np.select(
        [~rated, n == 0, kind_unknown, uses_zero_rule & np.isnan(stand_in), uses_zero_rule],
        [COUNT_ONLY, NO_DATA, NO_KINDS, "1/(3S) undefined: S = 0", ZERO_RULES[zero_rule]],
        "E/N",
    )
    table = labels[["task_type", "error_mode"]].join(levels.infer_objects())
    clustering = {
        "design_effect": np.where(np.isnan(observed), np.nan, effect),
        "clusters": sums.clusters.to_numpy(np.int64),
        "clustered_by": sums.clustered_by.astype("str").replace("", None),
        "unclustered": np.where(rated, sums.unclustered, 0).astype(np.int64),
        "scenarios": sums.scenarios.to_numpy(np.int64),
    }
    return table.assign(
        errors=errors.astype(np.int64),
        opportunities=pd.array(n, "Int64"),
        hep=np.where(uses_zero_rule, stand_in, errors / observed),
        lower=lower,
        upper=upper,
        method=method,
        zero_rule=uses_zero_rule,
        cognitive_activity=labels.activity,
        **{figure_column(name, groups): values for name, values in clustering.items()},
    )


def describe_intervals(result: HepResult) -> Iterator[Notice]:
    """Notices on what the intervals allow for, and where they cannot."""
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
