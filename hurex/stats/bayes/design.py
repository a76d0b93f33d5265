"""The arrays that describe a hierarchical logistic model, and predictions from its draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit

from hurex.stats.terms import Patterns, Term

MAX_GROUPS = 2_000
_BLOCK = 128
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)

Draws = dict[str, np.ndarray]
"""Posterior draws by variable, with the chains joined along the first axis."""


@dataclass(frozen=True, eq=False)
class Covariates:
    """A design matrix in factored form: row r is the sum of `table[index[:, r]]`.

    Attributes have few levels, so a handful of look-ups replaces a wide matrix product.
    """

    names: list[str]
    table: np.ndarray
    index: np.ndarray
    offset: np.ndarray
    """For each cell, the row that its intercept stands for."""
    prior_mean: np.ndarray | None = None
    """With a mean, each coefficient has its own normal prior; without, they shrink together."""

    def rows(self, which: np.ndarray) -> np.ndarray:
        return np.asarray(sum(self.table[block[which]] for block in self.index))


@dataclass(frozen=True, eq=False)
class Design:
    cells: list[str]
    modes: list[str]
    activities: list[str]
    cell_mode: np.ndarray
    cell_activity: np.ndarray
    """-1 for a task type without one."""
    cell: np.ndarray
    errors: np.ndarray
    n: np.ndarray
    groups: dict[str, np.ndarray] = field(default_factory=dict)
    """For `crew` and `record`: each row's number, or -1."""
    covariates: Covariates | None = None
    centres: np.ndarray | None = None
    """Each mode's prior log odds, in place of the common centre."""

    def cell_sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.cell, values, len(self.cells))

    def cell_rates(self) -> np.ndarray:
        return np.asarray((self.cell_sums(self.errors) + 0.5) / (self.cell_sums(self.n) + 1))

    def linear(self, draws: Draws, rows: np.ndarray, x: np.ndarray | None = None) -> np.ndarray:
        """Draws by rows of a typical crew's log odds; `x` overrides the covariates."""
        eta = draws["cell_logit"][:, self.cell[rows]]
        if self.covariates:
            x = self.covariates.rows(rows) if x is None else x
            eta = eta + draws["beta"] @ (x - self.covariates.offset[self.cell[rows]]).T
        return eta

    def spread(self, draws: Draws, names: Sequence[str] | None = None) -> np.ndarray:
        """Draws of the standard deviation of these groups' effects together, as a column."""
        variance = sum(
            draws[f"sd_{name}"] ** 2 for name in (self.groups if names is None else names)
        )
        return np.sqrt(variance + np.zeros(len(draws["cell_logit"])))[:, None]

    def fitted(self, draws: Draws, rows: np.ndarray) -> np.ndarray:
        """Draws by rows of the HEP, with the effects of the crews and runs that were observed."""
        eta, variance = self.linear(draws, rows), np.zeros((1, len(rows)))
        for name, codes in self.groups.items():
            known = codes[rows] >= 0
            eta = eta + draws[f"{name}_effect"][:, codes[rows]] * known
            variance = variance + draws[f"sd_{name}"][:, None] ** 2 * ~known
        return averaged(eta, np.sqrt(variance))

    def chunks(self, rows: np.ndarray | None = None) -> list[np.ndarray]:
        """Row numbers in portions that keep draws by rows small."""
        rows = np.arange(len(self.n)) if rows is None else rows
        return np.array_split(rows, len(rows) // 2_000 + 1)


def averaged(eta: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The mean of expit over a normal effect, by Gauss-Hermite quadrature."""
    if not np.any(spread):
        return np.asarray(expit(eta))
    total = sum(w * expit(eta + node * spread) for node, w in zip(_NODES, _WEIGHTS, strict=True))
    return np.asarray(total / _WEIGHTS.sum())


def thinned(draws: Draws, size: int) -> Draws:
    step = max(1, len(draws["cell_logit"]) // size)
    return {name: values[::step] for name, values in draws.items()}


def usable_groups(columns: dict[str, pd.Series], notices: list[str]) -> dict[str, np.ndarray]:
    """The groupings that can be told from the cells and from each other."""
    groups: dict[str, np.ndarray] = {}
    for name, column in columns.items():
        codes, levels = pd.factorize(column, sort=True)
        unsorted = pd.factorize(column)[0]
        repeated = any((pd.factorize(columns[other])[0] == unsorted).all() for other in groups)
        if len(levels) > MAX_GROUPS:
            notices.append(
                f"With over {MAX_GROUPS:,} of them, differences between single runs or contexts "
                "are left out of the model, so intervals may be somewhat too narrow."
            )
        elif len(levels) > 1 and not repeated:
            groups[name] = codes
    return groups


def factored(terms: Sequence[Term], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The `table` and `index` of these terms' columns."""
    blocks = [Patterns.of([], rows)]
    for term in terms:
        wider = blocks[-1].plus(term)
        if len(wider.classes) <= _BLOCK or not blocks[-1].terms:
            blocks[-1] = wider
        else:
            blocks.append(Patterns.of([term], rows))
    from scipy.linalg import block_diag

    starts = np.cumsum([0, *(len(block.classes) for block in blocks)])
    index = np.array([block.of_row + start for block, start in zip(blocks, starts, strict=False)])
    return block_diag(*(block.design()[:, 1:] for block in blocks)), index
