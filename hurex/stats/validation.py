"""Grouped cross-validation: does a model predict groups that it has not seen?"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit, xlogy

from hurex.errors import UsageError
from hurex.stats.logistic import full_rank

BETTER, UNCLEAR, NO_BETTER = "better", "unclear", "no better"


def group_codes(rows: pd.DataFrame, attributes: Sequence[str]) -> np.ndarray:
    """Records where the data names them, and contexts elsewhere; numbered in sorted order."""
    unnamed = rows["record"].isna()
    keys = [rows["record"], *(rows[name].where(unnamed) for name in attributes if unnamed.any())]
    return np.asarray(rows.groupby(keys, observed=True, dropna=False).ngroup())


def fold_codes(rows: pd.DataFrame, groups: np.ndarray, folds: int | str, seed: int) -> np.ndarray:
    """Each row's fold: from the column that `folds` names, or dealt by group."""
    if isinstance(folds, str):
        named = np.asarray(pd.factorize(rows[folds], sort=True, use_na_sentinel=False)[0])
        if (pd.Series(named).groupby(groups).nunique() > 1).any():
            raise UsageError(
                f"{folds} changes within a record, which would then help to predict itself. "
                "Give --folds a number, or an attribute of whole records."
            )
        return named
    if folds < 2:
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


def losses(p: np.ndarray, errors: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Each row's negative log-likelihood."""
    p = np.clip(p, 1e-15, 1 - 1e-15)
    return np.asarray(-xlogy(errors, p) - xlogy(n - errors, 1 - p))


def scores(p: np.ndarray, errors: np.ndarray, n: np.ndarray) -> dict[str, Any]:
    from sklearn.metrics import brier_score_loss

    outcome, weight = np.repeat([1, 0], len(p)), np.concatenate([errors, n - errors])
    return {
        "log_loss": losses(p, errors, n).sum(),
        "brier": brier_score_loss(outcome, np.tile(p, 2), sample_weight=weight),
        "observed": int(errors.sum()),
        "expected": p @ n,
    }


def calibration_slope(p: np.ndarray, errors: np.ndarray, n: np.ndarray) -> float:
    """1 if predicted differences are of the right size; below 1 if they are too bold."""
    values, place = np.unique(logit(np.clip(p, 1e-15, 1 - 1e-15)), return_inverse=True)
    x = np.column_stack([np.ones(len(values)), values])
    problem, kept = full_rank(x, np.bincount(place, errors), np.bincount(place, n))
    if len(kept) < 2 or problem.separation():
        return np.nan
    return float(problem.estimate(firth=False)[1])


def compare(
    p: np.ndarray, baseline: np.ndarray, errors: np.ndarray, n: np.ndarray, groups: np.ndarray
) -> tuple[str, float]:
    """The verdict, and the standard error over groups of the gain in log loss."""
    gains = np.bincount(groups, losses(baseline, errors, n) - losses(p, errors, n))
    noise = float(np.sqrt(len(gains)) * gains.std(ddof=1)) if len(gains) > 1 else np.inf
    if gains.sum() <= 1e-6:
        return NO_BETTER, noise
    return BETTER if gains.sum() > 1.645 * noise else UNCLEAR, noise


def sentence(verdict: str, subject: str, other: str, loss: float, other_loss: float) -> str:
    figures = f"held-out log loss {loss:,.1f} against {other_loss:,.1f}"
    return {
        BETTER: f"{subject} predicts better than {other} ({figures}).",
        UNCLEAR: f"{subject} is not clearly better than {other} ({figures}, within the noise).",
        NO_BETTER: f"{subject} does not predict better than {other} ({figures}).",
    }[verdict]


def scoreboard(
    predictions: dict[str, np.ndarray], errors: np.ndarray, n: np.ndarray, groups: np.ndarray
) -> tuple[pd.DataFrame, list[str]]:
    """Scores each predictor, and says how the first compares with each of the others."""
    table = pd.DataFrame([{"predictor": k, **scores(p, errors, n)} for k, p in predictions.items()])
    (subject, own), *others = predictions.items()
    verdicts = [
        sentence(
            compare(own, p, errors, n, groups)[0],
            f"The {subject}",
            f"the {name}",
            table.log_loss[0],
            table.log_loss[place],
        )
        for place, (name, p) in enumerate(others, 1)
    ]
    return table, verdicts
