"""From attributes to the coefficients that the data can speak about."""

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

        Levels are linked by sharing a cell. A set that is not linked with the term's own
        reference is measured from its most observed level.
        """
        from scipy.sparse.csgraph import connected_components

        opportunities = np.zeros((len(design.cells), len(term.levels)))
        np.add.at(opportunities, (design.cell, term.level_of[term.codes]), design.n)
        reference = np.zeros((len(design.modes), len(term.levels)), int)
        for mode, of_mode in enumerate(reference):
            counts = opportunities[design.cell_mode == mode]
            component = connected_components(counts.T @ counts > 0, directed=False)[1]
            preference = np.where(np.array(term.levels) == NOT_RECORDED, 0, counts.sum(axis=0))
            for number in set(component) - {component[0]}:
                members = np.flatnonzero(component == number)
                of_mode[members] = members[preference[members].argmax()]
        return cls(term, opportunities, reference)

    def is_recorded(self, cell: int) -> bool:
        """Whether any of the cell's opportunities has a value for this term."""
        return bool(self.opportunities[cell, np.array(self.term.levels) != NOT_RECORDED].any())

    def is_linked(self, cell: int, mode: int, context: Mapping[str, object]) -> bool:
        """Whether the context's level is linked with those that the cell has."""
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


def _moments(contrasts: Contrasts, design: Design) -> _Moments:
    """Each column's mean in each cell, whether it varies or is recorded there, and its scale."""
    term, total = contrasts.term, design.cell_sums(design.n).clip(1)[:, None]
    opportunities = np.zeros((len(design.cells), term.size))
    np.add.at(opportunities, (design.cell, term.codes), design.n)
    x = term.columns(np.arange(term.size))
    mean = opportunities @ x / total
    variance = np.array([w @ (x - m) ** 2 for w, m in zip(opportunities, mean, strict=True)])
    has_value = opportunities @ (np.array(term.levels)[term.level_of] != NOT_RECORDED) > 0
    # A step of two standard deviations is about as large as a flag's (Gelman 2008).
    spread = np.sqrt(variance.sum(axis=0) / total[has_value].sum())
    is_slope = np.arange(x.shape[1]) < len(term.slopes)
    varies = variance / total > 1e-20 * (1 + mean**2)
    is_reference = contrasts.reference[design.cell_mode, 1:] == np.arange(1, len(term.levels))
    varies[:, ~is_slope] &= ~is_reference
    return _Moments(
        mean,
        varies,
        np.repeat(has_value[:, None], x.shape[1], axis=1),
        np.where(is_slope & (spread > 0), 2 * spread, 1),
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
    mode, column = np.nonzero([varies[design.cell_mode == m].any(axis=0) for m in modes])
    numbers = np.full((len(modes), len(scale)), -1)
    numbers[mode, column] = np.arange(len(mode))
    recorded = np.hstack([each.recorded for each in moments])
    coefficient = np.where(recorded | varies, numbers[design.cell_mode], -1)
    labels = [f"{term.name}: {label}" for term in terms for label in term.labels]
    table, index = factored_matrix(terms, len(design.n))
    covariates = Covariates(
        names=[f"{labels[p]}, {design.modes[m]}" for m, p in zip(mode, column, strict=True)],
        table=table / scale,
        index=index,
        offset=np.hstack([each.mean for each in moments]) / scale,
        coefficient=coefficient,
        differs=has_deviation(coefficient >= 0, varies, coefficient) if len(mode) else varies,
    )
    return covariates, Columns(contrasts, mode, column, scale, varies)
