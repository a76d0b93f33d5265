"""Planted deviations come back with their kinds, and clean runs get none."""

import pytest

from hurex.capture import propose
from hurex.samples.cooldown import synthetic_cooldowns
from hurex.samples.runs import synthetic_runs
from hurex.taxonomy.proposals import DEVIATIONS
from tests.capture import flows
from tests.capture.procedures import KINDS, study

CASES = [(kind, False) for kind in KINDS] + [(kind, True) for kind in ("WDEV", "WDIR", "WQTY")]


@pytest.mark.parametrize("sharing", [0, 0.3])
@pytest.mark.parametrize(("kind", "recovered"), CASES)
def test_random_procedures(kind, recovered, sharing):
    steps, runs, actions, truth = study(2016, kind, 60, sharing, recovered)
    table = propose(steps, actions, runs=runs).table
    found = table[table.proposed.isin(DEVIATIONS)].fillna({"step": ""})
    assert set(found.proposed) == {kind} - {"clean"}
    planted = {(record, step or "") for record, own in truth.items() for step in own}
    assert sorted(zip(found.record, found.step, strict=True)) == sorted(planted)
    assert set(found.recovered.dropna()) <= {recovered}


@pytest.mark.parametrize("seed", [2016, 1, 2])
def test_the_tube_rupture_runs(samples, seed):
    runs, actions, planted = synthetic_runs(seed)
    table = propose(samples / "tube_rupture_steps.csv", actions, runs=runs).table
    found = table[table.proposed.isin(DEVIATIONS)].fillna({"step": "", "recovered": False})
    planted, columns = planted[planted.proposed != "unobserved"], ["record", "step", "proposed"]
    rows = [sorted(each[[*columns, "recovered"]].to_numpy().tolist()) for each in (found, planted)]
    assert rows[0] == rows[1]
    assert seed != 2016 or set(planted.proposed) == set(DEVIATIONS)


@pytest.mark.parametrize("sharing", [0, 0.3])
@pytest.mark.parametrize("kind", flows.KINDS)
def test_random_procedures_with_choices_loops_and_cues(kind, sharing, write):
    steps, actions, truth, due = flows.study(2016, kind, 40, sharing)
    # The runs share their tags, so a cue that none of them has would look like a mistake.
    mapping = write(f"absent_cues = {sorted(set(steps.on_cue) - {''})}", "m.toml")
    table = propose(steps, actions, mapping=mapping).table.fillna({"step": "", "loop_pass": 0})
    table = table.astype(object).where(table.notna(), None)
    for record, rows in table.groupby("record"):
        found = rows[rows.proposed.isin(DEVIATIONS)][["step", "loop_pass", "proposed", "recovered"]]
        assert set(found.itertuples(index=False, name=None)) == truth[record]
        counted = rows[~rows.proposed.isin(["not_reached", "unguided"])]
        assert set(zip(counted.step, counted.loop_pass, strict=True)) == due[record]


@pytest.mark.parametrize("seed", [2016, 1, 2])
def test_the_cooldown_runs(samples, seed):
    actions, planted = synthetic_cooldowns(seed)
    table = propose(samples / "tube_rupture_cooldown_steps.csv", actions).table.fillna(
        {"loop_pass": 0}
    )
    found = table[table.proposed.isin(DEVIATIONS)][planted.columns]
    assert sorted(found.to_numpy().tolist()) == sorted(planted.to_numpy().tolist())
    assert seed != 2016 or set(planted.proposed) == {"EOO", "late"}
