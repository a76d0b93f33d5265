"""Random models, task analyses and answers, with a total that is worked out apart from hurex."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy import integrate, stats

FORMULAS = {
    "zero": lambda p: p,
    "low": lambda p: (1 + 19 * p) / 20,
    "moderate": lambda p: (1 + 6 * p) / 7,
    "high": lambda p: (1 + p) / 2,
    "complete": lambda p: 1,
}
LEVELS = list(FORMULAS)
RUNS, FAILED = 20, {1: 0, 2: 1, 3: 4}
"""By step."""
HUMAN = [f"HFE-{letter}" for letter in "ABCDEF"]
TWIN, BASE = "HFE-E-DEP", "HFE-E"


def runs():
    return pd.DataFrame(
        {
            "record": n,
            "step": step,
            "outcome": "EOO" if n < failed else "success",
            "recovered": "no" if n < failed else "",
        }
        for n in range(RUNS)
        for step, failed in FAILED.items()
    ).assign(task_type="Diagnosing")


@dataclass
class Case:
    values: dict
    cut_sets: list
    judged: dict
    steps: dict
    """The step in the store that each event is."""
    links: dict
    """Each event's predecessor and level."""
    answers: dict
    """For a combination, each event's level."""
    twin_level: str
    floor: float

    def adopted(self):
        """The higher of the judged HEP and its update, by quadrature. The error factor is 5."""
        found, sigma = dict(self.judged), math.log(5) / stats.norm.ppf(0.95)
        for name, step in self.steps.items():
            x = np.linspace(-20, 0, 4001)
            prior = stats.norm.pdf(x, math.log(self.judged[name]) - sigma**2 / 2, sigma)
            weight = prior * stats.binom.pmf(FAILED[step], RUNS, np.exp(x))
            mean = integrate.simpson(weight * np.exp(x), x=x) / integrate.simpson(weight, x=x)
            found[name] = max(found[name], mean)
        return found

    def total(self, heps):
        p = self.values | heps
        return sum(
            self._joint([n for n in names if n.startswith("HFE")], p)
            * math.prod(p[n] for n in names if not n.startswith("HFE"))
            for names in self.cut_sets
        )

    def _joint(self, names, p):
        """The twin comes only with F, and the answers are on the others."""
        bases = {BASE if name == TWIN else name for name in names}
        levels = dict.fromkeys(bases, "zero")
        if TWIN in names:
            levels[BASE] = self.twin_level
        within = [answer for key, answer in self.answers.items() if key <= bases]
        stated = [item for answer in within for item in answer.items()]
        for name, (after, level) in self.links.items():
            if {name, after} <= bases and not any({name, after} <= set(each) for each in within):
                stated.append((name, level))
        for name, level in stated:
            levels[name] = max(levels[name], level, key=LEVELS.index)
        levels = self.answers.get(frozenset(names), levels)
        joint = math.prod(FORMULAS[level](p[name]) for name, level in levels.items())
        return (
            max(joint, min(self.floor, *(p[name] for name in bases))) if len(names) > 1 else joint
        )


def written(seed):
    """As model.csv, analysis.yaml and mine.csv. Events fail in the order of the alphabet."""
    random = np.random.default_rng(seed)

    def some(names, least, most):
        return sorted(
            random.choice(names, random.integers(least, most + 1), replace=False).tolist()
        )

    def rare(low=-4, high=-1.5):
        return float(f"{10 ** random.uniform(low, high):.3g}")

    values = {name: rare() for name in HUMAN} | {"IE": rare(-3, -1)}
    twin_level = str(random.choice(LEVELS[1:]))
    values[TWIN] = FORMULAS[twin_level](values[BASE])
    groups = [some(HUMAN, 1, 4) for _ in range(10)] + [[name] for name in HUMAN]
    groups += [HUMAN[:2], ["HFE-F", TWIN]]
    # A pump of its own keeps each cut set minimal.
    values |= {f"PUMP-{n}": rare(-3, -1) for n in range(len(groups))}
    cut_sets = [["IE", f"PUMP-{n}", *names] for n, names in enumerate(groups)]
    rows = [
        (n, name, *(("", values[name]) if name == "IE" else (values[name], "")))
        for n, names in enumerate(cut_sets)
        for name in names
    ]
    table = pd.DataFrame(rows, columns=["cut_set", "event", "probability", "frequency"])
    table["description"] = np.where(table.event == "HFE-B", "Aligns AC-dependent cooling", "")
    table.to_csv("model.csv", index=False)

    judged, links, events, depth = {name: rare() for name in some(HUMAN, 2, 6)}, {}, [], {}
    steps = {name: int(random.integers(1, 4)) for name in judged if random.random() < 0.6}
    for name, hep in judged.items():
        events.append({"hfe": name, "hep": hep, "error_factor": 5})
        earlier, depth[name] = [each for each in judged if each < name and each != BASE], 1
        if earlier and random.random() < 0.7:
            events[-1]["after"] = after = str(random.choice(earlier))
            depth[name] = depth[after] + 1
            if random.random() < 0.8:
                events[-1]["dependence"] = level = str(random.choice(LEVELS))
                links[name] = (after, _at_least(level, depth[name]))
    floor = float(random.choice([0, 1e-6, 1e-4]))
    analysis = {"events": events} | ({"joint_floor": floor} if floor else {})
    analysis["steps"] = [
        {"name": name, "hfe": name, "errors": "A8", "observed_as": step}
        for name, step in steps.items()
    ]
    Path("analysis.yaml").write_text(yaml.safe_dump(analysis))

    answers, rows = {}, []
    possible = [names for names in groups if len(names) > 1 and not {BASE, TWIN} & set(names)]
    for names in dict.fromkeys(
        tuple(g) for g in possible if g == HUMAN[:2] or random.random() < 0.4
    ):
        typed = ["", *random.choice(LEVELS[1:] if len(names) == 2 else LEVELS, len(names) - 1)]
        numbered = list(enumerate(zip(names, map(str, typed), strict=True), 1))
        rows += [(" * ".join(names), name, n, level) for n, (name, level) in numbered]
        answers[frozenset(names)] = {
            name: _at_least(level or "zero", n) for n, (name, level) in numbered
        }
    table = pd.DataFrame(rows, columns=["combination", "event", "order", "dependence"])
    table.to_csv("mine.csv", index=False)
    return Case(values, cut_sets, judged, steps, links, answers, twin_level, floor)


def _at_least(level, place):
    """SPAR-H's rule for a third failure and a later one."""
    least = "zero" if place < 3 else "moderate" if place == 3 else "high"
    return max(level, least, key=LEVELS.index)
