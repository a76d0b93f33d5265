"""A synthetic row-level log: Table III's exact counts, spread over invented crews and scenarios.

Tables I and III are those of the OPERA study (Kim et al. 2016). A record is one crew's run of one
scenario. `CATALOGUE` holds the PSF attributes; each describes either a record or a task.
"""

from __future__ import annotations

import io

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtri

from hurex.requests.shared import DEFAULT_SEED
from hurex.samples import sample_text, sequels
from hurex.taxonomy import CATALOGUE, HUREX, TaskType
from hurex.taxonomy.attributes import FLAG, NUMBER
from hurex.taxonomy.outcomes import EOC, EOC_KINDS, EOO, SUCCESS
from hurex.taxonomy.tasks import ACTION, GATHERING, INTERPRETING

# (attribute, level or None for each unit of a number): odds ratio, in every task type.
PLANTED: dict[str, dict[tuple[str, str | None], float]] = {
    EOO: {
        ("continuous_action_step", "true"): 6.0,
        ("confusing_statement", "true"): 4.0,
        ("training_experience", "true"): 0.35,
        ("time_pressure", "urgent"): 2.0,
    },
    EOC: {
        ("confusing_statement", "true"): 4.0,
        ("object_description", "true"): 0.3,
        ("time_pressure", "urgent"): 2.0,
        ("manipulation_count", None): 1.15,
    },
}
CREWS, CREW_SD, RECORD_SD, SCENARIO_SD = 16, 0.4, 0.2, 0.7
"""The number of crews, and the standard deviations of the random effects on the log odds."""

# Records per scenario, from Table I. The second figure is what remains of the paper's 223.
_SCENARIOS = {
    "ISLOCA": 10,
    "SGTR after MSLB": 8,
    "CEA deviation": 14,
    "VCT outlet valve failure": 18,
    "Pressurizer level controller failure": 22,
    "RCP cyclone filter blockage": 8,
    "Condensate polishing valve closure": 8,
    "Containment fan cooler vibration": 18,
    "Deaerator level controller failure": 13,
    "Condenser tube leak": 40,
    "Condenser vacuum loss": 13,
    "Instrument air loss": 19,
    "Seal oil pump spurious start": 22,
    "04SN bus power loss": 10,
}
_EMERGENCIES = 2
"""The first so many scenarios are emergencies, and the rest are abnormal events."""
_SHARE_TRUE = {
    "cooperative_attitude": 0.85,
    "supervising_level": 0.6,
    "training_experience": 0.55,
    "decision_criteria_clarity": 0.7,
    "object_description": 0.65,
    "manipulation_means_specified": 0.6,
    "diagnostic_information_clarity": 0.5,
}


def synthetic_log(seed: int = DEFAULT_SEED, prefix: str = "SYN") -> pd.DataFrame:
    """A synthetic log with OPERA's totals, the effects in `PLANTED`, recovery and dependence.

    Args:
        seed: The seed of the random numbers. The same seed gives the same result.
        prefix: The start of each record's id, so that several such logs can share a store.

    Returns:
        A row for each opportunity.
    """
    # The legacy generator is the one whose stream NumPy promises never to change.
    random = np.random.RandomState(seed)
    records = _records(random, prefix)
    counts = pd.read_csv(io.StringIO(sample_text("opera_counts.csv"))).fillna(0)
    relative_length = np.where(records.simulation_mode == "emergency", 4.0, 1.0)
    share_of_rows = relative_length / relative_length.sum()
    parts = []
    for name, opportunities, omissions, commissions in counts.itertuples(index=False):
        task = HUREX.task(name)
        rows = records.iloc[random.choice(len(records), opportunities, p=share_of_rows)]
        rows = _add_task_attributes(rows.reset_index(drop=True), task, random)
        outcome = _draw_outcomes(rows, task, int(omissions), int(commissions), random)
        parts.append(rows.assign(task_type=task.name, outcome=outcome))
    log = pd.concat(parts, ignore_index=True)
    log = log.iloc[random.permutation(len(log))].sort_values("record", kind="stable")
    columns = ["record", "scenario", "crew", "task_type", "outcome"]
    columns += [attribute.name for attribute in CATALOGUE.values()]
    log = log[columns].assign(synthetic="true").reset_index(drop=True)
    times_and_recoveries = sequels.planted(log, random)
    return log.join(times_and_recoveries)


def _draw_outcomes(
    rows: pd.DataFrame,
    task: TaskType,
    omissions: int,
    commissions: int,
    random: np.random.RandomState,
) -> np.ndarray:
    """Draws the outcomes of one task type's rows, with exactly these numbers of errors.

    Only a step that was not omitted can have an error of commission.
    """
    outcome = np.full(len(rows), SUCCESS, object)
    outcome[_draw_failures(omissions, _log_odds(rows, EOO), random)] = EOO
    attempted = np.flatnonzero(outcome == SUCCESS)
    is_wrong = _draw_failures(commissions, _log_odds(rows, EOC)[attempted], random)
    wrong = attempted[is_wrong]
    kinds = [kind for kind in EOC_KINDS if kind in task.error_modes] or [EOC]
    outcome[wrong] = random.choice(kinds, len(wrong))
    return outcome


def _draw_attribute(name: str, size: int, random: np.random.RandomState) -> np.ndarray:
    """Draws `size` values of one of the catalogue's attributes, as text."""
    attribute = next(a for a in CATALOGUE.values() if a.name == name)
    if attribute.kind == FLAG:
        return np.where(random.rand(size) < _SHARE_TRUE.get(name, 0.2), "true", "false")
    if attribute.kind == NUMBER:
        return random.geometric(0.4, size).clip(max=12).astype(str)
    return np.asarray(random.choice(attribute.levels, size))


def _records(random: np.random.RandomState, prefix: str) -> pd.DataFrame:
    """Draws a row for each run, with its scenario, crew and attributes. Ids start with `prefix`.

    The column `shift` is the sum of the crew's, run's and scenario's effects on the log odds.
    """
    scenario = np.repeat(np.arange(len(_SCENARIOS)), list(_SCENARIOS.values()))
    size, emergency = len(scenario), scenario < _EMERGENCIES
    crew = random.randint(CREWS, size=size)
    records: dict[str, object] = {
        a.name: _draw_attribute(a.name, size, random)
        for a in CATALOGUE.values()
        if a.scope == "record"
    }
    records |= {
        "record": [f"{prefix}-{number:03}" for number in range(1, size + 1)],
        "scenario": np.array(list(_SCENARIOS))[scenario],
        "crew": [f"C{number + 1:02}" for number in crew],
        "plant_type": np.where(emergency, "WH", "OPR1000"),
        "simulation_mode": np.where(emergency, "emergency", "abnormal"),
        # Scenario 1, SGTR after MSLB, is two events.
        "multiple_events": np.where((scenario == 1) | (random.rand(size) < 0.1), "true", "false"),
        "leadership": _draw_attribute("leadership", CREWS, random)[crew],
        "time_pressure": np.where(scenario % 3 == 1, "urgent", "insignificant"),
    }
    crew_effect = random.normal(0, CREW_SD, CREWS)
    run_effect = random.normal(0, RECORD_SD, size)
    # Evenly spaced normal quantiles in a random order, so scenarios differ as much under any seed.
    quantiles = SCENARIO_SD * ndtri((np.arange(len(_SCENARIOS)) + 0.5) / len(_SCENARIOS))
    random_ranks = random.normal(size=len(_SCENARIOS)).argsort().argsort()
    scenario_effect = quantiles[random_ranks]
    shift = crew_effect[crew] + run_effect + scenario_effect[scenario]
    return pd.DataFrame(records | {"shift": shift})


def _add_task_attributes(
    rows: pd.DataFrame, task: TaskType, random: np.random.RandomState
) -> pd.DataFrame:
    """Adds a task's attributes to the rows, blank where one does not apply to this task type."""
    size, emergency = len(rows), rows.simulation_mode == "emergency"
    drawn = {
        a.name: _draw_attribute(a.name, size, random)
        for a in CATALOGUE.values()
        if a.scope == "task"
    }
    manipulates = "anipulation" in task.name  # with a capital M or a small one
    applies = {
        "contingency_action": emergency,
        "state_identification": task.activity == GATHERING or "information" in task.name,
        "manipulation_count": manipulates or task.activity == INTERPRETING,
        "manipulation_type": manipulates,
        "manipulation_means_specified": task.activity == ACTION and "Dynamic" in task.name,
        "diagnostic_information_clarity": task.activity == INTERPRETING,
    }
    drawn |= {name: np.where(where, drawn[name], "") for name, where in applies.items()}
    # In an emergency, the levels of time_pressure are the phases of the procedure.
    phase = random.choice(["initial response", "diagnosis", "other"], size, p=[0.2, 0.4, 0.4])
    return rows.assign(**drawn, time_pressure=np.where(emergency, phase, rows.time_pressure))


def _log_odds(rows: pd.DataFrame, mode: str) -> np.ndarray:
    """Each row's log odds of this error mode, less the intercept: shift + Σ x log(odds ratio).

    The sum is over the effects in `PLANTED`. x is 1 if the row has the effect's level, or is the
    value of a numeric attribute. `shift` is the column of the run's random effects.
    """
    total = rows["shift"].to_numpy(copy=True)
    for (name, level), ratio in PLANTED[mode].items():
        x = rows[name] == level if level else rows[name].replace("", "0").astype(float)
        total += np.log(ratio) * x.to_numpy(float)
    return np.asarray(total)


def _draw_failures(errors: int, log_odds: np.ndarray, random: np.random.RandomState) -> np.ndarray:
    """Draws a mask of the rows that fail, of which there are exactly `errors`.

    `log_odds` lacks the intercept, which is set so that `errors` failures are expected. All rows
    are drawn again until the count is exact. Conditioning on the total keeps the odds ratios.
    """
    if errors == 0:
        return np.zeros(len(log_odds), bool)
    intercept = brentq(lambda shift: expit(log_odds + shift).sum() - errors, -40, 40)
    p = expit(log_odds + intercept)
    while (failed := random.rand(len(p)) < p).sum() != errors:
        pass
    return np.asarray(failed)
