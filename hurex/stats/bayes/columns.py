"""From attributes to the coefficients that the data can estimate.

A cell is a task type with an error mode. A `Term` is one attribute as columns of the design matrix:
first any slopes of a number, and then a dummy for each of its `levels` but the first, the
reference. Rows with the same value form a class: `codes` has each row's class, `level_of` each
class's level, and `size` is the number of classes.

Two levels are linked if they occur in one cell, or through a chain of such pairs within one error
mode. Only linked levels can be compared without comparing task types.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hurex.names import NOT_RECORDED
from hurex.stats.bayes.design import Covariates, Design, factored_matrix, has_deviation
from hurex.stats.regression.terms import Term


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Which levels of one term can be compared, without comparing task types."""

    term: Term
    opportunities: np.ndarray
    """Cells by levels."""
    reference: np.ndarray
    """Modes by levels: the level that each is measured from."""

    @classmethod
    def from_term(cls, term: Term, design: Design) -> Contrasts:
        """Finds the reference level for each of a term's levels, in each mode.

        Levels that are linked with the term's own reference, level 0, are measured from that. Each
        other set of linked levels is measured from its recorded level with the most opportunities.
        """
        from scipy.sparse.csgraph import connected_components

        opportunities = np.zeros((len(design.cells), len(term.levels)))
        np.add.at(opportunities, (design.cell, term.level_of[term.codes]), design.n)
        reference = np.zeros((len(design.modes), len(term.levels)), int)
        for mode in range(len(design.modes)):
            counts = opportunities[design.cell_mode == mode]
            share_a_cell = counts.T @ counts > 0  # levels by levels
            _, component = connected_components(share_a_cell, directed=False)
            preference = np.where(np.array(term.levels) == NOT_RECORDED, 0, counts.sum(axis=0))
            for number in set(component) - {component[0]}:
                members = np.flatnonzero(component == number)
                reference[mode, members] = members[preference[members].argmax()]
        return cls(term, opportunities, reference)

    def is_recorded(self, cell: int) -> bool:
        """Whether any of the cell's opportunities has a value for this term."""
        return bool(self.opportunities[cell, np.array(self.term.levels) != NOT_RECORDED].any())

    def is_linked(self, cell: int, mode: int, context: Mapping[str, object]) -> bool:
        """Whether the context's level is linked with the cell's most observed level.

        `mode` is the index of the cell's error mode, and `context` has a value for each attribute.
        Linked levels have the same reference.
        """
        level, reference = self.term.level_in(context), self.reference[mode]
        return bool(reference[level] == reference[self.opportunities[cell].argmax()])


@dataclass(frozen=True, eq=False)
class Columns:
    """Where each coefficient comes from: its mode, and its index among all terms' columns."""

    contrasts: list[Contrasts]
    mode: np.ndarray
    column: np.ndarray
    scale: np.ndarray
    """What each column was divided by: two standard deviations for a number, or else 1."""
    varies: np.ndarray
    """Cells by columns: the cell's own data bears on the coefficient."""

    @property
    def terms(self) -> list[Term]:
        """The model's terms, in the order of their columns."""
        return [each.term for each in self.contrasts]


@dataclass(frozen=True, eq=False)
class _Moments:
    """The moments of one term's columns. All but `scale` are cells by columns."""

    mean: np.ndarray
    varies: np.ndarray
    recorded: np.ndarray
    scale: np.ndarray
    """What to divide each column by: two within-cell standard deviations for a number, or 1."""


def _moments(contrasts: Contrasts, design: Design) -> _Moments:
    """Each column's mean in each cell, whether it varies or is recorded there, and its scale."""
    term, total = contrasts.term, design.cell_sums(design.n).clip(1)[:, None]
    opportunities = np.zeros((len(design.cells), term.size))
    np.add.at(opportunities, (design.cell, term.codes), design.n)
    x = term.columns(np.arange(term.size))  # classes by columns
    mean = opportunities @ x / total
    sum_of_squares = np.array([w @ (x - m) ** 2 for w, m in zip(opportunities, mean, strict=True)])
    class_is_recorded = np.array(term.levels)[term.level_of] != NOT_RECORDED
    has_value = opportunities @ class_is_recorded > 0  # for each cell
    # A step of two standard deviations is about as large as a flag's (Gelman 2008).
    spread = np.sqrt(sum_of_squares.sum(axis=0) / total[has_value].sum())
    is_slope = np.arange(x.shape[1]) < len(term.slopes)
    varies = sum_of_squares / total > 1e-20 * (1 + mean**2)  # by more than rounding error
    # A level that is the reference of its own linked set gets no coefficient.
    is_reference = contrasts.reference[design.cell_mode, 1:] == np.arange(1, len(term.levels))
    varies[:, ~is_slope] &= ~is_reference
    return _Moments(
        mean=mean,
        varies=varies,
        recorded=np.repeat(has_value[:, None], x.shape[1], axis=1),
        scale=np.where(is_slope & (spread > 0), 2 * spread, 1),
    )


def covariates_for(terms: list[Term], design: Design) -> tuple[Covariates, Columns]:
    """The design matrix of these terms, with a coefficient for each column in each mode.

    A column counts only in modes where it varies within some cell. Columns are centred within
    each cell, so that no effect rests on comparing task types.
    """
    contrasts = [Contrasts.from_term(term, design) for term in terms]
    moments = [_moments(each, design) for each in contrasts]
    scale = np.concatenate([each.scale for each in moments])
    varies = np.hstack([each.varies for each in moments])
    modes = range(len(design.modes))
    varies_in_mode = [varies[design.cell_mode == m].any(axis=0) for m in modes]
    mode, column = np.nonzero(varies_in_mode)  # an entry for each coefficient
    # Modes by columns: the coefficient's index, or -1 where there is none.
    index_in_mode = np.full((len(modes), len(scale)), -1)
    index_in_mode[mode, column] = np.arange(len(mode))
    recorded = np.hstack([each.recorded for each in moments])
    # Cells by columns. A coefficient does not apply to a cell that never records its attribute.
    coefficient = np.where(recorded | varies, index_in_mode[design.cell_mode], -1)
    labels = [f"{term.name}: {label}" for term in terms for label in term.labels]
    # Row r of the design matrix is the sum of the rows `table[index[:, r]]`.
    table, index = factored_matrix(terms, len(design.n))
    covariates = Covariates(
        names=[f"{labels[p]}, {design.modes[m]}" for m, p in zip(mode, column, strict=True)],
        table=table / scale,
        index=index,
        offset=np.hstack([each.mean for each in moments]) / scale,
        coefficient=coefficient,
        # Cells by columns: whether the cell may deviate from its mode's coefficient.
        differs=has_deviation(coefficient >= 0, varies, coefficient) if len(mode) else varies,
    )
    return covariates, Columns(
        contrasts=contrasts, mode=mode, column=column, scale=scale, varies=varies
    )
