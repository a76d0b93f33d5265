"""Summaries of posterior draws, and the checks that every Bayesian result offers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hurex.files import PathLike
from hurex.result import Result
from hurex.stats import DEFAULT_DRAWS, DEFAULT_LEVEL, DEFAULT_SEED
from hurex.stats.bayes.design import Design, Draws, thinned
from hurex.stats.bayes.priors import Priors
from hurex.stats.bayes.sampler import Diagnostics, Posterior, Sampler
from hurex.stats.cells import tails
from hurex.taxonomy import Taxonomy

SURPRISING = 0.025


@dataclass(frozen=True)
class BayesSettings:
    priors: Priors = field(default_factory=Priors)
    typical: bool = False
    sensitivity: bool = False
    check: bool = False
    draws: int = DEFAULT_DRAWS
    seed: int = DEFAULT_SEED
    level: float = DEFAULT_LEVEL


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
    def idata(self) -> Any:
        """The draws as standard ArviZ data."""
        return self.posterior.idata

    def save(self, path: PathLike) -> None:
        """Writes the draws as ArviZ NetCDF."""
        self._output("netcdf").write(self, path)


def matched_beta(draws: Any) -> tuple[Any, Any]:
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
        failed += [name] * (not posterior.diagnostics.converged)
    moved = np.exp(np.abs(np.log(table.iloc[:, len(labels.columns) :])).max(axis=1))
    text = (
        f"Other priors move a figure by a factor of {moved.max():.1f} at most; "
        f"{(moved > 2).sum()} of {len(moved)} move by more than 2."
    )
    if failed:
        text += f" Sampling failed its checks for the {', '.join(failed)} priors."
    return table.assign(converged=not failed), text


def predictive_check(design: Design, draws: Draws, seed: int) -> tuple[pd.DataFrame, str]:
    """Observed counts beside replicates drawn from the fitted model."""
    draws, random = thinned(draws, 1_000), np.random.default_rng(seed)
    size = len(draws["cell_logit"])
    # The last row of each is the observed data.
    by = {"cell": design.cell, **{name: codes + 1 for name, codes in design.groups.items()}}
    sums = {name: np.zeros((size + 1, codes.max() + 1)) for name, codes in by.items()}
    for rows in design.chunks():
        counts = np.vstack(
            [random.binomial(design.n[rows], design.fitted(draws, rows)), design.errors[rows]]
        )
        for name, codes in by.items():
            np.add.at(sums[name].T, codes[rows], counts.T)
    seen = np.unique(design.cell)
    cells = sums["cell"][:, seen]
    statistics = {
        "all errors": cells.sum(axis=1),
        "cells with no error": (cells == 0).sum(axis=1),
        "most errors in one cell": cells.max(axis=1),
        **{f"most errors in one {name}": sums[name][:, 1:].max(axis=1) for name in design.groups},
        **{design.cells[cell]: cells[:, place] for place, cell in enumerate(seen)},
    }
    rows_out = []
    for name, values in statistics.items():
        replicated, observed = values[:-1], values[-1]
        above = np.mean(replicated > observed) + np.mean(replicated == observed) / 2
        rows_out.append((name, int(observed), *np.quantile(replicated, [0.05, 0.95]), above))
    table = pd.DataFrame(rows_out, columns=["statistic", "observed", "lower", "upper", "p_value"])
    table["surprising"] = (table.p_value - 0.5).abs() > 0.5 - SURPRISING
    table["of_cell"] = table.statistic.isin(design.cells)
    return table, (
        f"Posterior predictive check: {table.surprising.sum()} of {len(table)} statistics lie in "
        "the outer 5% of what the model would produce."
    )
