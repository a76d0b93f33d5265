"""Posterior predictive checks: observed counts beside replicates from the fitted model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.stats.bayes.design import Design, Draws, thinned
from hurex.stats.cells import level_text, tails

SURPRISING = 0.025
_MOST_LEVELS, _MOST_AMOUNTS = 100, 12
_TOTALLED = ("crew", "record")
_REPLICATED_COUNTS = 50_000_000


@dataclass(frozen=True, eq=False)
class Evidence:
    """The counts before they were collapsed, so that attributes outside the model can be seen."""

    rows: pd.DataFrame
    place: np.ndarray
    """Each row's place in the design."""
    attributes: Sequence[str]


class _Classes(NamedTuple):
    """A way to add up rows. Those with the code -1 are in no class."""

    codes: np.ndarray
    labels: list[str]


class _Line(NamedTuple):
    statistic: str
    observed: int
    lower: float
    upper: float
    p_value: float
    by: str = ""


def _classes(name: str, column: pd.Series, cell: pd.Series | None, design: Design) -> _Classes:
    if pd.api.types.is_float_dtype(column) and column.nunique() > _MOST_AMOUNTS:
        column = pd.qcut(column, 4, duplicates="drop")
    by = [column] if cell is None else [column, cell]
    grouped = column.groupby(by, observed=True, dropna=name == "crew")
    labels = [
        f"{name}={level_text(level)}" + "".join(f" in {design.cells[c]}" for c in cells)
        for level, *cells in grouped.size().index.to_frame().itertuples(index=False)
    ]
    return _Classes(grouped.ngroup().fillna(-1).to_numpy(int), labels)


def _totals(
    design: Design,
    draws: Draws,
    evidence: Evidence,
    ways: dict[str, np.ndarray],
    random: np.random.Generator,
) -> dict[str, np.ndarray]:
    """For each way, replicates by classes of the errors. The last row is the observed data."""
    from scipy.sparse import csr_array

    errors, n = evidence.rows["errors"].to_numpy(), evidence.rows["opportunities"].to_numpy()
    size = len(draws["cell_logit"]) + 1
    sums = {name: np.zeros((codes.max() + 2, size)) for name, codes in ways.items()}
    for rows in design.row_chunks(np.arange(len(n))):
        p = design.fitted_heps(draws, evidence.place[rows])
        counts = np.vstack([random.binomial(n[rows], p), errors[rows]]).T.astype(float, order="C")
        for name, codes in ways.items():
            members = (np.ones(len(rows)), (codes[rows] + 1, np.arange(len(rows))))
            sums[name] += csr_array(members, (len(sums[name]), len(rows))) @ counts
    return {name: each[1:].T for name, each in sums.items()}


def _with_new_crews(design: Design, draws: Draws, random: np.random.Generator) -> Draws:
    """A crew's own effect fits it by construction. New ones ask whether it is like the others."""
    fresh = dict(draws)
    for name in [name for name in design.groups if name not in design.work_groups]:
        sd = draws[f"sd_{name}"][:, None]
        fresh[f"{name}_effect"] = sd * random.standard_normal(draws[f"{name}_effect"].shape)
    return fresh


def _share_above(values: np.ndarray) -> float:
    replicated, observed = values[:-1], values[-1]
    return float(np.mean(replicated > observed) + np.mean(replicated == observed) / 2)


def _line(name: str, values: np.ndarray, level: float) -> _Line:
    lower, upper = np.quantile(values[:-1], tails(level))
    return _Line(name, int(values[-1]), lower, upper, _share_above(values))


def _worst(by: str, sums: np.ndarray, labels: list[str], level: float) -> _Line:
    """The class that fits worst, with a p-value that allows for having looked at them all."""
    # Roots make counts about symmetric; the 0.25 keeps one error in a tiny class from standing out.
    roots = np.sqrt(sums)
    gaps = (roots - roots[:-1].mean(axis=0)) / np.sqrt(np.maximum(roots[:-1].var(axis=0), 0.25))
    place = int(np.abs(gaps[-1]).argmax())
    tail = _share_above(np.abs(gaps).max(axis=1)) / 2
    line = _line(labels[place], sums[:, place], level)
    return line._replace(p_value=tail if gaps[-1, place] > 0 else 1 - tail, by=by)


def _overall(design: Design, sums: dict[str, np.ndarray], level: float) -> Iterator[_Line]:
    seen = np.unique(design.cell)
    cells = sums["cell"][:, seen]
    yield _line("all errors", cells.sum(axis=1), level)
    yield _line("cells with no error", (cells == 0).sum(axis=1), level)
    yield _line("most errors in one cell", cells.max(axis=1), level)
    for name in _TOTALLED:
        if name in sums:
            yield _line(f"most errors in one {name}", sums[name].max(axis=1), level)
    for place, cell in enumerate(seen):
        yield _line(design.cells[cell], cells[:, place], level)


def _misfits(
    ways: dict[str, _Classes], sums: dict[str, np.ndarray], level: float
) -> Iterator[_Line]:
    return (_worst(name, sums[name], way.labels, level) for name, way in ways.items())


def predictive_check(
    design: Design, draws: Draws, evidence: Evidence, seed: int, level: float
) -> tuple[pd.DataFrame, str]:
    """Totals, each cell, and the worst fit by each attribute and by crew; and a sentence."""
    rows, random = evidence.rows, np.random.default_rng(seed)
    draws = thinned(draws, int(np.clip(_REPLICATED_COUNTS / len(rows), 200, 1_000)))
    totals: Callable[..., dict[str, np.ndarray]] = partial(
        _totals, design, evidence=evidence, random=random
    )
    named = {"cell": design.cell} | {n: c for n, c in design.groups.items() if n in _TOTALLED}
    plain = {name: codes[evidence.place] for name, codes in named.items()}
    by_attribute = {
        name: _classes(name, rows[name], rows["cell"], design)
        for name in evidence.attributes
        if pd.api.types.is_float_dtype(rows[name]) or rows[name].nunique() <= _MOST_LEVELS
        if rows[name].nunique(dropna=False) > 1
    }
    sums = totals(draws, ways=plain | {name: way.codes for name, way in by_attribute.items()})
    lines = [*_overall(design, sums, level), *_misfits(by_attribute, sums, level)]
    if "crew" in design.groups:
        by_crew = {"crew": _classes("crew", rows["crew"], None, design)}
        if "crew_cell" in design.groups:
            by_crew["crew and cell"] = _classes("crew", rows["crew"], rows["cell"], design)
        fresh = _with_new_crews(design, draws, random)
        sums = totals(fresh, ways={name: way.codes for name, way in by_crew.items()})
        lines += _misfits(by_crew, sums, level)
    table = pd.DataFrame(lines)
    table["surprising"] = (table.p_value - 0.5).abs() > 0.5 - SURPRISING
    table["of_cell"] = table.statistic.isin(design.cells)
    table["by"] = table.pop("by")
    text = (
        f"Posterior predictive check: {table.surprising.sum()} of {len(table)} statistics lie in "
        "the outer 5% of what the model would produce."
    )
    if misfits := table.by[table.surprising & (table.by != "")].tolist():
        text += f" The model misses differences by {', '.join(misfits)}."
    return table, text
