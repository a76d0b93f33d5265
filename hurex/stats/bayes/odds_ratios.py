"""The tables of `bayes --effects`: shared odds ratios, and each task type's own."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hurex.names import listed
from hurex.stats.bayes.columns import Columns, Contrasts
from hurex.stats.bayes.design import Design, Draws
from hurex.stats.bayes.sampler import Posterior
from hurex.stats.cells import Cell, tails
from hurex.stats.regression.coefficients import describe_columns


def _ratios(logs: np.ndarray, level: float) -> pd.DataFrame:
    ratio, lower, upper = np.exp(np.quantile(logs, [0.5, *tails(level)], axis=0))
    return pd.DataFrame(
        {"odds_ratio": ratio, "lower": lower, "upper": upper, "p_raises": (logs > 0).mean(axis=0)}
    )


def _described(each: Contrasts, design: Design, mode: int) -> Iterator[dict[str, object]]:
    of_mode = design.cell_mode[design.cell] == mode
    own = design.restricted_to(of_mode)
    for row in describe_columns(each.term, own.errors, own.n, each.reference[mode]):
        yield {"error_mode": design.modes[mode], **row}


def shared(design: Design, columns: Columns, draws: Draws, level: float) -> pd.DataFrame:
    described = []
    for mode in range(len(design.modes)):
        rows = [row for each in columns.contrasts for row in _described(each, design, mode)]
        described += [rows[place] for place in columns.place[columns.mode == mode]]
    table = pd.DataFrame(described).convert_dtypes()
    figures = _ratios(design.average_effects(draws) / columns.scale[columns.place], level)
    return pd.concat([table.iloc[:, :3], figures, table.iloc[:, 3:]], axis=1)


def by_task(
    posterior: Posterior,
    columns: Columns,
    cells: dict[int, Cell],
    table: pd.DataFrame,
    level: float,
) -> pd.DataFrame:
    """Each cell's own odds ratios, for the attributes that vary in it. `table` is `shared`'s."""
    x, draws = posterior.design.covariates, posterior.draws
    assert x
    average, parts = posterior.design.average_effects(draws), []
    for number, cell in cells.items():
        places = np.flatnonzero(columns.varies[number])
        own, coefficients = x.slopes(draws, number)[:, places], x.coefficient[number, places]
        low, high = np.quantile(own - average[:, coefficients], tails(level), axis=0)
        labels = table[["error_mode", "term", "level"]].iloc[coefficients].reset_index(drop=True)
        labels.insert(0, "task_type", cell.task.name)
        figures = _ratios(own / columns.scale[places], level)
        parts.append(labels.join(figures).assign(differs=(low > 0) | (high < 0)))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def other_references(table: pd.DataFrame, columns: Columns) -> Iterator[str]:
    for term in columns.terms if "reference" in table else ():
        used = table.reference[table.term == term.name].dropna().unique()
        if others := [name for name in used if name in term.levels[1:]]:
            yield (
                f"No task type links {term.name}={listed(others)} with {term.levels[0]}, so the "
                "data cannot compare them. Each level is measured from one that it is seen with."
            )
