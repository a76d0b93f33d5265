"""The tables of the effects model: shared odds ratios, and each task type's own.

A cell is a task type with an error mode, and a term is one attribute's columns of the design
matrix. Each coefficient belongs to the error mode `columns.mode` and the column `columns.column`.
Each column was divided by its `columns.scale` for the fit, so dividing a coefficient by that gives
the log odds ratio per unit. A shared odds ratio is the task types' own, averaged on the log scale
by `average_effects`. `level` as an argument is an interval's probability, and as a column it is an
attribute's value.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hurex.notices import Notice, note
from hurex.stats.bayes.columns import Columns, Contrasts
from hurex.stats.bayes.design import Design, Draws
from hurex.stats.bayes.sampler import Posterior
from hurex.stats.cells import Cell, tails
from hurex.stats.regression.coefficients import describe_columns


def _summarise_ratios(log_ratios: np.ndarray, level: float) -> pd.DataFrame:
    """The median, interval and P(ratio > 1) for each column of draws of log odds ratios."""
    ratio, lower, upper = np.exp(np.quantile(log_ratios, [0.5, *tails(level)], axis=0))
    return pd.DataFrame(
        {
            "odds_ratio": ratio,
            "lower": lower,
            "upper": upper,
            "p_raises": (log_ratios > 0).mean(axis=0),
        }
    )


def _coefficient_rows(
    contrasts: Contrasts, design: Design, mode: int
) -> Iterator[dict[str, object]]:
    """The labels and counts of each of one term's columns, in one error mode."""
    of_mode = design.cell_mode[design.cell] == mode  # for each row of counts
    counts = design.restricted_to(of_mode)
    references = contrasts.reference[mode]  # by level: the index of its reference level
    for row in describe_columns(contrasts.term, counts.errors, counts.n, references):
        yield {"error_mode": design.modes[mode], **row}


def shared_table(design: Design, columns: Columns, draws: Draws, level: float) -> pd.DataFrame:
    """A row for each coefficient, with its odds ratio averaged over task types and its counts."""
    described = []
    for mode in range(len(design.modes)):
        # A row for every column, term by term. Those that have a coefficient in this mode are kept.
        rows = [row for each in columns.contrasts for row in _coefficient_rows(each, design, mode)]
        described += [rows[column] for column in columns.column[columns.mode == mode]]
    table = pd.DataFrame(described).convert_dtypes()
    figures = _summarise_ratios(
        design.average_effects(draws) / columns.scale[columns.column], level
    )
    labels, counts = table.iloc[:, :3], table.iloc[:, 3:]  # the labels are mode, term and level
    return pd.concat([labels, figures, counts], axis=1)


def task_table(
    posterior: Posterior,
    columns: Columns,
    cells: dict[int, Cell],
    shared: pd.DataFrame,
    level: float,
) -> pd.DataFrame:
    """Each cell's own odds ratios, for the attributes that vary in it.

    `cells` has the cells to report, by their index in the design. `shared` is the result of
    `shared_table`. The column `differs` says whether the interval of the difference from the shared
    log odds ratio leaves out 0.
    """
    covariates, draws = posterior.design.covariates, posterior.draws
    assert covariates
    shared_slopes = posterior.design.average_effects(draws)  # (draws, coefficients)
    parts = []
    for cell_index, cell in cells.items():
        varying = np.flatnonzero(columns.varies[cell_index])  # columns of the design matrix
        slopes = covariates.slopes(draws, cell_index)[:, varying]  # (draws, varying columns)
        # Each such column's coefficient in this cell's error mode, and so its row of `shared`.
        coefficients = covariates.coefficient[cell_index, varying]
        low, high = np.quantile(slopes - shared_slopes[:, coefficients], tails(level), axis=0)
        labels = shared[["error_mode", "term", "level"]].iloc[coefficients].reset_index(drop=True)
        labels.insert(0, "task_type", cell.task.name)
        figures = _summarise_ratios(slopes / columns.scale[varying], level)
        parts.append(labels.join(figures).assign(differs=(low > 0) | (high < 0)))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def unlinked_level_notices(table: pd.DataFrame, columns: Columns) -> Iterator[Notice]:
    """A notice for each attribute with levels that cannot be compared with its reference.

    That happens if no task type, or chain of task types, has both. Such levels show in `table`, the
    result of `shared_table`, by a reference other than the attribute's first level.
    """
    if "reference" not in table:  # all coefficients are slopes of numbers
        return
    for term in columns.terms:
        references = table.reference[table.term == term.name].dropna().unique()
        if others := [name for name in references if name in term.levels[1:]]:
            yield note(
                "levels_not_linked",
                "No task type links {attribute}={levels:list} with {reference}, so the data cannot "
                "compare them. Each level is measured from one that it is seen with.",
                attribute=term.name,
                levels=others,
                reference=term.levels[0],
            )
