"""A worse level never has a lower multiplier, and a crosswalk that matches nothing says so."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from hurex import UsageError, sparh
from hurex.sparh import formula
from hurex.sparh.calibration.order import projected
from tests.notices import notice


def test_with_unrelated_levels_it_is_weighted_isotonic_regression():
    random = np.random.default_rng(0)
    noise = np.linalg.qr(np.column_stack([np.ones(200), random.normal(size=(200, 3))]))[0][:, 1:]
    spreads = np.array([4, 8, 16])
    draws = [0.3, 0.2, 0.4] + noise * spreads
    found = projected(draws, np.log([2, 5, 20]), np.array(["procedures"] * 3))
    expected = [optimize.isotonic_regression(row, weights=spreads**-2.0).x.clip(0) for row in draws]
    assert found == pytest.approx(np.array(expected), abs=1e-6)


def test_with_related_levels_it_is_the_nearest_point_in_order():
    random = np.random.default_rng(1)
    draws = random.normal(size=(30, 4)) @ random.normal(size=(4, 4))
    found = projected(draws, np.log([0.5, 2, 5, 3]), np.array(list("aaab")))
    precision = np.linalg.inv(np.cov(draws.T))
    order = optimize.LinearConstraint([[-1, 0, 0, 0], [0, 1, 0, 0], [0, -1, 1, 0], [0, 0, 0, 1]], 0)
    for draw, own in zip(draws, found, strict=True):
        nearest = optimize.minimize(
            lambda x, b=draw: (x - b) @ precision @ (x - b),
            np.zeros(4),
            constraints=order,
            tol=1e-12,
        )
        assert own == pytest.approx(nearest.x, abs=1e-4)


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize("method", ["firth", "bayes"])
def test_the_synthetic_logs_profile_is_in_order_and_keeps_the_error_rate(synthetic, method):
    result = synthetic.calibrate(method=method)
    result.profile.save("p.toml")
    published, profile = sparh.load_profile(None), sparh.load_profile("p.toml")
    for name, sheet in profile.worksheets.items():
        for own in sheet.factors.values():
            original = published.worksheets[name].factors[own.name]
            rank = dict(zip(original.levels, original.multipliers, strict=True))
            for (a, low), (b, high) in itertools.permutations(enumerate(own.levels), 2):
                if rank[low] < rank[high]:
                    assert own.multipliers[a] <= own.multipliers[b]
                    assert (own.draws[:, a] <= own.draws[:, b]).all()
    sheet = profile.worksheets["diagnosis"]
    heps = formula.hep(sheet.nominal, sheet.multipliers(sheet.contexts[:, :-1].T), "always")
    assert np.average(heps, weights=sheet.contexts[:, -1]) == pytest.approx(126 / 9434, rel=0.1)
    row = result.table.query("worksheet == 'diagnosis' and psf == 'ergonomics' and level == 'poor'")
    assert list(row[["multiplier", "unconstrained"]].iloc[0]) == pytest.approx([1, 0.79], abs=0.05)


def test_a_level_with_no_data_stays_above_a_better_one(store):
    rows = pd.DataFrame({"sparh_stress": ["nominal", "high"], "errors": [100, 1700]})
    store.load(rows.assign(task_type="Diagnosing", opportunities=10_000))
    profile = store.calibrate(method="firth").profile
    high, extreme = (sparh.calc(f"stress={n}", profile=profile).hep for n in ("high", "extreme"))
    assert extreme >= high == pytest.approx(0.17, rel=0.01)


def test_a_crosswalk_that_matches_no_column_proposes_rules(store, run):
    rows = pd.DataFrame(
        {
            "Work load": ["high", "normal"] * 2,
            "night shift": ["yes", "yes", "no", "no"],
            "room": list("ABBA"),
            "years of experience": [2, 10, 2, 10],
            "errors": [80, 20, 40, 10],
        }
    )
    store.load(rows.assign(task_type="Diagnosing", opportunities=4000))
    said = " ".join(run("sparh calibrate --method firth --propose mine.toml").stdout.split())
    reason = notice(store.calibrate(method="firth").doubts, "crosswalk_matches_nothing")
    assert "time_pressure" in reason.values["expected"]
    assert said.count(reason) == 1
    assert said.index(reason) < said.index("Proposed rules")
    result = store.calibrate(method="firth", crosswalk="mine.toml")
    table = result.table.query("worksheet == 'diagnosis'").set_index(["psf", "level"])
    assert table.errors[
        [("stress", "high"), ("fitness", "degraded"), ("experience", "high")]
    ].tolist() == [120, 100, 30]
    assert table.multiplier["fitness", "degraded"] == pytest.approx(2, rel=0.05)
    with pytest.raises(UsageError, match="matches your columns"):
        result.write_proposal("again.toml")
