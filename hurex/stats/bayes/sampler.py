"""Sampling with nutpie, and the checks on every run."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from hurex.errors import HurexError, UsageError
from hurex.result import Progress, no_progress
from hurex.stats import DEFAULT_DRAWS, DEFAULT_SEED
from hurex.stats.bayes.design import Design, Draws
from hurex.stats.bayes.graph.layout import Layout
from hurex.stats.bayes.graph.packing import Packed, pack
from hurex.stats.bayes.mixing import mixing
from hurex.stats.bayes.priors import Priors

if TYPE_CHECKING:
    from pymc import Model
    from xarray import Dataset

InferenceData: TypeAlias = Any
"""ArviZ's class of that name, which from ArviZ 1 on is an xarray DataTree."""

CHAINS = 4
MAX_RHAT, MIN_ESS = 1.01, 400
_SCALED = ("z_crew", "z_record", "z_crew_cell", "z_scenario", "z_scenario_cell", "z_deviation")


@dataclass(frozen=True)
class Diagnostics:
    """The worst value over all variables."""

    r_hat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    retried: bool = False

    @property
    def faults(self) -> list[str]:
        ess = np.min([self.ess_bulk, self.ess_tail])
        checks = {
            f"R-hat is {self.r_hat:.3f}, so the chains disagree": self.r_hat <= MAX_RHAT,
            f"the effective sample size is {ess:.0f}, so percentiles are noisy": ess >= MIN_ESS,
            f"{self.divergences} divergences, so part of the posterior may be missed": (
                not self.divergences
            ),
        }
        return [fault for fault, passed in checks.items() if not passed]

    @property
    def converged(self) -> bool:
        return not self.faults

    def describe(self) -> str:
        if self.faults:
            return (
                f"SAMPLING FAILED its checks, even with safer settings: {'; '.join(self.faults)}. "
                "Do not rely on these figures. Raise --draws, or narrow the priors with --prior."
            )
        when = " at the second try" if self.retried else ""
        return (
            f"Sampling passed its checks{when}: R-hat "
            f"{self.r_hat:.3f}, ESS {self.ess_bulk:.0f} bulk and {self.ess_tail:.0f} tail, "
            "no divergences."
        )


@dataclass(frozen=True, eq=False)
class Posterior:
    idata: InferenceData
    draws: Draws
    diagnostics: Diagnostics
    design: Design
    priors: Priors

    @cached_property
    def model(self) -> Model:
        with quiet():
            from hurex.stats.bayes.model import build

            return build(self.design, self.priors)


@contextmanager
def quiet() -> Iterator[None]:
    """The libraries' warnings concern their own upkeep; the diagnostics speak for the result."""
    for name in ("pymc", "pytensor", "arviz", "arviz_base", "arviz_stats", "nutpie"):
        logging.getLogger(name).addFilter(_only_errors)
    for name in ("pytensor.configdefaults", "pytensor.link.c.cmodule", "pytensor.tensor.blas"):
        logging.getLogger(name).addFilter(_only_errors)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _only_errors(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR


def _target(size: int) -> float:
    """The acceptance rate to tune for. With few variables, steps long enough to be rejected often
    are long enough to diverge; with many, the errors add up well before that."""
    return float(np.interp(size, [100, 1_000], [0.95, 0.8]))


class Sampler:
    """One model, which can be run again with other counts or priors."""

    def __init__(
        self,
        design: Design,
        priors: Priors,
        draws: int = DEFAULT_DRAWS,
        seed: int = DEFAULT_SEED,
        progress: Progress = no_progress,
    ) -> None:
        if draws < 10 or seed < 0:
            raise UsageError("--draws must be at least 10, and --seed at least 0.")
        self.design, self.priors, self.progress = design, priors, progress
        self.draws, self.seed = draws, seed

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.design)

    def run(
        self, design: Design | None = None, priors: Priors | None = None, label: str = "Sampling"
    ) -> Posterior:
        layout = Layout(design) if design else self._layout
        design, priors = layout.design, priors or self.priors

        def sample(pilot: Draws | None, text: str, draws: int, **settings: Any) -> InferenceData:
            return self._sample(pack(layout, layout.arrays(priors, pilot)), text, draws, **settings)

        with quiet():
            pilot = _joined(sample(None, f"{label} (pilot)", 100, tune=150, chains=2, maxdepth=6))
            target = _target(sum(layout.free().values()))
            idata = sample(pilot, label, self.draws, tune=300, target_accept=target)
            if not (diagnostics := diagnose(idata)).converged:
                label += " again, with safer settings"
                target = 0.99 if diagnostics.divergences else 0.95
                idata = sample(
                    _joined(idata), label, 2 * self.draws, tune=800, target_accept=target
                )
                diagnostics = replace(diagnose(idata), retried=True)
        return Posterior(idata, _joined(idata), diagnostics, design=design, priors=priors)

    def _sample(
        self,
        packed: Packed,
        text: str,
        draws: int,
        tune: int,
        chains: int = CHAINS,
        **settings: float,
    ) -> InferenceData:
        import nutpie

        from hurex.stats.bayes.graph import compiled

        if not compiled.functions.cache_info().currsize:
            self.progress("Compiling the model, the first time only", None)
        model = compiled.for_nutpie(packed)
        # Chains are threads, so a script needs no __main__ guard. Waiting here rather than inside
        # nutpie matters: it would swallow Ctrl-C and hand back the unfinished chains.
        running = nutpie.sample(
            model,
            tune=tune,
            draws=draws,
            chains=chains,
            seed=self.seed,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
            **settings,
        )
        try:
            while True:
                self.progress(text, packed.drawn() / (chains * (tune + draws)))
                with suppress(TimeoutError):
                    return running.wait(timeout=0.25)
        except KeyboardInterrupt:
            running.cancel()
            raise
        except RuntimeError as error:
            raise HurexError(
                "The sampler could not start. Narrow the priors with --prior."
            ) from error


def _variables(idata: InferenceData) -> Dataset:
    """The effects and spreads. The standard variables follow from these."""
    return dataset(idata, "posterior").drop_vars(_SCALED, errors="ignore")


def _joined(idata: InferenceData) -> Draws:
    return {name: np.concatenate(values.to_numpy()) for name, values in _variables(idata).items()}


def diagnose(idata: InferenceData) -> Diagnostics:
    parts = [each.to_numpy() for each in _variables(idata).values()]
    found = mixing(np.concatenate([each.reshape(*each.shape[:2], -1) for each in parts], axis=2))
    return Diagnostics(
        r_hat=float(found.r_hat.max()),
        ess_bulk=float(found.ess_bulk.min()),
        ess_tail=float(found.ess_tail.min()),
        divergences=int(dataset(idata, "sample_stats")["diverging"].sum()),
    )


def dataset(idata: InferenceData, group: str) -> Dataset:
    found = idata[group]
    return found.to_dataset() if hasattr(found, "to_dataset") else found
