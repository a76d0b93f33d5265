"""Running every analysis that a report shows, and recording how."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from hurex.errors import DataError, UsageError
from hurex.files import PathLike, digest
from hurex.names import as_list
from hurex.result import Result
from hurex.stats import DEFAULT_LEVEL, DEFAULT_SEED
from hurex.store.selection import Names, Where, conditions
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.attributes import TRACE
from hurex.warehouse.commands import Options, command_lines, given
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
    from hurex.warehouse.records import Reading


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

    def write(self, path: PathLike) -> None:
        """Saves the report as one self-contained HTML file."""
        self._output("report").write(self, path)


class Analyses(Protocol):
    """What a study asks of a store: the calls of `Warehouse`, which in turn runs studies."""

    path: Path

    def taxonomy(self, *args: Any, **options: Any) -> Taxonomy: ...
    def readings(self) -> dict[str, Reading]: ...
    def status(self, *args: Any, **options: Any) -> StatusResult: ...
    def hep(self, *args: Any, **options: Any) -> HepResult: ...
    def acts(self, *args: Any, **options: Any) -> ActsResult: ...
    def recovery(self, *args: Any, **options: Any) -> RecoveryResult: ...
    def dependence(self, *args: Any, **options: Any) -> DependenceResult: ...
    def fit(self, *args: Any, **options: Any) -> FitResult: ...
    def bayes(self, *args: Any, **options: Any) -> BayesResult: ...
    def effects(self, *args: Any, **options: Any) -> EffectsResult: ...
    def calibrate(self, *args: Any, **options: Any) -> CalibrationResult: ...
    def update(self, *args: Any, **options: Any) -> UpdateResult: ...
    def trend(self, *args: Any, **options: Any) -> TrendResult: ...
    def timing(self, *args: Any, **options: Any) -> TimingResult: ...
    def hfe(self, *args: Any, **options: Any) -> HfeResult: ...
    def plan(self, *args: Any, **options: Any) -> PlanResult: ...


def conduct(
    store: Analyses,
    task: Names = None,
    mode: str | None = None,
    *,
    where: Where = None,
    taxonomy: str | None = None,
    title: str | None = None,
    validate: bool = True,
    bayes: bool = False,
    effects: bool = False,
    calibrate: bool | str = False,
    crosswalk: PathLike | None = None,
    hfe: PathLike | None = None,
    profile: PathLike | None = None,
    seed: int = DEFAULT_SEED,
    level: float = DEFAULT_LEVEL,
    update: bool | PathLike = False,
    spread: float | None = None,
    robust: bool = False,
    trend: bool = False,
    timing: Mapping[str, float | str] | None = None,
    fixed: str | None = None,
    psa: PathLike | None = None,
    psa_options: Mapping[str, Any] | None = None,
    plan: bool | float = False,
) -> Study:
    """Runs the analyses of a report, and writes nothing.

    Args:
        store: As `hurex.open` returns it.
        task: One task type or several; by default all.
        mode: EOO, EOC or ANY; by default those that the data tells apart.
        where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
            "substep_count>=3". Values for one name are alternatives, and different names must all
            hold.
        taxonomy: Which one, if the store has several.
        title: The report's title.
        validate: Cross-validate the PSF models; True by default.
        bayes: Add Bayesian HEPs.
        effects: Add Bayesian PSF effects.
        calibrate: Add a SPAR-H calibration with simulations: True, "bayes" or "firth".
        crosswalk: A file of rules from attributes to SPAR-H levels; by default the one shipped for
            the taxonomy.
        hfe: Add this task analysis.
        profile: A SPAR-H profile, or its file; by default the published one.
        seed: Of the random numbers. The same seed gives the same result.
        level: Coverage of the intervals.
        update: Add plant-specific HEPs: True for OPERA's counts, or another store or a table of
            priors.
        spread: For that, the spread between plants in log odds.
        robust: For that, let evidence win that conflicts with the prior.
        trend: Add the pooled HEPs by year, and each cell's trend.
        timing: Add the times of these steps against the time available, such as {"4.2": "10min"}.
        fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.
        psa: Add this model, as `hurex psa` takes it. With `hfe`, it gets that one's HEPs.
        psa_options: Those of `hurex.psa.analyse`, such as {"end_state": "CD"}.
        plan: Add what to observe next: True, or the error factor to plan for.

    Returns:
        The results. Its `write` saves the report.

    Raises:
        UsageError: A name is unknown, or a value is out of range.
        DataError: One of the analyses cannot be done, or its file is faulty.
        StoreError: The store is missing, empty, locked or not a hurex store.
    """
    tasks, method = as_list(task), None
    if calibrate:
        method = calibrate if isinstance(calibrate, str) else "bayes"
    asked = Options(
        db=store.path,
        tasks=tasks,
        mode=mode,
        where=[str(each) for each in conditions(where)],
        taxonomy=store.taxonomy(tasks, taxonomy).name,
        title=title,
        validate=validate,
        bayes=bayes,
        effects=effects,
        method=method,
        crosswalk=crosswalk,
        hfe=hfe,
        profile=profile,
        seed=seed,
        level=level,
        generic="opera" if update is True else update or None,
        spread=spread,
        robust=robust,
        trend=trend,
        timing=dict(timing or {}),
        fixed=fixed,
        psa=psa,
        psa_options=given(psa_options),
        plan=plan,
    )
    if "use" in asked.psa_options and not hfe:
        raise UsageError("--use chooses among the HEPs of a task analysis. Add --hfe.")
    if not psa and asked.psa_options != (asked.for_events if hfe else {}):
        raise UsageError("Those options are for a model. Name it with --psa.")
    return _run(store, asked, where)


def _run(store: Analyses, asked: Options, where: Where) -> Study:
    chosen = {"where": where, "taxonomy": asked.taxonomy, "fixed": asked.fixed}
    cells = {"task": asked.tasks, "mode": asked.mode, **chosen}
    seeded = {"seed": asked.seed, "level": asked.level}
    status, hep = store.status(taxonomy=asked.taxonomy), store.hep(**cells, level=asked.level)
    # The quick analyses go first, so that a fault in their input is not found after the sampling.
    update = None
    if asked.generic:
        own = {"generic": asked.generic, "spread": asked.spread, "robust": asked.robust}
        update = store.update(**cells, **own, level=asked.level)
    trends = [
        store.trend(**cells, pool=pool, level=asked.level) for pool in (True, False) if asked.trend
    ]
    timings = [
        store.timing(
            available=time,
            where=[*asked.where, f"step={step}"],
            taxonomy=asked.taxonomy,
            level=asked.level,
            fixed=asked.fixed,
        )
        for step, time in asked.timing.items()
    ]
    events = None
    if asked.hfe:
        events = store.hfe(asked.hfe, asked.profile, **chosen, **seeded, **asked.for_events)
    recoveries, dependence = _recoveries(store, asked, cells), _dependence(store, asked, chosen)
    risk = _risk(asked, events)
    plan = _plan(store, asked, cells, risk)
    calibration, simulations, fit = None, {}, None
    if asked.method:
        calibration = store.calibrate(
            **cells, **seeded, profile=asked.profile, crosswalk=asked.crosswalk, method=asked.method
        )
        simulations = _simulations(calibration, asked)
    if (status.tables["attributes"].scope != TRACE).any():
        fit = store.fit(**cells, **seeded, validate=asked.validate, resamples=0)
    return Study(
        table=hep.table,
        mappings={name: own.mapping for name, own in store.readings().items() if own.mapping},
        scope=hep.scope,
        cautions=tuple(
            dict.fromkeys(text for part in (hep, *recoveries) for text in part.cautions)
        ),
        synthetic=any(
            part.synthetic for part in (status, hep, events, calibration, update, risk) if part
        ),
        title=asked.title or "Human reliability study",
        made=dt.datetime.now(dt.UTC),
        filters=asked.filters().strip(),
        seed=asked.seed,
        status=status,
        hep=hep,
        acts=store.acts(asked.tasks, asked.mode, where=where, taxonomy=asked.taxonomy),
        fit=fit,
        bayes=store.bayes(**cells, **seeded) if asked.bayes else None,
        effects=store.effects(**cells, **seeded) if asked.effects else None,
        calibration=calibration,
        simulations=list(simulations.values()),
        hfe=events,
        inputs=_hashes(
            [asked.hfe, asked.profile, asked.crosswalk, asked.generic, asked.psa]
            + [asked.psa_options.get(name) for name in ("events", "set", "dependence")]
        ),
        commands=command_lines(
            asked,
            fitted=fit is not None,
            simulated=simulations,
            recovery=bool(recoveries),
            dependence=dependence is not None,
            ranked=bool(plan and plan.subject),
        ),
        update=update,
        trends=trends,
        timings=timings,
        recoveries=recoveries,
        dependence=dependence,
        psa=risk,
        plan=plan,
    )


def _risk(asked: Options, events: HfeResult | None) -> PsaResult | None:
    if not asked.psa:
        return None
    from hurex.psa import analyse
    from hurex.risk import assess

    options = {"seed": asked.seed, "level": asked.level, **asked.for_the_model}
    return assess(asked.psa, events, **options) if events else analyse(asked.psa, **options)


def _plan(
    store: Analyses, asked: Options, cells: Mapping[str, object], risk: PsaResult | None
) -> PlanResult | None:
    if asked.plan is False:
        return None
    ranking: dict[str, object] = {}
    if asked.hfe and risk and risk.subject:
        ranking = {"psa": asked.psa, "hfe": asked.hfe, "profile": asked.profile}
        ranking |= {"use": asked.psa_options.get("use"), "psa_options": asked.for_the_model}
    return store.plan(**cells, error_factor=asked.error_factor, seed=asked.seed, **ranking)


def _recoveries(
    store: Analyses, asked: Options, cells: Mapping[str, object]
) -> list[RecoveryResult]:
    pooled = store.recovery(**cells, pool=True, level=asked.level)
    if pooled.overall.p_fail.isna().all():
        return []
    return [pooled, store.recovery(**cells, level=asked.level)]


def _dependence(
    store: Analyses, asked: Options, chosen: Mapping[str, object]
) -> DependenceResult | None:
    """Nobody asked for it by name, so data that cannot give it is no fault of the report."""
    try:
        found = store.dependence(asked.tasks, **chosen, level=asked.level)
    except (DataError, UsageError):
        return None
    return found if found.table.after_error.any() else None


def _simulations(calibration: CalibrationResult, asked: Options) -> dict[str, SimulationResult]:
    """For each worksheet with data, the calibrated profile beside the published one."""
    from hurex.sparh import simulate

    return {
        name: simulate(
            calibration.profile,
            worksheet=name,
            contexts=True,
            compare=True,
            seed=asked.seed,
            level=asked.level,
        )
        for name, sheet in calibration.profile.worksheets.items()
        if sheet.contexts is not None
    }


def _hashes(paths: Iterable[PathLike | None]) -> dict[str, str]:
    return {
        str(file): digest(file)
        for path in map(Path, filter(None, paths))
        for file in (sorted(path.iterdir()) if path.is_dir() else [path])
        if file.is_file()
    }
