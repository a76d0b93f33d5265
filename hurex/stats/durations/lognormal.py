"""A lognormal for the times, with censoring."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, stdtrit

from hurex.notices import Notice, doubt
from hurex.stats.cells import tails
from hurex.stats.durations.chance import SHARES, Chance
from hurex.stats.structure import Structure, distinct, either

FEWEST_FINISHED = 3
_ALPHA = 0.05
_MOST_CENSORING_TIMES = 100


@dataclass(frozen=True, eq=False)
class _Sample:
    """The logs of the times. An unfinished one says only that the crew needed longer."""

    finished: np.ndarray
    censored: np.ndarray
    weights: np.ndarray
    """How many have each censored time."""

    @classmethod
    def of(cls, logs: np.ndarray, finished: np.ndarray) -> _Sample:
        """The sample of these log times. Many censored ones are binned, to save time."""
        censored, weights = np.unique(logs[~finished], return_counts=True)
        if len(censored) > _MOST_CENSORING_TIMES:
            parts = np.array_split(np.sort(logs[~finished]), _MOST_CENSORING_TIMES)
            censored, weights = np.array([p.mean() for p in parts]), np.array(list(map(len, parts)))
        return cls(logs[finished], censored, weights)

    def log_likelihood(self, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """The censored normal log likelihood, without its constant, at each μ and σ."""
        size, mean, variance = len(self.finished), self.finished.mean(), self.finished.var()
        total = -size * (np.log(sigma) + (variance + (mean - mu) ** 2) / (2 * sigma**2))
        for time, weight in zip(self.censored, self.weights, strict=True):
            total = total + weight * log_ndtr((mu - time) / sigma)
        return np.asarray(total)

    def maximum_likelihood(self) -> tuple[float, float]:
        """μ and σ by maximum likelihood."""
        mu, sigma = float(self.finished.mean()), float(self.finished.std())
        if not len(self.censored):
            return mu, sigma
        from scipy.optimize import minimize

        def loss(x: np.ndarray) -> float:
            """Minus the log likelihood, with μ moved by x[0] σ and log σ by x[1]."""
            return float(-self.log_likelihood(mu + sigma * x[0], sigma * np.exp(x[1])))

        # The search starts from the estimates that the finished times alone give.
        mu_shift, log_sigma_shift = minimize(
            loss,
            [0.0, 0.0],
            method="Nelder-Mead",
            options={
                "xatol": 1e-9,
                "fatol": 1e-13,
                "maxiter": 2_000,
                "initial_simplex": [[0, 0], [1, 0], [0, 1]],
            },
        ).x
        return mu + sigma * mu_shift, sigma * math.exp(log_sigma_shift)


def _design_effect(logs: np.ndarray, cluster: np.ndarray, finished: int) -> float:
    """The mean log time's jackknife variance between clusters, over that for independent times.

    A crew that is slow once is slow again. `logs` and `cluster` are (times,), and `finished` is the
    number of finished times. The effect is at least 1. It is capped so that the effective number of
    finished times, `finished` / effect, is no less than the number of clusters or
    `FEWEST_FINISHED`.
    """
    _, member, sizes = np.unique(cluster, return_inverse=True, return_counts=True)
    one_cluster, all_singletons = len(sizes) == 1, len(sizes) == len(logs)
    if one_cluster or all_singletons:
        return 1.0
    share = sizes / len(logs)
    jackknife_sums = np.bincount(member, logs - logs.mean()) / (1 - share)
    ratio = (
        (jackknife_sums @ jackknife_sums) * (1 - 1 / len(sizes)) / (len(logs) * logs.var(ddof=1))
    )
    # A variance from few clusters calls for Student's t. The posterior already has the t of its
    # effective sample size, so only the ratio of the two is added.
    cluster_df, sample_df = max(1 / (share @ share) - 1, 1), len(logs) / max(ratio, 1)
    t_ratio = stdtrit(cluster_df, 0.95) / stdtrit(sample_df, 0.95)
    largest_effect = max(finished / max(len(sizes), FEWEST_FINISHED), 1)
    return float(np.clip(ratio * t_ratio**2, 1, largest_effect))


class Lognormal:
    """A lognormal fitted to times that may be censored: log time ~ Normal(μ, σ²).

    `time` and `finished` are (times,), and `structure` has their crews and records. `effect` is the
    design effect of crews or runs. The fit holds for the observed scenarios only. `sample` splits
    `logs`, the log times, into the `finished` and the `censored`, which have `weights` as counts.
    """

    def __init__(self, time: np.ndarray, finished: np.ndarray, structure: Structure) -> None:
        self.logs = logs = np.log(time)
        self.sample = _Sample.of(logs, finished)
        self.mu, self.sigma = self.sample.maximum_likelihood()
        # The clusters are the crews, or else the runs. A time with neither is its own cluster.
        crew_or_run = structure.by_crew() if distinct(structure.crew) > 1 else structure.record
        cluster = either(crew_or_run, np.arange(len(logs)))
        # Crews also differ in whether they finish. So for the design effect, a censored log time is
        # replaced by its expectation given that it was exceeded: μ + σ φ(z) / (1 - Φ(z)).
        z = (logs - self.mu) / self.sigma
        hazard = np.exp(-(z**2) / 2 - log_ndtr(-z)) / math.sqrt(2 * math.pi)
        completed_logs = np.where(finished, logs, self.mu + self.sigma * hazard)
        self.effect = _design_effect(completed_logs, cluster, int(finished.sum()))

    def fitted(self, available: np.ndarray) -> np.ndarray:
        """The chance of needing longer than each time, at the estimates of μ and σ alone."""
        return np.asarray(ndtr((self.mu - np.log(available)) / self.sigma))

    @cached_property
    def _posterior(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The posterior on a grid: μ as (300, 201), σ as (300, 1), and their flattened weights.

        The prior is flat in μ and in log σ. The log likelihood is divided by the design effect. The
        weights are not normalised.
        """
        effective_size = len(self.sample.finished) / self.effect
        reach = 7 / math.sqrt(2 * effective_size)  # seven standard errors of log σ
        reach_above = max(reach, 12 / (effective_size - 1))  # few times leave σ a long upper tail
        sigmas = self.sigma * np.exp(np.linspace(-reach, reach_above, 300))[:, None]
        mus = self.mu + sigmas * np.linspace(-8, 8, 201) / math.sqrt(effective_size)
        # The steps of μ's grid grow in proportion to σ, so each point's weight is multiplied by σ.
        log_weights = self.sample.log_likelihood(mus, sigmas) / self.effect + np.log(sigmas)
        return mus, sigmas, np.exp(log_weights - log_weights.max()).ravel()

    def chance(self, available: float, level: float) -> Chance:
        """The posterior mean of the chance of needing longer than `available`, with its limits.

        `level` is the confidence level. The result's `points` are the posterior's quantiles at
        `SHARES`.
        """
        mus, sigmas, weights = self._posterior
        chances = ndtr((mus - math.log(available)) / sigmas).ravel()
        shares = [*tails(level), *SHARES]
        lower, upper, *points = np.quantile(chances, shares, weights=weights, method="inverted_cdf")
        mean = float(np.average(chances, weights=weights))
        return Chance(mean, lower, upper, np.array(points), self.effect)

    def doubts(self, available: float) -> Iterator[Notice]:
        """Warnings, if a lognormal fits the times poorly or `available` lies far beyond them."""
        from scipy.stats import shapiro

        sample, all_count = self.sample, len(self.logs)
        finished_logs = sample.finished
        mean, sd = finished_logs.mean(), finished_logs.std(ddof=1)
        # Those who were watched far longer than any other took may never have finished.
        far_longer = sample.censored > max(finished_logs.max(), mean + 3 * sd)
        never_finished = int(sample.weights[far_longer].sum())
        # Shapiro and Wilk's test cannot use censored times, so at most a tenth may be.
        few_censored = 10 * sample.weights.sum() <= all_count
        if never_finished:
            yield doubt(
                "lognormal_never_finished",
                "POOR FIT: {never:,} of {times:,} never finished, though watched far longer than "
                "the others took. A lognormal cannot describe both, so count those as failures.",
                never=never_finished,
                times=all_count,
            )
        elif few_censored and len(finished_logs) >= 8:
            # SciPy's test is accurate for up to 5,000 values, so more are thinned.
            p_value = shapiro(np.sort(finished_logs)[:: len(finished_logs) // 5_000 + 1]).pvalue
            if p_value < _ALPHA:
                yield doubt(
                    "lognormal_poor_fit",
                    "POOR FIT: the times are unlike a lognormal (Shapiro-Wilk p = {p_value:.1g}).",
                    p_value=p_value,
                )
        longest_log = self.logs.max()
        in_far_tail = math.log(available) > max(longest_log, mean + 4 * sd)
        if in_far_tail or available > 2 * math.exp(longest_log):
            yield doubt(
                "lognormal_far_tail",
                "The available time lies far beyond the data, so p_late rests on the lognormal's "
                "tail and not on anything seen.",
            )
