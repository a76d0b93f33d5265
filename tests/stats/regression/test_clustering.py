"""Effects and findings where crews and records differ."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from tests.notices import codes, notice
from tests.stats.helpers import load


def test_a_crew_attribute_gets_the_t_test_between_crews(store):
    rates = np.array([0.02, 0.05, 0.03, 0.06, 0.04, 0.09, 0.03, 0.07])
    crew = np.arange(80) % 8
    load(store, (rates[crew] * 1000).round(), 1000, crew=crew, record=range(80), x=crew // 4)
    row = store.fit(force="x").table.iloc[1]
    halves = rates.reshape(2, 4)
    on_logits = stats.sem(halves, axis=1) / (halves.mean(axis=1) * (1 - halves.mean(axis=1)))
    assert row.std_error == pytest.approx(np.hypot(*on_logits))
    assert row.df == pytest.approx(6, abs=0.3)


def test_a_level_in_one_crew_carries_the_spread_between_crews(store):
    random, crew = np.random.default_rng(0), np.arange(40)
    errors = random.binomial(20_000, expit(-3 + random.normal(0, 0.4, 40)))
    load(store, errors, 20_000, crew=crew, x=crew == 0)
    assert store.fit(force="x").table.std_error[1] == pytest.approx(0.4, rel=0.25)


def test_two_crews_cannot_show_a_crew_attribute(store):
    crew, noise = np.arange(40) % 2, np.arange(40) // 2 % 2
    errors = (2 + 4 * crew) * (1 + 3 * noise)
    result = load(store, errors, crew=crew, record=range(40), x=crew, noise=noise).fit(
        validate=True
    )
    table = result.table.set_index("term")
    assert (table["lower"]["x"], table["upper"]["x"]) == (0, np.inf)
    assert list(result.models[0].findings().term) == ["noise"]
    assert "x varies mainly between crews" in notice(result, "terms_not_validated").values["reason"]
    assert len(result.plot().axes[0].get_yticklabels()) == 3


def test_crew_attributes_without_effect_are_no_finding(fault):
    study = fault("null_crew_attribute_validated.csv").report("r.html")
    assert len(study.fit.models[0].terms) == 2
    assert study.fit.tables["validation"].held_out[0] == "crew"
    assert "multiplies the odds" not in repr(study)
    assert "not confirmed on held-out data" in repr(study)


def test_what_cannot_be_validated_says_so(fault, run):
    store = fault("two_contexts_effects.csv")
    obstacle = notice(store.fit(validate=True), "cannot_validate").values["obstacle"]
    assert obstacle == "there are only 2 contexts"
    shown = run("fit --validate").output
    assert obstacle in shown
    assert "predict better" not in shown
    store.unload("two_contexts_effects.csv")
    load(store, [1, 40, 5, 80, 2, 60], 1000, x=list("abcdef"))
    obstacle = notice(store.fit(validate=True), "cannot_validate").values["obstacle"]
    assert "never seen in a second fold" in obstacle


def test_a_blank_does_not_make_a_crew_attribute_one_of_records(store):
    crew = np.arange(36) % 3
    x = np.where(np.arange(36) == 5, "", np.where(crew == 2, "yes", "no"))
    result = load(store, np.array([4, 30, 40])[crew], 200, crew=crew, record=range(36), x=x).fit(
        validate=True
    )
    row = result.table.query("level == 'true'").iloc[0]
    assert row["lower"] < 1 < row["upper"]
    assert "cannot_validate" in codes(result)


def test_three_crews_that_differ_widen_a_prediction(store):
    crew, noise = np.arange(36) % 3, np.arange(36) // 3 % 2
    load(
        store,
        np.array([4, 20, 30])[crew] * (1 + noise),
        200,
        crew=crew,
        record=range(36),
        noise=noise,
    )
    result = store.fit(force="noise")
    row = result.predict(noise=0).iloc[0]
    assert row["lower"] < 0.04 < 0.2 < row["upper"]
    assert result.table["lower"][1] > 1.3
