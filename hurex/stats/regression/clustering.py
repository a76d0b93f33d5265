"""Which clusters a model's intervals allow for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hurex.names import NOT_RECORDED, listed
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


def codes_of(rows: pd.DataFrame, name: str) -> np.ndarray:
    """From 0 up without gaps; -1 where it is not recorded."""
    if name not in rows:
        return np.full(len(rows), -1)
    return np.asarray(pd.factorize(rows[name], sort=True)[0])


def between_crews(terms: Sequence[Term], rows: pd.DataFrame) -> list[Term]:
    """The terms that vary mainly between crews. A blank or an odd record does not change that."""
    return _between([term for term in terms if CREW not in term.attributes], rows, CREW)


def between_scenarios(terms: Sequence[Term], rows: pd.DataFrame) -> list[Term]:
    noun = structure.setting_noun(rows)
    return _between([term for term in terms if noun not in term.attributes], rows, SETTING)


def between_steps(terms: Sequence[Term], rows: pd.DataFrame) -> list[Term]:
    return _between([term for term in terms if STEP not in term.attributes], rows, OF_STEP)


def within_scenarios(terms: Sequence[Term], rows: pd.DataFrame) -> list[Term]:
    """The terms that vary mainly inside scenarios, as those of tasks do."""
    cluster, n = codes_of(rows, SETTING), rows.opportunities.to_numpy(float)
    return [term for term in terms if _share(term, cluster, n) < 1 - MAINLY]


def _between(terms: Sequence[Term], rows: pd.DataFrame, name: str) -> list[Term]:
    cluster, n = codes_of(rows, name), rows.opportunities.to_numpy(float)
    return [term for term in terms if cluster.max() > 0 and _share(term, cluster, n) > MAINLY]


def _share(term: Term, cluster: np.ndarray, n: np.ndarray) -> float:
    """Of a term's variation where it is recorded, the part that lies between clusters."""
    recorded = np.array(term.levels)[term.level_of] != NOT_RECORDED
    used = (cluster >= 0) & recorded[term.codes]
    member, owner, classes = pairs(cluster[used], term.codes[used])
    weight, x = np.bincount(member, n[used]), term.columns(classes)
    if len(set(classes)) < 2:
        return 0.0
    x = x - weight @ x / weight.sum()
    sums = np.zeros((cluster.max() + 1, x.shape[1]))
    np.add.at(sums, owner, weight[:, None] * x)
    between = (sums**2).sum(axis=1) @ (1 / np.bincount(owner, weight, len(sums)).clip(1))
    return float(between / (weight @ x**2).sum())


def _sandwich(fit: Estimates, rows: pd.DataFrame, cluster: np.ndarray) -> Sandwich:
    return sandwich(
        fit.patterns.design()[:, fit.kept],
        fit.beta,
        fit.covariance,
        pattern=fit.patterns.of_row,
        cluster=cluster,
        errors=rows.errors.to_numpy(float),
        n=rows.opportunities.to_numpy(float),
    )


def _spread(fit: Estimates, rows: pd.DataFrame, clusters: np.ndarray) -> ScenarioSpread | None:
    """Between scenarios or steps."""
    return scenario_spread(
        fit.patterns.design()[:, fit.kept],
        fit.beta,
        fit.covariance,
        pattern=fit.patterns.of_row,
        structure=replace(Structure.of(rows), scenario=clusters),
        errors=rows.errors.to_numpy(float),
        n=rows.opportunities.to_numpy(float),
    )


def _modelled(fit: Estimates) -> set[str]:
    return {name for term in fit.patterns.terms for name in term.attributes}


def _chosen(fit: Estimates, rows: pd.DataFrame, asked: str) -> tuple[str, np.ndarray]:
    """What to cluster by. A record stands in for a missing crew, and the other way round."""
    modelled, unnamed = _modelled(fit), np.full(len(rows), -1)
    crew, record = (unnamed if n in modelled else codes_of(rows, n) for n in (CREW, RECORD))
    if asked == AUTO:
        asked = CREW if crew.max() + 1 >= MIN_CREWS or record.max() <= crew.max() else RECORD
    if asked in modelled:
        return asked, unnamed
    if asked == CREW:
        return asked, either(crew, record) if crew.max() >= 0 else unnamed
    return asked, either(record, crew) if asked == RECORD else codes_of(rows, asked)


def with_clusters(fit: Estimates, rows: pd.DataFrame, asked: str, remarks: list[str]) -> Estimates:
    if fit.separation and fit.estimator == ML:
        remarks.append("The intervals are not clustered: the estimates are not finite.")
        return fit
    for widen in (_with_crews, _with_scenarios, _with_steps):
        fit = widen(fit, rows, asked, remarks)
    if not fit.clusters:
        remarks.append(
            "The intervals are not clustered: too few clusters. Opportunities are taken as "
            "independent."
        )
    elif any(np.isinf(fit.std_error(contrast)) for contrast in np.eye(len(fit.beta))):
        remarks.append(
            "An interval is unbounded where the effect cannot be told from the difference between "
            "so few crews, records, scenarios or steps."
        )
    return fit


def _with_scenarios(
    fit: Estimates, rows: pd.DataFrame, asked: str, remarks: list[str]
) -> Estimates:
    noun, terms = structure.setting_noun(rows), fit.patterns.terms
    if asked == SCENARIO or {noun, RECORD} & _modelled(fit):
        return fit
    if not (found := _spread(fit, rows, structure.codes_of(rows, SETTING))):
        return fit
    number = f"{found.sandwich.clusters:,} {noun}s"
    remarks.append(f"Intervals allow for differences between {number}.")
    if shared := listed(term.name for term in between_scenarios(terms, rows)):
        remarks.append(f"Judged on {number}, since it varies mainly between them: {shared}.")
    return replace(fit, by_scenario=found)


def _with_steps(fit: Estimates, rows: pd.DataFrame, asked: str, remarks: list[str]) -> Estimates:
    """A model of named steps, procedures or scenarios is about those very steps."""
    if OF_STEP not in rows or asked == STEP or {STEP, PROCEDURE, SCENARIO} & _modelled(fit):
        return fit
    if not (found := _spread(fit, rows, structure.repeated_steps(rows))):
        return fit
    number = f"{found.sandwich.clusters:,} steps"
    remarks.append(f"Intervals allow for differences between {number}.")
    if shared := listed(term.name for term in between_steps(fit.patterns.terms, rows)):
        remarks.append(f"Judged on {number}, since it varies mainly between them: {shared}.")
    return replace(fit, by_step=found.of_wholes())


def _with_crews(fit: Estimates, rows: pd.DataFrame, asked: str, remarks: list[str]) -> Estimates:
    name, cluster = _chosen(fit, rows, asked)
    if structure.distinct(cluster) < 2:
        return fit
    fit = replace(fit, sandwich=_sandwich(fit, rows, cluster))
    few = ", which is few, so they are wide" if fit.clusters < FEW_CLUSTERS else ""
    remarks.append(f"Intervals allow for {fit.clusters:,} clusters by {name}{few}.")
    if (cluster < 0).any():
        alone = rows.opportunities[cluster < 0].sum()
        remarks.append(f"{alone:,} opportunities are in no cluster, and are taken as independent.")
    crews = rows[CREW].nunique()
    if asked == AUTO and name == RECORD and crews > 1 and CREW not in _modelled(fit):
        by_crew = _sandwich(fit, rows, either(codes_of(rows, CREW), codes_of(rows, RECORD)))
        fit = replace(fit, by_crew=by_crew)
        remarks.append(f"With only {crews} crews, the intervals may not hold for other crews.")
    if (name == CREW or fit.by_crew) and (shared := between_crews(fit.patterns.terms, rows)):
        names = listed(term.name for term in shared)
        remarks.append(f"Judged on {crews} crews, since it varies mainly between them: {names}.")
    return fit
