"""The calibrated worksheets, and the table that sets them beside the published ones.

The table has a `Row` for each nominal HEP and each level. Its `multiplier`, `lower` and `upper` are
the median and limits (also for a nominal HEP), after the draws were put in the published order, in
which a worse level never has the lower multiplier. The `unconstrained` figures are from before.

A free level is one whose multiplier can be estimated: not nominal, unrated or certain failure. One
that occurs in the data has a column in the design matrix. A sparse level or worksheet has too
little data for Firth's method, and keeps its published value.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from hurex.sparh.calibration.coefficients import Coefficients, symmetric_normal
from hurex.sparh.calibration.design_matrix import DesignMatrix, FreeLevel, is_free
from hurex.sparh.calibration.order import clip_to_order
from hurex.sparh.calibration.rated import ObservedContexts
from hurex.sparh.factors import Factor, Worksheet
from hurex.sparh.profile import (
    CONFOUNDED,
    FIXED,
    MOSTLY_PRIOR,
    NO_DATA,
    NOMINAL,
    NOMINAL_HEP,
    NOTE_SEPARATOR,
    OUT_OF_ORDER,
    TOO_LITTLE,
    Profile,
)
from hurex.stats.bayes.priors import Priors
from hurex.stats.cells import tails

_SAVABLE = (-200, 13)
"""Log odds whose HEP is still above 0 and below 1 in a profile's six digits."""
_FIGURES = ("multiplier", "lower", "upper")
_UNCONSTRAINED = ("unconstrained", "unconstrained_lower", "unconstrained_upper")
_COLUMNS = (
    *("worksheet", "psf", "level", "published", *_FIGURES),
    *("errors", "opportunities", "frequency", "note", *_UNCONSTRAINED),
)
_UNMOVED = 0.01
"""A limit that putting the draws in order moves by less than this share counts as unmoved."""
Row = dict[str, Any]


class _Link(NamedTuple):
    """The function to the scale on which a value is estimated, and its inverse."""

    forward: np.ufunc
    inverse: np.ufunc


_LOGIT, _LOG = _Link(logit, expit), _Link(np.log, np.exp)


@dataclass(frozen=True, eq=False)
class WorksheetBuilder:
    """Turns estimated coefficients into calibrated worksheets and the rows of their table.

    `coefficients` has joint draws: `nominal`, (draws, worksheets in `matrix.sheets`), of log odds,
    and `beta`, (draws, columns in `matrix.free_levels`), of log multipliers in the published order.
    """

    matrix: DesignMatrix
    coefficients: Coefficients
    confounded: dict[int, str]
    """For some columns of the matrix, what their level cannot be told from."""
    priors: Priors
    level: float
    """The coverage of the intervals."""
    bayesian: bool
    random: np.random.Generator

    def build(
        self, published: Profile, observed: dict[str, ObservedContexts]
    ) -> tuple[pd.DataFrame, dict[str, Worksheet]]:
        """The table of all nominal HEPs and levels, and the calibrated worksheets by name."""
        rows, worksheets = [], {}
        for name, sheet in published.worksheets.items():
            contexts = observed.get(name) or ObservedContexts.empty(len(sheet.factors))
            worksheets[name], sheet_rows = self._worksheet(sheet, contexts, published)
            rows += sheet_rows
        return pd.DataFrame(rows, columns=_COLUMNS), worksheets

    def _worksheet(
        self, sheet: Worksheet, observed: ObservedContexts, published: Profile
    ) -> tuple[Worksheet, list[Row]]:
        """One calibrated worksheet and its rows, from the worksheet `sheet` of `published`.

        With too little data it keeps its old values, and takes only the observed frequencies. A
        context is a distinct combination of levels. `contexts` has a row for each: the index of
        each factor's level, and then the opportunities.
        """
        nominal_draws, nominal_row = self._nominal_hep(sheet, observed)
        rows = [nominal_row | {"psf": NOMINAL_HEP, "level": NOMINAL, "published": sheet.nominal}]
        factors = {}
        for levels, factor in zip(observed.levels.T, sheet.factors.values(), strict=True):
            factors[factor.name], level_rows = self._factor(sheet, factor, levels, observed)
            rows += level_rows
        contexts = np.column_stack([observed.levels, observed.n]) if len(observed.n) else None
        if nominal_row["note"] in (NO_DATA, TOO_LITTLE):
            factors = {
                name: replace(factor, frequencies=factors[name].frequencies)
                for name, factor in sheet.factors.items()
            }
            as_published = not published.uses_odds(sheet)  # it keeps SPAR-H's own formula
            new = replace(sheet, factors=factors, contexts=contexts, as_published=as_published)
        else:
            new = Worksheet(
                name=sheet.name,
                nominal=float(nominal_row["multiplier"]),
                factors=factors,
                draws=nominal_draws,
                contexts=contexts,
                task_spread=self.coefficients.task_spread,
            )
        return new, [row | {"worksheet": sheet.name} for row in rows]

    def _factor(
        self, sheet: Worksheet, factor: Factor, levels: np.ndarray, observed: ObservedContexts
    ) -> tuple[Factor, list[Row]]:
        """One calibrated factor, and a row for each of its levels.

        `levels` has the index of the factor's level in each of the `observed` contexts.
        """
        errors = np.bincount(levels, observed.errors, len(factor.levels)).astype(np.int64)
        n = np.bincount(levels, observed.n, len(factor.levels)).astype(np.int64)
        draws, rows = self._multipliers(sheet.name, factor)
        for index, row in enumerate(rows):
            row["psf"], row["level"] = factor.name, factor.levels[index]
            row["published"] = factor.multipliers[index]
            row["errors"], row["opportunities"] = errors[index], n[index]
            row["frequency"] = n[index] / n.sum() if n.any() else np.nan
        calibrated = Factor(
            name=factor.name,
            levels=factor.levels,
            multipliers=np.array([row["multiplier"] for row in rows]),
            frequencies=n.astype(float),
            draws=draws,
            spreads=self._level_spreads(sheet, factor),
        )
        return calibrated, rows

    def _nominal_hep(self, sheet: Worksheet, observed: ObservedContexts) -> tuple[np.ndarray, Row]:
        """Draws of a worksheet's nominal HEP, and its row.

        The row notes each level that is confounded with the nominal HEP or with the task types.
        """
        index = self.matrix.sheets.index(sheet) if sheet in self.matrix.sheets else None
        is_sparse = index in self.coefficients.sparse_sheets
        has_data, logits = index is not None, None
        if has_data and not is_sparse:
            logits = self.coefficients.nominal[:, index].clip(*_SAVABLE)
        draws, row = self._summarise(logits, sheet.nominal, self.priors.centre_sd, _LOGIT)
        row |= {"errors": observed.errors.sum(), "opportunities": observed.n.sum()}
        if is_sparse:
            return draws, row | {"note": TOO_LITTLE, "errors": 0}
        for column, confounded_with in self.confounded.items():
            free_level = self.matrix.free_levels[column]
            is_another_level = "=" in confounded_with  # such as "stress=high"
            if free_level.worksheet == sheet.name and not is_another_level:
                _add_note(row, f"{CONFOUNDED} {free_level.rating}")
        return draws, row

    def _multipliers(self, sheet: str, factor: Factor) -> tuple[np.ndarray, list[Row]]:
        """One factor's multipliers as an array (draws, levels), and a row for each level.

        A free level with no data, or too little, gets draws from the prior about its published
        value, held between those of the better and the worse levels. `sheet` names the worksheet.
        """
        published, free_levels = factor.multipliers, self.matrix.free_levels
        draws = np.tile(published, (len(self.coefficients.nominal), 1))
        rows: list[Row] = [dict.fromkeys(_FIGURES, value) | {"note": FIXED} for value in published]
        without_data = []
        for index, level in enumerate(factor.levels):
            free_level = FreeLevel(sheet, factor.name, level)
            column = free_levels.index(free_level) if free_level in free_levels else None
            # A level that is fixed, or never occurs, has no column.
            if column is not None and column not in self.coefficients.sparse_levels:
                draws[:, index], rows[index] = self._estimated_level(column, published[index])
            elif is_free(level, published[index]):
                without_data.append(index)
                rows[index]["note"] = NO_DATA if column is None else TOO_LITTLE
        # Levels with no data share their prior's draws, so that those keep their order too.
        prior_factor = np.exp(self.priors.multiplier_sd * self._normal_draws())
        for index in without_data:
            prior = published[index] * prior_factor
            draws[:, index] = clip_to_order(prior, index, published, draws, without_data)
            rows[index] |= self._prior_figures(published[index], prior, draws[:, index])
        _note_out_of_order(rows, published)
        return draws, rows

    def _estimated_level(self, column: int, published: float) -> tuple[np.ndarray, Row]:
        """The ordered draws of the multiplier in one column of the design matrix, and its row.

        `published` is its published multiplier. The row has the unconstrained figures too.
        """
        coefficients, prior_sd = self.coefficients, self.priors.multiplier_sd
        if coefficients.misfit is not None:
            # The Bayesian prior widens as far as the data departs from the published multipliers.
            prior_sd += coefficients.misfit[column]
        _, unconstrained = self._summarise(
            coefficients.unconstrained[:, column], published, prior_sd, _LOG
        )
        draws, row = self._summarise(coefficients.beta[:, column], published, prior_sd, _LOG)
        # Firth's method may give profile-likelihood limits, which are better than the draws' own.
        # They are unconstrained, so they hold only where ordering the draws left a limit unmoved.
        log_limits_if_any = coefficients.limits.get(column, ())
        for name, log_limit in zip(("lower", "upper"), log_limits_if_any, strict=False):
            if np.isclose(row[name], unconstrained[name], rtol=_UNMOVED):
                row[name] = np.exp(log_limit)
            unconstrained[name] = np.exp(log_limit)
        row["note"] = unconstrained["note"]
        if column in self.confounded:
            _add_note(row, f"{CONFOUNDED} {self.confounded[column]}")
        return draws, row | dict(zip(_UNCONSTRAINED, map(unconstrained.get, _FIGURES), strict=True))

    def _prior_figures(self, published: float, prior: np.ndarray, clipped: np.ndarray) -> Row:
        """The median and limits of a level with no data, whose multiplier was `published`.

        `prior` has draws from its lognormal prior, and `clipped` the same draws held between the
        better and the worse levels. A figure that clipping leaves alone is the prior's exact one.
        """
        shares = [0.5, *tails(self.level)]
        exact = published * np.exp(self.priors.multiplier_sd * ndtri(shares))
        before, after = np.quantile(np.log(prior), shares), np.quantile(np.log(clipped), shares)
        figures = np.where(np.isclose(before, after, rtol=0, atol=1e-9), exact, np.exp(after))
        return dict(zip(_FIGURES, figures, strict=True))

    def _summarise(
        self, draws: np.ndarray | None, published: float, prior_sd: float, link: _Link
    ) -> tuple[np.ndarray, Row]:
        """Turns draws on the link's scale into draws of the value, and a row with their figures.

        `prior_sd` is on the link's scale. Without `draws`, the draws and figures are those of a
        normal prior about the `published` value. A posterior that keeps over half of the prior's
        variance is noted as mostly prior.
        """
        shares, note = tails(self.level), ""
        if draws is None:
            centre = link.forward(published)
            draws = centre + prior_sd * self._normal_draws()
            value, limits, note = published, centre + prior_sd * ndtri(shares), NO_DATA
        else:
            value, limits = link.inverse(np.median(draws)), np.quantile(draws, shares)
            if self.bayesian and draws.var() > prior_sd**2 / 2:
                note = MOSTLY_PRIOR
        row = dict(zip(_FIGURES, (value, *link.inverse(limits)), strict=True), note=note)
        return link.inverse(draws), row

    def _normal_draws(self) -> np.ndarray:
        """A standard normal draw for each draw of the coefficients."""
        return symmetric_normal(self.random, len(self.coefficients.nominal), 1).ravel()

    def _level_spreads(self, sheet: Worksheet, factor: Factor) -> np.ndarray:
        """The standard deviation of each level's log multiplier between task types.

        It is the prior's value for a free level with no estimate, and 0 for a level that is not
        free.
        """
        estimated = {}
        if self.coefficients.level_spreads is not None:
            pairs = zip(self.matrix.free_levels, self.coefficients.level_spreads, strict=True)
            estimated = dict(pairs)
        spreads = np.zeros(len(factor.levels))
        for index, level in enumerate(factor.levels):
            if is_free(level, factor.multipliers[index]):
                free_level = FreeLevel(sheet.name, factor.name, level)
                spreads[index] = estimated.get(free_level, self.priors.effect_task_sd)
        return spreads


def _add_note(row: Row, note: str) -> None:
    row["note"] = row["note"] + NOTE_SEPARATOR + note if row["note"] else note


def _note_out_of_order(rows: list[Row], published: np.ndarray) -> None:
    """Marks the levels whose unconstrained estimates rank differently from the published values.

    `rows` and the `published` multipliers are one factor's. Only estimated levels are marked.
    """
    estimates = np.array([row.get("unconstrained", row["multiplier"]) for row in rows])
    finite = np.isfinite(published)
    for index, row in enumerate(rows):
        if "unconstrained" in row:
            # Negative against any level with which this one has changed places.
            agreement = (published[index] - published[finite]) * (
                estimates[index] - estimates[finite]
            )
            if (agreement < 0).any():
                _add_note(row, OUT_OF_ORDER)
