"""Which clusters a model's intervals allow for.

A cluster is a crew, record (one run), scenario or step whose counts are not independent. It is
given as an integer code for each row, with -1 for none. `rows` has a model's errors and
opportunities. Its column `SETTING` is the scenario, or else the procedure, and `OF_STEP` is the
step within its procedure. `cluster_by` is "auto", or the column that the user chose for the main
clusters.

A term varies mainly between crews, say, if over `MAINLY` of its sum of squares lies between them,
as for a crew's experience. Its effect is then "judged on" the number of crews, and not of
opportunities. A fit's `sandwich` is its cluster-robust covariance for the main clusters. Its
`patterns` are the distinct rows of its design, and `kept` are the columns that were estimated.
`either(a, b)` gives each row's cluster in a, or else one for its cluster in b.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hurex.names import NOT_RECORDED
from hurex.notices import Notice, note, routine
from hurex.stats import MIN_CREWS, structure
from hurex.stats.regression.coefficients import ML, Estimates
from hurex.stats.regression.sandwich import MAINLY, Sandwich, sandwich
from hurex.stats.regression.scenarios import ScenarioSpread, scenario_spread
from hurex.stats.regression.terms import Term
from hurex.stats.structure import (
    CREW,
    OF_STEP,
    PROCEDURE,
    RECORD,
    SCENARIO,
    SETTING,
    STEP,
    Structure,
    either,
    pairs,
)

AUTO = "auto"
FEW_CLUSTERS = 8


def _dense_codes(rows: pd.DataFrame, name: str) -> np.ndarray:
    """A column's values as codes, from 0 up without gaps; -1 where it is not recorded."""
    if name not in rows:
        return np.full(len(rows), -1)
    return np.asarray(pd.factorize(rows[name], sort=True)[0])


def between_crews(terms: Sequence[Term], rows: pd.DataFrame) -> list[Term]:
    """The terms that vary mainly between crews. A blank or an odd record does not change that."""
    return _mainly_between([term for term in terms if CREW not in term.attributes], rows, CREW)


def between_scenarios(terms: Sequence[Term], rows: pd.DataFrame) -> list[Term]:
    """The terms that vary mainly between scenarios."""
    noun = structure.setting_noun(rows)
    return _mainly_between([term for term in terms if noun not in term.attributes], rows, SETTING)


def between_steps(terms: Sequence[Term], rows: pd.DataFrame) -> list[Term]:
    """The terms that vary mainly between steps."""
    return _mainly_between([term for term in terms if STEP not in term.attributes], rows, OF_STEP)


def within_scenarios(terms: Sequence[Term], rows: pd.DataFrame) -> list[Term]:
    """The terms that vary mainly inside scenarios, as those of tasks do."""
    cluster, n = _dense_codes(rows, SETTING), rows.opportunities.to_numpy(float)
    return [term for term in terms if _share_between(term, cluster, n) < 1 - MAINLY]


def _mainly_between(terms: Sequence[Term], rows: pd.DataFrame, name: str) -> list[Term]:
    """The terms with most of their variation between the levels of the column `name`."""
    cluster, n = _dense_codes(rows, name), rows.opportunities.to_numpy(float)
    return [
        term for term in terms if cluster.max() > 0 and _share_between(term, cluster, n) > MAINLY
    ]


def _share_between(term: Term, cluster: np.ndarray, n: np.ndarray) -> float:
    """The share of a term's sum of squares that lies between clusters, as in analysis of variance.

    The squares are summed over the term's design columns, with rows weighted by their opportunities
    `n`. Rows with no cluster, or with the term not recorded, are left out.
    """
    # `term.codes` numbers each row's distinct value, and `term.level_of` gives each value's level.
    value_is_recorded = np.array(term.levels)[term.level_of] != NOT_RECORDED
    used = (cluster >= 0) & value_is_recorded[term.codes]
    # Rows are summed to cells, one for each cluster and value.
    cell, cluster_of_cell, value_of_cell = pairs(cluster[used], term.codes[used])
    weight, x = np.bincount(cell, n[used]), term.columns(value_of_cell)  # x is (cells, columns)
    if len(set(value_of_cell)) < 2:
        return 0.0
    x = x - weight @ x / weight.sum()
    cluster_sums = np.zeros((cluster.max() + 1, x.shape[1]))
    np.add.at(cluster_sums, cluster_of_cell, weight[:, None] * x)
    cluster_weight = np.bincount(cluster_of_cell, weight, len(cluster_sums)).clip(1)
    between = (cluster_sums**2).sum(axis=1) @ (1 / cluster_weight)
    total = (weight @ x**2).sum()
    return float(between / total)


def _sandwich(fit: Estimates, rows: pd.DataFrame, cluster: np.ndarray) -> Sandwich:
    """The fit's cluster-robust covariance, with `cluster` as each row's cluster."""
    return sandwich(
        fit.patterns.design()[:, fit.kept],
        fit.beta,
        fit.covariance,
        pattern=fit.patterns.of_row,
        cluster=cluster,
        errors=rows.errors.to_numpy(float),
        n=rows.opportunities.to_numpy(float),
    )


def _scenario_spread(
    fit: Estimates, rows: pd.DataFrame, clusters: np.ndarray
) -> ScenarioSpread | None:
    """What scenarios, or steps, add to the fit's variances; None if there are fewer than two.

    `clusters` is each row's scenario or step. Steps are treated exactly as scenarios are.
    """
    return scenario_spread(
        fit.patterns.design()[:, fit.kept],
        fit.beta,
        fit.covariance,
        pattern=fit.patterns.of_row,
        structure=replace(Structure.of(rows), scenario=clusters),
        errors=rows.errors.to_numpy(float),
        n=rows.opportunities.to_numpy(float),
    )


def _attributes_in_model(fit: Estimates) -> set[str]:
    return {name for term in fit.patterns.terms for name in term.attributes}


def _main_clusters(fit: Estimates, rows: pd.DataFrame, cluster_by: str) -> tuple[str, np.ndarray]:
    """The column to cluster by, and each row's cluster or -1.

    "auto" means crews, unless there are under `MIN_CREWS` and records are more numerous. A record
    stands in for a missing crew, and the other way round. A column that is a term of the model
    gives no clusters, since the model already fits its differences.
    """
    modelled, no_clusters = _attributes_in_model(fit), np.full(len(rows), -1)
    crew = no_clusters if CREW in modelled else _dense_codes(rows, CREW)
    record = no_clusters if RECORD in modelled else _dense_codes(rows, RECORD)
    if cluster_by == AUTO:
        crews, records = crew.max() + 1, record.max() + 1
        cluster_by = CREW if crews >= MIN_CREWS or records <= crews else RECORD
    if cluster_by in modelled:
        return cluster_by, no_clusters
    if cluster_by == CREW:
        return CREW, either(crew, record) if crew.max() >= 0 else no_clusters
    if cluster_by == RECORD:
        return RECORD, either(record, crew)
    return cluster_by, _dense_codes(rows, cluster_by)


def clustered_fit(
    fit: Estimates, rows: pd.DataFrame, cluster_by: str, notices: list[Notice]
) -> Estimates:
    """The fit with its intervals widened for crews or records, for scenarios and for steps.

    `cluster_by` is "auto", or the column that takes the place of crews. What was allowed for is
    added to `notices`.
    """
    estimates_are_infinite = fit.separation and fit.estimator == ML  # Firth's are always finite
    if estimates_are_infinite:
        notices.append(
            note(
                "separated_not_clustered",
                "The intervals are not clustered: the estimates are not finite.",
            )
        )
        return fit
    for allow_for in (_allow_for_crews, _allow_for_scenarios, _allow_for_steps):
        fit = allow_for(fit, rows, cluster_by, notices)
    if not fit.clusters:  # of any kind
        notices.append(
            note(
                "too_few_clusters",
                "The intervals are not clustered: too few clusters. Opportunities are taken as "
                "independent.",
            )
        )
    elif any(np.isinf(fit.std_error(contrast)) for contrast in np.eye(len(fit.beta))):
        notices.append(
            note(
                "interval_unbounded",
                "An interval is unbounded where the effect cannot be told from the difference "
                "between so few crews, records, scenarios or steps.",
            )
        )
    return fit


def _allowed_for(clusters: int, noun: str) -> Notice:
    return routine(
        "fit_allows_for",
        "Intervals allow for differences between {clusters:,} {noun}s.",
        clusters=clusters,
        noun=noun,
    )


def _judged_on(clusters: int, noun: str, terms: Sequence[Term]) -> Notice:
    return note(
        "judged_on_clusters",
        "Judged on {clusters:,} {noun}s, since it varies mainly between them: {terms:list}.",
        clusters=clusters,
        noun=noun,
        terms=[term.name for term in terms],
    )


def _allow_for_scenarios(
    fit: Estimates, rows: pd.DataFrame, cluster_by: str, notices: list[Notice]
) -> Estimates:
    """The fit with its intervals widened for scenarios, which is noted in `notices`.

    It is unchanged if scenarios are the main clusters, or the model has a term for scenarios or
    records.
    """
    noun = structure.setting_noun(rows)
    if cluster_by == SCENARIO or {noun, RECORD} & _attributes_in_model(fit):
        return fit
    by_scenario = _scenario_spread(fit, rows, structure.codes_of(rows, SETTING))
    if by_scenario is None:
        return fit
    notices.append(_allowed_for(by_scenario.sandwich.clusters, noun))
    if terms := between_scenarios(fit.patterns.terms, rows):
        notices.append(_judged_on(by_scenario.sandwich.clusters, noun, terms))
    return replace(fit, by_scenario=by_scenario)


def _allow_for_steps(
    fit: Estimates, rows: pd.DataFrame, cluster_by: str, notices: list[Notice]
) -> Estimates:
    """The fit with its intervals widened for steps, which is noted in `notices`.

    It is unchanged if the rows name no steps, or steps are the main clusters. It is also unchanged
    if a term is the step, procedure or scenario, since such a model is about those very steps.
    """
    is_about_these_steps = {STEP, PROCEDURE, SCENARIO} & _attributes_in_model(fit)
    if OF_STEP not in rows or cluster_by == STEP or is_about_these_steps:
        return fit
    by_step = _scenario_spread(fit, rows, structure.repeated_steps(rows))
    if by_step is None:
        return fit
    notices.append(_allowed_for(by_step.sandwich.clusters, STEP))
    if terms := between_steps(fit.patterns.terms, rows):
        notices.append(_judged_on(by_step.sandwich.clusters, STEP, terms))
    # A step's effect is taken to be the same whatever the values of the model's terms.
    return replace(fit, by_step=by_step.same_in_all_contexts())


def _allow_for_crews(
    fit: Estimates, rows: pd.DataFrame, cluster_by: str, notices: list[Notice]
) -> Estimates:
    """The fit with its intervals widened for its main clusters, which is noted in `notices`.

    Where "auto" chose records because there are only two or three crews, it is widened for those
    crews too.
    """
    cluster_column, cluster = _main_clusters(fit, rows, cluster_by)
    if structure.distinct(cluster) < 2:
        return fit
    fit = replace(fit, sandwich=_sandwich(fit, rows, cluster))
    notices += _on_main_clusters(fit.clusters, cluster_column, rows, cluster)
    named_crews = rows[CREW].nunique()
    fell_back_to_records = cluster_by == AUTO and cluster_column == RECORD
    if fell_back_to_records and named_crews > 1 and CREW not in _attributes_in_model(fit):
        crew = either(_dense_codes(rows, CREW), _dense_codes(rows, RECORD))
        fit = replace(fit, by_crew=_sandwich(fit, rows, crew))
        notices.append(
            note(
                "fit_few_crews",
                "With only {crews} crews, the intervals may not hold for other crews.",
                crews=named_crews,
            )
        )
    allows_for_crews = cluster_column == CREW or fit.by_crew
    if allows_for_crews and (terms := between_crews(fit.patterns.terms, rows)):
        notices.append(_judged_on(named_crews, CREW, terms))
    return fit


def _on_main_clusters(
    clusters: int, name: str, rows: pd.DataFrame, cluster: np.ndarray
) -> Iterator[Notice]:
    """Notices on the number of `clusters` by the column `name`, and on rows that are in none."""
    if clusters < FEW_CLUSTERS:
        yield note(
            "fit_few_clusters",
            "Intervals allow for {clusters:,} clusters by {name}, which is few, so they are wide.",
            clusters=clusters,
            name=name,
        )
    else:
        yield routine(
            "fit_clustered",
            "Intervals allow for {clusters:,} clusters by {name}.",
            clusters=clusters,
            name=name,
        )
    if (cluster < 0).any():
        yield note(
            "fit_partly_clustered",
            "{opportunities:,} opportunities are in no cluster, and are taken as independent.",
            opportunities=int(rows.opportunities[cluster < 0].sum()),
        )
