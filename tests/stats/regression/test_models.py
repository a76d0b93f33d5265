import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import expit, logit
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from hurex import UsageError
from hurex.samples.synthetic import CREW_SD, PLANTED, RECORD_SD, SCENARIO_SD
from hurex.stats.regression.logistic import Binomial, full_rank
from hurex.stats.regression.terms import Outcomes, Patterns, make_term
from tests.notices import codes, notice
from tests.stats.helpers import CELL, R
from tests.stats.real import real

FIXED = {"psf": "substep_count", "force": ["confusing_statement", "substep_count"], **CELL}


def same_model(ours, theirs):
    assert set(ours["terms"].split(" + ")) == set(theirs["terms"].split(" + "))
    assert ours["bic"] == pytest.approx(theirs["bic"], abs=1e-4)


def counts(store, rows, columns=("x",)):
    frame = pd.DataFrame(rows, columns=[*columns, "errors", "opportunities"])
    store.load(frame.assign(task_type="Diagnosing"))
    return store


def test_the_synthetic_log_gives_rs_models(synthetic):
    models = synthetic.fit().tables["models"].set_index(["task_type", "error_mode"])
    assert len(models) == len(R["synthetic"]) == 21
    for theirs in R["synthetic"]:
        same_model(models.loc[theirs["task_type"], theirs["error_mode"]], theirs)


@pytest.mark.parametrize("name", R["real"])
def test_real_data_gives_rs_models(store, name):
    store.load(real(name))
    for trace in (False, True):
        same_model(store.fit(trace=trace).tables["models"].iloc[0], R["real"][name][0])
    if name == "anes96":
        same_model(store.fit(criterion="aic").tables["models"].iloc[0], R["anes96_aic"][0])
        same_model(store.fit(force="TVnews").tables["models"].iloc[0], R["anes96_forced"][0])


def test_estimates_equal_r(synthetic):
    ml = synthetic.fit(**FIXED, cluster="none").table
    assert list(ml.coefficient) == pytest.approx(R["ml"], abs=1e-7)
    assert np.log(ml[["lower", "upper"]]).to_numpy() == pytest.approx(
        np.array(R["ml_limits"]), abs=1e-6
    )
    firth = synthetic.fit(**FIXED, estimator="firth").table
    assert list(firth.coefficient) == pytest.approx(R["firth"], abs=1e-7)
    assert firth.bic[0] == ml.bic[0]
    clustered = synthetic.fit(**FIXED, fixed="scenario").table
    assert (R["clustered_se"] > ml.std_error).any()
    widest = np.maximum(R["clustered_se"], ml.std_error)
    assert list(clustered.std_error) == pytest.approx(list(widest), abs=1e-7)
    assert list(clustered.df) == pytest.approx(R["clustered_df"], abs=1e-5)
    upper = R["ml"] + stats.t.ppf(0.95, R["clustered_df"]) * widest
    assert list(np.log(clustered["upper"])) == pytest.approx(list(upper), abs=1e-6)
    pd.testing.assert_frame_equal(
        synthetic.fit(**FIXED, cluster="crew", fixed="scenario").table, clustered
    )


def test_maximum_likelihood_equals_statsmodels_whatever_the_units():
    rng = np.random.default_rng(4)
    for _ in range(40):
        z = np.column_stack([np.ones(80), rng.random((80, 2)) < 0.3, rng.standard_t(5, (80, 2))])
        n = rng.integers(1_000, 10 ** rng.integers(4, 8), 80)
        # The noise for each row makes the model wrong.
        eta = z @ [rng.uniform(-7, 1), *rng.normal(size=4)] + rng.normal(size=80)
        errors = rng.binomial(n, expit(eta))
        theirs = GLM(np.column_stack([errors, n - errors]), z, families.Binomial()).fit(tol=1e-10)
        units = 10.0 ** rng.integers(-4, 5, 5)
        problem = Binomial(z * units, errors, n)
        ours = problem.estimate(firth=False)
        assert ours * units == pytest.approx(theirs.params, abs=1e-8)
        assert np.sqrt(problem.covariance(ours).diagonal()) * units == pytest.approx(theirs.bse)


def test_a_models_own_table_ends_with_the_shared_columns(synthetic):
    columns = list(synthetic.fit(**FIXED).models[0].tables["main"])
    assert columns[-5:] == ["estimator", "separated", "bic", "interval", "thin"]


def test_nested_terms(synthetic):
    nested = "simulation_mode/contingency_action"
    table = synthetic.fit(**CELL, psf=nested, force=nested).table
    assert set(table.level[1:]) == {"emergency, false", "emergency, true"}
    assert table.bic[0] == pytest.approx(R["nested_bic"], abs=1e-6)


def test_a_forced_outer_term_does_not_move_the_reference(store):
    rows = [("A", "no", 10, 1000), ("B", "no", 18, 900), ("B", "yes", 40, 180)]
    result = counts(store, rows, ("m", "c")).fit(force="m", nest="m/c")
    assert result.table.set_index("level").odds_ratio["B, false"] == pytest.approx(18 / 882 * 99)
    assert result.predict(m="b", c=1).hep[0] == pytest.approx(40 / 180)


def test_a_level_in_one_cluster_keeps_its_interval(store):
    rows = [(f"C{i}", "yes" if i == 0 else "no", 1 + i % 3, 200) for i in range(30)]
    counts(store, rows, ("crew", "x"))
    plain, clustered = (store.fit(force="x", cluster=c).table for c in (None, "crew"))
    assert clustered["upper"][1] > plain["upper"][1]


def test_folds_may_not_split_a_record(synthetic):
    with pytest.raises(UsageError, match="changes within a record"):
        synthetic.fit(**CELL, validate=True, folds="note_or_caution")


def test_the_papers_separated_models(store, samples):
    store.load(samples / "opera_separated.csv")
    result = store.fit()
    # R 4.2.2: BIC(glm(...)), and coefficients from brglm2 0.9.
    models = result.tables["models"]
    assert list(models.bic) == pytest.approx([65.839391, 60.521249, 27.665072], abs=1e-6)
    assert list(models.null_bic) == pytest.approx([68.032981, 68.653214, 33.644474], abs=1e-6)
    expected = [-5.953243, 2.554613, -8.521384, 4.070921, -7.131699, 4.698085]
    assert list(result.table.coefficient) == pytest.approx(expected, abs=1e-6)
    assert result.table.separated.all()
    assert result.table.thin.all()
    forced = store.fit(estimator="ml")
    assert forced.table.odds_ratio[1] > 1e6
    assert "estimates_infinite" in codes(forced.doubts)


def test_the_papers_intercept_only_models(opera):
    printed = {
        ("Reading simple value", "EOC"): -4.796,
        ("Entering step", "EOO"): -5.338,
        ("Transferring procedure", "EOO"): -5.537,
        ("Transferring step", "EOO"): -2.125,
        ("Directing notification/request", "EOO"): -4.049,
        ("Directing notification/request", "EOC"): -6.244,
        ("Dynamic manipulation", "EOC"): -5.094,
        ("Notifying/requesting to MCR outside", "EOO"): -5.138,
        ("Notifying/requesting to MCR outside", "EOC"): -4.842,
    }
    for cell, value in printed.items():
        assert opera.fit(*cell).table.coefficient[0] == pytest.approx(value, abs=5e-4)


def test_profile_limits_against_a_direct_search():
    errors, n = np.array([0.0, 6]), np.array([192.0, 200])
    problem = Binomial(np.array([[1.0, 0], [1, 1]]), errors, n)

    def profile(effect):
        # With two groups, Firth's penalty adds half an error and half a success to each.
        def loss(intercept):
            p = expit([intercept, intercept + effect])
            return -2 * ((errors + 0.5) @ np.log(p) + (n - errors + 0.5) @ np.log1p(-p))

        return optimize.minimize_scalar(loss, (-9, -4)).fun

    beta = problem.estimate(firth=True)
    for limit in problem.profile_limits(beta, np.array([0.0, 1]), 0.9):
        assert profile(limit) - profile(beta[1]) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-5)


@given(st.lists(st.tuples(st.integers(-5, 5), st.booleans()), min_size=2, max_size=9))
def test_separation_against_the_closed_form_for_one_number(points):
    data = pd.DataFrame(points).groupby(0)[1].agg(["sum", "size"])
    failed, passed = ([x for x, y in points if y == side] for side in (True, False))
    if len(data) > 1 and failed and passed:
        gap = max(min(failed) - max(passed), min(passed) - max(failed))
        x = np.column_stack([np.ones(len(data)), 1e6 + data.index * 1e3])
        problem, _ = full_rank(x, *data.to_numpy(float).T)
        assert problem.separation() == (
            "complete" if gap > 0 else "quasi-complete" if gap == 0 else None
        )


def test_a_huge_but_finite_effect_is_not_separation(store):
    table = counts(store, [("no", 1, 10**9), ("yes", 10**6 - 1, 10**6)]).fit().table
    assert not table.separated.any()
    assert table.coefficient[1] == pytest.approx(logit(1 - 1e-6) - logit(1e-9))


def test_a_model_gives_its_statsmodels_result(synthetic):
    found = synthetic.fit(**FIXED).models[0].statsmodels()
    assert list(found.params) == pytest.approx(R["ml"], abs=1e-7)
    assert list(found.params.index)[:2] == ["intercept", "confusing_statement[true]"]


def test_the_larger_planted_effects_are_found(synthetic):
    effects = synthetic.fit(**CELL).table.iloc[1:]
    assert set(effects.term) == {"continuous_action_step", "confusing_statement"}
    # Averaged over crews and scenarios, a log odds ratio shrinks (Zeger, Liang and Albert 1988).
    shrunk = (1 + 0.346 * (CREW_SD**2 + RECORD_SD**2 + SCENARIO_SD**2)) ** -0.5
    for row in effects.itertuples():
        assert row.lower < PLANTED["EOO"][row.term, row.level] ** shrunk < row.upper


def test_counts_and_logs_give_one_model(store, synthetic, samples):
    log = pd.read_csv(samples / "synthetic_log.csv").query("task_type == 'Directing manipulation'")
    names = ["continuous_action_step", "confusing_statement", "contingency_action"]
    log = log.assign(opportunities=1, eoo=log.outcome == "EOO", eoc=log.outcome == "EOC")
    sums = log.groupby(["task_type", *names], dropna=False)[["opportunities", "eoo", "eoc"]].sum()
    store.load(sums, synthetic=True)
    from_log = synthetic.fit(CELL["task"], psf=names, cluster="none")
    pd.testing.assert_frame_equal(store.fit().table, from_log.table)


def test_blanks(store):
    counts(store, [(301, 2, 100), (302, 10, 100), (303, 40, 100), (None, 30, 50)])
    kept = store.fit()
    assert list(kept.table.level[1:]) == ["per unit", "not recorded"]
    assert kept.table.opportunities[0] == 350
    assert kept.predict(x=None).hep[0] == pytest.approx(0.6)
    assert (kept.table.reference[2], kept.table.odds_ratio[2] < 20) == ("recorded, at 302", True)
    assert kept.predict(x=3).note[0] == "x is outside the observed 301 to 303"
    dropped = store.fit(missing="drop")
    lost = notice(dropped, "complete_cases_only").values
    assert (lost["rows"], lost["errors"]) == (50, 30)
    assert dropped.table.coefficient[1] == pytest.approx(kept.table.coefficient[1])


def test_predictions(store, run_csv):
    result = counts(store, [("a", 5, 1000), ("b", 30, 100)]).fit(reference={"x": "b"})
    assert result.table.reference[1] == "b"
    row = result.predict({"X": "B"}).iloc[0]
    spread = stats.norm.ppf(0.95) / np.sqrt(100 * 0.3 * 0.7)
    assert [row.hep, row.upper] == pytest.approx([0.3, expit(logit(0.3) + spread)])
    assert run_csv("fit --predict x=a --table predictions").hep[0] == pytest.approx(0.005)
    with pytest.raises(UsageError, match="give a value for x"):
        result.predict()
    with pytest.raises(UsageError, match="Choose from: b, a"):
        result.predict(x="c")


def test_duplicates_constants_and_ties_are_named(store):
    rows = [
        (1, 2, "a", "u", "k", 1, 500),
        (2, 4, "b", "v", "k", 10, 500),
        (3, 6, "a", "u", "k", 90, 500),
    ]
    result = counts(store, rows, ("x", "y", "p", "q", "same")).fit()
    tie = notice(result, "search_tie").values
    assert (tie["term"], tie["others"]) == ("x", ["y"])
    skipped = {
        n.values["reason"]: n.values["terms"] for n in result.notices if "reason" in n.values
    }
    assert skipped == {
        "aliased with p": ["q"],
        "constant": ["same"],
        "aliased with the chosen terms": ["y"],
    }


@pytest.mark.parametrize(("errors", "expected"), [(1, 1 / 19), (20, 41)])
def test_one_error_and_all_errors(store, errors, expected):
    counts(store, [("a", min(errors, 10), 10), ("b", max(errors - 10, 0), 10)])
    assert list(store.fit(validate=True).table.odds_ratio) == pytest.approx([expected])


def test_hundreds_of_levels(store):
    counts(store, [(f"v{i}", int(i % 3 == 0), 20) for i in range(300)])
    assert list(store.fit(trace=True).table.term) == ["intercept"]
    forced = store.fit(force="x").table
    assert len(forced) == 300
    assert np.isfinite(forced.upper).all()


@pytest.mark.parametrize("levels", [4, 300])
def test_a_tried_term_has_the_sums_of_its_rows(levels):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.integers(levels, size=(500, 2)), columns=["a", "b"], dtype=float)
    n = rows["opportunities"] = rng.integers(4, size=500)
    errors = rows["errors"] = rng.binomial(n, 0.2)
    first, second = (make_term(rows, [name]) for name in "ab")
    wider, *sums = Patterns.of([first], 500).tried_with(second, Outcomes(errors, n))
    expected = rows[n > 0].groupby(["a", "b"], as_index=False)[["errors", "opportunities"]].sum()
    assert np.column_stack([wider.design()[:, 1:], *sums]).tolist() == expected.to_numpy().tolist()


def test_identifiers_are_candidates_only_when_named(store):
    counts(store, [("A", 1, 500), ("B", 90, 500)], ("crew",))
    assert list(store.fit().table.term) == ["intercept"]
    assert list(store.fit(psf="crew").table.term) == ["intercept", "crew"]


def test_validation_against_a_calculation_by_hand(store):
    rows = [
        ("a", "f1", 10, 1000),
        ("b", "f1", 50, 100),
        ("a", "f2", 30, 1000),
        ("b", "f2", 40, 100),
    ]
    scored = counts(store, rows, ("x", "fold")).fit(validate=True, folds="fold", resamples=0)
    e, n, p = (
        np.array([10, 50, 30, 40]),
        np.array([1000, 100] * 2),
        np.array([0.03, 0.4, 0.01, 0.5]),
    )
    row = scored.tables["validation"].iloc[0]
    assert row.log_loss == pytest.approx(-(e @ np.log(p) + (n - e) @ np.log1p(-p)))
    assert row.brier == pytest.approx((e @ (1 - p) ** 2 + (n - e) @ p**2) / n.sum())
    assert row.expected == pytest.approx(p @ n)


def test_validation_tells_signal_from_a_fluke(synthetic, store, run):
    real_effect = synthetic.fit(**CELL, validate=True, resamples=10)
    assert len(real_effect.models[0].findings()) == 2
    assert real_effect.tables["stability"].share_selected[0] == 1
    # All the errors of level b come from one record.
    rows = [
        (f"R{i}", "ab"[i % 2], 12 if i == 1 else 1 - i % 2, 400 - 380 * (i % 2)) for i in range(10)
    ]
    assert "x" in counts(store, rows, ("record", "x")).fit().models[0].terms
    assert "does not predict better" in run("fit --validate --format csv").stderr


def test_the_plot(synthetic, opera):
    labels = [t.get_text() for t in synthetic.fit(**CELL).plot().axes[0].get_yticklabels()]
    assert labels[:2] == ["Directing manipulation, EOO", "continuous_action_step: true"]
    assert "No attribute" in opera.fit().plot().axes[0].texts[0].get_text()
