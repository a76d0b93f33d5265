import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize

from hurex import DataError, sparh
from hurex.sparh import formula
from hurex.sparh.dependence import DIVISORS, assess
from hurex.sparh.profile import profile_text
from hurex.sparh.profile_reader import parse_profile
from tests.notices import codes, notice

PUBLISHED = sparh.load_profile()
PETRO = """name = "Petro"
[nominal]
action = 0.01
[factors.weather]
storm = { action = 10, frequency = 1 }
nominal = { action = 1, frequency = 3 }
"""


def test_the_worked_example_shows_its_arithmetic(run):
    line = "sparh calc --diagnosis procedures=incomplete,available_time=barely_adequate,stress=high"
    assert "HEP = 0.01 × 400 / (0.01 × (400 - 1) + 1) = 0.8016" in run(line).stdout


def test_saphires_values(run_csv):
    rating = "ergonomics=poor,stress=high,complexity=moderate"
    assert sparh.calc(action=rating, adjust="never").hep == pytest.approx(0.04)
    assert sparh.calc(action=rating).hep == pytest.approx(0.0385, abs=5e-5)
    table = run_csv("sparh calc --diagnosis stress=high --action stress=high --dependence high")
    assert list(table.hep) == pytest.approx([0.02, 0.002, 0.022, 0.511])


def test_certain_failure_and_the_cap():
    assert sparh.calc(action={"fitness": "unfit", "available_time": "expansive"}).hep == 1
    assert (
        sparh.calc("procedures=not_available", "ergonomics=missing,procedures=incomplete").hep == 1
    )
    assert list(sparh.calc("available_time=inadequate").table.iloc[-1][["lower", "upper"]]) == [
        1,
        1,
    ]


def test_the_floor_is_announced_and_optional():
    rating = "available_time=expansive,experience=high"
    floored = sparh.calc(action=rating)
    assert list(floored.table.hep) == pytest.approx([5e-6, 1e-5])
    assert notice(floored, "raised_to_floor").values == pytest.approx({"hep": 5e-6, "floor": 1e-5})
    assert sparh.calc(action=rating, floor=False).hep == pytest.approx(5e-6)


@pytest.mark.parametrize(
    ("crew", "time", "location", "without_cues", "with_cues"),
    [
        ("same", "close", "same", "complete", "complete"),
        ("same", "close", "different", "high", "high"),
        ("same", "not close", "same", "high", "moderate"),
        ("same", "not close", "different", "moderate", "low"),
        ("different", "close", "same", "moderate", "moderate"),
        ("different", "close", "different", "moderate", "moderate"),
        ("different", "not close", "same", "low", "low"),
        ("different", "not close", "different", "low", "low"),
    ],
)
def test_the_dependence_table(crew, time, location, without_cues, with_cues):
    given = {"crew": crew, "time": time, "location": location}
    assert [assess(given | {"cues": c}).level for c in ("none", "new")] == [without_cues, with_cues]


def test_dependence_formulas_and_sequence():
    values = [sparh.calc("nominal", dependence=level).hep for level in DIVISORS]
    assert values == pytest.approx([0.01, 1.19 / 20, 1.06 / 7, 0.505, 1])
    assert [assess("low", place).level for place in (2, 3, 4, 9)] == [
        "low",
        "moderate",
        "high",
        "high",
    ]
    assert assess("complete", 3).level == "complete"


@pytest.mark.parametrize(
    ("mean", "alpha"),
    [
        (0.001, 0.4985),
        (0.01, 0.4848),
        (0.05, 0.4171),
        (0.1, 0.3424),
        (0.2, 0.3243),
        (0.3, 0.359),
        (0.5, 0.5),
    ],
)
def test_noninformative_alpha(mean, alpha):
    a, b = formula.noninformative_beta(mean)
    assert (a, a / (a + b)) == pytest.approx((alpha, mean), abs=5e-5)


@pytest.mark.parametrize("mean", [9e-5, 0.8])
def test_noninformative_variance_by_integration(mean):
    def moment(b, k):
        def part(power):
            def f(t):
                return np.sin(t) ** (2 * power) * np.exp(b * np.sin(t) ** 2)

            return integrate.quad(f, 0, np.pi / 2, points=[0.01, 0.1], epsabs=0)[0]

        return part(k) / part(0)

    tilt = optimize.brentq(lambda b: moment(b, 1) - mean, -1e4, 50)
    a, b = formula.noninformative_beta(mean)
    assert mean * (1 - mean) / (a + b + 1) == pytest.approx(moment(tilt, 2) - mean**2, rel=1e-6)


def ratings(sheet):
    factors = PUBLISHED.worksheets[sheet].factors
    return st.fixed_dictionaries({n: st.sampled_from(f.levels) for n, f in factors.items()})


@given(
    ratings("diagnosis"),
    ratings("action"),
    st.sampled_from(list(DIVISORS)),
    st.sampled_from(["auto", "always", "never"]),
)
def test_a_hep_is_a_probability_that_dependence_never_lowers(diagnosis, action, level, adjust):
    alone, after = (
        sparh.calc(diagnosis, action, dependence=d, adjust=adjust, profile=PUBLISHED)
        for d in (None, level)
    )
    assert 0 < alone.hep <= after.hep <= 1
    assert (after.table["lower"] <= after.table["upper"]).all()


@given(ratings("action"), ratings("action"), st.sampled_from(["always", "never"]))
def test_a_worse_level_never_lowers_the_hep(one, other, adjust):
    factors = PUBLISHED.worksheets["action"].factors
    worse = {
        n: max(one[n], other[n], key=lambda x, f=f: f.multipliers[f.levels.index(x)])
        for n, f in factors.items()
    }
    first, second = (
        sparh.calc(action=r, adjust=adjust, profile=PUBLISHED).hep for r in (one, worse)
    )
    assert first <= second


def test_under_auto_a_third_bad_factor_can_lower_it():
    two = "procedures=not_available,ergonomics=missing"
    assert sparh.calc(action=two).hep == 1
    assert sparh.calc(action=two + ",stress=high").hep == pytest.approx(5 / 5.999)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            "--action complexity=obvious",
            "diagnosis-only level. For action, choose from: high, moderate",
        ),
        ("--action stres=high", 'Did you mean "stress"'),
        ("--action stress", "name=value"),
        ("--action stress=high,stress=extreme", "twice"),
        ("--action nominal --crew same", "Add: time, location, cues"),
        ("--action nominal --dependence low --sequence 1", "depends on nothing"),
        ("", "Rate --diagnosis, --action or both"),
    ],
)
def test_bad_usage(run, options, message):
    assert message in run(f"sparh calc {options}", status=2).stderr


def test_a_profile_with_other_factors(write, run_csv):
    write(PETRO, "petro.toml")
    assert run_csv("sparh calc --profile petro.toml --action weather=storm").hep[0] == 0.1
    assert run_csv("sparh simulate --profile petro.toml")["mean"][0] == pytest.approx(0.0325)
    assert list(run_csv("sparh levels --profile petro.toml").frequency) == [0.25, 0.75]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("action = 10", "action = -1", 'storm: action must be a number above 0, or "fail"'),
        ("nominal = {", "calm = {", "needs a level `nominal`"),
        ("0.01", "2", "between 0 and 1"),
        ("frequency = 1", "frequncy = 1", 'Did you mean "frequency"'),
        ('name = "Petro"', "format = 2", "Upgrade hurex"),
        ('name = "Petro"', 'provenance.doubts = "none"', "needs a code and a text"),
        ('name = "Petro"', 'provenance.doubts = [{ code = "a" }]', "needs a code and a text"),
    ],
)
def test_faulty_profiles(old, new, message):
    with pytest.raises(DataError, match=message):
        parse_profile(PETRO.replace(old, new), "p.toml")


@pytest.mark.parametrize(
    ("provenance", "code"),
    [
        ("converged = false", "sampling_failed"),
        ('labelled_by = "model"', "model_labelled_crosswalk"),
        ('notes."action weather=storm" = "out of order"', "profile_out_of_order"),
        ('filters.mode = "EOO"', "profile_of_one_mode"),
    ],
)
def test_an_older_profile_implies_its_doubts(provenance, code):
    profile = parse_profile(f"{PETRO}[provenance]\n{provenance}\n", "p.toml")
    assert codes(sparh.calc(action="nominal", profile=profile).doubts) == [code]


def test_a_saved_doubt_is_plain_text():
    saved = '[[provenance.doubts]]\ncode = "mine"\ntext = "{option.pool} {0}"\n'
    result = sparh.levels(parse_profile(PETRO + saved, "p.toml"))
    assert notice(result.doubts, "mine").endswith(": {option.pool} {0}")


def test_a_saved_profile_reads_back(run):
    assert repr(sparh.levels(parse_profile(profile_text(PUBLISHED), "p"))) == repr(sparh.levels())
    run("sparh levels --save mine.toml")
    assert sparh.levels("mine.toml").table.equals(sparh.levels().table)
