"""Holding out whole groups, and scoring any model on the groups that it has not seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtrit, xlogy

from hurex.errors import UsageError
from hurex.names import plural
from hurex.stats.structure import CREW, OF_STEP, RECORD, SETTING, STEP, repeated_steps, setting_noun

BETTER, UNCLEAR, NO_BETTER, CANNOT = "better", "unclear", "no better", "cannot validate"
MIN_GROUPS = 4
FOLDS, SINGLY = 10, 20
"""By default; but up to 20 groups are held out one by one, so that no verdict rests on a seed."""


@dataclass(frozen=True, eq=False)
class Split:
    """Each row's group, which is held out whole, and its fold."""

    groups: np.ndarray
    fold: np.ndarray
    unit: str
    """What a group is: `scenario`, `procedure`, `crew`, `record`, `context` or `step`."""
    caveat: str = ""

    @property
    def size(self) -> int:
        return len(np.unique(self.groups))

    def collapsed(self, place: np.ndarray) -> Split:
        """For rows that were summed within groups; `place` says where each went."""
        first = np.unique(place, return_index=True)[1]
        return replace(self, groups=self.groups[first], fold=self.fold[first])

    def obstacle(self) -> str | None:
        """Why held-out scores would mean nothing."""
        if self.size < MIN_GROUPS:
            return f"there {'is' if self.size == 1 else 'are'} only {plural(self.size, self.unit)}"
        return "there is only one fold" if self.fold.max() < 1 else None

    def describe(self) -> str:
        folds = self.fold.max() + 1
        return f"Whole {self.unit}s were held out: {self.size:,} in {folds} folds.{self.caveat}"


def group_codes(rows: pd.DataFrame, attributes: Sequence[str]) -> np.ndarray:
    """Records where the data names them, and contexts elsewhere; numbered in sorted order."""
    unnamed = rows["record"].isna()
    keys = [rows["record"], *(rows[name].where(unnamed) for name in attributes if unnamed.any())]
    return np.asarray(rows.groupby(keys, observed=True, dropna=False).ngroup())


def split(rows: pd.DataFrame, contexts: Sequence[str], folds: int | str | None, seed: int) -> Split:
    """Holds out whole scenarios, or else crews, where there are enough. Their other runs would
    give them away."""
    groups = group_codes(rows, contexts)
    unit = RECORD if rows[RECORD].notna().any() else "context"
    named = None
    if isinstance(folds, str):
        named = np.asarray(pd.factorize(rows[folds], sort=True, use_na_sentinel=False)[0])
        if _divides(named, groups):
            raise UsageError(
                f"{folds} changes within a record, which would then help to predict itself. "
                "Give --folds a number, or an attribute of whole records."
            )
    finest, noun, caveat = groups, setting_noun(rows), ""
    for name, label in ((CREW, CREW), (SETTING, noun)):
        codes, names = pd.factorize(rows[name], sort=True) if name in rows else (groups, [])
        if len(names) < 2:
            continue
        coarser = np.unique(np.where(codes < 0, len(names) + finest, codes), return_inverse=True)[1]
        if len(names) >= MIN_GROUPS and (named is None or not _divides(named, coarser)):
            groups, unit = coarser, label
        elif name == SETTING:
            caveat = f" The {len(names):,} {noun}s were not, so scores may not hold for a new one."
    fold = _dealt(groups, folds, seed) if named is None else named
    if steps_recur(rows, fold):
        caveat += " The steps were not, so scores may not hold for other steps."
    return Split(groups, fold, unit, caveat)


def steps_recur(rows: pd.DataFrame, fold: np.ndarray) -> bool:
    """Whether a step that is held out is also among those that predict it."""
    if OF_STEP not in rows:
        return False
    step = repeated_steps(rows)
    return _divides(fold[step >= 0], step[step >= 0])


def of_steps(rows: pd.DataFrame, seed: int) -> Split:
    """Holds out whole steps. Rows with no repeated step go by their record."""
    step, others = repeated_steps(rows), group_codes(rows, [])
    groups = np.unique(np.where(step < 0, step.max() + 1 + others, step), return_inverse=True)[1]
    return Split(groups, _dealt(groups, None, seed), STEP)


def _divides(fold: np.ndarray, groups: np.ndarray) -> bool:
    return bool((pd.Series(fold).groupby(groups).nunique() > 1).any())


def _dealt(groups: np.ndarray, folds: int | str | None, seed: int) -> np.ndarray:
    if folds is None:
        folds = SINGLY if groups.max() < SINGLY else FOLDS
    if (folds := int(folds)) < 2:
        raise UsageError("--folds must be 2 or more.")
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
    """Each row's E/N from its cell's other folds, moved off 0 and 1 to keep the loss finite."""
    frame = pd.DataFrame({"e": errors, "n": n, "fold": fold, "cell": cell})
    whole, own = (
        frame.groupby(by)[["e", "n"]].transform("sum") for by in ("cell", ["cell", "fold"])
    )
    e, total = (whole - own).to_numpy(float).T
    half = 0.5 * ((e == 0) | (e == total))
    return np.asarray((e + half) / (total + 2 * half))


def at_own_levels(
    p: np.ndarray, errors: np.ndarray, n: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """`p` with each group's log odds shifted until it expects the errors that it had."""
    eta, seen = logit(np.clip(p, 1e-15, 1 - 1e-15)), np.bincount(groups, errors)
    shift, step = np.zeros(len(seen)), 40.0
    for _ in range(45):  # bisection
        too_many = np.bincount(groups, n * expit(eta + shift[groups])) > seen
        shift += np.where(too_many, -step, step)
        step /= 2
    return np.asarray(expit(eta + shift[groups]))


def losses(p: np.ndarray, errors: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Each row's negative log-likelihood."""
    p = np.clip(p, 1e-15, 1 - 1e-15)
    return np.asarray(-xlogy(errors, p) - xlogy(n - errors, 1 - p))


def scores(p: np.ndarray, errors: np.ndarray, n: np.ndarray) -> dict[str, float]:
    from sklearn.metrics import brier_score_loss

    outcome, weight = np.repeat([1, 0], len(p)), np.concatenate([errors, n - errors])
    return {
        "log_loss": losses(p, errors, n).sum(),
        "brier": brier_score_loss(outcome, np.tile(p, 2), sample_weight=weight),
        "observed": int(errors.sum()),
        "expected": p @ n,
    }


class Comparison(NamedTuple):
    verdict: str
    noise: float
    """The standard error, over groups, of the gain in log loss."""


def compare(
    p: np.ndarray, baseline: np.ndarray, errors: np.ndarray, n: np.ndarray, groups: np.ndarray
) -> Comparison:
    gain = losses(baseline, errors, n) - losses(p, errors, n)
    gains = np.bincount(np.unique(groups, return_inverse=True)[1], gain)
    noise = float(np.sqrt(len(gains)) * gains.std(ddof=1)) if len(gains) > 1 else np.inf
    if gains.sum() <= 1e-6:
        return Comparison(NO_BETTER, noise)
    clear = gains.sum() > stdtrit(len(gains) - 1, 0.95) * noise
    return Comparison(BETTER if clear else UNCLEAR, noise)


def sentence(verdict: str, subject: str, other: str, loss: float, other_loss: float) -> str:
    figures = f"held-out log loss {loss:,.1f} against {other_loss:,.1f}"
    return {
        BETTER: f"{subject} predicts better than {other} ({figures}).",
        UNCLEAR: f"{subject} is not clearly better than {other} ({figures}, within the noise).",
        NO_BETTER: f"{subject} does not predict better than {other} ({figures}).",
    }[verdict]


def cannot(subject: str, obstacle: str) -> str:
    return f"{subject} cannot be validated on this data: {obstacle}."


def scoreboard(
    predictions: dict[str, np.ndarray], errors: np.ndarray, n: np.ndarray, held: Split
) -> tuple[pd.DataFrame, list[str]]:
    """Scores each predictor, and says how the first compares with each of the others."""
    table = pd.DataFrame([{"predictor": k, **scores(p, errors, n)} for k, p in predictions.items()])
    (subject, own), *others = predictions.items()
    if obstacle := held.obstacle():
        return table.assign(verdict=CANNOT), [cannot(f"The {subject}", obstacle)]
    verdicts = [
        sentence(
            compare(own, p, errors, n, held.groups).verdict,
            f"The {subject}",
            f"the {name}",
            table.log_loss[0],
            table.log_loss[place],
        )
        for place, (name, p) in enumerate(others, 1)
    ]
    return table, [held.describe(), *verdicts]
