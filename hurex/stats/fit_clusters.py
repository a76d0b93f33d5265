"""Which clusters a model's intervals allow for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hurex.names import listed
from hurex.stats import MIN_CREWS
from hurex.stats.clusters import CREW, RECORD, either, pairs
from hurex.stats.estimates import ML, Estimates
from hurex.stats.sandwich import Sandwich, sandwich
from hurex.stats.terms import Term

AUTO, NONE = "auto", "none"
FEW_CLUSTERS = 8


def codes_of(rows: pd.DataFrame, name: str) -> np.ndarray:
    """-1 where it is not recorded."""
    return np.asarray(pd.factorize(rows[name], sort=True)[0])


def between_crews(terms: Sequence[Term], rows: pd.DataFrame) -> list[Term]:
    """The terms that differ between crews, and never within one."""
    crew = codes_of(rows, CREW)
    named = crew >= 0
    return [
        term
        for term in terms
        if crew.max() > 0 and np.ptp(term.codes[named]) > 0 and CREW not in term.attributes
        if len(pairs(crew[named], term.codes[named])[1]) == crew.max() + 1
    ]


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
    shared = between_crews(fit.patterns.terms, rows) if asked == AUTO or name == CREW else []
    if shared:
        crews = rows[CREW].nunique()
        names = listed(term.name for term in shared)
        remarks.append(f"Judged on {crews} crews, being the same within each: {names}.")
        if name != CREW:
            owners = [term in shared for term in fit.patterns.terms for _ in term.labels]
            by_crew = _sandwich(fit, rows, either(codes_of(rows, CREW), codes_of(rows, RECORD)))
            fit = replace(fit, by_crew=by_crew, crew_columns=np.array([False, *owners])[fit.kept])
    if any(np.isinf(fit.std_error(contrast)) for contrast in np.eye(len(fit.beta))):
        remarks.append(
            "An interval is unbounded where the effect cannot be told from the difference between "
            "so few crews or records."
        )
    return fit
