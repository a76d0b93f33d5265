"""Summaries of posterior draws, and the checks that every Bayesian result offers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hurex.files import PathLike
from hurex.options import coverage
from hurex.requests.shared import DEFAULT_DRAWS, DEFAULT_LEVEL, DEFAULT_SEED, GUIDED, STATED
from hurex.result import Progress, Result
from hurex.stats.bayes.checks import Evidence, predictive_check
from hurex.stats.bayes.design import Design, Draws
from hurex.stats.bayes.priors import Priors
from hurex.stats.bayes.sampler import Diagnostics, InferenceData, Posterior, Sampler
from hurex.stats.cells import tails
from hurex.taxonomy import Taxonomy

if TYPE_CHECKING:
    from pymc import Model


@dataclass(frozen=True)
class BayesSettings:
    priors: Priors = field(default_factory=Priors)
    typical: bool = False
    sensitivity: bool = False
    check: bool = False
    draws: int = DEFAULT_DRAWS
    seed: int = DEFAULT_SEED
    level: float = DEFAULT_LEVEL
    sampler_kind: str = GUIDED

    @classmethod
    def of(
        cls, prior: Mapping[str, object] | None, level: float, sampler: str = GUIDED, **others: Any
    ) -> BayesSettings:
        """From a user's changes to the priors, and a level and a sampler as typed."""
        return cls(
            priors=Priors().changed(prior), level=coverage(level), sampler_kind=sampler, **others
        )

    def as_options(self) -> dict[str, object]:
        """Those that change what a HEP means."""
        usual = asdict(Priors())
        changed = {n: f"{value:g}" for n, value in asdict(self.priors).items() if value != usual[n]}
        return {"typical_crew": self.typical, "prior": changed}

    def sampler(self, design: Design, progress: Progress) -> Sampler:
        return Sampler(
            design,
            self.priors,
            draws=self.draws,
            seed=self.seed,
            progress=progress,
            kind=self.sampler_kind,
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PosteriorResult(Result):
    taxonomy: Taxonomy
    settings: BayesSettings
    design: Design
    posterior: Posterior

    @property
    def diagnostics(self) -> Diagnostics:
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
        """Draws by cells of what was worked out from the model's variables."""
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
    """The beta with the mean and variance of the draws, which run along the first axis."""
    mean = draws.mean(axis=0)
    size = mean * (1 - mean) / draws.var(axis=0) - 1
    return mean * size, (1 - mean) * size


def summarise(draws: np.ndarray, level: float) -> pd.DataFrame:
    """One row for each column of HEP draws, with distributions that keep its mean."""
    low, high = tails(level)
    lower, median, upper, fifth, top = np.quantile(draws, [low, 0.5, high, 0.05, 0.95], axis=0)
    mean, (a, b) = draws.mean(axis=0), matched_beta(draws)
    factor = np.sqrt(top / fifth)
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


def diagnostics_table(diagnostics: Diagnostics) -> pd.DataFrame:
    return pd.DataFrame([asdict(diagnostics) | {"converged": diagnostics.converged}])


def sensitivity(
    sampler: Sampler, labels: pd.DataFrame, base: np.ndarray, figure: Callable[[Draws], np.ndarray]
) -> tuple[pd.DataFrame, str]:
    """A figure under each alternative prior, as a ratio to the reported one."""
    table, failed = labels.copy(), []
    for name, priors in sampler.priors.alternatives().items():
        posterior = sampler.run(priors=priors, label=f"Sampling with {name} priors")
        table[name] = figure(posterior.draws) / base
        if not posterior.diagnostics.converged:
            failed.append(name)
    moved = np.exp(np.abs(np.log(table.iloc[:, len(labels.columns) :])).max(axis=1))
    text = (
        f"Other priors move a figure by a factor of {moved.max():.1f} at most; "
        f"{(moved > 2).sum()} of {len(moved)} move by more than 2."
    )
    if failed:
        text += f" Sampling failed its checks for the {', '.join(failed)} priors."
    return table.assign(converged=not failed), text


def checks(
    design: Design, posterior: Posterior, settings: BayesSettings, evidence: Evidence
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables that every Bayesian result has, and what to say about them."""
    spreads = [
        (name, *np.quantile(values, [0.5, *tails(settings.level)]))
        for name, values in posterior.spreads.items()
    ]
    tables = {
        "diagnostics": diagnostics_table(posterior.diagnostics),
        "spreads": pd.DataFrame(spreads, columns=["between", "median", "lower", "upper"]),
    }
    remarks = [posterior.diagnostics.describe()]
    if settings.sampler_kind == STATED:
        remarks.append("The stated model was sampled, with no change of variables.")
    if settings.check:
        tables["check"], text = predictive_check(
            design, posterior.draws, evidence, settings.seed, settings.level
        )
        remarks.append(text)
    return tables, remarks
