import functools
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import hurex
from hurex.stats.bayes import sampler
from hurex.stats.bayes.design import logit_normal_mean
from hurex.stats.bayes.sampler import quiet
from hurex.warehouse.api import Warehouse
from tests.notices import codes, notice
from tests.stats.helpers import load

pytestmark = pytest.mark.slow

ONE_TASK = '[taxonomy]\nname = "one"\nerror_modes = ["ANY"]\ntask_types = ["only"]\n'
SCRIPT = """import hurex
said, store = [], hurex.open()
store.progress = lambda text, done: said.append(text)
print(store.bayes().diagnostics.converged)
assert said and not any("Compiling" in text for text in said)
"""


@pytest.fixture
def single(store, write):
    counts = write("task_type,opportunities,errors\nonly,40,1\n")
    store.load(counts, mapping=write(ONE_TASK, "one.toml"))
    return store


@functools.cache
def integrated(centre):
    """The single cell's posterior on a grid: logit ~ N(centre, 1.5² + s²), s ~ half-N(1.5)."""
    eta, s = np.linspace(-22, 8, 6001), np.linspace(0.005, 9, 900)
    spread = np.hypot(1.5, s)
    weights = stats.norm.pdf(s, 0, 1.5) / spread
    prior = [np.exp(-0.5 * (each / spread) ** 2) @ weights for each in eta - logit(centre)]
    weight = prior * stats.binom.pmf(1, 40, expit(eta))
    weight /= weight.sum()
    return weight @ expit(eta), expit(np.interp([0.05, 0.5, 0.95], weight.cumsum(), eta))


@pytest.mark.parametrize("centre", [0.003, 0.1])
def test_the_posterior_equals_numerical_integration(single, centre):
    row = single.bayes(prior={"centre": centre}, draws=10_000).table.iloc[0]
    mean, percentiles = integrated(centre)
    assert row["mean"] == pytest.approx(mean, rel=0.03)
    assert [row["lower"], row["median"], row["upper"]] == pytest.approx(percentiles, rel=0.06)
    assert stats.beta(row.beta_a, row.beta_b).mean() == pytest.approx(row["mean"])
    lognormal = stats.lognorm(row.lognormal_sigma, scale=np.exp(row.lognormal_mu))
    assert lognormal.mean() == pytest.approx(row["mean"])
    assert lognormal.ppf(0.95) / lognormal.median() == pytest.approx(row.error_factor)


def test_a_failed_run_is_retried_and_marked_in_every_format(single, run, run_csv):
    assert "SAMPLING FAILED" in run("bayes --draws 20 --save out.nc").stdout
    with quiet():
        import arviz

        (saved,) = json.loads(arviz.from_netcdf("out.nc")["posterior"].attrs["doubts"])
    assert saved["code"] == "sampling_failed"
    assert "Raise --draws" in saved["text"]
    shown = run("bayes --draws 20 --format json")
    assert json.loads(shown.stdout)[0]["converged"] is False
    assert "effective sample size" in shown.stderr
    assert run_csv("bayes --draws 20 --table diagnostics").retried[0]


def test_sensitivity(single):
    row = single.bayes(sensitivity=True).tables["sensitivity"].iloc[0]
    assert row.high == pytest.approx(integrated(0.003 / 0.1027)[0] / integrated(0.003)[0], rel=0.1)
    assert row.low < 1


@pytest.mark.usefixtures("few_draws")
def test_the_checks_cover_the_reported_heps_and_the_spreads(store, monkeypatch):
    checked, diagnose = [], sampler.diagnose

    def recording(quantities, divergences):
        checked.append(quantities)
        return diagnose(quantities, divergences)

    monkeypatch.setattr(sampler, "diagnose", recording)
    result = load(store, [2, 5, 1, 3], 40, crew=list("ABCD")).bayes("Diagnosing")
    (quantities,) = checked
    cells, posterior = result.heps.shape[1], result.idata["posterior"]
    assert quantities.shape[2] == cells + len(result.tables["spreads"])
    assert np.array_equal(np.concatenate(quantities[..., :cells]), result.heps)
    assert (quantities == posterior["sd_crew"].to_numpy()[..., None]).all(axis=(0, 1)).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--prior task_sd=-1", "above 0"),
        ("--prior tsk_sd=1", '"task_sd"'),
        ("--psf x", "needs --effects"),
    ],
)
def test_bad_usage(single, run, options, message):
    assert message in run(f"bayes {options}", status=2).stderr


def test_an_unguarded_script_needs_no_compiler_and_no_new_compilation(single, write):
    single.bayes(draws=10)
    script = write(SCRIPT, "study.py")
    bare = os.environ | {"PATH": os.path.dirname(sys.executable)}
    done = subprocess.run([sys.executable, script], env=bare, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_the_published_counts(opera, run):
    result = opera.bayes(check=True)
    assert result.diagnostics.converged
    table = result.table
    assert (len(table), table.observed.sum()) == (41, 37)
    assert table[~table.observed].error_factor.min() > table[table.errors > 0].error_factor.max()
    rich = table[table.errors == 52].iloc[0]
    assert rich["mean"] == pytest.approx(52 / 845, rel=0.04)
    assert not result.tables["check"].surprising.any()
    assert "spread_conflicts_with_prior" not in codes(result)
    narrowed = opera.bayes("Diagnosing", "EOO").table.iloc[0]
    assert (
        narrowed["mean"]
        == table.set_index(["task_type", "error_mode"])["mean"]["Diagnosing", "EOO"]
    )
    assert result.plot().axes[0].get_xscale() == "log"
    assert max(map(len, run("bayes --save out.nc --db", opera.path).stdout.splitlines())) <= 80
    with quiet():
        import arviz

        saved = arviz.from_netcdf("out.nc")["posterior"]["hep"].load()
    assert float(saved.sel(cell="Diagnosing, EOO").mean()) == pytest.approx(narrowed["mean"])


def test_averaging_over_crews_against_simulation():
    effects = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000) * 1.2
    assert logit_normal_mean(np.array([-5.0]), np.array([1.2])) == pytest.approx(
        expit(effects - 5).mean(), 1e-3
    )


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Noise triples the odds, each step adds 20%, light does nothing, and crews differ widely."""
    random = np.random.default_rng(1)
    axes = [["Diagnosing", "Predicting"], range(24), ["no", "yes"], ["no", "yes"], [1, 5, 9]]
    names = ["task_type", "crew", "noise", "light", "steps"]
    rows = pd.MultiIndex.from_product(axes, names=names).to_frame(index=False)
    eta = np.where(rows.task_type == "Diagnosing", -4.0, -6.0) + np.log(1.2) * rows.steps
    eta += np.log(3) * (rows.noise == "yes") + stats.norm.ppf((rows.crew + 0.5) / 24)
    rows = rows.assign(opportunities=40, errors=random.binomial(40, expit(eta)), truth=expit(eta))
    rows["shielded"] = np.where((rows.errors == 0) & (random.random(len(rows)) < 0.3), "yes", "no")
    # Far from 0 and partly blank, as a year or a temperature would be.
    rows["steps"] = (rows.steps + 300).mask((rows.steps == 5) & (rows.light == "no"))
    store = hurex.open(tmp_path_factory.mktemp("planted") / "s.duckdb")
    store.load(rows.drop(columns="truth").assign(record=rows.crew), synthetic=True)
    return store, rows


@pytest.mark.usefixtures("few_draws")
def test_the_average_over_crews_exceeds_the_typical_crew(planted):
    store, rows = planted
    average, typical = (
        store.bayes("Predicting", typical_crew=t).table.iloc[0] for t in (False, True)
    )
    assert average["lower"] < rows.truth[rows.task_type == "Predicting"].mean() < average["upper"]
    assert average["median"] / typical["median"] == pytest.approx(np.exp(0.5), rel=0.15)
    assert (average.basis, typical.basis) == ("the average over crews", "a typical crew")


def test_effects_recover_known_odds_ratios(planted):
    store, rows = planted
    result = store.effects(validate=True, folds=2, check=True)
    assert result.diagnostics.converged
    table = result.table.query("level != 'not recorded'").set_index("term")
    assert list(table.odds_ratio[["noise", "light"]]) == pytest.approx([3, 1], rel=0.15)
    assert table.odds_ratio["steps"] == pytest.approx(1.2, rel=0.03)
    assert table.p_raises["noise"] == 1
    assert 0 < table["lower"]["shielded"] < table["upper"]["shielded"] < 0.5
    predicted = result.predict(noise="yes", steps=309).iloc[0]
    truth = rows.query("task_type == 'Diagnosing' and noise == 'yes' and steps == 309").truth.mean()
    assert predicted["lower"] < truth < predicted["upper"]
    assert "predicts_better" in codes(result)
    assert "SYNTHETIC" in repr(result)
    assert len(result.plot().axes[0].get_yticklabels()) == 6


def test_effects_need_attributes(opera, run):
    assert "No attribute varies" in run("bayes --effects --db", opera.path, status=1).stderr


def test_totals_beside_records_keep_their_rate(fault):
    result = fault("bayes_mixed_*").bayes("Transferring procedure", level=0.8, check=True)
    row = result.table.iloc[0]
    assert [row["lower"], row["upper"]] == pytest.approx(
        stats.beta(4000.5, 16000.5).interval(0.8), abs=5e-4
    )
    spread = result.tables["spreads"].set_index("between").loc["record"]
    draws = result.idata["posterior"]["sd_record"].to_numpy()
    assert [spread["lower"], spread["upper"]] == pytest.approx(np.quantile(draws, [0.1, 0.9]))
    check = result.tables["check"].set_index("statistic").loc["Transferring procedure, ANY"]
    assert check["upper"] - check["lower"] == pytest.approx(2 * 1.2816 * 80, rel=0.15)
    assert "Model, 80%" in repr(result)
    assert notice(result, "ungrouped_counts").values["cells"] == 2
    assert "all_tasks_pooled" in codes(result)


def test_large_totals_beside_a_few_crews_can_be_sampled(store, samples):
    """The totals pin each cell's average while the spread between crews is still wide open."""
    crews = {"crew": list("AABB"), "record": list("wxyz"), "eoo": [0, 1, 1, 0], "eoc": 0}
    tasks = ["Diagnosing", "Directing manipulation"] * 2
    store.load(
        samples / "opera_counts.csv", pd.DataFrame(crews).assign(task_type=tasks, opportunities=2)
    )
    result = store.bayes("Directing manipulation", "EOO")
    assert result.diagnostics.converged
    assert result.table["mean"][0] == pytest.approx(53 / 849, rel=0.04)


def test_crews_that_differ_by_task(store):
    """Crews vary widely on one task and hardly on another; one is far out, and a PSF is unseen."""
    random = np.random.default_rng(4)
    axes = [["Diagnosing", "Predicting"], range(30), ["no", "yes"]]
    rows = pd.MultiIndex.from_product(axes, names=["task_type", "crew", "noise"]).to_frame(False)
    own = random.normal(0, 1, (2, 30)) * [[0.8], [0.15]]
    own[1, 7] = 3
    eta = logit(0.1) + own.repeat(2) + np.where(rows.noise == "yes", 0.3, -0.3)
    store.load(rows.assign(opportunities=400, errors=random.binomial(400, expit(eta))))
    result = store.bayes(check=True, where="noise!=")
    assert result.diagnostics.converged
    rates = store.hep(by="crew").table.query("task_type == 'Diagnosing'").hep
    row = result.table.set_index("task_type").loc["Diagnosing"]
    between = np.ptp(stats.t.interval(0.9, 29, scale=stats.sem(rates)))
    assert 0.75 < (row["upper"] - row["lower"]) / between < 1.5
    misfits = result.tables["check"].query("surprising").set_index("by").statistic
    assert misfits["crew and cell"] == "crew=7 in Predicting, ANY"
    assert "noise=" in misfits["noise"]
    assert "filters_narrow_pooling" in codes(result)
    assert repr(result).count("Verifying") == 1
    assert len(result.table) == 21


@pytest.mark.usefixtures("few_draws")
def test_a_prior_that_the_data_conflicts_with_is_named_with_its_cure(store):
    """Runs differ by 2.5 in log odds, which is five times the prior's scale."""
    heps = expit(-3 + 2.5 * stats.norm.ppf((np.arange(30) + 0.5) / 30))
    load(store, (40 * heps).round().astype(int), 40, record=range(30))
    held = store.bayes("Diagnosing")
    conflict = notice(held.doubts, "spread_conflicts_with_prior")
    name, value = conflict.values["prior"], conflict.values["wider_scale"]
    assert f"{name}={value}" in conflict
    freed = store.bayes("Diagnosing", prior={name: value})
    assert "spread_conflicts_with_prior" not in codes(freed)
    spreads = [each.tables["spreads"].set_index("between").loc["record"] for each in (held, freed)]
    assert spreads[0]["upper"] < 2.5 < spreads[1]["upper"]
    assert held.table["upper"][0] < freed.table["upper"][0]


def test_progress_is_a_real_fraction_and_an_interruption_ends_the_chains(opera):
    seen = []

    def progress(text, fraction):
        if text == "Sampling":
            seen.append(fraction)
            if fraction > 0.002:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Warehouse(opera.path, progress).bayes(draws=100_000)
    assert seen == sorted(seen)
    assert seen[0] < 0.002 < seen[-1] < 1
