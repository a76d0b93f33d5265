"""Estimates, intervals and predictions for a logistic model whose terms are settled.

`errors` and `n` are each row's errors and opportunities, and the argument `level` is the confidence
level. A pattern is a distinct combination of the terms' values, and one row of the design matrix. A
column is aliased if it is a linear combination of earlier ones. Clusters are crews, runs, scenarios
or steps, whose differences widen the intervals.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtri, stdtrit

from hurex.errors import UsageError
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.stats.regression.allowances import Allowances
from hurex.stats.regression.logistic import Binomial, full_rank, independent_columns
from hurex.stats.regression.sandwich import ContrastVariance, Sandwich
from hurex.stats.regression.scenarios import ScenarioSpread
from hurex.stats.regression.terms import Patterns, Term

ML, FIRTH = "ml", "firth"
MAX_PROFILED = 60


@dataclass(frozen=True, eq=False)
class Estimates:
    """A fitted model. `kept` indexes the design's unaliased columns, one for each of `beta`.

    A contrast is a vector like `beta`, and stands for the log odds contrast @ beta. `covariance`
    takes the counts as independent, and the last four fields widen it for clusters.
    """

    patterns: Patterns
    problem: Binomial
    """The patterns' summed counts, with the kept columns of the design."""
    kept: np.ndarray
    beta: np.ndarray
    covariance: np.ndarray
    estimator: str
    separation: str | None
    """Either "complete" or "quasi-complete"; None if maximum-likelihood estimates are finite."""
    sandwich: Sandwich | None = None
    by_crew: Sandwich | None = None
    by_scenario: ScenarioSpread | None = None
    by_step: ScenarioSpread | None = None

    @property
    def allowances(self) -> Allowances:
        """The clusters that widen the intervals."""
        return Allowances(self.sandwich, self.by_crew, self.by_scenario, self.by_step)

    @property
    def clusters(self) -> int:
        """The number of clusters; 0 if the counts are taken as independent."""
        return self.allowances.clusters

    @property
    def profiled(self) -> bool:
        """Whether the intervals are from the penalised likelihood, and not Wald's."""
        return self.estimator == FIRTH and len(self.beta) <= MAX_PROFILED

    @property
    def interval(self) -> str:
        """The kind of interval, in words."""
        kind = "profile" if self.profiled else "Wald"
        return f"{kind}, clustered" if self.clusters else kind

    def spread(self, contrast: np.ndarray, level: float = DEFAULT_LEVEL) -> ContrastVariance:
        """The variance of contrast @ beta with the clusters, and its degrees of freedom."""
        plain = contrast @ self.covariance @ contrast
        is_odds_ratio = contrast[0] == 0  # it leaves out the intercept
        return self.allowances.spread(contrast, plain, is_odds_ratio, level)

    def std_error(self, contrast: np.ndarray) -> float:
        """The standard error of contrast @ beta, with the clusters."""
        return float(np.sqrt(self.spread(contrast).variance))

    def limits(self, contrast: np.ndarray, level: float) -> list[float]:
        """The lower and upper limit of contrast @ beta, in log odds.

        They are Wald's, from the clustered variance, unless the model is `profiled`. A profile
        interval ignores clusters, so with clusters each limit is the outer of the two kinds.
        """
        tail, (variance, df) = (1 + level) / 2, self.spread(contrast, level)
        quantile = stdtrit(df, tail) if self.clusters else ndtri(tail)
        centre, margin = contrast @ self.beta, quantile * np.sqrt(variance)
        if not self.profiled:
            return [centre - margin, centre + margin]
        lower, upper = self.problem.profile_limits(self.beta, contrast, level)
        if self.clusters:
            return [min(lower, centre - margin), max(upper, centre + margin)]
        return [lower, upper]

    @cached_property
    def joint(self) -> np.ndarray:
        """For each estimate, whether it also carries the effect of a column aliased with it."""
        x = self.patterns.design()
        x = x / np.linalg.norm(x, axis=0).clip(1e-300)
        # (kept, aliased): each aliased column as a combination of the kept ones.
        aliased_columns = np.delete(x, self.kept, axis=1)
        overlap = np.linalg.lstsq(x[:, self.kept], aliased_columns)[0]
        return np.asarray(np.abs(overlap).max(axis=1, initial=0) > 1e-8)

    def predict(self, context: Mapping[str, object], level: float) -> np.ndarray:
        """The HEP with its lower and upper limit, for a `context` of a value for each attribute."""
        row = np.concatenate([[1.0], *(term.row(context) for term in self.patterns.terms)])
        # A prediction is estimable only if its row is a combination of the design's rows.
        rank_with_row = len(independent_columns(np.vstack([self.patterns.design(), row])))
        if rank_with_row > len(self.kept):
            raise UsageError("The data never has this combination of levels apart. Change one.")
        contrast = row[self.kept]
        return np.asarray(expit([contrast @ self.beta, *self.limits(contrast, level)]))


def estimate(
    terms: Sequence[Term], errors: np.ndarray, n: np.ndarray, estimator: str = "auto"
) -> Estimates:
    """Fits these terms to each row's counts. "auto" is Firth's estimator if the data separates."""
    patterns = Patterns.of(terms, len(n))
    problem, kept = full_rank(patterns.design(), patterns.sum(errors), patterns.sum(n))
    separation = problem.separation()
    if estimator == "auto":
        estimator = FIRTH if separation else ML
    beta = problem.estimate(firth=estimator == FIRTH)
    return Estimates(
        patterns=patterns,
        problem=problem,
        kept=kept,
        beta=beta,
        covariance=problem.covariance(beta),
        estimator=estimator,
        separation=separation,
    )


def describe_columns(
    term: Term, errors: np.ndarray, n: np.ndarray, references: np.ndarray | None = None
) -> Iterator[dict[str, object]]:
    """For each design column of a term: its level and reference level, and the counts of both.

    `references` has, for each of `term.levels`, the index of the level that it is compared with. By
    default that is the first. A slope has no reference. Where the reference is a recorded number,
    the comparison is at the value `term.centre`.
    """
    # `codes` has each row's distinct value, and `level_of` each value's index in `term.levels`.
    level_of_row = term.level_of[term.codes]
    errors, n = (
        np.bincount(level_of_row, values, len(term.levels)).astype(np.int64)
        for values in (errors, n)
    )
    # The columns are a slope for each level in `term.slopes`, then a dummy for all but level 0.
    level_indexes = [*term.slopes, *range(1, len(term.levels))]
    for column, (label, index) in enumerate(zip(term.labels, level_indexes, strict=True)):
        row = {
            "term": term.name,
            "level": label,
            "errors": errors[index],
            "opportunities": n[index],
        }
        if column >= len(term.slopes):
            base = 0 if references is None else references[index]
            row["reference"] = term.levels[base]
            if base in term.slopes:
                row["reference"] += f", at {term.centre:g}"
            row |= {"reference_errors": errors[base], "reference_opportunities": n[base]}
        yield row


def coefficient_rows(
    fit: Estimates, errors: np.ndarray, n: np.ndarray, level: float
) -> Iterator[dict[str, object]]:
    """A row of the table for each column of the design. An aliased column has no estimate."""
    rows = [{"term": "intercept", "errors": int(errors.sum()), "opportunities": int(n.sum())}]
    rows += [row for term in fit.patterns.terms for row in describe_columns(term, errors, n)]
    index_of_column = {column: index for index, column in enumerate(fit.kept.tolist())}
    for column, row in enumerate(rows):
        if (index := index_of_column.get(column)) is not None:
            contrast = np.eye(len(fit.beta))[index]
            limits = fit.limits(contrast, level)
            with np.errstate(over="ignore"):
                ratios = np.exp([fit.beta[index], *limits])
            row |= dict(zip(("odds_ratio", "lower", "upper"), ratios, strict=True))
            row["coefficient"] = fit.beta[index]
            variance, df = fit.spread(contrast, level)
            row |= {"std_error": np.sqrt(variance), "df": df if fit.clusters else np.nan}
        # "aliased" marks a column that was dropped, and a kept one that carries its effect too.
        yield row | {"aliased": index is None or bool(fit.joint[index])}
