"""One cell's model: the search, its estimates, and what to say about them.

A cell is a task type with an error mode. Its model is a logistic regression, whose terms
(attributes) are chosen by stepwise search. `errors` and `n` are each row's errors and
opportunities. Of a fit, `patterns.terms` are its terms, `patterns.design()` is its design matrix,
and `kept` indexes the columns that are not aliased, that is, not combinations of earlier ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hurex.notices import Notice, doubt, note, routine
from hurex.requests.models import FitRequest
from hurex.stats import MIN_ERRORS
from hurex.stats.cells import Cell
from hurex.stats.regression.candidates import (
    CONSTANT,
    NEVER_RECORDED,
    Candidates,
    Variables,
    screen,
)
from hurex.stats.regression.clustering import clustered_fit
from hurex.stats.regression.coefficients import ML, Estimates, coefficient_rows, estimate
from hurex.stats.regression.crossvalidation import Validator
from hurex.stats.regression.logistic import full_rank
from hurex.stats.regression.stepwise import Search, search
from hurex.stats.regression.terms import Outcomes, Term, find_level
from hurex.taxonomy import TaskType

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLMResults


@dataclass(frozen=True, eq=False)
class Model:
    """One cell's selected model. `tables` has its part of each table of the result."""

    task: TaskType
    mode: str
    fit: Estimates
    notices: list[Notice]
    tables: dict[str, pd.DataFrame]
    confirmed: tuple[str, ...] = ()
    """The terms that were part of a successful validation."""

    def findings(self) -> pd.DataFrame:
        """The coefficients whose term passed validation, and whose odds ratio interval excludes 1.

        A model that is `thin`, with fewer than `MIN_ERRORS` errors, has no findings.
        """
        rows = self.tables["main"].iloc[1:]  # without the intercept
        excludes_one = (rows["lower"] > 1) | (rows["upper"] < 1)
        return rows[excludes_one & rows.term.isin(self.confirmed) & ~rows.thin]

    def statsmodels(self) -> GLMResults:
        """The same terms fitted by statsmodels, to counts summed over rows that are alike.

        It is plain maximum likelihood. Its errors allow for no crew or scenario, and if the data
        separates, its estimates are not finite. Take intervals from the table.
        """
        from statsmodels.genmod.families import Binomial
        from statsmodels.genmod.generalized_linear_model import GLM

        rows, problem = self.tables["main"].iloc[self.fit.kept], self.fit.problem
        # `problem` has the design matrix `x` and the summed counts; `rows` are its coefficients.
        names = ["intercept", *(f"{row.term}[{row.level}]" for row in rows.iloc[1:].itertuples())]
        observed = problem.n > 0
        counts = np.column_stack([problem.errors, problem.n - problem.errors])[observed]
        return GLM(counts, pd.DataFrame(problem.x[observed], columns=names), Binomial()).fit()

    @property
    def terms(self) -> list[str]:
        """The names of the selected terms."""
        return [term.name for term in self.fit.patterns.terms]


def fit_cell(
    rows: pd.DataFrame,
    cell: Cell,
    variables: Variables,
    request: FitRequest,
    report: Callable[[float], None],
) -> Model:
    """Selects, fits and perhaps validates one cell's model.

    `rows` has the cell's errors and opportunities by attribute. `variables` names the terms that
    may (`free`) or must (`forced`) enter. `report` is called with the share of the work that is
    done.
    """
    errors, n = rows.errors.to_numpy(float), rows.opportunities.to_numpy(float)
    candidates = screen(rows, variables.free, variables.forced, variables.reference)
    selected = search(
        candidates.free, candidates.forced, errors, n, request.criterion, request.trace
    )
    fit = estimate(_without_outer_terms(selected.terms), errors, n, request.estimator)
    notices = list(_on_references(fit, variables))
    if request.cluster:
        fit = clustered_fit(fit, rows, request.cluster, notices)
    skipped = candidates.skipped | _aliased_candidates(candidates, fit, Outcomes(errors, n))
    notices += _on_estimates(fit, selected, errors.sum())
    notices += _on_skipped(skipped)
    tables = _tables(fit, selected, errors, n, request.level)
    tables["skipped"] = pd.DataFrame(skipped.items(), columns=["term", "reason"])
    confirmed: tuple[str, ...] = ()
    if request.trace:
        tables["trace"] = pd.DataFrame(selected.moves)
    if request.validate:
        validation = Validator(rows, candidates, selected, variables, request).validate(report)
        tables |= validation.tables
        notices += validation.notices
        confirmed = validation.confirmed
    for table in tables.values():
        table.insert(0, "task_type", cell.task.name)
        table.insert(1, "error_mode", cell.mode)
    return Model(
        task=cell.task, mode=cell.mode, fit=fit, notices=notices, tables=tables, confirmed=confirmed
    )


def _without_outer_terms(terms: Sequence[Term]) -> list[Term]:
    """`terms` without any category a that is also the outer attribute of a nested term a/b.

    a/b has a level for each pair, so it contains a. With both in the model, the odds ratios would
    not be against their stated reference. A numeric term, which has `amounts`, is always kept.
    """
    outer = {term.attributes[:1] for term in terms if len(term.attributes) > 1}
    return [term for term in terms if term.attributes not in outer or term.amounts is not None]


def _tables(
    fit: Estimates, selected: Search, errors: np.ndarray, n: np.ndarray, level: float
) -> dict[str, pd.DataFrame]:
    """The table of coefficients, as `main`, and the model's row of the table `models`.

    `selected` is the search that chose the terms; the BIC and AIC come from its deviance. `level`
    is the confidence level. A model is `thin` if it has too few errors to interpret.
    """
    in_both_tables = {
        "estimator": fit.estimator,
        "separated": fit.separation is not None,
        "bic": selected.deviance + selected.parameters * math.log(n.sum()),
        "interval": fit.interval,
        "thin": errors.sum() < MIN_ERRORS,
    }
    intercept_only_search = search([], [], errors, n)  # with no free or forced terms
    summary = {
        "errors": int(errors.sum()),
        "opportunities": int(n.sum()),
        "terms": " + ".join(term.name for term in selected.terms),
        "parameters": selected.parameters,
        **in_both_tables,
        "aic": selected.deviance + 2 * selected.parameters,
        "null_bic": intercept_only_search.moves[0].score,
    }
    coefficients = pd.DataFrame(coefficient_rows(fit, errors, n, level))
    return {"main": coefficients.assign(**in_both_tables), "models": pd.DataFrame([summary])}


def _aliased_candidates(
    candidates: Candidates, fit: Estimates, outcomes: Outcomes
) -> dict[str, str]:
    """By name, the reason for skipping each unselected term that is aliased with the chosen ones.

    A term is aliased if adding its columns, one for each of its `labels`, does not raise the rank
    of the design. `tried_with` gives the design's distinct rows with the term added, and their
    counts.
    """
    reasons, rank = {}, len(fit.kept)
    for term in candidates.free:
        # With the intercept, a term of `rank` columns or more is too large to be aliased.
        if term not in fit.patterns.terms and len(term.labels) < rank:
            with_term, errors, n = fit.patterns.tried_with(term, outcomes)
            if len(full_rank(with_term.design(), errors, n).kept) == rank:
                reasons[term.name] = "aliased with the chosen terms"
    return reasons


def _on_references(fit: Estimates, variables: Variables) -> Iterator[Notice]:
    """A note for each term that lacks the reference level which the user named."""
    for term in fit.patterns.terms:
        reference = variables.reference.get(term.name)
        if reference is not None and not find_level([reference], term.levels):
            yield note(
                "reference_absent",
                "{term} is never {reference} here, so the reference differs.",
                term=term.name,
                reference=reference,
            )


def _on_estimates(fit: Estimates, selected: Search, errors: float) -> Iterator[Notice]:
    """Notices on too few errors, separation, ties in the search and aliased levels."""
    if errors < MIN_ERRORS:
        yield note(
            "model_too_thin",
            "Too thin to interpret: fewer than {fewest} errors.",
            fewest=MIN_ERRORS,
        )
    if fit.separation and fit.estimator == ML:
        yield doubt(
            "estimates_infinite",
            "Separated ({separation}), so some ML estimates are infinite: their size here means "
            "nothing.",
            separation=fit.separation,
        )
    elif fit.separation:
        yield note(
            "separated_firth",
            "Separated ({separation}), so these are Firth estimates with {interval} intervals.",
            separation=fit.separation,
            interval=fit.interval,
        )
    for term, others in selected.ties:
        yield note(
            "search_tie", "Tie: {term} was taken before {others:list}.", term=term, others=others
        )
    if len(fit.kept) < fit.patterns.design().shape[1]:
        yield note(
            "levels_aliased",
            "Levels marked ~ are aliased: an estimate there is their joint effect.",
        )


def _on_skipped(skipped: dict[str, str]) -> Iterator[Notice]:
    """A notice for each reason in `skipped`, which has the reason by each skipped term's name."""
    for reason in dict.fromkeys(skipped.values()):
        terms = [name for name in skipped if skipped[name] == reason]
        values = {
            "reason": reason,
            "terms": terms,
            "most": 4 if reason == NEVER_RECORDED else len(terms),
        }
        if reason in (NEVER_RECORDED, CONSTANT):
            yield routine(
                "terms_uninformative", "Skipped as {reason}: {terms:list:{most}}.", **values
            )
        else:
            yield note("terms_skipped", "Skipped as {reason}: {terms:list:{most}}.", **values)
