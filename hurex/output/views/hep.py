from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from hurex.output.blocks import (
    KEPT_SPACE,
    Block,
    Grid,
    Heading,
    Text,
    count,
    limit_headers,
    sci,
    task_label,
)
from hurex.stats.rates import COUNT_ONLY, NO_DATA, POOLED, HepResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INTERVALS = {"jeffreys": "Jeffreys", "exact": "exact (Clopper-Pearson)"}


def _labels(result: HepResult) -> list[list[str]]:
    """For each row: task type, mode, and its level of each `by`."""
    groups = [name for name in result.by if name != "cognitive_activity"]
    table = result.table
    return [
        [
            row.cognitive_activity
            if row.task_type == POOLED and isinstance(row.cognitive_activity, str)
            else task_label(result.taxonomies, row),
            row.error_mode,
            *(level if isinstance(level, str) else "-" for level in levels),
        ]
        for row, levels in zip(table.itertuples(), table[groups].to_numpy(), strict=True)
    ]


def grid(result: HepResult, taxonomy: str | None = None) -> Grid:
    groups = [name for name in result.by if name != "cognitive_activity"]
    rows = [
        [
            *labels,
            count(row.errors),
            count(row.opportunities),
            row.method
            if row.method == NO_DATA
            else sci(row.hep, 4) + ("*" if row.zero_rule else KEPT_SPACE),
            sci(row.lower),
            sci(row.upper),
        ]
        for row, labels in zip(result.table.itertuples(), _labels(result), strict=True)
        if taxonomy in (None, row.taxonomy)
    ]
    first = "Cognitive activity" if "cognitive_activity" in result.by else "Task type"
    headers = [first, "Mode", *groups, ">E", ">N", ">HEP", *limit_headers(result.level)]
    return Grid(headers, rows, grouped=2)


def footnotes(result: HepResult) -> Iterator[Text]:
    table = result.table
    interval = f"{100 * result.level:g}% {_INTERVALS[result.interval]} interval"
    yield Text(f"HEP = E/N, errors over opportunities, with a {interval}.")
    for method in table.method[table.zero_rule].unique():
        yield Text(f"* No error was seen, so the HEP is a stand-in: {method}.")
    if (table.method == COUNT_ONLY).any():
        yield Text("Acts that answer no instruction have no opportunities, and so no HEP.")


def blocks(result: HepResult) -> Iterator[Block]:
    for name in result.taxonomies:
        if len(result.taxonomies) > 1:
            yield Heading(f"Taxonomy {name}")
        yield grid(result, name)
    yield from footnotes(result)


def plot(result: HepResult, figure: Figure) -> str:
    from hurex.output import figures

    shown = result.table.hep.notna().to_numpy()
    table = result.table[shown]
    labels = [", ".join(each) for each, keep in zip(_labels(result), shown, strict=True) if keep]
    axes = figure.subplots()
    places = figures.rows_axes(axes, labels)
    figure.set_figheight(figures.height_for(len(labels)))
    left, _ = figures.log_axis(axes, table[["hep", "lower", "upper"]])
    for modes, colour, marker, name in (
        (table.error_mode == "EOO", figures.BLUE, "o", "Omission"),
        (table.error_mode == "ANY", figures.GREEN, "D", "Any error"),
        (~table.error_mode.isin(["EOO", "ANY"]), figures.RED, "s", "Commission"),
    ):
        rows, at = table[modes], places[modes]
        axes.hlines(at, rows.lower.clip(lower=left), rows.upper, colour, linewidth=1.2)
        for seen, face in ((True, colour), (False, "white")):
            pick = (((rows.errors > 0) == seen) & (rows.hep > 0)).to_numpy()
            if pick.any():
                text = name if seen else f"{name}, none seen"
                axes.plot(rows.hep[pick], at[pick], marker, c=colour, mfc=face, ms=5, label=text)
    axes.set_xlabel(f"HEP with {100 * result.level:g}% {_INTERVALS[result.interval]} interval")
    figures.legend(figure, 4)
    return "Human error probabilities"
