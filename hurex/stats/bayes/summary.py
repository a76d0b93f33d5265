"""Summaries of posterior draws, and the checks that every Bayesian result offers."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hurex.command_line import as_flag
from hurex.files import PathLike
from hurex.messages import worded
from hurex.notices import Notice, doubt, note
from hurex.requests.models import BayesRequest
from hurex.requests.sparh import CalibrateRequest
from hurex.result import Result
from hurex.stats.bayes.checks import Observations, check_notices, predictive_check
from hurex.stats.bayes.design import Draws
from hurex.stats.bayes.sampler import Diagnostics, InferenceData, Posterior, Sampler
from hurex.stats.cells import tails
from hurex.taxonomy import Taxonomy

if TYPE_CHECKING:
    from pymc import Model


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PosteriorResult(Result):
    """A result that summarises the draws of a hierarchical model."""

    taxonomy: Taxonomy
    request: BayesRequest
    posterior: Posterior

    @property
    def diagnostics(self) -> Diagnostics:
        """The checks on the sampling: R-hat, effective sample sizes and divergences."""
        return self.posterior.diagnostics

    @property
    def idata(self) -> InferenceData:
        """The draws as standard ArviZ data."""
        return self.posterior.idata

    @property
    def model(self) -> Model:
        """The model as an ordinary PyMC one, whose variables `idata` holds."""
        return self.posterior.model

    def cell_draws(self) -> Draws:
        """Quantities to save beside the model's variables, each as draws by cells."""
        return {}

    def save(self, path: PathLike) -> None:
        """Writes the draws as ArviZ NetCDF.

        Args:
            path: An .nc file.

        Raises:
            HurexError: The file cannot be written.
        """
        self._output("netcdf").write(self, path)


def matched_beta(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The a and b of the beta with the mean and variance of each column of draws.

    By the method of moments, a + b = mean (1 - mean) / variance - 1.
    """
    mean = draws.mean(axis=0)
    size = mean * (1 - mean) / draws.var(axis=0) - 1
    return mean * size, (1 - mean) * size


def summarise(draws: np.ndarray, level: float) -> pd.DataFrame:
    """Summarises each column of HEP draws in a row, with a beta and a lognormal of the same mean.

    `level` is the probability between `lower` and `upper`. The error factor is √(95th percentile /
    5th percentile), whatever the `level`. The beta has the draws' variance, and the lognormal their
    error factor.
    """
    low, high = tails(level)
    lower, median, upper, fifth, ninety_fifth = np.quantile(
        draws, [low, 0.5, high, 0.05, 0.95], axis=0
    )
    mean, (a, b) = draws.mean(axis=0), matched_beta(draws)
    factor = np.sqrt(ninety_fifth / fifth)
    sigma = np.log(factor) / ndtri(0.95)
    return pd.DataFrame(
        {
            "mean": mean,
            "median": median,
            "lower": lower,
            "upper": upper,
            "error_factor": factor,
            "beta_a": a,
            "beta_b": b,
            "lognormal_mu": np.log(mean) - sigma**2 / 2,
            "lognormal_sigma": sigma,
        }
    )


def doubt_entries(doubts: Iterable[Notice]) -> list[dict[str, str]]:
    """Each doubt's code and text, as a profile or a NetCDF file keeps them."""
    return [{"code": each.code, "text": worded(each, as_flag)} for each in doubts]


def prior_sensitivity(
    sampler: Sampler,
    labels: pd.DataFrame,
    reported: np.ndarray,
    estimate: Callable[[Draws], np.ndarray],
    notices: list[Notice],
) -> pd.DataFrame:
    """Samples under each alternative prior, and gives each figure as a ratio to the reported one.

    `labels` and `reported` have a row for each figure. `estimate` gives the figures from draws.
    """
    ratios, failed = pd.DataFrame(index=labels.index), []
    for name, priors in sampler.priors.alternatives().items():
        posterior = sampler.run(priors=priors, label=f"Sampling with {name} priors")
        ratios[name] = estimate(posterior.draws) / reported
        if not posterior.diagnostics.converged:
            failed.append(name)
    largest_factor = np.exp(np.abs(np.log(ratios)).max(axis=1))
    notices.append(
        note(
            "prior_sensitivity",
            "Other priors move a figure by a factor of {factor:.1f} at most; "
            "{sensitive} of {figures} move by more than 2.",
            factor=largest_factor.max(),
            sensitive=(largest_factor > 2).sum(),
            figures=len(labels),
        )
    )
    if failed:
        notices.append(
            doubt(
                "sensitivity_sampling_failed",
                "Sampling failed its checks for the {priors:list} priors of the sensitivity check.",
                priors=failed,
            )
        )
    return labels.join(ratios).assign(converged=not failed)


def check_tables(
    posterior: Posterior,
    request: BayesRequest | CalibrateRequest,
    observations: Observations,
    notices: list[Notice],
) -> dict[str, pd.DataFrame]:
    """The tables "diagnostics" and "spreads", and "check" if the request asks for that.

    The spreads are the model's standard deviations, such as that between crews. The check is the
    posterior predictive one, against the counts in `observations`. Verdicts are added to `notices`.
    """
    diagnostics = asdict(posterior.diagnostics) | {"converged": posterior.diagnostics.converged}
    spreads = [
        (name, *np.quantile(values, [0.5, *tails(request.level)]))
        for name, values in posterior.spreads.items()
    ]
    tables = {
        "diagnostics": pd.DataFrame([diagnostics]),
        "spreads": pd.DataFrame(spreads, columns=["between", "median", "lower", "upper"]),
    }
    notices += posterior.notices
    if request.check:
        tables["check"] = predictive_check(
            posterior.design, posterior.draws, observations, request.seed, request.level
        )
        notices += check_notices(tables["check"])
    return tables
