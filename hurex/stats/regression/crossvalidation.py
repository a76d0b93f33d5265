"""Repeating the whole selection on other samples of the groups."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from hurex.names import listed
from hurex.stats import cross_validation
from hurex.stats.regression.candidates import Candidates
from hurex.stats.regression.clustering import (
    between_crews,
    between_scenarios,
    between_steps,
    within_scenarios,
)
from hurex.stats.regression.coefficients import estimate
from hurex.stats.regression.logistic import full_rank
from hurex.stats.regression.settings import FitSettings
from hurex.stats.regression.stepwise import Search, search
from hurex.stats.regression.terms import Term
from hurex.stats.structure import CREW, SETTING, STEP, setting_noun


class Validation(NamedTuple):
    tables: dict[str, pd.DataFrame]
    remarks: list[str]
    confirmed: tuple[str, ...] = ()


def validate(
    rows: pd.DataFrame,
    terms: Candidates,
    found: Search,
    settings: FitSettings,
    report: Callable[[float], None],
) -> Validation:
    """The tables are `validation` and `stability`."""
    held = cross_validation.split(rows, settings.contexts, settings.folds, settings.seed)
    if (obstacle := held.obstacle()) and held.fold.max() < 1:
        return Validation({}, [cross_validation.cannot("The model", obstacle)])
    folds = held.fold.max() + 1
    rounds = folds + settings.resamples
    first = _judged(rows, terms, found, held, settings, lambda done: report(done / rounds))
    selected = _resampled(terms, rows, held, settings, lambda done: report((folds + done) / rounds))
    tables = first.tables | {"stability": _stability(selected, found, settings.resamples)}
    checked = first._replace(tables=tables)
    if held.unit == setting_noun(rows):
        checked = _on_new_crews(checked, rows, terms, found, settings)
    if cross_validation.steps_recur(rows, held.fold):
        checked = _on_new_steps(checked, rows, terms, found, settings)
    return checked


def _on_new_crews(
    first: Validation, rows: pd.DataFrame, terms: Candidates, found: Search, settings: FitSettings
) -> Validation:
    """A term of the crews can be tested only on crews that the model has not seen."""
    if not (names := [term.name for term in between_crews(found.terms, rows)]):
        return first
    held = cross_validation.split(
        rows.drop(columns=SETTING), settings.contexts, settings.folds, settings.seed
    )
    if held.unit != CREW:
        return first
    second = _judged(rows, terms, found, held, settings, _quietly)
    confirmed = (*first.confirmed, *(name for name in second.confirmed if name in names))
    if len(names) == len(found.terms):
        return Validation(first.tables | second.tables, second.remarks, confirmed)
    return _joined(first, second, names, CREW)._replace(confirmed=confirmed)


def _on_new_steps(
    first: Validation, rows: pd.DataFrame, terms: Candidates, found: Search, settings: FitSettings
) -> Validation:
    """A hard step is hard for every crew, so a term of the steps must hold at other steps too."""
    coarser = [*between_scenarios(found.terms, rows), *between_crews(found.terms, rows)]
    of_steps = [term.name for term in between_steps(found.terms, rows) if term not in coarser]
    if not (names := [name for name in of_steps if name in first.confirmed]):
        return first
    second = _judged(
        rows, terms, found, cross_validation.of_steps(rows, settings.seed), settings, _quietly
    )
    confirmed = tuple(n for n in first.confirmed if n not in names or n in second.confirmed)
    return _joined(first, second, names, STEP)._replace(confirmed=confirmed)


def _joined(first: Validation, second: Validation, names: list[str], unit: str) -> Validation:
    """`second` tested the terms with these `names` again."""
    more = second.tables["validation"]
    more = more.assign(predictor=more.predictor + f", new {unit}s")
    both = pd.concat([first.tables["validation"], more], ignore_index=True)
    again = f"For {listed(names)}: {' '.join(second.remarks)}"
    return Validation(first.tables | {"validation": both}, [*first.remarks, again])


def _quietly(done: int) -> None:
    """Progress is reported for the first way of holding out alone."""


def _judged(
    rows: pd.DataFrame,
    terms: Candidates,
    found: Search,
    held: cross_validation.Split,
    settings: FitSettings,
    report: Callable[[int], None],
) -> Validation:
    """On one way of holding out."""
    errors, n = rows.errors.to_numpy(float), rows.opportunities.to_numpy(float)
    obstacle, remarks = held.obstacle(), [held.describe()]

    # Unless its crew or scenario is held out too, a term would be credited with knowing that.
    unfair, reasons = list[Term](), []
    for unit, between in ((CREW, between_crews), (setting_noun(rows), between_scenarios)):
        own = [] if held.unit == unit else between([*terms.forced, *terms.free], rows)
        unfair += own
        if untested := listed(term.name for term in found.terms if term in own):
            reasons.append(
                f"whole {unit}s could not be held out, and {untested} varies mainly between {unit}s"
            )
    tested = [term for term in found.terms if term not in unfair]
    if reasons and tested:
        remarks.append(f"Not all terms are validated: {'; '.join(reasons)}.")
    elif reasons:
        obstacle = obstacle or "; ".join(reasons)
    free, forced = ([t for t in each if t not in unfair] for each in (terms.free, terms.forced))

    fair = replace(terms, free=free, forced=forced)
    p = _held_out(fair, rows, held, settings, report)
    baseline = cross_validation.plain_rates(errors, n, held.fold)
    verdict, noise = cross_validation.compare(p, baseline, errors, n, held.groups)
    if verdict != cross_validation.BETTER:
        obstacle = obstacle or _never_seen_before(tested, held, errors)
    model, plain = (cross_validation.scores(each, errors, n) for each in (p, baseline))
    if obstacle:
        verdict, remarks = cross_validation.CANNOT, [cross_validation.cannot("The model", obstacle)]
    else:
        losses = model["log_loss"], plain["log_loss"]
        remarks.append(cross_validation.sentence(verdict, "The model", "no model", *losses))
    slope = _calibration_slope(p, errors, n) if tested and not obstacle else np.nan
    judged = {"verdict": verdict, "gain_std_error": noise, "calibration_slope": slope}
    table = pd.DataFrame(
        [{"predictor": "stepwise", **model, **judged}, {"predictor": "plain rate", **plain}]
    )
    table = table.assign(groups=held.size, folds=held.fold.max() + 1, held_out=held.unit)
    confirmed = []
    if verdict == cross_validation.BETTER:
        carried = _carried(rows, fair, tested, p, held, settings)
        confirmed = [term.name for term in tested if term.name not in carried]
        if carried:
            remarks.append(
                f"It is not clearly better than without the terms that vary between {held.unit}s, "
                f"so those are not confirmed: {listed(carried)}."
            )
    elif held.unit == setting_noun(rows) and not obstacle:
        confirmed = _confirmed_within(rows, tested, p, held, remarks)
    return Validation({"validation": table}, remarks, tuple(confirmed))


def _carried(
    rows: pd.DataFrame,
    terms: Candidates,
    tested: list[Term],
    p: np.ndarray,
    held: cross_validation.Split,
    settings: FitSettings,
) -> list[str]:
    """A true effect of tasks would carry a chance one of scenarios or crews through the test. So
    those must beat the search without their kind. These are the ones that do not."""
    kinds = {CREW: between_crews, setting_noun(rows): between_scenarios, STEP: between_steps}
    between = kinds.get(held.unit)
    of_groups = between([*terms.forced, *terms.free], rows) if between else []
    names = [term.name for term in tested if term in of_groups]
    if len(names) in (0, len(tested)):
        return []
    free, forced = ([t for t in each if t not in of_groups] for each in (terms.free, terms.forced))
    others = replace(terms, free=free, forced=forced)
    without = _held_out(others, rows, held, settings, _quietly)
    errors, n = rows.errors.to_numpy(float), rows.opportunities.to_numpy(float)
    verdict = cross_validation.compare(p, without, errors, n, held.groups).verdict
    return [] if verdict == cross_validation.BETTER else names


def _confirmed_within(
    rows: pd.DataFrame,
    terms: list[Term],
    p: np.ndarray,
    held: cross_validation.Split,
    remarks: list[str],
) -> list[str]:
    """No model foresees how hard a new scenario is, and that noise can drown a true effect of
    tasks. So those are also judged with each scenario put at its own level."""
    if not (names := [term.name for term in within_scenarios(terms, rows)]):
        return []
    errors, n = rows.errors.to_numpy(float), rows.opportunities.to_numpy(float)
    model, plain = (
        cross_validation.at_own_levels(each, errors, n, held.groups)
        for each in (p, np.full(len(p), 0.5))
    )
    if (
        cross_validation.compare(model, plain, errors, n, held.groups).verdict
        != cross_validation.BETTER
    ):
        return []
    ours, theirs = (cross_validation.losses(each, errors, n).sum() for each in (model, plain))
    remarks.append(
        f"Given each held-out {held.unit}'s total, it does tell where the errors fall (log loss "
        f"{ours:,.1f} against {theirs:,.1f}). That confirms only the terms that vary within "
        f"{held.unit}s: {listed(names)}."
    )
    return names


def _held_out(
    terms: Candidates,
    rows: pd.DataFrame,
    held: cross_validation.Split,
    settings: FitSettings,
    report: Callable[[int], None],
) -> np.ndarray:
    """Each row's HEP from a search and a fit without its fold."""
    p = np.zeros(len(rows))
    for number in range(held.fold.max() + 1):
        report(number)
        train = held.fold != number
        errors, n = (np.where(train, rows[name], 0.0) for name in ("errors", "opportunities"))
        chosen = search(terms.free, terms.forced, errors, n, settings.criterion).terms
        fit = estimate(chosen, errors, n, settings.estimator)
        eta = fit.patterns.design()[:, fit.kept] @ fit.beta
        p[~train] = expit(eta)[fit.patterns.of_row[~train]]
    return p


def _resampled(
    terms: Candidates,
    rows: pd.DataFrame,
    held: cross_validation.Split,
    settings: FitSettings,
    report: Callable[[int], None],
) -> Counter[str]:
    """How often each term is selected when the groups are drawn with replacement."""
    random, selected = np.random.default_rng(settings.seed), Counter[str]()
    for number in range(settings.resamples):
        report(number)
        weight = np.bincount(random.integers(held.size, size=held.size), minlength=held.size)
        errors, n = (
            rows[name].to_numpy(float) * weight[held.groups] for name in ("errors", "opportunities")
        )
        again = search(terms.free, terms.forced, errors, n, settings.criterion)
        selected.update(term.name for term in again.terms)
    return selected


def _never_seen_before(
    terms: list[Term], held: cross_validation.Split, errors: np.ndarray
) -> str | None:
    """A level that lies within one fold is never in the data from which it is predicted."""
    for term in terms:
        level = term.level_of[term.codes]
        confined = pd.Series(held.fold).groupby(level).transform("nunique").to_numpy() == 1
        if errors[confined].sum() >= errors.sum() / 2:
            return f"the levels of {term.name} with most errors are never seen in a second fold"
    return None


def _stability(selected: Counter[str], found: Search, resamples: int) -> pd.DataFrame:
    final = [term.name for term in found.terms]
    names = dict.fromkeys([*(name for name, _ in selected.most_common()), *final])
    rows = [(name, selected[name] / resamples, name in final) for name in names if resamples]
    return pd.DataFrame(rows, columns=["term", "share_selected", "in_model"])


def _calibration_slope(p: np.ndarray, errors: np.ndarray, n: np.ndarray) -> float:
    """1 if predicted differences are of the right size; below 1 if they are too bold."""
    values, place = np.unique(logit(np.clip(p, 1e-15, 1 - 1e-15)), return_inverse=True)
    x = np.column_stack([np.ones(len(values)), values])
    problem, kept = full_rank(x, np.bincount(place, errors), np.bincount(place, n))
    if len(kept) < 2 or problem.separation():
        return np.nan
    return float(problem.estimate(firth=False)[1])
