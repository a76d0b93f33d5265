"""A synthetic row-level log: Table III's exact counts, spread over invented crews and scenarios."""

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
        seed: Of the random numbers. The same seed gives the same result.
        prefix: Of the records' ids, so that several such logs can share a store.

    Returns:
        A row for each opportunity.
    """
    # The legacy generator is the one whose stream NumPy promises never to change.
    random = np.random.RandomState(seed)
    records = _records(random, prefix)
    counts = pd.read_csv(io.StringIO(sample_text("opera_counts.csv"))).fillna(0)
    size = np.where(records.simulation_mode == "emergency", 4.0, 1.0)
    parts = []
    for name, opportunities, omissions, commissions in counts.itertuples(index=False):
        task = HUREX.task(name)
        rows = records.iloc[random.choice(len(records), opportunities, p=size / size.sum())]
        rows = _add_task_attributes(rows.reset_index(drop=True), task, random)
        outcome = np.full(len(rows), SUCCESS, object)
        outcome[_draw_failures(int(omissions), _log_odds(rows, EOO), random)] = EOO
        attempted = np.flatnonzero(outcome == SUCCESS)
        wrong = attempted[_draw_failures(int(commissions), _log_odds(rows, EOC)[attempted], random)]
        kinds = [kind for kind in EOC_KINDS if kind in task.error_modes] or [EOC]
        outcome[wrong] = random.choice(kinds, len(wrong))
        parts.append(rows.assign(task_type=task.name, outcome=outcome))
    log = pd.concat(parts, ignore_index=True)
    log = log.iloc[random.permutation(len(log))].sort_values("record", kind="stable")
    columns = ["record", "scenario", "crew", "task_type", "outcome"]
    columns += [attribute.name for attribute in CATALOGUE.values()]
    log = log[columns].assign(synthetic="true").reset_index(drop=True)
    return log.join(sequels.planted(log, random))


def _draw_attribute(name: str, size: int, random: np.random.RandomState) -> np.ndarray:
    """Draws `size` values of one of the catalogue's attributes, as text."""
    attribute = next(a for a in CATALOGUE.values() if a.name == name)
    if attribute.kind == FLAG:
        return np.where(random.rand(size) < _SHARE_TRUE.get(name, 0.2), "true", "false")
    if attribute.kind == NUMBER:
        return random.geometric(0.4, size).clip(max=12).astype(str)
    return np.asarray(random.choice(attribute.levels, size))


def _records(random: np.random.RandomState, prefix: str) -> pd.DataFrame:
    """Draws the runs. `shift` sums the crew's, run's and scenario's effects on the logit."""
    scenario = np.repeat(np.arange(len(_SCENARIOS)), list(_SCENARIOS.values()))
    size, emergency = len(scenario), scenario < _EMERGENCIES
    crew = random.randint(CREWS, size=size)
    records = {
        a.name: _draw_attribute(a.name, size, random)
        for a in CATALOGUE.values()
        if a.scope == "record"
    }
    # Evenly spread, so that the scenarios differ as much under any seed.
    hardness = SCENARIO_SD * ndtri((np.arange(len(_SCENARIOS)) + 0.5) / len(_SCENARIOS))
    return pd.DataFrame(
        records
        | {
            "record": [f"{prefix}-{number:03}" for number in range(1, size + 1)],
            "scenario": np.array(list(_SCENARIOS))[scenario],
            "crew": [f"C{number + 1:02}" for number in crew],
            "plant_type": np.where(emergency, "WH", "OPR1000"),
            "simulation_mode": np.where(emergency, "emergency", "abnormal"),
            "multiple_events": np.where(
                (scenario == 1) | (random.rand(size) < 0.1), "true", "false"
            ),
            "leadership": _draw_attribute("leadership", CREWS, random)[crew],
            "time_pressure": np.where(scenario % 3 == 1, "urgent", "insignificant"),
            "shift": random.normal(0, CREW_SD, CREWS)[crew]
            + random.normal(0, RECORD_SD, size)
            + hardness[random.normal(size=len(_SCENARIOS)).argsort().argsort()][scenario],
        }
    )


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
    manipulates = "anipulation" in task.name
    applies = {
        "contingency_action": emergency,
        "state_identification": task.activity == GATHERING or "information" in task.name,
        "manipulation_count": manipulates or task.activity == INTERPRETING,
        "manipulation_type": manipulates,
        "manipulation_means_specified": task.activity == ACTION and "Dynamic" in task.name,
        "diagnostic_information_clarity": task.activity == INTERPRETING,
    }
    drawn |= {name: np.where(where, drawn[name], "") for name, where in applies.items()}
    phase = random.choice(["initial response", "diagnosis", "other"], size, p=[0.2, 0.4, 0.4])
    return rows.assign(**drawn, time_pressure=np.where(emergency, phase, rows.time_pressure))


def _log_odds(rows: pd.DataFrame, mode: str) -> np.ndarray:
    """Each row's log odds of this error mode, less the intercept: shift + Σ x log(odds ratio)."""
    total = rows["shift"].to_numpy(copy=True)
    for (name, level), ratio in PLANTED[mode].items():
        x = rows[name] == level if level else rows[name].replace("", "0").astype(float)
        total += np.log(ratio) * x.to_numpy(float)
    return np.asarray(total)


def _draw_failures(errors: int, log_odds: np.ndarray, random: np.random.RandomState) -> np.ndarray:
    """Draws which rows fail, again until exactly `errors` do. That keeps the odds ratios."""
    if errors == 0:
        return np.zeros(len(log_odds), bool)
    p = expit(log_odds + brentq(lambda shift: expit(log_odds + shift).sum() - errors, -40, 40))
    while (failed := random.rand(len(p)) < p).sum() != errors:
        pass
    return np.asarray(failed)
