"""Rated contexts as a design matrix. In SPAR-H's adjusted formula, multipliers are odds ratios.

    logit(HEP of a context) = logit(nominal HEP of its worksheet) + x @ log multipliers

A `design` has the rows of counts: `errors`, opportunities `n`, and in `cell` the index of the task
type. Its `modes` are the worksheets' names, and `cell_mode` gives each task type's worksheet.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from hurex.sparh.factors import Worksheet
from hurex.sparh.profile import NOMINAL, UNRATED
from hurex.stats.bayes.design import Covariates, Design, has_deviation


class FreeLevel(NamedTuple):
    """A level whose multiplier is estimated. Each is one column of the design matrix."""

    worksheet: str
    psf: str
    level: str

    @property
    def rating(self) -> str:
        """The level as a user types it, such as "stress=high"."""
        return f"{self.psf}={self.level}"


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """The distinct rated contexts of all worksheets, as the rows of a 0/1 design matrix.

    A context is one combination of levels on one worksheet.
    """

    sheets: list[Worksheet]
    free_levels: list[FreeLevel]
    """The level that each column stands for."""
    published: np.ndarray
    """Each column's published log multiplier."""
    x: np.ndarray
    """Contexts by columns: 1 where the context has the level, and else 0."""
    sheet_of: np.ndarray
    """Each context's worksheet, as an index into `sheets`."""
    context_of_row: np.ndarray
    """The context of each row of counts."""

    def typical_context(self, n: np.ndarray) -> np.ndarray:
        """Worksheets by columns: the share of the opportunities `n` that have each level."""
        on_sheet = self.sheet_of == np.arange(len(self.sheets))[:, None]
        opportunities = on_sheet * self.context_sums(n)  # (worksheets, contexts)
        return np.asarray(opportunities @ self.x / opportunities.sum(axis=1, keepdims=True).clip(1))

    def prior_logits(self, n: np.ndarray) -> np.ndarray:
        """Each worksheet's published log odds in its typical context, as the centre of its prior.

        The typical context is the mean row of `x`, weighted by the rows' opportunities `n`. The
        prior must not stand on the nominal context. A plant that errs more than SPAR-H says would
        then have that excess put down to its multipliers.
        """
        nominal = logit([sheet.nominal for sheet in self.sheets])
        return np.asarray(nominal + self.typical_context(n) @ self.published)

    def covariates(self, design: Design) -> Covariates | None:
        """The matrix as the hierarchical model takes it, or None if no level is free.

        All task types share one coefficient for each level. A task type that occurs both with and
        without a level also gets its own deviation from that, unless it is the only such task type.
        """
        if not self.free_levels:
            return None
        opportunities = np.zeros((len(design.cells), len(self.x)))  # (task types, contexts)
        np.add.at(opportunities, (design.cell, self.context_of_row), design.n)
        # The next three are task types by free levels. `coefficient` is each level's own index.
        share = opportunities @ self.x / opportunities.sum(axis=1, keepdims=True).clip(1)
        varies = (share > 0) & (share < 1)
        coefficient = np.tile(np.arange(len(self.free_levels)), (len(opportunities), 1))
        return Covariates(
            names=[", ".join(each) for each in self.free_levels],
            table=self.x,
            index=self.context_of_row[None],  # a single block, in which a row looks up its context
            # A task type's intercept is for its worksheet's typical context.
            offset=self.typical_context(design.n)[design.cell_mode],
            coefficient=coefficient,
            differs=has_deviation(applies=varies, varies=varies, coefficient=coefficient),
            prior_mean=self.published,
        )

    def context_sums(self, values: np.ndarray) -> np.ndarray:
        """The sum over each context's rows of a value that every row of counts has."""
        return np.bincount(self.context_of_row, values, len(self.x))


def is_free(level: str, multiplier: float) -> bool:
    """Whether a level's multiplier is estimated. Nominal, unrated and certain failure are fixed."""
    return level not in (NOMINAL, UNRATED) and bool(np.isfinite(multiplier))


def design_matrix(sheets: list[Worksheet], rated: list[np.ndarray]) -> DesignMatrix:
    """The matrix of the distinct contexts, with a column for each free level that occurs.

    For each of `sheets`, `rated` has an array of rows of counts by factors, with the index of each
    level. The result's `context_of_row` has the first worksheet's rows, and then the second's.
    """
    from scipy.linalg import block_diag

    free_levels, published, blocks, context_of_row, earlier_contexts = [], [], [], [], 0
    for sheet, levels in zip(sheets, rated, strict=True):
        contexts, context = np.unique(levels, axis=0, return_inverse=True)
        columns = []
        for factor_levels, factor in zip(contexts.T, sheet.factors.values(), strict=True):
            for level in np.unique(factor_levels):
                if is_free(factor.levels[level], factor.multipliers[level]):
                    free_levels.append(FreeLevel(sheet.name, factor.name, factor.levels[level]))
                    published.append(np.log(factor.multipliers[level]))
                    columns.append(factor_levels == level)
        # Contexts by this worksheet's free levels. The reshape allows for there being none.
        blocks.append(np.array(columns, float).reshape(len(columns), len(contexts)).T)
        context_of_row.append(context.ravel() + earlier_contexts)
        earlier_contexts += len(contexts)
    return DesignMatrix(
        sheets=sheets,
        free_levels=free_levels,
        published=np.array(published),
        x=block_diag(*blocks),
        sheet_of=np.repeat(np.arange(len(sheets)), [len(block) for block in blocks]),
        context_of_row=np.concatenate(context_of_row),
    )


def with_task_types(
    matrix: DesignMatrix, design: Design
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The regression's x, errors and opportunities, with a row for each task type in each context.

    x has an indicator column for each task type, followed by the columns of `matrix`.

    Only the pairs of a task type and a context that have opportunities get a row.
    """
    frame = pd.DataFrame(
        {
            "cell": design.cell,
            "context": matrix.context_of_row,
            "errors": design.errors,
            "n": design.n,
        }
    )
    sums = frame[frame.n > 0].groupby(["cell", "context"]).sum().reset_index()
    x = np.hstack([np.eye(len(design.cells))[sums["cell"]], matrix.x[sums["context"]]])
    return x, sums.errors.to_numpy(float), sums.n.to_numpy(float)


def confounded_levels(matrix: DesignMatrix, design: Design) -> dict[int, str]:
    """The levels that others, or the task types, predict so well (R² > 0.9) as to hide them.

    Each is given by its column, with the name of what it is most confounded with. R² is from the
    least-squares regression of that column on all others, weighted by the opportunities. A level
    that all of a worksheet's opportunities have is confounded with the nominal HEP.
    """
    x, _, n = with_task_types(matrix, design)
    tasks, confounded = len(design.cells), {}
    sheet_of_row = design.cell_mode[design.cell]
    gram = x.T * n @ x  # X' diag(n) X; its diagonal has each 0/1 column's opportunities
    for column, free_level in enumerate(matrix.free_levels):
        target = tasks + column
        n_with_level = gram[target, target]
        n_on_sheet = design.n[sheet_of_row == design.modes.index(free_level.worksheet)].sum()
        others = np.delete(np.arange(len(gram)), target)
        slopes, *_ = np.linalg.lstsq(
            gram[np.ix_(others, others)], gram[others, target], rcond=1e-12
        )
        residual_squares = n_with_level - gram[target, others] @ slopes
        # A 0/1 column's total sum of squares on its worksheet is n (1 - n / N).
        if n_with_level == n_on_sheet:
            confounded[column] = "the nominal HEP"
        elif residual_squares < 0.1 * n_with_level * (1 - n_with_level / n_on_sheet):
            contributions = np.abs(slopes) * np.sqrt(gram.diagonal()[others])
            partner = others[np.argmax(contributions)]
            confounded[column] = (
                "task type" if partner < tasks else matrix.free_levels[partner - tasks].rating
            )
    return confounded
