"""Sampling with nutpie, and the checks on every run.

There are two samplers of the same posterior. The stated one samples the PyMC model as it is
written. The guided one, which is faster, first changes variables, using normal approximations of
the likelihood from a short pilot run (docs/sampler.md). A spread is one of the model's standard
deviations, `sd_*`. `tune` is the number of warm-up draws, and `label` names a run in the progress
display.
"""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from hurex.errors import HurexError
from hurex.messages import Message, joined
from hurex.notices import Notice, doubt, note, routine
from hurex.requests.shared import GUIDED, STATED, Sampled
from hurex.result import Progress
from hurex.stats.bayes.design import Design, Draws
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
"""Standard variables that are left out of `Posterior.draws`, which has their effects."""

Reported = Callable[[Design, Draws], np.ndarray]
"""Gives the quantities that an analysis reports, as an array of draws by quantities."""


@dataclass(frozen=True)
class Diagnostics:
    """The checks on a run: the worst values over its reported quantities and its spreads."""

    r_hat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    retried: bool = False

    @property
    def faults(self) -> list[str]:
        """A phrase for each check that failed. A figure that is NaN fails its check."""
        faults, ess = [], np.min([self.ess_bulk, self.ess_tail])
        if np.isnan(self.r_hat) or self.r_hat > MAX_RHAT:
            faults.append(f"R-hat is {self.r_hat:.3f}, so the chains disagree")
        if np.isnan(ess) or ess < MIN_ESS:
            faults.append(f"the effective sample size is {ess:.0f}, so percentiles are noisy")
        if self.divergences:
            faults.append(f"{self.divergences} divergences, so part of the posterior may be missed")
        return faults

    @property
    def converged(self) -> bool:
        """Whether the run passed every check."""
        return not self.faults

    def notice(self) -> Notice:
        """The verdict on the run, which is a doubt if it failed."""
        if not self.converged:
            return doubt(
                "sampling_failed",
                "SAMPLING FAILED its checks, even with safer settings: {faults}. Do not rely on "
                "these figures. Raise {option.draws}, or narrow the priors with {option.prior}.",
                faults=joined(self.faults, "; "),
                **asdict(self),
            )
        if self.retried:
            return note(
                "sampling_retried",
                "Sampling passed its checks at the second try: R-hat {r_hat:.3f}, "
                "ESS {ess_bulk:.0f} bulk and {ess_tail:.0f} tail, no divergences.",
                **asdict(self),
            )
        return routine(
            "sampling_passed",
            "Sampling passed its checks: R-hat {r_hat:.3f}, ESS {ess_bulk:.0f} bulk and "
            "{ess_tail:.0f} tail, no divergences.",
            **asdict(self),
        )


def diagnose(quantities: np.ndarray, divergences: int) -> Diagnostics:
    """The worst rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), by ArviZ.

    `quantities` has the shape (chains, draws, quantities).
    """
    with quiet():
        import arviz
        import xarray

        data = xarray.Dataset({"x": (("chain", "draw", "quantity"), quantities)})
        r_hat = arviz.rhat(data, method="rank")
        bulk = arviz.ess(data, method="bulk")
        # ArviZ 1 would take other tails by default.
        tail = arviz.ess(data, method="tail", prob=(0.05, 0.95))
    # Unlike xarray's, NumPy's extremes keep the NaN of chains that never moved.
    return Diagnostics(
        r_hat=float(r_hat["x"].to_numpy().max()),
        ess_bulk=float(bulk["x"].to_numpy().min()),
        ess_tail=float(tail["x"].to_numpy().min()),
        divergences=divergences,
    )


@dataclass(frozen=True, eq=False)
class Posterior:
    """One run of the sampler: its draws, their checks, and the model that they are from."""

    idata: InferenceData
    draws: Draws
    diagnostics: Diagnostics
    design: Design
    priors: Priors
    sampler: str = GUIDED
    fallback_reason: str = ""
    """Why the stated model was sampled, though the guided one was asked for."""

    @property
    def spreads(self) -> Draws:
        """Draws of each scalar standard deviation, by what it lies between, such as "crew"."""
        return {
            name.removeprefix("sd_"): values
            for name, values in sorted(self.draws.items())
            if name.startswith("sd_") and values.ndim == 1
        }

    @property
    def notices(self) -> list[Notice]:
        """The verdict on the run, any conflicts with the priors, and any unusual sampler."""
        medians = {name: float(np.median(values)) for name, values in self.spreads.items()}
        notices = [self.diagnostics.notice(), *self.priors.conflicts(medians)]
        if self.fallback_reason:
            notices.append(
                note(
                    "fast_sampler_unavailable",
                    "The fast sampler does not work with the installed PyMC, numba or nutpie "
                    "({reason}). The stated model was sampled instead, which is slower and fails "
                    "its checks more often. To mend that, install hurex with its constraints file.",
                    reason=self.fallback_reason,
                )
            )
        elif self.sampler == STATED:
            notices.append(
                note("stated_sampler", "The stated model was sampled, with no change of variables.")
            )
        return notices

    @cached_property
    def model(self) -> Model:
        """The model as an ordinary PyMC one, which is built on first use."""
        with quiet():
            from hurex.stats.bayes.model import build

            return build(self.design, self.priors)


@contextmanager
def quiet() -> Iterator[None]:
    """Hides the sampling libraries' warnings and log messages, but not their errors.

    Those concern the libraries' own upkeep. The diagnostics speak for the result.
    """
    for name in ("pymc", "pytensor", "arviz", "arviz_base", "arviz_stats", "nutpie"):
        logging.getLogger(name).addFilter(_only_errors)
    for name in ("pytensor.configdefaults", "pytensor.link.c.cmodule", "pytensor.tensor.blas"):
        logging.getLogger(name).addFilter(_only_errors)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _only_errors(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR


def _target_acceptance(variables: int) -> float:
    """The acceptance rate to tune for: 0.95 up to 100 variables, falling to 0.8 at 1,000.

    With few variables, leapfrog steps that are long enough to be rejected often are long enough to
    diverge. With many, the integration errors add up to rejections well before that.
    """
    return float(np.interp(variables, [100, 1_000], [0.95, 0.8]))


class _Compiled(NamedTuple):
    """A model that nutpie can sample."""

    model: object
    drawn: Callable[[], int] | None
    """Gives the number of draws so far. It is None for the stated model, which has no counter."""


class Sampler:
    """Samples one model, and can do so again with other counts or priors.

    Convergence is checked on the model's spreads, and on the quantities that `reported` gives.
    `kind` is `GUIDED` or `STATED`. If the installed libraries cannot run the guided sampler, it
    becomes `STATED` for good, and `fallback_reason` says why.
    """

    def __init__(
        self, design: Design, request: Sampled, reported: Reported, progress: Progress
    ) -> None:
        self.design, self.request = design, request
        self.reported, self.progress = reported, progress
        self.priors = Priors().changed(request.prior)
        self.kind, self.fallback_reason = request.sampler, ""

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.design)

    def run(
        self, design: Design | None = None, priors: Priors | None = None, label: str = "Sampling"
    ) -> Posterior:
        """Samples the posterior, with a second try if the first fails its checks.

        `design` and `priors` replace the sampler's own for this run. `label` shows as progress.
        """
        design, priors = design or self.design, priors or self.priors
        with quiet():
            from hurex.stats.bayes.graph.compiled import Unavailable

            if self.kind == GUIDED:
                try:
                    idata, diagnostics = self._run_guided(design, priors, label)
                except Unavailable as error:
                    self.kind, self.fallback_reason = STATED, str(error)
            if self.kind == STATED:
                idata, diagnostics = self._run_stated(design, priors, label)
        return Posterior(
            idata=idata,
            draws=_draws(idata),
            diagnostics=diagnostics,
            design=design,
            priors=priors,
            sampler=self.kind,
            fallback_reason=self.fallback_reason,
        )

    def _run_guided(
        self, design: Design, priors: Priors, label: str
    ) -> tuple[InferenceData, Diagnostics]:
        """Samples after a change of variables, which a short pilot run fits to the data."""
        from hurex.stats.bayes.graph.compiled import first_use, for_nutpie

        layout = self._layout if design is self.design else Layout(design)

        def guided_by(earlier_run: InferenceData | None) -> _Compiled:
            """The model with a change of variables fitted to that run, or else to the counts."""
            earlier_draws = None if earlier_run is None else _draws(earlier_run)
            # All the numbers that the compiled model reads, in the form in which it takes them.
            packed = pack(layout, arrays(layout, priors, earlier_draws))
            return _Compiled(for_nutpie(packed, self.progress), packed.drawn)

        with first_use():  # raises `Unavailable` if the installed libraries do not fit
            text = f"{label} (pilot)"
            pilot = self._sample(guided_by(None), text, draws=100, tune=150, chains=2, maxdepth=6)
        sampled_variables = sum(layout.free().values())  # the sampled vectors' lengths
        draws, target = self.request.draws, _target_acceptance(sampled_variables)
        first = self._sample(guided_by(pilot), label, draws, tune=300, target_accept=target)
        return self._retry_if_failed(design, first, lambda: guided_by(first), label, tune=800)

    def _run_stated(
        self, design: Design, priors: Priors, label: str
    ) -> tuple[InferenceData, Diagnostics]:
        """Samples the model just as it is written."""
        self.progress("Compiling the stated model", None)
        compiled = _compile_stated(design, priors)
        first = self._sample(compiled, label, self.request.draws, tune=1_000, target_accept=0.95)
        return self._retry_if_failed(design, first, lambda: compiled, label, tune=2_000)

    def _retry_if_failed(
        self,
        design: Design,
        first: InferenceData,
        compile_again: Callable[[], _Compiled],
        label: str,
        tune: int,
    ) -> tuple[InferenceData, Diagnostics]:
        """The first run if it passes, or else a second with twice the draws and smaller steps.

        `compile_again` gives the model for the second run. The chosen run's checks are returned
        too.
        """
        diagnostics = self._diagnose(design, first)
        if diagnostics.converged:
            return first, diagnostics
        second = self._sample(
            compile_again(),
            f"{label} again, with safer settings",
            2 * self.request.draws,
            tune=tune,
            target_accept=0.99 if diagnostics.divergences else 0.95,
        )
        return second, replace(self._diagnose(design, second), retried=True)

    def _diagnose(self, design: Design, idata: InferenceData) -> Diagnostics:
        """Checks a run's reported quantities and spreads, and counts its divergences."""
        draws, diverging = _draws(idata), dataset(idata, "sample_stats")["diverging"]
        spreads = [values for name, values in draws.items() if name.startswith("sd_")]
        quantities = np.column_stack([self.reported(design, draws), *spreads])
        by_chain = quantities.reshape(CHAINS, -1, quantities.shape[1])
        return diagnose(by_chain, divergences=int(diverging.sum()))

    def _sample(
        self,
        compiled: _Compiled,
        text: str,
        draws: int,
        tune: int,
        chains: int = CHAINS,
        **settings: float,
    ) -> InferenceData:
        """One run of nutpie, which reports its progress under `text` and stops at Ctrl-C.

        `settings` go to `nutpie.sample` as they are.
        """
        import nutpie

        # Chains are threads, so a script needs no __main__ guard. Waiting here rather than inside
        # nutpie matters: it would swallow Ctrl-C and hand back the unfinished chains.
        running = nutpie.sample(
            compiled.model,
            tune=tune,
            draws=draws,
            chains=chains,
            seed=self.request.seed,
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
                Message("The sampler could not start. Narrow the priors with {option.prior}.")
            ) from error


def _compile_stated(design: Design, priors: Priors) -> _Compiled:
    """Compiles the model as it is written, through the libraries' public calls alone."""
    import nutpie
    import pytensor

    from hurex.stats.bayes.model import build

    # Numba needs no C compiler. With fast maths, a seed would not always give the same draws.
    with pytensor.config.change_flags(cxx="", numba__fastmath=False):
        return _Compiled(nutpie.compile_pymc_model(build(design, priors)), drawn=None)


def _draws(idata: InferenceData) -> Draws:
    """A run's draws by variable, with the chains one after the other.

    The `_SCALED` variables are left out, and so are the sampler's own, whose names end in `__`.
    """
    return {
        name: np.concatenate(values.to_numpy())
        for name, values in dataset(idata, "posterior").items()
        if name not in _SCALED and not name.endswith("__")
    }


def dataset(idata: InferenceData, group: str) -> Dataset:
    """One group of a run's data, such as "posterior", as an xarray Dataset under any ArviZ."""
    data = idata[group]
    return data.to_dataset() if hasattr(data, "to_dataset") else data
