"""One cell's model: the search, its estimates, and what to say about them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hurex.names import listed
from hurex.stats import MIN_ERRORS
from hurex.stats.cells import Cell
from hurex.stats.regression.candidates import Candidates, screen
from hurex.stats.regression.clustering import with_clusters
from hurex.stats.regression.coefficients import ML, Estimates, coefficient_rows, estimate
from hurex.stats.regression.crossvalidation import validate
from hurex.stats.regression.logistic import full_rank
from hurex.stats.regression.settings import FitSettings
from hurex.stats.regression.stepwise import Search, search
from hurex.stats.regression.terms import Outcomes, find_level
from hurex.taxonomy import TaskType

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLMResults


@dataclass(frozen=True, eq=False)
class Model:
    task: TaskType
    mode: str
    fit: Estimates
    remarks: list[str]
    tables: dict[str, pd.DataFrame]
    confirmed: tuple[str, ...] = ()
    """The terms that were part of a successful validation."""

    def findings(self) -> pd.DataFrame:
        """The effects that pass both tests: validation, and an interval that excludes 1."""
        rows = self.tables["main"].iloc[1:]
        clear = (rows["lower"] > 1) | (rows["upper"] < 1)
        return rows[clear & rows.term.isin(self.confirmed) & ~rows.thin]

    def statsmodels(self) -> GLMResults:
        """The same terms fitted by statsmodels, to counts summed over rows that are alike.

        It is plain maximum likelihood. Its errors allow for no crew or scenario, and if the data
        separates, its estimates are not finite. Take intervals from the table.
        """
        from statsmodels.genmod.families import Binomial
        from statsmodels.genmod.generalized_linear_model import GLM

        rows, problem = self.tables["main"].iloc[self.fit.kept], self.fit.problem
        names = ["intercept", *(f"{r.term}[{r.level}]" for r in rows.iloc[1:].itertuples())]
        seen = problem.n > 0
        counts = np.column_stack([problem.errors, problem.n - problem.errors])[seen]
        return GLM(counts, pd.DataFrame(problem.x[seen], columns=names), Binomial()).fit()

    @property
    def terms(self) -> list[str]:
        return [term.name for term in self.fit.patterns.terms]


def fit_cell(
    rows: pd.DataFrame,
    cell: Cell,
    settings: FitSettings,
    remarks: list[str],
    report: Callable[[float], None],
) -> Model:
    errors, n = rows.errors.to_numpy(float), rows.opportunities.to_numpy(float)
    terms = screen(rows, settings.free, settings.forced, settings.reference)
    found = search(terms.free, terms.forced, errors, n, settings.criterion, settings.trace)
    # A nested term holds its outer one; with both, odds ratios would lose their stated reference.
    outer = {term.attributes[:1] for term in found.terms if len(term.attributes) > 1}
    shown = [t for t in found.terms if t.attributes not in outer or t.amounts is not None]
    fit = estimate(shown, errors, n, settings.estimator)
    remarks += [
        f"{term.name} is never {settings.reference[term.name]} here, so the reference differs."
        for term in shown
        if term.name in settings.reference
        and not find_level([settings.reference[term.name]], term.levels)
    ]
    if settings.cluster:
        fit = with_clusters(fit, rows, settings.cluster, remarks)
    skipped = terms.skipped | _aliased(terms, fit, Outcomes(errors, n))
    remarks += _remarks(fit, found, skipped, errors.sum())
    tables = _tables(fit, found, errors, n, settings.level)
    tables["skipped"] = pd.DataFrame(skipped.items(), columns=["term", "reason"])
    confirmed: tuple[str, ...] = ()
    if settings.trace:
        tables["trace"] = pd.DataFrame(found.moves)
    if settings.validate:
        checked = validate(rows, terms, found, settings, report)
        tables |= checked.tables
        remarks += checked.remarks
        confirmed = checked.confirmed
    for table in tables.values():
        table.insert(0, "task_type", cell.task.name)
        table.insert(1, "error_mode", cell.mode)
    return Model(*cell, fit=fit, remarks=remarks, tables=tables, confirmed=confirmed)


def _tables(
    fit: Estimates, found: Search, errors: np.ndarray, n: np.ndarray, level: float
) -> dict[str, pd.DataFrame]:
    shared = {
        "estimator": fit.estimator,
        "separated": fit.separation is not None,
        "bic": found.deviance + found.parameters * math.log(n.sum()),
        "interval": fit.interval,
        "thin": errors.sum() < MIN_ERRORS,
    }
    summary = {
        "errors": int(errors.sum()),
        "opportunities": int(n.sum()),
        "terms": " + ".join(term.name for term in found.terms),
        "parameters": found.parameters,
        **shared,
        "aic": found.deviance + 2 * found.parameters,
        "null_bic": search([], [], errors, n).moves[0].score,
    }
    coefficients = pd.DataFrame(coefficient_rows(fit, errors, n, level))
    return {"main": coefficients.assign(**shared), "models": pd.DataFrame([summary])}


def _aliased(terms: Candidates, fit: Estimates, outcomes: Outcomes) -> dict[str, str]:
    """The candidates that would add nothing to the chosen design."""
    found = {}
    for term in terms.free:
        if term not in fit.patterns.terms and len(term.labels) < len(fit.kept):
            wider, *sums = fit.patterns.tried_with(term, outcomes)
            kept = full_rank(wider.design(), *sums).kept
            if len(kept) == len(fit.kept):
                found[term.name] = "aliased with the chosen terms"
    return found


def _remarks(fit: Estimates, found: Search, skipped: dict[str, str], errors: float) -> list[str]:
    remarks = []
    if errors < MIN_ERRORS:
        remarks.append(f"Too thin to interpret: fewer than {MIN_ERRORS} errors.")
    if fit.separation:
        remarks.append(
            f"Separated ({fit.separation}), so "
            + (
                "some ML estimates are infinite: their size here means nothing."
                if fit.estimator == ML
                else f"these are Firth estimates with {fit.interval} intervals."
            )
        )
    remarks += [f"Tie: {term} was taken before {listed(others)}." for term, others in found.ties]
    if len(fit.kept) < fit.patterns.design().shape[1]:
        remarks.append("Levels marked ~ are aliased: an estimate there is their joint effect.")
    for reason in dict.fromkeys(skipped.values()):
        names = [name for name in skipped if skipped[name] == reason]
        shown = listed(names, 4 if reason == "never recorded" else len(names))
        remarks.append(f"Skipped as {reason}: {shown}.")
    return remarks
