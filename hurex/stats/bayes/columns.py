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
    seen: np.ndarray
    """Cells by levels of the opportunities."""
    reference: np.ndarray
    """Modes by levels: the level that each is measured from."""

    @classmethod
    def of(cls, term: Term, design: Design) -> Contrasts:
        """Levels are linked by sharing a cell. A set that is not linked with the term's own
        reference is measured from its most observed level."""
        from scipy.sparse.csgraph import connected_components

        seen = np.zeros((len(design.cells), len(term.levels)))
        np.add.at(seen, (design.cell, term.level_of[term.codes]), design.n)
        reference = np.zeros((len(design.modes), len(term.levels)), int)
        for mode, own in enumerate(reference):
            counts = seen[design.cell_mode == mode]
            component = connected_components(counts.T @ counts > 0, directed=False)[1]
            preference = np.where(np.array(term.levels) == NOT_RECORDED, 0, counts.sum(axis=0))
            for number in set(component) - {component[0]}:
                members = np.flatnonzero(component == number)
                own[members] = members[preference[members].argmax()]
        return cls(term, seen, reference)

    def recorded(self, cell: int) -> bool:
        return bool(self.seen[cell, np.array(self.term.levels) != NOT_RECORDED].any())

    def reaches(self, cell: int, mode: int, context: Mapping[str, object]) -> bool:
        """Whether the context's level is linked with those that the cell has."""
        level, reference = self.term.level_in(context), self.reference[mode]
        return bool(reference[level] == reference[self.seen[cell].argmax()])


@dataclass(frozen=True, eq=False)
class Columns:
    """Where each coefficient comes from: its mode, and its place among all terms' columns."""

    contrasts: list[Contrasts]
    mode: np.ndarray
    place: np.ndarray
    scale: np.ndarray
    """For each column."""
    varies: np.ndarray
    """Cells by columns: the cell's own data bears on the coefficient."""

    @property
    def terms(self) -> list[Term]:
        return [each.term for each in self.contrasts]


@dataclass(frozen=True, eq=False)
class _Moments:
    """Of one term's columns; all but `scale` are cells by columns."""

    mean: np.ndarray
    varies: np.ndarray
    recorded: np.ndarray
    scale: np.ndarray


def _moments(contrasts: Contrasts, design: Design) -> _Moments:
    term, total = contrasts.term, design.cell_sums(design.n).clip(1)[:, None]
    seen = np.zeros((len(design.cells), term.size))
    np.add.at(seen, (design.cell, term.codes), design.n)
    x = term.columns(np.arange(term.size))
    mean = seen @ x / total
    variance = np.array([w @ (x - m) ** 2 for w, m in zip(seen, mean, strict=True)])
    has_value = seen @ (np.array(term.levels)[term.level_of] != NOT_RECORDED) > 0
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
    """Columns are centred within each cell, so that no effect rests on comparing task types."""
    contrasts = [Contrasts.of(term, design) for term in terms]
    moments = [_moments(each, design) for each in contrasts]
    scale = np.concatenate([each.scale for each in moments])
    varies = np.hstack([each.varies for each in moments])
    modes = range(len(design.modes))
    mode, place = np.nonzero([varies[design.cell_mode == m].any(axis=0) for m in modes])
    numbers = np.full((len(modes), len(scale)), -1)
    numbers[mode, place] = np.arange(len(mode))
    recorded = np.hstack([each.recorded for each in moments])
    coefficient = np.where(recorded | varies, numbers[design.cell_mode], -1)
    labels = [f"{term.name}: {label}" for term in terms for label in term.labels]
    table, index = factored_matrix(terms, len(design.n))
    covariates = Covariates(
        names=[f"{labels[p]}, {design.modes[m]}" for m, p in zip(mode, place, strict=True)],
        table=table / scale,
        index=index,
        offset=np.hstack([each.mean for each in moments]) / scale,
        coefficient=coefficient,
        differs=has_deviation(coefficient >= 0, varies, coefficient) if len(mode) else varies,
    )
    return covariates, Columns(contrasts, mode, place, scale, varies)
