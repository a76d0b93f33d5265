"""Which clusters a model's intervals allow for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hurex.names import NOT_RECORDED, listed
from hurex.stats import MIN_CREWS
from hurex.stats.clusters import CREW, RECORD, either, pairs
from hurex.stats.regression.coefficients import ML, Estimates
from hurex.stats.regression.sandwich import MAINLY, Sandwich, sandwich
from hurex.stats.regression.terms import Term

AUTO = "auto"
FEW_CLUSTERS = 8


def codes_of(rows: pd.DataFrame, name: str) -> np.ndarray:
    """-1 where it is not recorded."""
    return np.asarray(pd.factorize(rows[name], sort=True)[0])


def between_crews(terms: Sequence[Term], rows: pd.DataFrame) -> list[Term]:
    """The terms that vary mainly between crews. A blank or an odd record does not change that."""
    crew, n = codes_of(rows, CREW), rows.opportunities.to_numpy(float)
    return [
        term
        for term in terms
        if crew.max() > 0 and CREW not in term.attributes and _share(term, crew, n) > MAINLY
    ]


def _share(term: Term, crew: np.ndarray, n: np.ndarray) -> float:
    """Of a term's variation where it is recorded, the part that lies between crews."""
    recorded = np.array(term.levels)[term.level_of] != NOT_RECORDED
    used = (crew >= 0) & recorded[term.codes]
    member, owner = pairs(crew[used], term.codes[used])
    classes = np.zeros(len(owner), int)
    classes[member] = term.codes[used]
    weight, x = np.bincount(member, n[used]), term.columns(classes)
    if len(set(classes)) < 2:
        return 0.0
    x = x - weight @ x / weight.sum()
    sums = np.zeros((crew.max() + 1, x.shape[1]))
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


def _chosen(fit: Estimates, rows: pd.DataFrame, asked: str) -> tuple[str, np.ndarray]:
    """What to cluster by. A record stands in for a missing crew, and the other way round."""
    modelled = {name for term in fit.patterns.terms for name in term.attributes}
    unnamed = np.full(len(rows), -1)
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
    name, cluster = _chosen(fit, rows, asked)
    if len(np.unique(cluster[cluster >= 0])) < 2:
        remarks.append(
            "The intervals are not clustered: too few clusters. Opportunities are taken as "
            "independent."
        )
        return fit
    fit = replace(fit, sandwich=_sandwich(fit, rows, cluster))
    few = ", which is few, so they are wide" if fit.clusters < FEW_CLUSTERS else ""
    remarks.append(f"Intervals allow for {fit.clusters:,} clusters by {name}{few}.")
    if (cluster < 0).any():
        alone = rows.opportunities[cluster < 0].sum()
        remarks.append(f"{alone:,} opportunities are in no cluster, and are taken as independent.")
    crews = rows[CREW].nunique()
    modelled = any(CREW in term.attributes for term in fit.patterns.terms)
    if asked == AUTO and name == RECORD and crews > 1 and not modelled:
        by_crew = _sandwich(fit, rows, either(codes_of(rows, CREW), codes_of(rows, RECORD)))
        fit = replace(fit, by_crew=by_crew)
        remarks.append(f"With only {crews} crews, the intervals may not hold for other crews.")
    if (name == CREW or fit.by_crew) and (shared := between_crews(fit.patterns.terms, rows)):
        names = listed(term.name for term in shared)
        remarks.append(f"Judged on {crews} crews, since it varies mainly between them: {names}.")
    if any(np.isinf(fit.std_error(contrast)) for contrast in np.eye(len(fit.beta))):
        remarks.append(
            "An interval is unbounded where the effect cannot be told from the difference between "
            "so few crews or records."
        )
    return fit
