"""Each estimator, called as an analyst would. It gives lists of hits, or of widths, by column."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import ndtri

import hurex
from analyses.validity.people import People
from analyses.validity.truths import TASKS, Study, Truth
from hurex.errors import DataError
from hurex.requests.rates import TimingRequest
from hurex.result import Result
from hurex.stats import timing as times
from hurex.stats.bayes import sampler
from hurex.stats.durations.chance import Available
from hurex.stats.structure import SETTING
from hurex.taxonomy.tasks import HUREX
from hurex.warehouse import Warehouse

Scores = dict[str, list[float]]
_ATTRIBUTES = ["of_task", "of_crew", "of_scenario", "of_run"]


@dataclass(frozen=True)
class Trial:
    truth: Truth | People
    study: Study
    store: Warehouse
    folder: Path
    seed: int

    @classmethod
    def of(cls, truth: Truth | People, folder: Path, seed: int) -> "Trial":
        """Adds dates, and attributes of crews, scenarios and runs. None has an effect."""
        random = np.random.default_rng(seed)
        study = truth.study(random)
        rows = study.counts.copy()
        for name, unit in (("of_crew", "crew"), ("of_scenario", "scenario"), ("of_run", "record")):
            rows[name] = random.permutation(np.resize(["yes", "no"], rows[unit].max() + 1))[
                rows[unit]
            ]
        when = random.random(rows.record.max() + 1)[rows.record]
        if study.lateness:
            when = (when + rows.scenario.map(study.lateness).to_numpy()) / 2
        days = pd.to_timedelta((3 * 365 * when).round(), "D")
        rows["date"] = (pd.Timestamp("2021-01-01") + days).strftime("%Y-%m-%d")
        for name, (psf, level) in zip(("of_scenario", "of_task"), truth.ratings, strict=True):
            rows[f"sparh_{psf}"] = rows[name].map({"yes": level, "no": "nominal"})
        store = hurex.open(folder / "study.duckdb")
        store.load(rows, synthetic=True)
        return cls(truth, study, store, folder, seed)

    @property
    def tasks(self) -> list[str]:
        return list(self.study.heps)

    def holds_heps(self, table: pd.DataFrame) -> list[float]:
        heps = {HUREX.task(name).name: hep for name, hep in self.study.heps.items()}
        return _holds(table, np.array([heps[name] for name in table.task_type]))


def _holds(table: pd.DataFrame, truth: object) -> list[float]:
    return list((table["lower"] <= truth) & (truth <= table["upper"]))


def _widths(name: str, ours: pd.DataFrame, fixed: pd.DataFrame) -> Scores:
    """Beside those for the observed scenarios alone."""
    return {
        f"{name} width": list((ours["upper"] - ours["lower"]) / (fixed["upper"] - fixed["lower"]))
    }


def hep(trial: Trial) -> Scores:
    ours, fixed = (trial.store.hep(trial.tasks, fixed=each).table for each in (None, "scenario"))
    scores = {"hep": trial.holds_heps(ours), "hep, fixed": trial.holds_heps(fixed)}
    return scores | _widths("hep", ours, fixed)


def crews(trial: Trial) -> Scores:
    if trial.truth.crew_sd != 0:
        return {}
    return {"crews differ": list(trial.store.hep(by="crew").tables["differences"].differ)}


def update(trial: Trial) -> Scores:
    """The generic prior is a lognormal whose median misses the plant's HEP by `generic_sd`."""
    random, sd = np.random.default_rng([trial.seed, 1]), 0.7
    heps = pd.Series(trial.study.heps)
    means = heps * np.exp(random.normal(0, trial.truth.generic_sd, len(heps)) + sd**2 / 2)
    priors = pd.DataFrame({"task_type": heps.index, "mean": means.clip(upper=0.9)})
    priors = priors.assign(
        error_mode="ANY", distribution="lognormal", error_factor=np.exp(ndtri(0.95) * sd)
    )
    priors.to_csv(path := trial.folder / "priors.csv", index=False)
    ours, fixed = (
        trial.store.update(trial.tasks, generic=path, fixed=each).table
        for each in (None, "scenario")
    )
    return {"update": trial.holds_heps(ours)} | _widths("update", ours, fixed)


def trend(trial: Trial) -> Scores:
    return {"a change": list(trial.store.trend(trial.tasks).table.verdict.isin(["rises", "falls"]))}


def fit(trial: Trial) -> Scores:
    """The intervals of attributes that are forced in."""
    forced = _ATTRIBUTES[:3]
    table = trial.store.fit(psf=forced, force=forced).table.dropna(subset="odds_ratio")
    table = table[~table.thin.astype(bool)]
    truths = {"of_task": trial.truth.task_effect, "of_crew": 1, "of_scenario": 1}
    return {
        f"fit, {name.removeprefix('of_')}": _holds(table[table.term == name], truth)
        for name, truth in truths.items()
    }


def findings(trial: Trial) -> Scores:
    """The report's own call, and its rule for a finding."""
    models = trial.store.fit(psf=_ATTRIBUTES, validate=True, resamples=0).models
    found = [set(model.findings().term) for model in models]
    if trial.truth.task_effect == 1:
        return {"a finding": list(map(bool, found))}
    return {
        "a finding": [bool(terms - {"of_task"}) for terms in found],
        "effect found": ["of_task" in terms for terms in found],
    }


def _multipliers(trial: Trial, table: pd.DataFrame) -> list[float]:
    table = table[table.worksheet == "action"].set_index(["psf", "level"])
    table = table.loc[list(trial.truth.ratings)]
    # One true multiplier is 1, which an interval that is held to 1 or more could hardly miss.
    table = table.assign(
        lower=table.unconstrained_lower.fillna(table["lower"]),
        upper=table.unconstrained_upper.fillna(table["upper"]),
    )
    return _holds(table, np.array([1, trial.truth.task_effect]))


def firth(trial: Trial) -> Scores:
    table = trial.store.calibrate(method="firth", seed=trial.seed).table
    return {"calibrate, firth": _multipliers(trial, table)}


def hfe(trial: Trial) -> Scores:
    if trial.study.event is None:
        return {}
    steps = pd.DataFrame(
        {"id": [1, 2], "name": TASKS[:2], "hfe": "X", "errors": "A8", "task_type": TASKS[:2]}
    )
    steps.to_csv(path := trial.folder / "steps.csv", index=False)
    (row,) = trial.store.hfe(path).table.itertuples()
    return {"hfe": [row.measured_lower <= trial.study.event <= row.measured_upper]}


def late(rows: pd.DataFrame, available: float, model: str = times.AUTO) -> pd.DataFrame:
    """`timing` without a store, since a study has only one step's times."""
    rows = rows.assign(**{SETTING: pd.Categorical("scenario " + rows.scenario.astype(str))})
    request = TimingRequest(available=available, model=model)
    limit = Available(available, available)
    return times.estimate_lateness(rows, limit, request, subject="", unit="").table


def timing(trial: Trial) -> Scores:
    """Four studies, as the other estimators have four task types."""
    if trial.study.times is None:
        return {}
    hits = []
    for number in range(len(TASKS)):
        study = trial.truth.study(np.random.default_rng([trial.seed, 2, number]))
        try:
            hits += _holds(late(study.times, study.available), 0.1)
        except DataError:  # under three finished, which is said and so no wrong figure
            continue
    return {"timing": hits}


def _briefly(command: Callable[..., Result], trial: Trial, **options: object) -> pd.DataFrame:
    """A short run, with checks to suit. Many rough intervals say more than a few exact ones."""
    with patch.multiple(sampler, MIN_ESS=100, MAX_RHAT=1.04):
        return command(seed=trial.seed, draws=400, **options).table


def bayes(trial: Trial) -> Scores:
    table = _briefly(trial.store.bayes, trial, task=trial.tasks)
    return {"bayes": trial.holds_heps(table), "converged": [table.converged.all()]}


def effects(trial: Trial) -> Scores:
    table = _briefly(trial.store.effects, trial, psf=_ATTRIBUTES)
    truth = np.where(table.term == "of_task", trial.truth.task_effect, 1)
    return {"bayes --effects": _holds(table, truth), "converged": [table.converged.all()]}


def calibrate(trial: Trial) -> Scores:
    table = _briefly(trial.store.calibrate, trial)
    return {"calibrate": _multipliers(trial, table), "converged": [table.converged.all()]}


Estimator = Callable[[Trial], Scores]
QUICK: list[Estimator] = [hep, crews, update, trend, fit, findings, firth, hfe, timing]
SAMPLED: list[Estimator] = [bayes, effects, calibrate]
