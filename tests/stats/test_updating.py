"""Known values are from Kelly and Smith (2011), chapters 3, 4 and 7, and from R's RBesT."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit

import hurex
from hurex import DataError, UsageError
from hurex.stats.updating import densities, evidence, plants
from tests.files import FAULTS
from tests.notices import codes, notice
from tests.stats.helpers import load, only

HEADER = "task_type,error_mode,distribution,alpha,beta,mean,error_factor\n"
# The book's error factor of 10 is exp(1.645σ), where the 95% point is at 1.64485σ.
TEN = 10 ** (stats.norm.ppf(0.95) / 1.645)
TEN_ERRORS = [0, 0, 0, 1, 2, 3, 3, 4, 5, 10]
TEN_DEMANDS = [140, 130, 130, 130, 100, 185, 175, 167, 151, 150]


@pytest.fixture
def priors(write):
    return lambda *rows: write(HEADER + "".join(f"Diagnosing,ANY,{r}\n" for r in rows), "g.csv")


@pytest.mark.parametrize(
    ("prior", "known"),
    [
        ("beta,1.24,189075,,", (1.711e-5, 4.980e-6, 3.513e-5)),
        (f"lognormal,,,1E-6,{TEN}", (4.689e-5, 1.873e-6, 1.775e-4)),
    ],
)
def test_the_books_posteriors(store, priors, prior, known):
    row = only(load(store, [2], 285).update(generic=priors(prior)))
    assert (row.mean, row.lower, row.upper) == pytest.approx(known, rel=5e-4)


def test_the_books_conflict(store, priors):
    result = load(store, [2], 350).update(generic=priors("beta,1.24,189075,,"))
    assert only(result).prior_chance == pytest.approx(4.73e-6, rel=2e-3)
    assert only(result).conflict
    conflict = notice(result.doubts, "prior_conflict").values
    assert (conflict["errors"], conflict["opportunities"], conflict["side"]) == (2, 350, "more")


def test_robust_lets_the_evidence_win_and_else_changes_little(store, priors):
    generic = priors("beta,10,9990,,")
    load(store, [20, 1], 1000, shift=["day", "night"])
    row = only(store.update(generic=generic, robust=True, where="shift=day"))
    assert (row.conflict, row.mean) == (True, pytest.approx(20 / 1001, rel=1e-3))
    row = only(store.update(generic=generic, robust=True, where="shift=night"))
    m, span = 1e-3, np.log(1e3)
    above = (2 * m / 3) / ((1 - m) / span - m / 3)

    def weighed(p, power):
        vague = (1 - above) / (2 * np.sqrt(p * m)) if p < m else above / (span * p)
        return p**power * (0.8 * stats.beta.pdf(p, 10, 9990) + 0.2 * vague) * p * (1 - p) ** 999

    total, first = (integrate.quad(weighed, 0, 0.05, (k,), points=[m])[0] for k in (0, 1))
    assert (row.conflict, row.mean) == (False, pytest.approx(first / total, rel=1e-3))
    assert 0.9e-3 < row.mean < 1e-3


def test_mixtures_agree_with_rbest():
    found = densities.updated({densities.beta(4, 10): 0.5, densities.beta(1, 1): 0.5}, 18, 20)
    assert found.shares == pytest.approx([0.002672948, 0.997327052], rel=1e-5)
    mixed = densities.updated({densities.beta(1, 1): 0.2, densities.beta(10, 2): 0.8})
    assert mixed.law.worth == pytest.approx(3.161034, rel=1e-5)


@pytest.mark.parametrize(
    ("a", "b", "errors", "n"),
    [
        (0.5, 0.5, 0, 3),
        (0.05, 50, 0, 10),
        (0.3, 1e6, 0, 5),
        (2, 2, 7, 7),
        (1e4, 1e6, 9e4, 1e6),
        (40, 1, 0, 1e5),
    ],
)
def test_quadrature_gives_the_conjugate_beta(a, b, errors, n):
    law, exact = (
        densities.updated({densities.beta(a, b): 1}, errors, n).law,
        stats.beta(a + errors, b + n - errors),
    )
    assert law.mean == pytest.approx(exact.mean(), rel=1e-3)
    assert law.percentiles([0.5, 0.95]) == pytest.approx(exact.ppf([0.5, 0.95]), rel=5e-3)


def test_a_cni_and_a_beta_by_its_error_factor(store, priors):
    load(store, [0], 10, task_type="Reading simple value")
    row = only(store.update("Diagnosing", "ANY", generic=priors("cni,,,0.01,")))
    assert row.basis == "no evidence"
    assert (row.mean, row.prior_worth) == pytest.approx((0.01, 0.4848 / 0.01), rel=1e-3)
    row = only(store.update("Diagnosing", "ANY", generic=priors("beta,,,0.01,5")))
    assert (row.mean, row.error_factor) == pytest.approx((0.01, 5), rel=1e-3)


def test_a_cell_with_no_prior_says_so_and_is_not_exported(store, priors):
    load(store, [1, 2], task_type=["Diagnosing", "Reading simple value"])
    result = store.update(generic=priors("beta,1,99,,"))
    assert result.table.set_index("task_type")["mean"].isna().to_dict() == {
        "Measuring parameter - Reading simple value": True,
        "Diagnosing": False,
    }
    assert "no prior" in repr(result)
    assert "leaves out 1 cell" in " ".join(result.export("e.csv"))
    assert pd.read_csv("e.csv")["mean"].tolist() == pytest.approx([0.01], rel=1e-4)


@pytest.mark.parametrize(
    ("errors", "n"), [([0, 0, 1, 0, 14, 9], 100), ([0, 0], 20), ([1_010, 990, 1_000], 100_000)]
)
def test_crews_against_direct_integration(store, priors, errors, n):
    load(store, errors, n, crew=range(len(errors)))
    p, spread = np.geomspace(1e-7, 0.5, 4_000), np.geomspace(0.005, 4, 200)[:, None]
    a, b = 1 / (spread**2 * (1 - p)), 1 / (spread**2 * p)
    likelihood = np.prod([stats.betabinom.pmf(each, n, a, b) for each in errors], axis=0)
    weights = (likelihood * spread * stats.norm.pdf(spread)).sum(axis=0)
    weights *= p * stats.beta.pdf(p, 1, 99)
    weights /= weights.sum()
    limits = np.interp([0.05, 0.95], weights.cumsum() - weights / 2, p)
    row = only(store.update(generic=priors("beta,1,99,,")))
    assert (row.mean, row.lower, row.upper) == pytest.approx([weights @ p, *limits], rel=2e-3)


def test_more_errors_in_one_crew_raise_the_hep_and_keep_the_conflict(store, priors):
    cases = np.repeat(["a", "b", "c"], 2)
    load(store, [12, 12, 12, 24, 12, 40], 500, crew=list("AB") * 3, case=cases)
    generic = priors("lognormal,,,0.004,4")
    rows = [only(store.update(generic=generic, where={"case": case})) for case in "abc"]
    assert 0.012 < rows[0].mean < rows[1].mean < rows[2].mean
    assert all(row.conflict and row.upper > 12 / 500 for row in rows)


def test_the_level_moves_only_the_limits(store):
    load(store, [8, 16], 500, crew=["A", "B"])
    low, high = (store.update("Diagnosing", level=level).table for level in (0.5, 0.99))
    same = [name for name in low if not name.endswith(("lower", "upper"))]
    pd.testing.assert_frame_equal(low[same], high[same])


def test_the_books_ten_plants(store):
    fleet = load(hurex.open("fleet.duckdb"), TEN_ERRORS, TEN_DEMANDS, plant=list("ABCDEFGHIJ"))
    result = load(store, [1], 50).update(generic=fleet.path)
    (row,) = result.tables["generic"].itertuples()
    assert (row.alpha, row.beta, row.chi_square) == pytest.approx((1.209, 63.45, 28.567), rel=5e-4)
    assert notice(result, "spread_between_plants").values["basis"] == "estimated from 10 plants"
    # Empirical Bayes takes its spread as known, so its prior is the narrower.
    assert only(result).prior_upper > stats.beta(1.209, 63.45).ppf(0.95)


def test_widening_equals_direct_integration():
    (prior,), _ = plants.widened([[evidence.independent(12, 400)]], 0.7)
    source, step = stats.beta(12.5, 388.5), stats.norm(0, 0.7 * np.sqrt(2))
    mean = integrate.dblquad(
        lambda z, p: source.pdf(p) * step.pdf(z) * expit(np.log(p / (1 - p)) + z),
        1e-3,
        0.15,
        -7,
        7,
        epsabs=1e-5,
    )[0]
    assert densities.updated({prior: 1}).law.mean == pytest.approx(mean, rel=2e-3)


def test_another_plants_million_is_worth_little_unless_plants_are_alike(store):
    other = load(hurex.open("other.duckdb"), [10_000], 1_000_000)
    load(store, [1], 50)
    assert only(store.update(generic=other.path)).prior_worth < 100
    assert only(store.update(generic=other.path, spread=0.1)).prior_worth > 4_000


def test_opera_as_a_store_is_opera(runs, opera):
    shipped, stored = runs.update(), runs.update(generic=opera.path)
    pd.testing.assert_frame_equal(shipped.table, stored.table)
    assert codes(shipped) == codes(stored)
    assert shipped.doubts == stored.doubts
    assert "priors_unused" not in codes(shipped)


def test_evidence_that_is_in_the_prior_is_refused(store, opera, runs, samples):
    with pytest.raises(DataError, match="count twice"):
        opera.update()
    with pytest.raises(DataError, match="count twice"):
        runs.update(generic=runs.path)
    rows = pd.DataFrame(
        {
            "record": ["R1", "R2", "R3"],
            "crew": "A",
            "task_type": "Diagnosing",
            "opportunities": 9,
            "errors": 1,
        }
    )
    other = hurex.open("other.duckdb")
    other.load(rows[1:])
    store.load(rows[:2], name="own")
    with pytest.raises(DataError, match="Record R2 is also in"):
        store.update(generic=other.path)
    store.load(samples / "opera_counts.csv")
    assert store.update("Diagnosing", "ANY", where="source=own").table.errors[0] == 2


@pytest.mark.parametrize(
    ("row", "cure"),
    [
        ("gamma,1,2,,", "distribution"),
        ("beta,,,0.99,3", "no beta has"),
        ("beta,-1,2,,", "0.01 or more"),
        ("beta,1,99,0.5,", "Correct one"),
        ("lognormal,,,1.5,3", "between 0 and 1"),
        ("lognormal,,,0.01,", "error_factor"),
        ("lognormal,,,low,3", "mean"),
        ("cni,,,0.01,10", "Leave error_factor blank"),
    ],
)
def test_a_faulty_prior_names_its_row(store, priors, row, cure):
    with pytest.raises(DataError, match=f"g.csv, row 2: .*{cure}"):
        load(store, [1]).update(generic=priors(row))


def test_a_repeated_prior_and_options_that_do_not_apply(store, priors):
    load(store, [1])
    with pytest.raises(DataError, match="row 3: .*twice"):
        store.update(generic=priors("beta,1,9,,", "beta,1,99,,"))
    with pytest.raises(UsageError, match="as given"):
        store.update(generic=priors("beta,1,9,,"), spread=1)


def test_the_command_with_a_mapping_a_plot_and_an_export(store, write, run_csv):
    load(store, [2], 285)
    write(
        "Aufgabe;error_mode;distribution;mean;EF\nDiagnosing;ANY;lognormal;1,0E-6;9,998\n", "g.csv"
    )
    write('[columns]\ntask_type = "Aufgabe"\nerror_factor = "EF"\n', "m.toml")
    table = run_csv(
        "update --generic g.csv --map m.toml --decimal , --plot p.png --export PLANT.MARD"
    )
    assert table["mean"][0] == pytest.approx(4.689e-5, rel=5e-4)
    assert "4.689E-005" in next(Path("PLANT_Subs").glob("*.BEI")).read_text()


def test_priors_of_another_mode_are_not_passed_over_in_silence(runs, priors):
    with pytest.raises(DataError, match='`mode="ANY"` uses them'):
        runs.update(generic=priors("beta,1,9,,"))


def test_a_fleet_that_includes_this_plant_is_refused(store):
    tasks = ["Diagnosing", "Predicting", "Evaluating trend"]
    fleet = load(
        hurex.open("fleet.duckdb"), [1, 2, 3, 4, 5, 7], task_type=tasks * 2, plant=list("AAABBB")
    )
    load(store, [1, 2], task_type=tasks[:2])
    load(store, [3], task_type=tasks[2:])
    with pytest.raises(DataError, match="count twice"):
        store.update(generic=fleet.path)


def test_a_record_id_alone_is_no_overlap(store):
    other = load(hurex.open("other.duckdb"), [3], 10, record=["R1"])
    assert only(load(store, [1], 10, record=["R1"]).update(generic=other.path)).errors == 1


def test_a_lognormal_that_loses_its_mean_says_so(store, priors):
    result = load(store, [1]).update(generic=priors("lognormal,,,0.3,10"))
    cut_off = notice(result, "lognormal_prior_cut_off").values
    assert (cut_off["mean"], cut_off["stated"]) == (pytest.approx(0.18, abs=5e-4), 0.3)


def test_a_generic_store_of_another_taxonomy(store, opera, write):
    mapping = write('[taxonomy]\nname = "own"\ntask_types = ["Lifting"]\n', "m.toml")
    store.load(write("task_type,outcome\nLifting,EOO\n"), mapping=mapping)
    with pytest.raises(DataError, match="has no data of the taxonomy own"):
        store.update(generic=opera.path)


def test_a_misspelt_opera_is_recognised(runs):
    with pytest.raises(UsageError, match='Did you mean `generic="opera"`'):
        runs.update(generic="oprea")


def test_a_clean_record_never_raises_a_robust_hep(fault):
    store = fault("robust_plant.csv")
    table = store.update(generic=FAULTS / "robust_priors.csv", mode="EOO", robust=True).table
    assert table["mean"].between(0.5e-4, 1e-4 * (1 + 1e-6)).all()


@pytest.mark.parametrize("own", ["alder.csv", "alder_two.csv"])
def test_a_plant_is_left_out_of_its_own_prior(fault, own):
    store = fault(own)
    for name in ("fleet", "fleet_without"):
        hurex.open(f"{name}.duckdb").load(FAULTS / f"{name}.csv")
    found, right = (store.update(generic=f"{n}.duckdb") for n in ("fleet", "fleet_without"))
    assert list(found.table["mean"]) == pytest.approx(list(right.table["mean"]))
    assert list(found.table.conflict) == list(right.table.conflict)
    assert notice(found, "own_plant_left_out").values == {
        "plants": ["Alder"],
        "name": "fleet.duckdb",
    }
