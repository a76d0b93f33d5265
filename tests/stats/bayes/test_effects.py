"""`bayes --effects` where task types, references and contexts could mislead it."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from hurex.stats.bayes.sampler import quiet
from hurex.taxonomy import HUREX
from tests.notices import notice

pytestmark = pytest.mark.slow


def test_two_contexts_keep_their_effect(fault):
    row = fault("two_contexts_effects_small.csv").effects().table.iloc[0]
    # By quadrature.
    assert [row.odds_ratio, row["lower"], row["upper"]] == pytest.approx([9.1, 5.5, 16], rel=0.05)


@pytest.mark.usefixtures("few_draws")
def test_two_contexts_cannot_be_validated(fault):
    result = fault("two_contexts_effects_small.csv").effects(validate=True)
    assert set(result.tables["validation"].verdict) == {"cannot validate"}
    assert "only 2 contexts" in notice(result, "cannot_validate")


def test_opposite_effects_and_an_audit_of_the_model(fault):
    store = fault("effects_opposite_signs.csv")
    result = store.effects(predict={"confusing_statement": "yes"}, check=True)
    assert result.diagnostics.converged
    predicted = result.tables["predictions"].set_index("task_type")["mean"]
    assert dict(predicted) == pytest.approx(
        {"Directing manipulation": 35 / 4000, "Diagnosing": 330 / 4000}, rel=0.1
    )
    own = result.tables["by_task"]
    assert own.differs.all()
    assert own["upper"][0] < 1 < own["lower"][1]
    assert not result.tables["check"].surprising.any()
    assert "Where a task type differs" in repr(result)

    with quiet():
        import arviz
        import pymc as pm

        python = {"mode": "FAST_COMPILE"}
        prior = pm.sample_prior_predictive(
            300, result.model, random_seed=1, compile_kwargs=dict(python)
        )
        few = result.idata.isel(draw=slice(100))
        pm.compute_log_likelihood(
            few, model=result.model, progressbar=False, compile_kwargs=dict(python)
        )
        score = arviz.loo(few)
    assert prior["prior_predictive"]["errors"].shape == (1, 300, 160)
    assert float(np.median(prior["prior"]["sd_task"])) == pytest.approx(1.5 * 0.6745, rel=0.2)
    in_sample = float(few["log_likelihood"]["errors"].mean(["chain", "draw"]).sum())
    elpd = score.elpd if hasattr(score, "elpd") else score.elpd_loo
    assert in_sample - 8 < elpd < in_sample


def test_a_reference_that_the_task_type_has(fault):
    result = fault("effects_reference_in_other_task.csv").effects(predict={"display": "paper"})
    (row,) = result.table.itertuples()
    assert (row.level, row.reference) == ("screen", "paper")
    odds = [
        e / (n - e)
        for e, n in [
            (row.errors, row.opportunities),
            (row.reference_errors, row.reference_opportunities),
        ]
    ]
    assert row.odds_ratio == pytest.approx(odds[0] / odds[1], rel=0.05)
    unlinked = notice(result, "levels_not_linked").values
    assert unlinked == {"attribute": "display", "levels": ["paper"], "reference": "panel"}
    reading, diagnosing = result.tables["predictions"].itertuples()
    assert np.isnan(reading.mean)
    assert "the data cannot say" in reading.note
    assert diagnosing.mean == pytest.approx(
        row.reference_errors / row.reference_opportunities, 0.03
    )


def test_one_large_effect_among_many_null_ones_mixes_well(store):
    random, names = np.random.default_rng(0), [f"flag{number}" for number in range(12)]
    rows = pd.DataFrame(random.random((120, len(names))) < 0.5, columns=names)
    rows["task_type"] = [task.name for task in HUREX.task_types[:6]] * 20
    errors = random.binomial(2_000, expit(-5 + np.log(8) * rows.flag0))
    store.load(rows.assign(opportunities=2_000, errors=errors))
    result = store.effects()
    assert not result.diagnostics.retried
    assert result.diagnostics.ess_bulk > 1_000
    assert result.table.odds_ratio.tolist() == pytest.approx([8] + [1] * 11, rel=0.07)
