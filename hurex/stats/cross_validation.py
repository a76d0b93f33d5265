"""Holding out whole groups, and scoring any model on the groups that it has not seen.

A group is a set of rows that is held out together, such as one scenario's; a fold is a set of
groups. A record is one run of one crew. A context is a combination of attribute levels. The column
`SETTING` has each row's scenario, or its procedure if it has none. In arguments, `p` is each row's
predicted HEP, `errors` its errors and `n` its opportunities.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtrit, xlogy

from hurex.errors import UsageError
from hurex.messages import Message
from hurex.names import plural
from hurex.notices import Notice, note, routine
from hurex.stats.structure import CREW, OF_STEP, RECORD, SETTING, STEP, repeated_steps, setting_noun

BETTER, UNCLEAR, NO_BETTER, CANNOT = "better", "unclear", "no better", "cannot validate"
MIN_GROUPS = 4
FOLDS = 10
_LEAVE_ONE_OUT_UP_TO = 20
"""Up to so many groups are held out one by one, so that no verdict rests on a seed."""


@dataclass(frozen=True, eq=False)
class Split:
    """Each row's group, which is held out whole, and its fold."""

    groups: np.ndarray
    fold: np.ndarray
    unit: str
    """What a group is: `scenario`, `procedure`, `crew`, `record`, `context` or `step`."""
    caveats: tuple[Notice, ...] = ()
    """What the folds share, so that the scores may not hold beyond it."""

    @property
    def size(self) -> int:
        """The number of groups."""
        return len(np.unique(self.groups))

    def collapsed(self, summed_into: np.ndarray) -> Split:
        """The same split for a shorter table, made by summing rows that are in the same group.

        `summed_into` has, for each old row, the index of its row in the shorter table.
        """
        first = np.unique(summed_into, return_index=True)[1]
        return replace(self, groups=self.groups[first], fold=self.fold[first])

    def obstacle(self) -> str | None:
        """The reason why held-out scores would mean nothing, or None if there is none."""
        if self.size < MIN_GROUPS:
            return f"there {'is' if self.size == 1 else 'are'} only {plural(self.size, self.unit)}"
        return "there is only one fold" if self.fold.max() < 1 else None

    def notices(self) -> list[Notice]:
        """What was held out, and what was not."""
        held_out = routine(
            "held_out_groups",
            "Whole {unit}s were held out: {groups:,} in {folds} folds.",
            unit=self.unit,
            groups=self.size,
            folds=int(self.fold.max()) + 1,
        )
        return [held_out, *self.caveats]


def group_codes(rows: pd.DataFrame, attributes: Sequence[str]) -> np.ndarray:
    """Each row's group: its record, or else its combination of `attributes`.

    Groups are numbered in sorted order.
    """
    has_no_record = rows["record"].isna()
    keys = [
        rows["record"],
        *(rows[name].where(has_no_record) for name in attributes if has_no_record.any()),
    ]
    return np.asarray(rows.groupby(keys, observed=True, dropna=False).ngroup())


def split(rows: pd.DataFrame, contexts: Sequence[str], folds: int | str | None, seed: int) -> Split:
    """Puts the rows in folds by whole scenarios, or else crews, records or contexts.

    It takes the coarsest of these of which there are enough, since a model that has seen other runs
    of a scenario or a crew is not predicting a new one. `contexts` are the attributes that group
    rows with no record. `folds` is the number of folds, the column that assigns them, or None for
    the default. `seed` fixes their random assignment.
    """
    finest = group_codes(rows, contexts)
    groups, unit = finest, RECORD if rows[RECORD].notna().any() else "context"
    given_folds = _folds_from_column(rows, folds, finest) if isinstance(folds, str) else None
    caveats = []
    # From finer to coarser, so that the last kind of group that qualifies is used.
    for column, noun in ((CREW, CREW), (SETTING, setting_noun(rows))):
        if column not in rows:
            continue
        codes, names = pd.factorize(rows[column], sort=True)
        if len(names) < 2:
            continue
        # A row with no crew or scenario stays in its finest group.
        coarser = _renumbered(np.where(codes < 0, len(names) + finest, codes))
        fits_given_folds = given_folds is None or not _splits_a_group(given_folds, coarser)
        if len(names) >= MIN_GROUPS and fits_given_folds:
            groups, unit = coarser, noun
        elif column == SETTING:
            caveats.append(
                note(
                    "scenarios_not_held_out",
                    "The {count:,} {noun}s were not held out, so scores may not hold for a new "
                    "one.",
                    count=len(names),
                    noun=noun,
                )
            )
    fold = _assign_folds(groups, folds, seed) if given_folds is None else given_folds
    if steps_recur(rows, fold):
        caveats.append(
            note(
                "steps_not_held_out",
                "The steps were not held out, so scores may not hold for other steps.",
            )
        )
    return Split(groups, fold, unit, tuple(caveats))


def _folds_from_column(rows: pd.DataFrame, name: str, groups: np.ndarray) -> np.ndarray:
    """Each row's fold, with one for each value of the column `name`. No group may be divided."""
    fold = np.asarray(pd.factorize(rows[name], sort=True, use_na_sentinel=False)[0])
    if _splits_a_group(fold, groups):
        raise UsageError(
            Message(
                "{name} changes within a record, which would then help to predict itself. "
                "Give {option.folds} a number, or an attribute of whole records.",
                name=name,
            )
        )
    return fold


def _renumbered(codes: np.ndarray) -> np.ndarray:
    """The codes from 0 up without gaps, in the same order: [7, 2, 7] gives [1, 0, 1]."""
    return np.unique(codes, return_inverse=True)[1]


def steps_recur(rows: pd.DataFrame, fold: np.ndarray) -> bool:
    """Whether any procedure step is in several folds, and so helps to predict itself."""
    if OF_STEP not in rows:  # the counts do not name their steps
        return False
    step = repeated_steps(rows)
    is_repeated = step >= 0
    return _splits_a_group(fold[is_repeated], step[is_repeated])


def split_by_steps(rows: pd.DataFrame, seed: int) -> Split:
    """Puts the rows in folds by whole procedure steps, at random from `seed`.

    Rows that name no step, or a step performed only once, are grouped by their record instead.
    """
    step, record = repeated_steps(rows), group_codes(rows, attributes=[])
    # Those rows have the step -1. Their records are numbered on from the last step.
    groups = _renumbered(np.where(step < 0, step.max() + 1 + record, step))
    return Split(groups, _assign_folds(groups, folds=None, seed=seed), unit=STEP)


def _splits_a_group(fold: np.ndarray, groups: np.ndarray) -> bool:
    """Whether any group has rows in more than one fold."""
    return bool((pd.Series(fold).groupby(groups).nunique() > 1).any())


def _assign_folds(groups: np.ndarray, folds: int | str | None, seed: int) -> np.ndarray:
    """Each row's fold, with its group dealt to one at random. `groups` are numbered from 0 up.

    `folds` is their number. None gives each group its own fold if they are few, and otherwise
    `FOLDS`.
    """
    if folds is None:
        folds = _LEAVE_ONE_OUT_UP_TO if groups.max() < _LEAVE_ONE_OUT_UP_TO else FOLDS
    if (folds := int(folds)) < 2:
        raise UsageError(Message("{option.folds} must be 2 or more."))
    from sklearn.model_selection import GroupKFold

    distinct = np.arange(groups.max() + 1)
    fold = np.zeros(len(distinct), int)
    if len(distinct) > 1:
        splitter = GroupKFold(min(folds, len(distinct)), shuffle=True, random_state=seed)
        for number, (_, held_out) in enumerate(splitter.split(distinct, groups=distinct)):
            fold[held_out] = number
    return np.asarray(fold[groups])


def plain_rates(
    errors: np.ndarray, n: np.ndarray, fold: np.ndarray, cell: np.ndarray | int = 0
) -> np.ndarray:
    """The baseline prediction for each row: errors over opportunities in the other folds.

    `fold` is each row's fold. `cell` is its code for a task type and error mode, each of which gets
    its own rate; by default there is only one. Where E/N is 0 or 1, it is replaced by (E + 0.5) /
    (N + 1), which keeps the log loss finite.
    """
    frame = pd.DataFrame({"errors": errors, "n": n, "fold": fold, "cell": cell})
    in_cell = frame.groupby("cell")[["errors", "n"]].transform("sum")
    in_fold = frame.groupby(["cell", "fold"])[["errors", "n"]].transform("sum")
    train_errors, train_n = (in_cell - in_fold).to_numpy(float).T
    correction = np.where((train_errors == 0) | (train_errors == train_n), 0.5, 0)
    return np.asarray((train_errors + correction) / (train_n + 2 * correction))


def rescaled_to_group_totals(
    p: np.ndarray, errors: np.ndarray, n: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """The HEPs `p`, with each group's log odds shifted until it expects the errors that it had."""
    eta, observed = logit(np.clip(p, 1e-15, 1 - 1e-15)), np.bincount(groups, errors)
    shift, step = np.zeros(len(observed)), 40.0
    for _ in range(45):  # bisection
        too_many = np.bincount(groups, n * expit(eta + shift[groups])) > observed
        shift += np.where(too_many, -step, step)
        step /= 2
    return np.asarray(expit(eta + shift[groups]))


def log_losses(p: np.ndarray, errors: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Each row's negative log-likelihood."""
    p = np.clip(p, 1e-15, 1 - 1e-15)
    return np.asarray(-xlogy(errors, p) - xlogy(n - errors, 1 - p))


def scores(p: np.ndarray, errors: np.ndarray, n: np.ndarray) -> dict[str, float]:
    """The log loss and Brier score of the predictions `p`, and errors observed and expected."""
    from sklearn.metrics import brier_score_loss

    outcome, weight = np.repeat([1, 0], len(p)), np.concatenate([errors, n - errors])
    return {
        "log_loss": log_losses(p, errors, n).sum(),
        "brier": brier_score_loss(outcome, np.tile(p, 2), sample_weight=weight),
        "observed": int(errors.sum()),
        "expected": p @ n,
    }


class Comparison(NamedTuple):
    """Whether one set of predictions is better than another."""

    verdict: str
    std_error: float
    """The standard error, over groups, of the gain in log loss."""


def compare(
    p: np.ndarray, baseline: np.ndarray, errors: np.ndarray, n: np.ndarray, groups: np.ndarray
) -> Comparison:
    """Compares the log loss of the predictions `p` with that of `baseline`.

    They are better if the total gain passes a one-sided 5% t test over the groups. All arrays are
    (rows,).
    """
    gain = log_losses(baseline, errors, n) - log_losses(p, errors, n)
    gains = np.bincount(_renumbered(groups), gain)
    std_error = float(np.sqrt(len(gains)) * gains.std(ddof=1)) if len(gains) > 1 else np.inf
    if gains.sum() <= 1e-6:
        return Comparison(NO_BETTER, std_error)
    clear = gains.sum() > stdtrit(len(gains) - 1, 0.95) * std_error
    return Comparison(BETTER if clear else UNCLEAR, std_error)


def verdict_notice(
    verdict: str, subject: str, other: str, loss: float, other_loss: float
) -> Notice:
    """The verdict of `compare` in words. `subject` and `other` name the two predictors."""
    values = {"subject": subject, "other": other, "loss": loss, "other_loss": other_loss}
    if verdict == BETTER:
        return note(
            "predicts_better",
            "{subject} predicts better than {other} (held-out log loss {loss:,.1f} against "
            "{other_loss:,.1f}).",
            **values,
        )
    if verdict == UNCLEAR:
        return note(
            "not_clearly_better",
            "{subject} is not clearly better than {other} (held-out log loss {loss:,.1f} against "
            "{other_loss:,.1f}, within the noise).",
            **values,
        )
    return note(
        "predicts_no_better",
        "{subject} does not predict better than {other} (held-out log loss {loss:,.1f} against "
        "{other_loss:,.1f}).",
        **values,
    )


def cannot_validate(subject: str, obstacle: str) -> Notice:
    """Says why the predictor named `subject` has no verdict."""
    return note(
        "cannot_validate",
        "{subject} cannot be validated on this data: {obstacle}.",
        subject=subject,
        obstacle=obstacle,
    )


def scoreboard(
    predictions: dict[str, np.ndarray], errors: np.ndarray, n: np.ndarray, held_out: Split
) -> tuple[pd.DataFrame, list[Notice]]:
    """A table of each predictor's scores, and notices on how the first compares with the others.

    `predictions` has each row's held-out HEP under each predictor's name, from the folds
    `held_out`.
    """
    scored = {name: scores(p, errors, n) for name, p in predictions.items()}
    table = pd.DataFrame([{"predictor": name, **score} for name, score in scored.items()])
    first, *others = predictions
    if obstacle := held_out.obstacle():
        return table.assign(verdict=CANNOT), [cannot_validate(f"The {first}", obstacle)]
    notices = held_out.notices()
    for other in others:
        comparison = compare(predictions[first], predictions[other], errors, n, held_out.groups)
        losses = scored[first]["log_loss"], scored[other]["log_loss"]
        notices.append(verdict_notice(comparison.verdict, f"The {first}", f"the {other}", *losses))
    return table, notices
