"""Validating a stepwise model, by repeating its whole selection on other samples of the groups.

A `Split` puts the rows in `groups` that are held out whole, and the groups in folds. Its `unit`
says what a group is, such as "scenario" or "crew", and its `size` is their number. An obstacle is a
reason, in words, why the data cannot validate a model. `p` is each row's HEP as predicted without
its fold, and `n` its opportunities. The plain rate is the prediction with no terms.

A term varies "between" crews, scenarios or steps if it is nearly constant within each, as a crew's
experience is. A term is confirmed if the model with it predicted held-out groups clearly better.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from hurex.names import listed
from hurex.notices import Notice, note
from hurex.requests.models import FitRequest
from hurex.stats import cross_validation
from hurex.stats.cross_validation import BETTER, CANNOT, Split, compare
from hurex.stats.regression.candidates import Candidates, Variables
from hurex.stats.regression.clustering import (
    between_crews,
    between_scenarios,
    between_steps,
    within_scenarios,
)
from hurex.stats.regression.coefficients import estimate
from hurex.stats.regression.logistic import full_rank
from hurex.stats.regression.stepwise import Search, search
from hurex.stats.regression.terms import Term
from hurex.stats.structure import CREW, SETTING, STEP, setting_noun


class Validation(NamedTuple):
    """The tables `validation` and `stability`, the verdicts, and the terms that passed."""

    tables: dict[str, pd.DataFrame]
    notices: list[Notice]
    confirmed: tuple[str, ...] = ()


def _quietly(done: int) -> None:
    """Progress is reported only for the first way of holding out."""


class Validator:
    """Cross-validates the search that chose the terms `selected` from `candidates`.

    Every model has the `forced` candidates, and the search chooses among the `free` ones. `errors`
    and `n` are those of the `rows`. `scenario_noun` is the unit of a split by scenarios, which is
    "scenario", or "procedure" where procedures stand in for them.
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        candidates: Candidates,
        selected: Search,
        variables: Variables,
        request: FitRequest,
    ) -> None:
        self.rows, self.candidates, self.selected = rows, candidates, selected.terms
        self.variables, self.request = variables, request
        self.errors, self.n = rows.errors.to_numpy(float), rows.opportunities.to_numpy(float)
        self.scenario_noun = setting_noun(rows)

    def validate(self, report: Callable[[float], None]) -> Validation:
        """Scores the search on held-out groups, and counts how often it selects each term.

        Terms of crews or of steps are tested again on held-out crews or steps. `report` gets the
        share of the work that is done.
        """
        split = self._split(self.rows)
        folds = split.fold.max() + 1
        if folds < 2 and (obstacle := split.obstacle()):
            return Validation({}, [cross_validation.cannot_validate("The model", obstacle)])
        rounds = folds + self.request.resamples
        validation = self._cross_validate(split, lambda done: report(done / rounds))
        stability = self._stability(split, lambda done: report((folds + done) / rounds))
        validation = validation._replace(tables=validation.tables | {"stability": stability})
        if split.unit == self.scenario_noun:
            validation = self._retest_on_new_crews(validation)
        some_step_is_in_several_folds = cross_validation.steps_recur(self.rows, split.fold)
        if some_step_is_in_several_folds:
            validation = self._retest_on_new_steps(validation)
        return validation

    def _split(self, rows: pd.DataFrame) -> Split:
        variables = self.variables
        return cross_validation.split(rows, variables.contexts, variables.folds, self.request.seed)

    def _retest_on_new_crews(self, first: Validation) -> Validation:
        """Adds a test on held-out crews, for the selected terms that vary between crews.

        `first` held out scenarios, and so could not test those terms. If they are all of the model,
        the new test replaces it.
        """
        names = [term.name for term in between_crews(self.selected, self.rows)]
        if not names:
            return first
        split = self._split(self.rows.drop(columns=SETTING))  # without scenarios, crews are next
        if split.unit != CREW:
            return first
        second = self._cross_validate(split)
        confirmed = (*first.confirmed, *(name for name in second.confirmed if name in names))
        if len(names) == len(self.selected):
            return Validation(first.tables | second.tables, second.notices, confirmed)
        return _combined(first, second, names, CREW)._replace(confirmed=confirmed)

    def _retest_on_new_steps(self, first: Validation) -> Validation:
        """Adds a test on held-out steps, for terms confirmed by `first` that vary between steps.

        A hard step is hard for every crew, so such a term stays confirmed only if it holds at other
        steps.
        """
        terms, rows = self.selected, self.rows
        of_scenarios_or_crews = [*between_scenarios(terms, rows), *between_crews(terms, rows)]
        of_steps = [
            term.name for term in between_steps(terms, rows) if term not in of_scenarios_or_crews
        ]
        names = [name for name in of_steps if name in first.confirmed]
        if not names:
            return first
        second = self._cross_validate(cross_validation.split_by_steps(rows, self.request.seed))
        failed = set(names) - set(second.confirmed)
        confirmed = tuple(name for name in first.confirmed if name not in failed)
        return _combined(first, second, names, STEP)._replace(confirmed=confirmed)

    def _cross_validate(self, split: Split, report: Callable[[int], None] = _quietly) -> Validation:
        """Compares the search's held-out predictions with the plain rate, for one set of folds.

        Terms that `split` cannot test are left out of the search. If the verdict is `BETTER`, the
        tested terms are confirmed, but for those between groups that add little. If not, terms that
        vary within held-out scenarios get a second test. `report` gets the number of folds done.
        """
        errors, n = self.errors, self.n
        obstacle, notices = split.obstacle(), split.notices()
        untestable, why_untested = self._untestable_terms(split)
        tested = [term for term in self.selected if term not in untestable]
        if why_untested and tested:
            notices.append(
                note(
                    "terms_not_validated",
                    "Not all terms are validated: {reason}.",
                    reason=why_untested,
                )
            )
        elif why_untested:
            obstacle = obstacle or why_untested

        candidates = _without(self.candidates, untestable)
        p = self._held_out_heps(candidates, split, report)
        baseline = cross_validation.plain_rates(errors, n, split.fold)
        verdict, gain_std_error = compare(p, baseline, errors, n, split.groups)
        if verdict != BETTER:
            obstacle = obstacle or _levels_confined_to_a_fold(tested, split, errors)
        model_scores = cross_validation.scores(p, errors, n)
        plain_scores = cross_validation.scores(baseline, errors, n)
        if obstacle:
            verdict, notices = CANNOT, [cross_validation.cannot_validate("The model", obstacle)]
        else:
            losses = model_scores["log_loss"], plain_scores["log_loss"]
            notices.append(
                cross_validation.verdict_notice(verdict, "The model", "no model", *losses)
            )
        slope = _calibration_slope(p, errors, n) if tested and not obstacle else np.nan
        judged = {"verdict": verdict, "gain_std_error": gain_std_error, "calibration_slope": slope}
        table = pd.DataFrame(
            [
                {"predictor": "stepwise", **model_scores, **judged},
                {"predictor": "plain rate", **plain_scores},
            ]
        )
        table = table.assign(groups=split.size, folds=split.fold.max() + 1, held_out=split.unit)

        confirmed = []
        if verdict == BETTER:
            unconfirmed = self._unconfirmed_between_groups(candidates, tested, p, split)
            confirmed = [term.name for term in tested if term.name not in unconfirmed]
            if unconfirmed:
                notices.append(_on_unconfirmed(unconfirmed, split.unit))
        elif split.unit == self.scenario_noun and not obstacle:
            confirmed = self._confirmed_within_scenarios(tested, p, split, notices)
        return Validation({"validation": table}, notices, tuple(confirmed))

    def _untestable_terms(self, split: Split) -> tuple[list[Term], str]:
        """The candidates that vary between crews or scenarios which the split does not hold out.

        Such a term would be credited with knowing the crew or the scenario. The text is the reason
        to give if any of them was selected, and is otherwise empty.
        """
        every_term = [*self.candidates.forced, *self.candidates.free]
        untestable, reasons = list[Term](), []
        for unit, between in ((CREW, between_crews), (self.scenario_noun, between_scenarios)):
            if unit == split.unit:
                continue
            terms = between(every_term, self.rows)
            untestable += terms
            if names := listed(term.name for term in self.selected if term in terms):
                reasons.append(
                    f"whole {unit}s could not be held out, and {names} varies mainly between "
                    f"{unit}s"
                )
        return untestable, "; ".join(reasons)

    def _unconfirmed_between_groups(
        self, candidates: Candidates, tested: list[Term], p: np.ndarray, split: Split
    ) -> list[str]:
        """The names of the `tested` terms that vary between held-out groups, if they add little.

        The search is repeated without any such candidate. Unless `p`, the held-out HEPs with all
        the `candidates`, is clearly better, those terms are not confirmed. Otherwise a true effect
        of tasks would carry a chance effect of scenarios or crews through the test.
        """
        by_unit = {CREW: between_crews, self.scenario_noun: between_scenarios, STEP: between_steps}
        if split.unit not in by_unit:
            return []
        of_groups = by_unit[split.unit]([*candidates.forced, *candidates.free], self.rows)
        names = [term.name for term in tested if term in of_groups]
        # If every tested term is such a term, beating the plain rate has already shown its worth.
        if not names or len(names) == len(tested):
            return []
        p_without = self._held_out_heps(_without(candidates, of_groups), split)
        verdict = compare(p, p_without, self.errors, self.n, split.groups).verdict
        return [] if verdict == BETTER else names

    def _confirmed_within_scenarios(
        self, tested: list[Term], p: np.ndarray, split: Split, notices: list[Notice]
    ) -> list[str]:
        """The names of the `tested` terms that vary within scenarios, if they pass a second test.

        No model foresees how hard a new scenario is, and that noise can drown a true effect of
        tasks. So `p` and a constant HEP are both rescaled to each held-out scenario's observed
        errors, and compared again. If `p` is then clearly better, the terms are confirmed, and a
        note is added to `notices`.
        """
        names = [term.name for term in within_scenarios(tested, self.rows)]
        if not names:
            return []
        errors, n, groups = self.errors, self.n, split.groups
        model = cross_validation.rescaled_to_group_totals(p, errors, n, groups)
        plain = cross_validation.rescaled_to_group_totals(np.full(len(p), 0.5), errors, n, groups)
        if compare(model, plain, errors, n, groups).verdict != BETTER:
            return []
        notices.append(
            note(
                "confirmed_within_scenarios",
                "Given each held-out {unit}'s total, it does tell where the errors fall (log loss "
                "{loss:,.1f} against {other_loss:,.1f}). That confirms only the terms that vary "
                "within {unit}s: {terms:list}.",
                unit=split.unit,
                loss=cross_validation.log_losses(model, errors, n).sum(),
                other_loss=cross_validation.log_losses(plain, errors, n).sum(),
                terms=names,
            )
        )
        return names

    def _held_out_heps(
        self, candidates: Candidates, split: Split, report: Callable[[int], None] = _quietly
    ) -> np.ndarray:
        """Each row's HEP from a search and a fit without its fold."""
        p = np.zeros(len(self.rows))
        for number in range(split.fold.max() + 1):
            report(number)
            train = split.fold != number
            # Held-out rows keep their place with no counts, so that the design has rows for them.
            errors, n = np.where(train, self.errors, 0.0), np.where(train, self.n, 0.0)
            selected = search(candidates.free, candidates.forced, errors, n, self.request.criterion)
            fit = estimate(selected.terms, errors, n, self.request.estimator)
            # The design has a row per distinct pattern of values. `kept` are its fitted columns.
            log_odds = fit.patterns.design()[:, fit.kept] @ fit.beta
            design_row_of_held_out = fit.patterns.of_row[~train]
            p[~train] = expit(log_odds)[design_row_of_held_out]
        return p

    def _stability(self, split: Split, report: Callable[[int], None]) -> pd.DataFrame:
        """How often each term is selected when the groups are drawn with replacement."""
        candidates, resamples = self.candidates, self.request.resamples
        random, times_selected = np.random.default_rng(self.request.seed), Counter[str]()
        for number in range(resamples):
            report(number)
            drawn = random.integers(split.size, size=split.size)
            times_drawn = np.bincount(drawn, minlength=split.size)
            weight = times_drawn[split.groups]  # (rows,)
            errors, n = self.errors * weight, self.n * weight
            selected = search(candidates.free, candidates.forced, errors, n, self.request.criterion)
            times_selected.update(term.name for term in selected.terms)
        in_model = [term.name for term in self.selected]
        names = dict.fromkeys([*(name for name, _ in times_selected.most_common()), *in_model])
        rows = []
        if resamples:
            rows = [(name, times_selected[name] / resamples, name in in_model) for name in names]
        return pd.DataFrame(rows, columns=["term", "share_selected", "in_model"])


def _on_unconfirmed(names: list[str], unit: str) -> Notice:
    """Says that the terms `names`, which vary between `unit`s such as crews, are not confirmed."""
    return note(
        "group_terms_unconfirmed",
        "It is not clearly better than without the terms that vary between "
        "{unit}s, so those are not confirmed: {terms:list}.",
        unit=unit,
        terms=names,
    )


def _without(candidates: Candidates, terms: Sequence[Term]) -> Candidates:
    return replace(
        candidates,
        free=[term for term in candidates.free if term not in terms],
        forced=[term for term in candidates.forced if term not in terms],
    )


def _combined(first: Validation, second: Validation, names: list[str], unit: str) -> Validation:
    """Both validations as one, where `second` tested the terms `names` again on new `unit`s."""
    retest = second.tables["validation"]
    retest = retest.assign(predictor=retest.predictor + f", new {unit}s")
    both = pd.concat([first.tables["validation"], retest], ignore_index=True)
    subject = f"For {listed(names)}, on new {unit}s"
    notices = [*first.notices, *(notice.about(subject) for notice in second.notices)]
    return Validation(first.tables | {"validation": both}, notices)


def _levels_confined_to_a_fold(terms: list[Term], split: Split, errors: np.ndarray) -> str | None:
    """The obstacle, if half of the errors are in levels of a term that lie within one fold.

    Such a level is never in the data from which it is predicted.
    """
    for term in terms:
        level_of_row = term.level_of[term.codes]  # row -> its distinct value -> that value's level
        folds_with_level = pd.Series(split.fold).groupby(level_of_row).transform("nunique")
        confined = folds_with_level.to_numpy() == 1
        if errors[confined].sum() >= errors.sum() / 2:
            return f"the levels of {term.name} with most errors are never seen in a second fold"
    return None


def _calibration_slope(p: np.ndarray, errors: np.ndarray, n: np.ndarray) -> float:
    """The slope of a logistic regression of the outcomes on the predicted log odds.

    It is 1 if predicted differences are of the right size, and below 1 if they are too large. It
    is NaN if all predictions are equal, or if they separate the outcomes.
    """
    log_odds, log_odds_index = np.unique(logit(np.clip(p, 1e-15, 1 - 1e-15)), return_inverse=True)
    x = np.column_stack([np.ones(len(log_odds)), log_odds])
    regression, kept_columns = full_rank(
        x, np.bincount(log_odds_index, errors), np.bincount(log_odds_index, n)
    )
    if len(kept_columns) < 2 or regression.separation():
        return np.nan
    return float(regression.estimate(firth=False)[1])
