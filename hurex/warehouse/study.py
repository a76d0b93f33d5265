"""Running every analysis that a report shows, and recording how.

Each analysis has a request class that holds its options. `request.part(kind)` makes a request of
another class from the options that the two share, and `request.passed_to(call)` calls a function
with them. A doubt is a notice that warns against trusting a figure.
"""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, TypeVar

from hurex.command_line import as_flags, command_line
from hurex.errors import DataError, UsageError
from hurex.files import PathLike, digest
from hurex.notices import Notice
from hurex.options import File, Request, declared, method_takes, request_of
from hurex.requests.data import ActsRequest, StatusRequest
from hurex.requests.events import HfeRequest, PlanRequest, TotalRequest, WithModel
from hurex.requests.models import BayesRequest, EffectsRequest, FitRequest
from hurex.requests.rates import (
    OPERA,
    DependenceRequest,
    HepRequest,
    RecoveryRequest,
    TimingRequest,
    TrendRequest,
    UpdateRequest,
)
from hurex.requests.report import StudyRequest
from hurex.requests.shared import Filtered
from hurex.requests.sparh import CalibrateRequest, SimulateRequest
from hurex.result import Result
from hurex.store.conditions import conditions
from hurex.taxonomy.attributes import TRACE
from hurex.warehouse.calls import Analyses
from hurex.warehouse.records import ActsResult

if TYPE_CHECKING:
    from hurex.hfe.quantify import HfeResult
    from hurex.psa import PsaResult
    from hurex.sparh.calibration.api import CalibrationResult
    from hurex.sparh.simulation.api import SimulationResult
    from hurex.stats.bayes.effects import EffectsResult
    from hurex.stats.bayes.heps import BayesResult
    from hurex.stats.dependence.api import DependenceResult
    from hurex.stats.planning.api import PlanResult
    from hurex.stats.quality import StatusResult
    from hurex.stats.rates import HepResult
    from hurex.stats.recovery import RecoveryResult
    from hurex.stats.regression.models import FitResult
    from hurex.stats.timing import TimingResult
    from hurex.stats.trend import TrendResult
    from hurex.stats.updating.api import UpdateResult

_PROFILE = "calibrated.toml"
_TITLES = {
    HepRequest.command: "HEPs",
    UpdateRequest.command: "Updated generic HEPs",
    TrendRequest.command: "Trend",
    TimingRequest.command: "Timing",
    RecoveryRequest.command: "Recovery",
    DependenceRequest.command: "Dependence",
    HfeRequest.command: "Failure events",
    TotalRequest.command: "PSA",
    PlanRequest.command: "Plan",
    CalibrateRequest.command: "Calibration",
    SimulateRequest.command: "Simulation",
    FitRequest.command: "PSF models",
    BayesRequest.command: "Bayesian HEPs",
    EffectsRequest.command: "Bayesian PSF effects",
}
_Result = TypeVar("_Result", bound=Result)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Study(Result):
    """The results behind a report; `table` is the HEP table."""

    view: ClassVar[str] = "study"
    title: str
    made: dt.datetime
    filters: str
    seed: int
    status: StatusResult
    hep: HepResult
    acts: ActsResult
    fit: FitResult | None
    bayes: BayesResult | None
    effects: EffectsResult | None
    calibration: CalibrationResult | None
    simulations: list[SimulationResult]
    hfe: HfeResult | None
    inputs: dict[str, str]
    """The SHA-256 of each further file that was read."""
    commands: list[str]
    """The command lines that repeat the study, and each of its analyses."""
    update: UpdateResult | None = None
    trends: Sequence[TrendResult] = ()
    """Pooled, then for each cell."""
    timings: Sequence[TimingResult] = ()
    recoveries: Sequence[RecoveryResult] = ()
    """Pooled, then for each cell; none if no error's recovery is known."""
    dependence: DependenceResult | None = None
    """None if the steps have no known order, or none follows an error."""
    psa: PsaResult | None = None
    plan: PlanResult | None = None
    mappings: dict[str, str] = field(default_factory=dict)
    """The text of each source's mapping, if it has one."""

    @property
    def doubts_of_data(self) -> tuple[Notice, ...]:
        """The doubts of the HEP table, which hold for all that is built on the same counts."""
        return self.hep.doubts

    def write(self, path: PathLike) -> None:
        """Saves the report as one self-contained HTML file."""
        self._output("report").write(self, path)


@method_takes(StudyRequest)
def conduct(store: Analyses, request: StudyRequest) -> Study:
    """Runs the analyses of a report, and writes nothing.

    Args:
        store: As `hurex.open` returns it.

    Returns:
        The results. Its `write` saves the report.

    Raises:
        UsageError: A name is unknown, or a value is out of range.
        DataError: One of the analyses cannot be done, or its file is faulty.
        StoreError: The store is missing, empty, locked or not a hurex store.
    """
    request = replace(request, taxonomy=store.taxonomy(request.task, request.taxonomy).name)
    parts = _Parts(store, request)
    status, hep = parts.run(store.status, StatusRequest), parts.run(store.hep, HepRequest)
    acts = parts.run(store.acts, ActsRequest)
    # The quick analyses go first, so that a fault in their input is not found after the sampling.
    update, trends, timings = parts.update(), parts.trends(), parts.timings()
    events, recoveries, dependence = parts.events(), parts.recoveries(), parts.dependence()
    total = parts.total(events)
    plan, calibration = parts.plan(total), parts.calibration()
    simulations = parts.simulations(calibration) if calibration else []
    has_psfs = (status.tables["attributes"].scope != TRACE).any()
    fit = parts.fit() if has_psfs else None
    bayes = parts.run(store.bayes, BayesRequest) if request.bayes else None
    effects = parts.run(store.effects, EffectsRequest) if request.effects else None
    filters = {"task": request.task, "mode": request.mode, "where": parts.where}
    return Study(
        table=hep.table,
        mappings={name: each.mapping for name, each in store.readings().items() if each.mapping},
        scope=hep.scope,
        notices=tuple(parts.doubts),
        synthetic=any(part.synthetic for part in parts.results),
        title=request.title or "Human reliability study",
        made=dt.datetime.now(dt.UTC),
        filters=as_flags(filters),
        seed=request.seed,
        status=status,
        hep=hep,
        acts=acts,
        fit=fit,
        bayes=bayes,
        effects=effects,
        calibration=calibration,
        simulations=simulations,
        hfe=events,
        inputs=_hashes(request),
        commands=parts.commands,
        update=update,
        trends=trends,
        timings=timings,
        recoveries=recoveries,
        dependence=dependence,
        psa=total,
        plan=plan,
    )


class _Parts:
    """Runs a study's analyses, and keeps each one's result and the command that repeats it.

    `request` is the whole study's, and `where` has its filters as texts. `_keep` adds an analysis
    to `results`, `doubts` and `commands`.
    """

    def __init__(self, store: Analyses, request: StudyRequest) -> None:
        self.store, self.request = store, request
        self.where = [str(each) for each in conditions(request.where)]
        self.results: list[Result] = []
        self.doubts: list[Notice] = []
        self.commands = [self._command(request, store.path, output="study.html")]

    def _command(self, request: Request, db: Path | None, **outputs: str) -> str:
        """The command line that repeats `request` on the store `db`, or on none if that is None.

        `outputs` are further options that name files to write. The seed and the confidence level
        are always spelt out, since a release may change their defaults.
        """
        if isinstance(request, Filtered):
            request = replace(request, where=[str(each) for each in conditions(request.where)])
        profile_is_object = not isinstance(
            getattr(request, "profile", None), str | os.PathLike | None
        )
        if profile_is_object:
            # A profile from Python has no file, so the reader must save it under this name.
            request = request_of(type(request), request.values() | {"profile": "your-profile.toml"})
        return f"{command_line(request, db, also=('seed', 'level'))} {as_flags(outputs)}".strip()

    def _keep(self, result: _Result, request: Request, db: Path | None, **outputs: str) -> _Result:
        """Records a result with its doubts and the command that repeats it, and returns the result.

        `db` is the store that the command reads, if any, and `outputs` name the files that it
        writes.
        """
        self.results.append(result)
        # Among the findings, a doubt must say which analysis it is about.
        self.doubts += [each.about(_TITLES.get(request.command, "Data")) for each in result.doubts]
        self.commands.append(self._command(request, db, **outputs))
        return result

    def run(self, call: Callable[..., _Result], kind: type[Request], **more: object) -> _Result:
        """Runs and records `call`, a method of the store that takes a request of the class `kind`.

        Its options are those that it shares with the study's request, overridden by `more`.
        """
        request = self.request.part(kind, **more)
        return self._keep(request.passed_to(call), request, self.store.path)

    def update(self) -> UpdateResult | None:
        """Generic HEPs updated with the store's evidence, if they are asked for."""
        if not self.request.update:
            return None
        return self.run(self.store.update, UpdateRequest, generic=self.request.generic or OPERA)

    def trends(self) -> list[TrendResult]:
        """The pooled trend and then each cell's, if they are asked for."""
        if not self.request.trend:
            return []
        return [self.run(self.store.trend, TrendRequest, pool=pool) for pool in (True, False)]

    def timings(self) -> list[TimingResult]:
        """The chance of being late, for each step and time available in the request's `timing`."""
        return [
            self.run(
                self.store.timing,
                TimingRequest,
                task=None,
                where=[*self.where, f"step={step}"],
                available=time,
            )
            for step, time in (self.request.timing or {}).items()
        ]

    def events(self) -> HfeResult | None:
        """The events of the task analysis, if there is one."""
        if not self.request.hfe:
            return None
        request = self.request.for_events()
        return self._keep(request.passed_to(self.store.hfe), request, self.store.path)

    def recoveries(self) -> list[RecoveryResult]:
        """Recovery pooled and then by cell, unless no error's recovery is known."""
        request = self.request.part(RecoveryRequest, pool=True)
        pooled = request.passed_to(self.store.recovery)
        no_recovery_recorded = pooled.overall.p_fail.isna().all()
        if no_recovery_recorded:
            return []
        self._keep(pooled, request, self.store.path)
        return [pooled, self.run(self.store.recovery, RecoveryRequest)]

    def dependence(self) -> DependenceResult | None:
        """Dependence, if the data can give it. Nobody asked for it, so its lack is no error."""
        request = self.request.part(DependenceRequest)
        try:
            result = request.passed_to(self.store.dependence)
        except (DataError, UsageError):
            return None
        some_step_follows_error = result.table.after_error.any()
        if not some_step_follows_error:
            return None
        return self._keep(result, request, self.store.path)

    def total(self, events: HfeResult | None) -> PsaResult | None:
        """The PSA's result, such as a core damage frequency, if the request names a PSA model.

        `events` are the quantified events of the task analysis, whose HEPs go into the model.
        """
        if not self.request.psa:
            return None
        from hurex.risk import assess

        request = self.request.for_total()
        if not events:  # the store is then not used, so the command names none
            return self._keep(assess(request, None), request.part(TotalRequest), db=None)
        return self._keep(assess(request, events), request, self.store.path)

    def plan(self, total: PsaResult | None) -> PlanResult | None:
        """What to observe next, if that is asked for. `total` is the PSA's result, if there is one.

        The plan also ranks events, if there is a task analysis and the PSA has a single total.
        """
        if not self.request.plan:
            return None
        # `subject` names the PSA's outcome, if it has a single total.
        if self.request.hfe and total and total.subject:
            return self.run(self.store.plan, PlanRequest)
        # Otherwise the options that concern a PSA model are reset to their defaults.
        no_model = {name: field.default for name, field in declared(WithModel).items()}
        return self.run(self.store.plan, PlanRequest, **no_model)

    def calibration(self) -> CalibrationResult | None:
        """The SPAR-H calibration, if it is asked for."""
        if not self.request.calibrate:
            return None
        request = self.request.part(CalibrateRequest, method=self.request.method)
        result = request.passed_to(self.store.calibrate)
        return self._keep(result, request, self.store.path, save=_PROFILE)

    def simulations(self, calibration: CalibrationResult) -> list[SimulationResult]:
        """For each worksheet with data, the calibrated profile beside the published one."""
        from hurex.sparh import simulate

        results = []
        for name, sheet in calibration.profile.worksheets.items():
            has_observed_contexts = sheet.contexts is not None
            if has_observed_contexts:
                request = SimulateRequest(
                    _PROFILE,
                    worksheet=name,
                    contexts=True,
                    compare=True,
                    seed=self.request.seed,
                    level=self.request.level,
                )
                # The command names the file that the calibration's command saves. Here the
                # profile is at hand.
                result = replace(request, profile=calibration.profile).passed_to(simulate)
                results.append(self._keep(result, request, db=None))
        return results

    def fit(self) -> FitResult:
        """The stepwise regressions, without the slow check of their stability."""
        return self.run(self.store.fit, FitRequest, validate=self.request.validate, resamples=0)


def _hashes(request: StudyRequest) -> dict[str, str]:
    """The SHA-256 of each file that the request names, or that is in a folder it names, by path."""
    fields = declared(StudyRequest)
    paths = [
        Path(value)
        for name, value in request.given().items()
        if isinstance(fields[name].option, File) and isinstance(value, str | os.PathLike)
    ]
    return {
        str(file): digest(file)
        for path in paths
        for file in (sorted(path.iterdir()) if path.is_dir() else [path])
        if file.is_file()
    }
