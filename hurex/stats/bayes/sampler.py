"""Sampling with nutpie, and the checks on every run."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from hurex.errors import HurexError, UsageError
from hurex.requests.shared import DEFAULT_DRAWS, DEFAULT_SEED, GUIDED, STATED
from hurex.result import Progress, no_progress
from hurex.stats.bayes.design import Design, Draws
from hurex.stats.bayes.diagnostics import mixing
from hurex.stats.bayes.graph.inputs import arrays
from hurex.stats.bayes.graph.layout import Layout
from hurex.stats.bayes.graph.packing import pack
from hurex.stats.bayes.groups import MAX_GROUPS
from hurex.stats.bayes.priors import Priors

if TYPE_CHECKING:
    from pymc import Model
    from xarray import Dataset

InferenceData: TypeAlias = Any
"""ArviZ's class of that name, which from ArviZ 1 on is an xarray DataTree."""

CHAINS = 4
MAX_RHAT, MIN_ESS = 1.01, 400
_SCALED = (*(f"z_{name}" for name in MAX_GROUPS), "z_deviation")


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
    sampler: str = GUIDED
    obstacle: str = ""
    """Why the stated model was sampled, though the guided one was asked for."""

    @property
    def spreads(self) -> Draws:
        """Those that are one number, by what they lie between."""
        return {
            name.removeprefix("sd_"): values
            for name, values in sorted(self.draws.items())
            if name.startswith("sd_") and values.ndim == 1
        }

    @property
    def notices(self) -> list[str]:
        medians = {name: float(np.median(values)) for name, values in self.spreads.items()}
        conflicts = self.priors.conflicts(medians)
        if not self.obstacle:
            return conflicts
        return [
            *conflicts,
            "The fast sampler does not work with the installed PyMC, numba or nutpie "
            f"({self.obstacle}). The stated model was sampled instead, which is slower and fails "
            "its checks more often. To mend that, install hurex with its constraints file.",
        ]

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


class _Compiled(NamedTuple):
    model: object
    drawn: Callable[[], int] | None
    """Gives the number of draws so far."""


class Sampler:
    """One model, which can be run again with other counts or priors."""

    def __init__(
        self,
        design: Design,
        priors: Priors,
        draws: int = DEFAULT_DRAWS,
        seed: int = DEFAULT_SEED,
        progress: Progress = no_progress,
        kind: str = GUIDED,
    ) -> None:
        if draws < 10 or seed < 0:
            raise UsageError("--draws must be at least 10, and --seed at least 0.")
        self.design, self.priors, self.progress = design, priors, progress
        self.draws, self.seed, self.kind = draws, seed, kind
        self.obstacle = ""

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.design)

    def run(
        self, design: Design | None = None, priors: Priors | None = None, label: str = "Sampling"
    ) -> Posterior:
        priors = priors or self.priors
        with quiet():
            from hurex.stats.bayes.graph.compiled import Unavailable

            if self.kind == GUIDED:
                try:
                    layout = Layout(design) if design else self._layout
                    idata, diagnostics = self._guided(layout, priors, label)
                except Unavailable as error:
                    self.kind, self.obstacle = STATED, str(error)
            if self.kind == STATED:
                idata, diagnostics = self._stated(design or self.design, priors, label)
        return Posterior(
            idata=idata,
            draws=_joined(idata),
            diagnostics=diagnostics,
            design=design or self.design,
            priors=priors,
            sampler=self.kind,
            obstacle=self.obstacle,
        )

    def _guided(
        self, layout: Layout, priors: Priors, label: str
    ) -> tuple[InferenceData, Diagnostics]:
        from hurex.stats.bayes.graph.compiled import first_use, for_nutpie

        def guided_by(earlier: InferenceData | None) -> _Compiled:
            pilot = None if earlier is None else _joined(earlier)
            packed = pack(layout, arrays(layout, priors, pilot))
            return _Compiled(for_nutpie(packed, self.progress), packed.drawn)

        with first_use():
            text = f"{label} (pilot)"
            pilot = self._sample(guided_by(None), text, 100, tune=150, chains=2, maxdepth=6)
        target = _target(sum(layout.free().values()))
        first = self._sample(guided_by(pilot), label, self.draws, tune=300, target_accept=target)
        return self._checked(first, lambda: guided_by(first), label, tune=800)

    def _stated(
        self, design: Design, priors: Priors, label: str
    ) -> tuple[InferenceData, Diagnostics]:
        from hurex.stats.bayes.stated import for_nutpie

        self.progress("Compiling the stated model", None)
        compiled = _Compiled(for_nutpie(design, priors), None)
        first = self._sample(compiled, label, self.draws, tune=1_000, target_accept=0.95)
        return self._checked(first, lambda: compiled, label, tune=2_000)

    def _checked(
        self, first: InferenceData, again: Callable[[], _Compiled], label: str, tune: int
    ) -> tuple[InferenceData, Diagnostics]:
        """That run if it passes the checks, and else a second with safer settings."""
        if (diagnostics := diagnose(first)).converged:
            return first, diagnostics
        text = f"{label} again, with safer settings"
        target = 0.99 if diagnostics.divergences else 0.95
        second = self._sample(again(), text, 2 * self.draws, tune=tune, target_accept=target)
        return second, replace(diagnose(second), retried=True)

    def _sample(
        self,
        compiled: _Compiled,
        text: str,
        draws: int,
        tune: int,
        chains: int = CHAINS,
        **settings: float,
    ) -> InferenceData:
        import nutpie

        # Chains are threads, so a script needs no __main__ guard. Waiting here rather than inside
        # nutpie matters: it would swallow Ctrl-C and hand back the unfinished chains.
        running = nutpie.sample(
            compiled.model,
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
                done = compiled.drawn() / (chains * (tune + draws)) if compiled.drawn else None
                self.progress(text, done)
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
    found = dataset(idata, "posterior")
    transformed = [name for name in found if name.endswith("__")]
    return found.drop_vars([*_SCALED, *transformed], errors="ignore")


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
