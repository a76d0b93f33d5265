"""The table and the plot of HEPs.

`result.table` has a row for each task type, error mode and combination of the attributes in
`result.by`. `POOLED` stands for all task types together. `zero_rule` marks a row with no error,
whose HEP is a stand-in computed by its `method`. In a `Grid`, a header that starts with ">" marks a
column of numbers.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress
from typing import TYPE_CHECKING

import pandas as pd

from hurex.names import plural
from hurex.output.blocks import (
    KEPT_SPACE,
    Block,
    Grid,
    Heading,
    Text,
    count,
    limit_headers,
    never_observed,
    number,
    sci,
    task_label,
    unobserved,
    with_limits,
)
from hurex.stats import homogeneity
from hurex.stats.hep_rows import POOLED
from hurex.stats.intervals import EXACT
from hurex.stats.rates import COUNT_ONLY, NO_DATA, NO_KINDS, HepResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_HEP = {NO_DATA: NO_DATA, NO_KINDS: "not told"}
"""What to print in place of a HEP, by the row's `method`."""


def _clustered(result: HepResult) -> bool:
    """Whether any interval allows for errors that cluster, as within crews or runs."""
    return bool(result.column("clustered_by").notna().any())


def interval_name(result: HepResult) -> str:
    """The intervals' level and kind, such as "90% clustered interval"."""
    if result.interval == EXACT:
        return f"{100 * result.level:g}% exact (Clopper-Pearson) interval"
    return f"{100 * result.level:g}% {'clustered' if _clustered(result) else 'Jeffreys'} interval"


def shown_rows(result: HepResult, taxonomy: str | None = None) -> pd.Series:
    """Marks the rows of the result's table to display: those of task types that were observed.

    With `taxonomy`, only the rows of the taxonomy of that name are marked.
    """
    shown = ~unobserved(result.table)
    return shown if taxonomy is None else shown & (result.table.taxonomy == taxonomy)


def _labels(result: HepResult) -> list[list[str]]:
    """The labels of each row: task type, error mode, and its value of each attribute in `by`.

    A row that pools the task types of one cognitive activity is named after that activity.
    """
    groups = [name for name in result.by if name != "cognitive_activity"]
    table = result.table
    return [
        [
            row.cognitive_activity
            if row.task_type == POOLED and isinstance(row.cognitive_activity, str)
            else task_label(result.taxonomies, row),
            row.error_mode,
            *(value if isinstance(value, str) else "-" for value in group_values),
        ]
        for row, group_values in zip(table.itertuples(), table[groups].to_numpy(), strict=True)
    ]


def grid(result: HepResult, taxonomy: str | None = None) -> Grid:
    """The table of HEPs, for the taxonomy of this name or for all.

    E is errors and N opportunities. With clustered intervals, D is the design effect.
    """
    groups = [name for name in result.by if name != "cognitive_activity"]
    first = "Cognitive activity" if "cognitive_activity" in result.by else "Task type"
    headers = [first, "Mode", *groups, ">E", ">N", ">HEP", *limit_headers(result.level)]
    rows = [
        [
            *labels,
            count(row.errors),
            count(row.opportunities),
            _NO_HEP.get(row.method)
            or sci(row.hep, digits=4) + ("*" if row.zero_rule else KEPT_SPACE),
            sci(row.lower),
            sci(row.upper),
        ]
        for row, labels in zip(result.table.itertuples(), _labels(result), strict=True)
    ]
    if _clustered(result):
        headers.append(">D")
        effects = result.column("design_effect").where(result.column("clustered_by").notna())
        for row, effect in zip(rows, effects, strict=True):
            row.append(f"{effect:.1f}" if effect < 10 else number(effect, digits=2))
    return Grid(headers, list(compress(rows, shown_rows(result, taxonomy))), grouped=2)


def footnotes(result: HepResult) -> Iterator[Text]:
    """The legend of the grid."""
    table = result.table
    hidden = compress(_labels(result), ~shown_rows(result))
    yield from never_observed(labels[0] for labels in hidden)
    yield Text(f"HEP = E/N, errors over opportunities, with a {interval_name(result)}.")
    for method in table.method[table.zero_rule].unique():
        yield Text(f"* No error was seen, so the HEP is a stand-in: {method}.")
    if (table.method == COUNT_ONLY).any():
        yield Text("Acts that answer no instruction have no opportunities, and so no HEP.")
    if _clustered(result):
        yield Text("D, the design effect: the counts are worth N/D independent opportunities.")


def lead(result: HepResult) -> str:
    """A sentence on whether the groups differ, or else on the HEP with the highest lower limit.

    Groups, such as crews, are compared if the result has the table `differences`; the test with the
    least p-value is reported. A HEP is chosen by its lower limit, since the highest of many
    estimates is often high by chance.
    """
    table = result.table.assign(label=[", ".join(each) for each in _labels(result)])
    table = table[table.hep.notna()]
    if table.empty:
        return "No performance matches, so there is no HEP."
    if len(tests := result.tables.get("differences", pd.DataFrame())):
        clearest, groups = tests.sort_values("p_value").head(1), result.tables["groups"]
        of_taxonomy = groups[groups.taxonomy == clearest.taxonomy.iloc[0]]
        *_, verdict = homogeneity.verdicts(clearest, of_taxonomy)  # the last is the test's own
        return verdict
    if len(table) > 1 and not table.errors.any():
        return "No error was seen, so the data gives only upper limits."
    (row,) = table.nlargest(1, "lower").itertuples()
    errors = plural(row.errors, "unrecovered error" if result.unrecovered else "error")
    counts = f"{errors} in {row.opportunities:,}"
    figure = f"{with_limits(row.hep, row, result.level)}, from {counts}."
    if not row.errors:
        return f"{row.label} has {counts}, so its HEP is likely to be under {sci(row.upper)}."
    if len(table) == 1:
        return f"The HEP of {row.label} is {figure}"
    return f"Of {len(table):,} HEPs, the one with the highest lower limit is {row.label}: {figure}"


def blocks(result: HepResult) -> Iterator[Block]:
    """A grid for each taxonomy, and the legend."""
    for name in result.taxonomies:
        if len(result.taxonomies) > 1:
            yield Heading(f"Taxonomy {name}")
        yield grid(result, name)
    yield from footnotes(result)


def plot(result: HepResult, figure: Figure) -> str:
    """Draws each HEP with its interval, or a funnel plot of many groups, and returns the title."""
    from hurex.output import figures

    shown = result.table.hep.notna().to_numpy()
    if shown.sum() > figures.MAX_ROWS and "differences" in result.tables:
        from hurex.output.views import funnel

        return funnel.plot(result, figure)
    table = result.table[shown]
    labels = [", ".join(each) for each, keep in zip(_labels(result), shown, strict=True) if keep]
    axes = figure.subplots()
    y_positions = figures.rows_axes(axes, labels)
    figure.set_figheight(figures.height_for(len(labels)))
    figures.log_axis(axes, table[["hep", "lower", "upper"]])
    for is_of_mode, colour, marker, name in (
        (table.error_mode == "EOO", figures.BLUE, "o", "Omission"),
        (table.error_mode == "ANY", figures.GREEN, "D", "Any error"),
        (~table.error_mode.isin(["EOO", "ANY"]), figures.RED, "s", "Commission"),
    ):
        rows, y = table[is_of_mode], y_positions[is_of_mode]
        figures.spans(axes, rows.assign(place=y), colour)
        for has_errors, face in ((True, colour), (False, "white")):
            marked = (((rows.errors > 0) == has_errors) & (rows.hep > 0)).to_numpy()
            if marked.any():
                text = name if has_errors else f"{name}, none seen"
                axes.plot(rows.hep[marked], y[marked], marker, c=colour, mfc=face, ms=5, label=text)
    axes.set_xlabel(f"HEP with {interval_name(result)}")
    figures.legend(figure, columns=4)
    return "Human error probabilities" + (" after recovery" if result.unrecovered else "")
