"""Logistic regression on collapsed counts: rank, deviance, separation and Firth's estimator.

A pattern is one row of the design matrix `x`, with its summed `errors` and opportunities `n`. `eta`
is the log odds. `beta` are the coefficients of `x`, and `gamma` those of `q`, an orthonormal basis
of the same columns. A contrast is a vector of weights on `beta`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, expit, xlogy

_RANK_TOLERANCE = 1e-10
_LEAST_GAIN = 1e-9
"""A fit ends with a step that lowers the deviance by less."""


def independent_columns(x: np.ndarray) -> np.ndarray:
    """The indexes of the columns of `x` that are no linear combination of earlier ones."""
    lengths = np.linalg.norm(x, axis=0)
    r = np.asarray(np.linalg.qr(x / np.where(lengths > 0, lengths, 1), mode="r"))
    if r.shape[0] == r.shape[1] and np.abs(r.diagonal()).min() > 1e-6:
        return np.arange(x.shape[1])
    # A column may depend on others. Gram-Schmidt on R, which has the dependencies of x, finds it.
    basis, kept = np.zeros((len(r), 0)), []
    for index, column in enumerate(r.T):
        for _ in range(2):  # once is not enough in floating point
            column = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(column)) > _RANK_TOLERANCE:
            basis = np.column_stack([basis, column / length])
            kept.append(index)
    return np.array(kept)


def bernoulli_deviance(eta: np.ndarray, errors: np.ndarray, n: np.ndarray) -> float:
    """-2 ln L without binomial coefficients, so that it does not depend on the grouping."""
    return 2 * float(errors @ np.logaddexp(0, -eta) + (n - errors) @ np.logaddexp(0, eta))


def saturated_deviance(errors: np.ndarray, n: np.ndarray) -> float:
    """The least `bernoulli_deviance` that any model of these patterns can reach, at p = E/N."""
    return -2 * float((xlogy(errors, errors) + xlogy(n - errors, n - errors) - xlogy(n, n)).sum())


class _Basis(NamedTuple):
    q: np.ndarray
    back: np.ndarray
    """Takes coefficients of `q` to those of the design."""


class _Optimum(NamedTuple):
    gamma: np.ndarray
    """The coefficients in the orthonormal basis."""
    deviance: float


@dataclass(frozen=True, eq=False)
class Binomial:
    """A logistic regression to be fitted: errors ~ Binomial(n, expit(x @ beta)).

    `x` is (patterns, coefficients) and of full rank. `errors` and `n` are (patterns,), with n > 0.
    `_basis` is `q` and the matrix `back`, for which beta = back @ gamma.
    """

    x: np.ndarray
    errors: np.ndarray
    n: np.ndarray

    @cached_property
    def _basis(self) -> _Basis:
        """All fitting is done in an orthonormal basis, so that units and offsets cannot matter."""
        q, r = np.linalg.qr(self.x)
        return _Basis(q, np.linalg.inv(r))

    @cached_property
    def _start(self) -> np.ndarray:
        """The coefficients, in the orthonormal basis, that give every row the overall rate."""
        rate = (self.errors.sum() + 0.5) / (self.n.sum() + 1)
        return np.asarray(self._basis.q.sum(axis=0) * np.log(rate / (1 - rate)))

    def deviance(self) -> float:
        """The least -2 ln L, or its limit if the data separates and the estimates are infinite."""
        if self.x.shape[0] == self.x.shape[1]:  # a coefficient for each pattern
            return saturated_deviance(self.errors, self.n)
        return self._maximise(self._start, free=None, firth=False).deviance

    def estimate(self, firth: bool) -> np.ndarray:
        """The coefficients by maximum likelihood, or with Firth's (1993) penalty."""
        # Firth's steps converge only linearly, so its estimates settle long after its deviance.
        least_gain = 1e-15 if firth else _LEAST_GAIN
        optimum = self._maximise(self._start, free=None, firth=firth, least_gain=least_gain)
        return np.asarray(self._basis.back @ optimum.gamma)

    def _objective(self, gamma: np.ndarray, firth: bool) -> float:
        """-2 ln L, less Firth's penalty ln det(information) if `firth`."""
        q = self._basis.q
        eta = q @ gamma
        value = bernoulli_deviance(eta, self.errors, self.n)
        if firth:
            sign, log_det = np.linalg.slogdet(q.T * (self.n * expit(eta) * expit(-eta)) @ q)
            return value - log_det if sign > 0 else np.inf
        return value

    def _maximise(
        self,
        gamma: np.ndarray,
        free: np.ndarray | None,
        firth: bool,
        least_gain: float = _LEAST_GAIN,
    ) -> _Optimum:
        """Iteratively reweighted least squares with step halving, starting at `gamma`.

        The columns of `free` span the directions in which `gamma` may move; None allows all. With
        `firth`, the score has Firth's term h (1/2 - p), where h is each pattern's leverage. It
        stops once a step is expected to lower the deviance by less than `least_gain`.
        """
        q = self._basis.q
        z = q if free is None else q @ free
        value = self._objective(gamma, firth)
        for _ in range(500 if z.shape[1] else 0):
            eta = q @ gamma
            p, one_minus_p = expit(eta), expit(-eta)
            weight = self.n * p * one_minus_p
            score = self.errors * one_minus_p - (self.n - self.errors) * p
            if firth:
                hat = (np.linalg.qr(q * np.sqrt(weight)[:, None]).Q ** 2).sum(axis=1)
                score, weight = score + hat * (0.5 - p), weight + hat * p * one_minus_p
            information = z.T * weight @ z
            # A tiny ridge on the diagonal keeps a separated model solvable.
            information.flat[:: len(information) + 1] += 1e-14 * information.trace() + 1e-300
            step = np.linalg.solve(information, z.T @ score)
            gain = step @ (z.T @ score)
            # A first step from the plain rate can overshoot a rare, dangerous context by far.
            # So log odds that are not yet extreme (beyond ±15) may move by 10 at most.
            largest_move = np.abs((z @ step)[np.abs(eta) < 15]).max(initial=0)
            step = step * min(1, 10 / max(largest_move, 1e-9))
            step = step if free is None else free @ step
            for _ in range(40):
                if (trial := self._objective(gamma + step, firth)) <= value + 1e-12 * abs(value):
                    break
                step = step / 2
            else:  # no step, however short, improves the fit
                break
            gamma, value = gamma + step, trial
            if gain < least_gain:
                break
        return _Optimum(gamma, value)

    def covariance(self, beta: np.ndarray) -> np.ndarray:
        """The inverse of Fisher's information at `beta`."""
        q, back = self._basis
        eta = self.x @ beta
        information = q.T * (self.n * expit(eta) * expit(-eta)) @ q
        return np.asarray(back @ np.linalg.pinv(information, 1e-16, hermitian=True) @ back.T)

    def profile_limits(self, beta: np.ndarray, contrast: np.ndarray, level: float) -> list[float]:
        """The penalised-likelihood interval of contrast @ beta (Heinze and Schemper 2002).

        `beta` are Firth's estimates. The contrast is shifted, and all else refitted, until the
        penalised deviance has risen by the χ²(1) quantile of the confidence `level`.
        """
        from scipy.optimize import brentq

        q, back = self._basis
        gamma, direction = q.T @ (self.x @ beta), contrast @ back
        # The directions orthogonal to the contrast, along which a refit leaves it unchanged.
        free = np.linalg.svd(direction[None]).Vh[1:].T
        covariance = self.covariance(beta)
        std_error = float(np.sqrt(contrast @ covariance @ contrast))
        # The change in gamma that raises the contrast by 1 at the least cost, by Wald's quadratic.
        along = q.T @ (self.x @ (covariance @ contrast)) / std_error**2
        least_deviance = self._objective(gamma, firth=True)
        critical_root = np.sqrt(chdtri(1, 1 - level))
        solved = {0.0: _Optimum(gamma, least_deviance)}  # by shift; refits start at the nearest

        def beyond_limit(shift: float) -> float:
            """Above 0 if the contrast, moved by `shift`, lies outside the interval.

            It compares roots of deviances, which are nearly linear in the shift, so that few fits
            find the limit.
            """
            if shift not in solved:
                nearest = min(solved, key=lambda known: abs(known - shift))
                start = solved[nearest].gamma + (shift - nearest) * along
                solved[shift] = self._maximise(start, free, firth=True)
            return float(
                np.sqrt(np.clip(solved[shift].deviance - least_deviance, 0, 1e300)) - critical_root
            )

        limits = []
        for sign in (-1, 1):
            inner, outer = 0.0, sign * std_error
            while beyond_limit(outer) < 0:
                inner, outer = outer, outer + sign * max(std_error, abs(outer) / 4)
            limits.append(
                contrast @ beta + brentq(beyond_limit, inner, outer, xtol=1e-8 * std_error)
            )
        return limits

    def separation(self) -> str | None:
        """The kind of separation, "complete" or "quasi-complete"; None if there is none.

        The data separates if some direction of the coefficients raises the likelihood for ever
        (Albert and Anderson 1984). Along it, the log odds must not fall in patterns with only
        errors, not rise in those with none, and stay the same in `mixed` patterns, which have both
        outcomes. Linear programming looks for such a direction. The separation is complete if the
        direction moves every pattern.
        """
        mixed = (self.errors > 0) & (self.errors < self.n)
        k = self.x.shape[1]
        if mixed.sum() >= k and len(independent_columns(self.x[mixed])) == k:
            return None  # the mixed patterns alone fix every coefficient
        from scipy.optimize import linprog

        q = self._basis.q / np.linalg.norm(self._basis.q, axis=1, keepdims=True)
        # signed @ direction is above 0 for each unmixed pattern whose fit that direction improves.
        signed = q[~mixed] * np.where(self.errors[~mixed] > 0, 1, -1)[:, None]
        exact = {"primal_feasibility_tolerance": 1e-10}
        best = linprog(
            -signed.sum(axis=0),
            A_ub=-signed,
            b_ub=np.zeros(len(signed)),
            A_eq=q[mixed],
            b_eq=np.zeros(mixed.sum()),
            bounds=(-1, 1),
            options=exact,
        )
        if (signed @ best.x).max() < 1e-7:
            return None
        if mixed.any():
            return "quasi-complete"
        strict = linprog(np.zeros(k), A_ub=-signed, b_ub=-np.ones(len(signed)), bounds=(None, None))
        return "complete" if strict.status == 0 else "quasi-complete"


class FullRank(NamedTuple):
    """A regression without aliased columns, and the indexes of the columns that it kept."""

    problem: Binomial
    kept: np.ndarray


def full_rank(x: np.ndarray, errors: np.ndarray, n: np.ndarray) -> FullRank:
    """The regression of `errors` in `n` on `x`, without rows that have no opportunities.

    Aliased columns, which are linear combinations of earlier ones, are left out too.
    """
    observed = n > 0
    kept = independent_columns(x[observed])
    return FullRank(Binomial(x[observed][:, kept], errors[observed], n[observed]), kept)
