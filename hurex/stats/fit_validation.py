"""Repeating the whole selection on other samples of the groups."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit

from hurex.stats import validation
from hurex.stats.candidates import Candidates
from hurex.stats.estimates import estimate
from hurex.stats.stepwise import Search, search

if TYPE_CHECKING:
    from hurex.stats.fit import FitSettings


def validate(
    rows: pd.DataFrame,
    terms: Candidates,
    found: Search,
    settings: FitSettings,
    report: Callable[[float], None],
) -> tuple[dict[str, pd.DataFrame], str]:
    """The `validation` and `stability` tables, and the verdict as a sentence."""
    errors, n = rows.errors.to_numpy(float), rows.opportunities.to_numpy(float)
    groups = validation.group_codes(rows, settings.contexts)
    fold = validation.fold_codes(rows, groups, settings.folds, settings.seed)
    folds, size = fold.max() + 1, groups.max() + 1
    if folds < 2:
        return {}, "Not validated: that needs at least two records or contexts."
    rounds = folds + settings.resamples

    def select(weight: np.ndarray) -> Search:
        return search(terms.free, terms.forced, errors * weight, n * weight, settings.criterion)

    p, baseline = np.zeros(len(n)), validation.plain_rates(errors, n, fold)
    for number in range(folds):
        report(number / rounds)
        train = fold != number
        fit = estimate(select(train).terms, errors * train, n * train, settings.estimator)
        eta = fit.patterns.design()[:, fit.kept] @ fit.beta
        p[~train] = expit(eta)[fit.patterns.of_row[~train]]

    random, chosen = np.random.default_rng(settings.seed), Counter[str]()
    for number in range(settings.resamples):
        report((folds + number) / rounds)
        drawn = np.bincount(random.integers(size, size=size), minlength=size)
        chosen.update(term.name for term in select(drawn[groups]).terms)
    final = [term.name for term in found.terms]
    stability = pd.DataFrame(
        [
            (name, chosen[name] / settings.resamples, name in final)
            for name in dict.fromkeys([*(name for name, _ in chosen.most_common()), *final])
            if settings.resamples
        ],
        columns=["term", "share_selected", "in_model"],
    )

    verdict, noise = validation.compare(p, baseline, errors, n, groups)
    model, plain = (validation.scores(each, errors, n) for each in (p, baseline))
    model |= {"verdict": verdict, "gain_std_error": noise}
    model["calibration_slope"] = validation.calibration_slope(p, errors, n) if final else np.nan
    table = pd.DataFrame([{"predictor": "stepwise", **model}, {"predictor": "plain rate", **plain}])
    text = validation.sentence(
        verdict, "The model", "no model", model["log_loss"], plain["log_loss"]
    )
    return {"validation": table.assign(groups=size, folds=folds), "stability": stability}, text
