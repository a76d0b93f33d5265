"""Posterior predictive checks: observed counts beside replicates from the fitted model.

A replicate is a set of error counts simulated from one posterior draw. Every array of totals has a
row for each replicate, and then the observed totals as its last row. A cell is a task type with an
error mode. `level` is the probability of the replicates' interval.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.notices import Notice, note
from hurex.stats.bayes.design import Design, Draws, thinned
from hurex.stats.cells import level_text, tails

SURPRISING = 0.025
"""A p-value this close to 0 or to 1 is surprising."""
_MOST_LEVELS, _MOST_AMOUNTS = 100, 12
_TOTALLED = ("crew", "record")
_REPLICATED_COUNTS = 50_000_000
"""About how many counts to simulate in all, as rows times replicates."""


@dataclass(frozen=True, eq=False)
class Observations:
    """The counts before they were collapsed, so that attributes outside the model can be seen."""

    rows: pd.DataFrame
    design_row: np.ndarray
    """For each row, the row of the design into which it was summed."""
    attributes: Sequence[str]


class _Classes(NamedTuple):
    """A division of the rows into labelled classes. Those with the code -1 are in no class."""

    codes: np.ndarray
    labels: list[str]


class _Comparison(NamedTuple):
    """One row of the check: an observed statistic, and the limits of its replicates."""

    statistic: str
    observed: int
    lower: float
    upper: float
    p_value: float
    by: str = ""
    """For a worst-fitting class, the attribute that the rows were divided by; otherwise empty."""


def _classes(name: str, column: pd.Series, cell: pd.Series | None, design: Design) -> _Classes:
    """Divides the rows by `column`, the values of the attribute `name`, and by `cell` if given.

    A number with many values is divided into quartiles. A blank value is a class of its own, except
    that rows without a crew are in no class.
    """
    if pd.api.types.is_float_dtype(column) and column.nunique() > _MOST_AMOUNTS:
        column = pd.qcut(column, 4, duplicates="drop")
    by = [column] if cell is None else [column, cell]
    grouped = column.groupby(by, observed=True, dropna=name == "crew")
    labels = [  # such as "crew=A", or with a cell "crew=A in <the cell's name>"
        f"{name}={level_text(value)}" + "".join(f" in {design.cells[c]}" for c in cell_if_any)
        for value, *cell_if_any in grouped.size().index.to_frame().itertuples(index=False)
    ]
    return _Classes(grouped.ngroup().fillna(-1).to_numpy(int), labels)


def _error_totals(
    design: Design,
    draws: Draws,
    observations: Observations,
    groupings: dict[str, np.ndarray],
    random: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Simulates the errors once for each draw, and sums them within each grouping's classes.

    A grouping has a class code for each row. Its result is replicates by classes, and has the
    observed errors as one more, last row.
    """
    from scipy.sparse import csr_array

    errors, n = (
        observations.rows["errors"].to_numpy(),
        observations.rows["opportunities"].to_numpy(),
    )
    size = len(draws["cell_logit"]) + 1  # the number of draws, and one for the observed errors
    # Classes by replicates. Codes are shifted by 1, so that row 0 collects the rows in no class.
    sums = {name: np.zeros((codes.max() + 2, size)) for name, codes in groupings.items()}
    for rows in design.row_chunks(np.arange(len(n))):
        p = design.fitted_heps(draws, observations.design_row[rows])
        replicated = random.binomial(n[rows], p)  # draws by rows
        counts = np.vstack([replicated, errors[rows]]).T.astype(float, order="C")
        for name, codes in groupings.items():
            entries = (np.ones(len(rows)), (codes[rows] + 1, np.arange(len(rows))))
            membership = csr_array(entries, (len(sums[name]), len(rows)))  # classes by rows, 0 or 1
            sums[name] += membership @ counts
    return {name: each[1:].T for name, each in sums.items()}


def _redraw_crew_effects(design: Design, draws: Draws, random: np.random.Generator) -> Draws:
    """The draws with new effects for the crews and runs, from their estimated spreads.

    A crew's own effect fits it by construction. New ones ask whether it is like the others.
    """
    redrawn = dict(draws)
    scenarios_and_steps = design.work_groups
    for name in [name for name in design.groups if name not in scenarios_and_steps]:
        sd = draws[f"sd_{name}"][:, None]
        redrawn[f"{name}_effect"] = sd * random.standard_normal(draws[f"{name}_effect"].shape)
    return redrawn


def _mid_p_value(values: np.ndarray) -> float:
    """P(replicate > observed) + ½ P(replicate = observed). The last value is the observed one."""
    replicated, observed = values[:-1], values[-1]
    return float(np.mean(replicated > observed) + np.mean(replicated == observed) / 2)


def _compare(name: str, values: np.ndarray, level: float) -> _Comparison:
    """Compares one statistic with its replicates. `values` has those, and then the observed one."""
    lower, upper = np.quantile(values[:-1], tails(level))
    return _Comparison(name, int(values[-1]), lower, upper, _mid_p_value(values))


def _worst_class(by: str, sums: np.ndarray, labels: list[str], level: float) -> _Comparison:
    """The class that fits worst, with a p-value that allows for having looked at them all.

    `by` names the attribute, `sums` has the error totals with a column for each class, and `labels`
    names the classes. A gap is a standardised √total. The largest observed |gap| is compared with
    each replicate's largest. That p-value is halved into one tail: as for other statistics, near 0
    means too many errors, and near 1 too few.
    """
    # Roots make counts about symmetric; the 0.25 keeps one error in a tiny class from standing out.
    roots = np.sqrt(sums)
    gaps = (roots - roots[:-1].mean(axis=0)) / np.sqrt(np.maximum(roots[:-1].var(axis=0), 0.25))
    worst = int(np.abs(gaps[-1]).argmax())
    tail = _mid_p_value(np.abs(gaps).max(axis=1)) / 2
    comparison = _compare(labels[worst], sums[:, worst], level)
    return comparison._replace(p_value=tail if gaps[-1, worst] > 0 else 1 - tail, by=by)


def _overall_comparisons(
    design: Design, sums: dict[str, np.ndarray], level: float
) -> Iterator[_Comparison]:
    """Compares the total, the number of cells with no error, the largest counts, and each cell.

    `sums` has the error totals by "cell", and by "crew" and "record" if the model has those.
    """
    observed_cells = np.unique(design.cell)
    cells = sums["cell"][:, observed_cells]
    yield _compare("all errors", cells.sum(axis=1), level)
    yield _compare("cells with no error", (cells == 0).sum(axis=1), level)
    yield _compare("most errors in one cell", cells.max(axis=1), level)
    for name in _TOTALLED:
        if name in sums:
            yield _compare(f"most errors in one {name}", sums[name].max(axis=1), level)
    for column, cell in enumerate(observed_cells):
        yield _compare(design.cells[cell], cells[:, column], level)


def _crew_comparisons(
    design: Design,
    draws: Draws,
    observations: Observations,
    random: np.random.Generator,
    level: float,
) -> Iterator[_Comparison]:
    """Compares the crew that differs most from simulated new crews, overall and within a cell."""
    rows = observations.rows
    by_crew = {"crew": _classes("crew", rows["crew"], cell=None, design=design)}
    if "crew_cell" in design.groups:  # the model gives each crew an effect in each cell
        by_crew["crew and cell"] = _classes("crew", rows["crew"], rows["cell"], design)
    groupings = {name: classes.codes for name, classes in by_crew.items()}
    draws = _redraw_crew_effects(design, draws, random)
    totals = _error_totals(design, draws, observations, groupings, random)
    for name, classes in by_crew.items():
        yield _worst_class(name, totals[name], classes.labels, level)


def _can_classify(column: pd.Series) -> bool:
    """Whether an attribute varies, and is a number or has few enough levels."""
    is_number = pd.api.types.is_float_dtype(column)
    return bool(
        (is_number or column.nunique() <= _MOST_LEVELS) and column.nunique(dropna=False) > 1
    )


def predictive_check(
    design: Design, draws: Draws, observations: Observations, seed: int, level: float
) -> pd.DataFrame:
    """Compares observed statistics with their replicates, with a row for each statistic.

    They are the totals, each cell, and the class that fits worst for each attribute and for crews.
    """
    rows, random = observations.rows, np.random.default_rng(seed)
    draws = thinned(draws, int(np.clip(_REPLICATED_COUNTS / len(rows), 200, 1_000)))
    by_attribute = {
        name: _classes(name, rows[name], rows["cell"], design)
        for name in observations.attributes
        if _can_classify(rows[name])
    }
    # Each grouping has a class code for each of `rows`, taken from its row of the design.
    groupings = {"cell": design.cell[observations.design_row]}
    for name, codes in design.groups.items():
        if name in _TOTALLED:
            groupings[name] = codes[observations.design_row]
    groupings |= {name: classes.codes for name, classes in by_attribute.items()}
    totals = _error_totals(design, draws, observations, groupings, random)
    comparisons = list(_overall_comparisons(design, totals, level))
    for name, classes in by_attribute.items():
        comparisons.append(_worst_class(name, totals[name], classes.labels, level))
    if "crew" in design.groups:
        comparisons += _crew_comparisons(design, draws, observations, random, level)
    table = pd.DataFrame(comparisons)
    table["surprising"] = (table.p_value - 0.5).abs() > 0.5 - SURPRISING
    table["of_cell"] = table.statistic.isin(design.cells)
    return table


def check_notices(table: pd.DataFrame) -> Iterator[Notice]:
    """What the table of `predictive_check` shows, in words."""
    yield note(
        "predictive_check",
        "Posterior predictive check: {surprising} of {statistics} statistics lie in the outer 5% "
        "of what the model would produce.",
        surprising=table.surprising.sum(),
        statistics=len(table),
    )
    if names := table.by[table.surprising & (table.by != "")].tolist():
        yield note("model_misfit", "The model misses differences by {names:list}.", names=names)
