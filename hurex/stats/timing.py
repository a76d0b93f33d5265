"""How long crews take, as a lognormal with censoring, and their chance of being late."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr, stdtrit

from hurex.errors import DataError
from hurex.names import plural
from hurex.result import Result
from hurex.stats.cells import tails
from hurex.stats.clusters import either

FEWEST_FINISHED, SECONDS = 3, "seconds"
_POOR, _FAR = 0.05, 2
_MOST_CENSORING_TIMES = 100


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TimingResult(Result):
    """`table` has one row, and `tables["times"]` the data behind it."""

    view: ClassVar[str] = "timing"
    subject: str
    unit: str
    level: float
    warnings: list[str]
    """Those of its remarks that put `p_late` in doubt."""


@dataclass(frozen=True, eq=False)
class _Sample:
    """The logs of the times. An unfinished one says only that the crew needed longer."""

    finished: np.ndarray
    censored: np.ndarray
    weights: np.ndarray
    """How many have each censored time."""

    @classmethod
    def of(cls, logs: np.ndarray, finished: np.ndarray) -> _Sample:
        censored, weights = np.unique(logs[~finished], return_counts=True)
        if len(censored) > _MOST_CENSORING_TIMES:
            parts = np.array_split(np.sort(logs[~finished]), _MOST_CENSORING_TIMES)
            censored, weights = np.array([p.mean() for p in parts]), np.array(list(map(len, parts)))
        return cls(logs[finished], censored, weights)

    def log_likelihood(self, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        size, mean, variance = len(self.finished), self.finished.mean(), self.finished.var()
        total = -size * (np.log(sigma) + (variance + (mean - mu) ** 2) / (2 * sigma**2))
        for time, weight in zip(self.censored, self.weights, strict=True):
            total = total + weight * log_ndtr((mu - time) / sigma)
        return np.asarray(total)

    def best(self) -> tuple[float, float]:
        """μ and σ by maximum likelihood."""
        mu, sigma = float(self.finished.mean()), float(self.finished.std())
        if not len(self.censored):
            return mu, sigma
        from scipy.optimize import minimize

        found = minimize(
            lambda x: -self.log_likelihood(mu + sigma * x[0], sigma * np.exp(x[1])),
            [0.0, 0.0],
            method="Nelder-Mead",
            options={
                "xatol": 1e-9,
                "fatol": 1e-13,
                "maxiter": 2_000,
                "initial_simplex": [[0, 0], [1, 0], [0, 1]],
            },
        ).x
        return mu + sigma * found[0], sigma * math.exp(found[1])


def _design_effect(logs: np.ndarray, cluster: np.ndarray, finished: int) -> tuple[float, int]:
    """A crew that is slow once is slow again. Returns the effect, and the number of clusters."""
    _, member, sizes = np.unique(cluster, return_inverse=True, return_counts=True)
    if len(sizes) in (1, len(logs)):
        return 1.0, len(sizes)
    share = sizes / len(logs)
    sums = np.bincount(member, logs - logs.mean()) / (1 - share)
    ratio = (sums @ sums) * (1 - 1 / len(sizes)) / (len(logs) * logs.var(ddof=1))
    # Few crews leave their scatter in doubt; the sample's size already allows for a part of that.
    doubt = stdtrit(max(1 / (share @ share) - 1, 1), 0.95) / stdtrit(
        len(logs) / max(ratio, 1), 0.95
    )
    most = max(finished / max(len(sizes), FEWEST_FINISHED), 1)
    return float(np.clip(ratio * doubt**2, 1, most)), len(sizes)


def _late(sample: _Sample, available: float, effect: float, level: float) -> list[float]:
    """The mean and limits of the chance of needing longer, with μ flat and σ ∝ 1/σ."""
    mu, sigma = sample.best()
    size = len(sample.finished) / effect
    reach = 7 / math.sqrt(2 * size)
    sigmas = sigma * np.exp(np.linspace(-reach, max(reach, 12 / (size - 1)), 300))[:, None]
    mus = mu + sigmas * np.linspace(-8, 8, 201) / math.sqrt(size)
    # The grid of μ widens with σ, which the last term makes up for.
    logs = sample.log_likelihood(mus, sigmas) / effect + np.log(sigmas)
    weights = np.exp(logs - logs.max()).ravel()
    chances = ndtr((mus - math.log(available)) / sigmas).ravel()
    limits = np.quantile(chances, tails(level), weights=weights, method="inverted_cdf")
    return [float(np.average(chances, weights=weights)), *limits]


def timing(
    times: pd.DataFrame, available: float, *, subject: str, unit: str, level: float
) -> TimingResult:
    """`times` has `time`, `finished`, `crew` and `record`."""
    logs, finished = np.log(times.time.to_numpy(float)), times.finished.to_numpy(bool)
    if finished.sum() < FEWEST_FINISHED or np.ptp(logs[finished]) == 0:
        raise DataError(
            f"{subject} has {plural(finished.sum(), 'finished time')}. A fit needs "
            f"{FEWEST_FINISHED} that are not all the same."
        )
    sample = _Sample.of(logs, finished)
    mu, sigma = sample.best()
    crew, record = (pd.factorize(times[name])[0] for name in ("crew", "record"))
    by_crew = crew.max() > 0
    cluster = either(either(crew, record) if by_crew else record, np.arange(len(logs)))
    # Crews also differ in whether they finish, so an unfinished time counts as its expected one.
    z = (logs - mu) / sigma
    expected = mu + sigma * np.exp(-(z**2) / 2 - log_ndtr(-z)) / math.sqrt(2 * math.pi)
    effect, clusters = _design_effect(
        np.where(finished, logs, expected), cluster, int(finished.sum())
    )
    p_late, lower, upper = _late(sample, available, effect, level)
    row = {
        "n": len(logs),
        "unfinished": int((~finished).sum()),
        "median": math.exp(mu),
        "sigma": sigma,
        "p_late": p_late,
        "lower": lower,
        "upper": upper,
        "available": available,
        "p_late_fitted": float(ndtr((mu - math.log(available)) / sigma)),
        "seen_late": int((times.time > available).sum()),
        "design_effect": effect,
    }
    basis = "No crews are compared, so the times are taken as independent."
    if by_crew:
        basis = f"The times come from {clusters:,} crews, whose differences are allowed for."
    elif effect > 1:
        basis = f"The times come from {clusters:,} records, whose differences are allowed for."
    warnings = list(_warnings(sample, logs, available))
    return TimingResult(
        table=pd.DataFrame([row]),
        tables={"times": times.sort_values("time", ignore_index=True)},
        remarks=(basis, *warnings),
        warnings=warnings,
        subject=subject,
        unit=unit,
        level=level,
    )


def _warnings(sample: _Sample, logs: np.ndarray, available: float) -> Iterator[str]:
    from scipy.stats import shapiro

    finished = sample.finished
    mean, sd = finished.mean(), finished.std(ddof=1)
    # Those who were watched far longer than any other took may never have finished.
    if never := int(sample.weights[sample.censored > max(finished.max(), mean + 3 * sd)].sum()):
        yield (
            f"POOR FIT: {never:,} of {len(logs):,} never finished, though watched far longer than "
            "the others took. A lognormal cannot describe both, so count those as failures."
        )
    elif 10 * sample.weights.sum() <= len(logs) and len(finished) >= 8:
        p = shapiro(np.sort(finished)[:: len(finished) // 5_000 + 1]).pvalue
        if p < _POOR:
            yield f"POOR FIT: the times are unlike a lognormal (Shapiro-Wilk p = {p:.1g})."
    if available > _FAR * math.exp(logs.max()) or math.log(available) > max(
        logs.max(), mean + 4 * sd
    ):
        yield (
            "The available time lies far beyond the data, so p_late rests on the lognormal's tail "
            "and not on anything seen."
        )
