"""A quick slice of the validity table in docs/validation.md.

With so few studies, each limit lies about three standard errors beyond its target.
"""

import pytest

from analyses.validity import estimators, plans, sequels, table
from analyses.validity.truths import TRUTHS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("truth", ["scenarios differ", "a harder syllabus"])
def test_scenarios_that_differ(truth):
    scores = table.scores(TRUTHS[truth], estimators.QUICK, range(10))
    assert scores["hep, fixed"] < scores["hep"]
    for name in ("hep", "update", "timing", "calibrate, firth", "fit, scenario", "hfe"):
        assert scores[name] >= 0.7, name
    assert scores["a change"] <= 0.25
    assert scores["a finding"] <= 0.1


def test_steps_that_every_scenario_shares():
    used = [estimators.fit, estimators.firth]
    scores = table.scores(TRUTHS["the same, 2 of 10 steps marked"], used, range(5))
    assert scores[["fit, task", "calibrate, firth"]].min() >= 0.7


def test_scenarios_that_are_alike_cost_little():
    used = [estimators.hep, estimators.update, estimators.findings]
    scores = table.scores(TRUTHS["a task effect of 4"], used, range(6))
    assert max(scores["hep width"], scores["update width"]) <= 1.25
    assert scores["effect found"] >= 0.7


def test_what_follows_an_error():
    scores = sequels.scores(sequels.PLANTS["crews and runs differ"], range(6))
    assert scores[["recovery", "after an error", "own runs", "task types"]].mean() >= 0.7
    assert scores["claimed"] <= 0.4


def test_the_planned_runs_are_enough():
    scores = plans.scores(plans.PLANTS["nothing differs"], range(1), least=1)
    assert scores["power, runs"] >= 0.5
