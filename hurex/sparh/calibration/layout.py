"""Rated contexts as a design matrix. In SPAR-H's adjusted formula, multipliers are odds ratios."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from hurex.sparh.factors import Worksheet
from hurex.sparh.profile import NOMINAL, UNRATED
from hurex.stats.bayes.design import Covariates, Design, has_deviation


class Slot(NamedTuple):
    """What one coefficient is the log multiplier of."""

    worksheet: str
    psf: str
    level: str

    @property
    def rating(self) -> str:
        return f"{self.psf}={self.level}"


@dataclass(frozen=True, eq=False)
class Layout:
    """The distinct rated contexts of the worksheets, as a design matrix."""

    sheets: list[Worksheet]
    slots: list[Slot]
    published: np.ndarray
    x: np.ndarray
    sheet_of: np.ndarray
    of_row: np.ndarray

    def typical(self, n: np.ndarray) -> np.ndarray:
        """Worksheets by slots: the share of the opportunities that have each level."""
        seen = (self.sheet_of == np.arange(len(self.sheets))[:, None]) * self.sums(n)
        return np.asarray(seen @ self.x / seen.sum(axis=1, keepdims=True).clip(1))

    def prior_logits(self, n: np.ndarray) -> np.ndarray:
        """Each worksheet's published log odds in its typical context.

        The prior must not stand on the nominal context. A plant that errs more than SPAR-H says
        would then have that excess put down to its multipliers.
        """
        nominal = logit([sheet.nominal for sheet in self.sheets])
        return np.asarray(nominal + self.typical(n) @ self.published)

    def covariates(self, design: Design) -> Covariates | None:
        """A task type in which a level comes and goes may have its own multiplier for it."""
        if not self.slots:
            return None
        seen = np.zeros((len(design.cells), len(self.x)))
        np.add.at(seen, (design.cell, self.of_row), design.n)
        share = seen @ self.x / seen.sum(axis=1, keepdims=True).clip(1)
        varies = (share > 0) & (share < 1)
        coefficient = np.tile(np.arange(len(self.slots)), (len(seen), 1))
        return Covariates(
            names=[", ".join(slot) for slot in self.slots],
            table=self.x,
            index=self.of_row[None],
            offset=self.typical(design.n)[design.cell_mode],
            coefficient=coefficient,
            differs=has_deviation(varies, varies, coefficient),
            prior_mean=self.published,
        )

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row, values, len(self.x))


def is_free(level: str, multiplier: float) -> bool:
    return level not in (NOMINAL, UNRATED) and bool(np.isfinite(multiplier))


def lay_out(sheets: list[Worksheet], rated: list[np.ndarray]) -> Layout:
    """`rated` has, for each worksheet, its rows' levels; the rows follow one another."""
    from scipy.linalg import block_diag

    slots, published, blocks, of_row, start = [], [], [], [], 0
    for sheet, levels in zip(sheets, rated, strict=True):
        distinct, place = np.unique(levels, axis=0, return_inverse=True)
        columns = []
        for own, factor in zip(distinct.T, sheet.factors.values(), strict=True):
            for level in np.unique(own):
                if is_free(factor.levels[level], factor.multipliers[level]):
                    slots.append(Slot(sheet.name, factor.name, factor.levels[level]))
                    published.append(np.log(factor.multipliers[level]))
                    columns.append(own == level)
        blocks.append(np.array(columns, float).reshape(len(columns), len(distinct)).T)
        of_row.append(place.ravel() + start)
        start += len(distinct)
    sheet_of = np.repeat(np.arange(len(sheets)), [len(block) for block in blocks])
    return Layout(
        sheets=sheets,
        slots=slots,
        published=np.array(published),
        x=block_diag(*blocks),
        sheet_of=sheet_of,
        of_row=np.concatenate(of_row),
    )


def with_task_types(layout: Layout, design: Design) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The collapsed design with a column for each task type first, and its counts."""
    frame = pd.DataFrame(
        {"cell": design.cell, "at": layout.of_row, "e": design.errors, "n": design.n}
    )
    sums = frame[frame.n > 0].groupby(["cell", "at"]).sum().reset_index()
    x = np.hstack([np.eye(len(design.cells))[sums["cell"]], layout.x[sums["at"]]])
    return x, sums.e.to_numpy(float), sums.n.to_numpy(float)


def confounded_levels(layout: Layout, design: Design) -> dict[int, str]:
    """Levels that the others, or the task types, predict so well (R² > 0.9) as to hide them."""
    x, _, n = with_task_types(layout, design)
    tasks, found = len(design.cells), {}
    gram = x.T * n @ x
    for slot, (sheet, _, _) in enumerate(layout.slots):
        place = tasks + slot
        others = np.delete(np.arange(len(gram)), place)
        weights = np.linalg.lstsq(gram[np.ix_(others, others)], gram[others, place], rcond=1e-12)[0]
        unexplained, count = gram[place, place] - gram[place, others] @ weights, gram[place, place]
        total = design.n[design.cell_mode[design.cell] == design.modes.index(sheet)].sum()
        if count == total:
            found[slot] = "the nominal HEP"
        elif unexplained < 0.1 * count * (1 - count / total):
            partner = others[np.argmax(np.abs(weights) * np.sqrt(gram.diagonal()[others]))] - tasks
            found[slot] = "task type" if partner < 0 else layout.slots[partner].rating
    return found
