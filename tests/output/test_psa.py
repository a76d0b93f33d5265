"""SCRAM reads each kind of export inside a fault tree."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hurex
from hurex.sparh.formula import noninformative_beta
from tests.notices import codes, notice
from tests.output.exported import exported

EXTREMES = """steps:
  - {name: a, hfe: 1.2--low, errors: A8}
  - {name: b, hfe: 펌프 <&>, errors: A8}
  - {name: c, hfe: SURE, errors: A8}
events:
  - {hfe: 1.2--low, action: available_time=expansive}
  - {hfe: 펌프 <&>, diagnosis: procedures=not_available, action: none, outcome: "</label>\\x01"}
  - {hfe: SURE, action: fitness=unfit}
"""


@pytest.fixture
def scram(needs):
    program = needs(shutil.which("scram"), "SCRAM")

    def analyse(path):
        """For each event, and for the OR of all: the probability, sampled mean and spread."""
        names = [e.get("name") for e in ElementTree.parse(path).iter("define-basic-event")]
        events = [f'<basic-event name="{name}"/>' for name in names]
        gates = [*events, f"<or>{''.join(events)}</or>"]
        trees = "".join(
            f'<define-fault-tree name="T{n}"><define-gate name="G{n}">{gate}</define-gate>'
            "</define-fault-tree>"
            for n, gate in enumerate(gates)
        )
        Path("tree.xml").write_text(f"<opsa-mef>{trees}</opsa-mef>")
        options = (
            "--bdd --probability true --uncertainty true --num-trials 60000 --seed 1 -o out.xml"
        )
        subprocess.run([program, *options.split(), "tree.xml", path], check=True)
        report = ElementTree.parse("out.xml")
        return np.array(
            [
                [
                    report.find(f".//sum-of-products[@name='G{n}']").get("probability"),
                    report.find(f".//measure[@name='G{n}']/mean").get("value"),
                    report.find(f".//measure[@name='G{n}']/standard-deviation").get("value"),
                ]
                for n in range(len(gates))
            ],
            float,
        )

    return analyse


def widest_upper(mean):
    """The highest 95% point of any beta with this mean, by a search of scipy's."""
    a = np.geomspace(0.02, 50, 2000) * max(1, mean / (1 - mean))
    return stats.beta(a, a / mean - a).ppf(0.95).max()


def check(found, heps):
    expected = [*heps, 1 - np.prod(1 - np.array(heps))]
    assert list(found[:, 0]) == pytest.approx(expected, rel=1e-5)
    assert list(found[:, 1]) == pytest.approx(expected, rel=0.06)


def test_events_from_1e_5_to_1(scram, write, run):
    said = run("hfe --export e.xml", write(EXTREMES, "a.yaml")).stderr
    assert "exported as HFE-1_2-low" in said
    found = scram("e.xml")
    check(found, [1e-5, 0.5, 1])
    spreads = [stats.beta(*noninformative_beta(p)).std() for p in (1e-5, 0.5)]
    assert list(found[:3, 2]) == pytest.approx([*spreads, 0], rel=0.05)


def test_calibrated_events(scram, synthetic, samples):
    result = synthetic.hfe(
        samples / "tube_rupture.yaml", synthetic.calibrate(method="firth").profile
    )
    result.export("e.xml")
    check(scram("e.xml"), result.table.adopted)
    assert Path("e.xml").read_text().count("<label>SYNTHETIC: ") == 3


@pytest.mark.parametrize("use", ["measured", "updated"])
def test_events_from_their_own_runs(scram, runs, samples, use):
    result = runs.hfe(samples / "tube_rupture.yaml", use=use)
    result.export("e.xml")
    check(scram("e.xml"), result.table[use])


def test_rates(scram, opera, run):
    assert "leaves out 4 rows" in run("hep --export e.xml --db", opera.path).stderr
    check(scram("e.xml"), opera.hep().table.hep.dropna())


def test_rates_with_names_that_collide(scram, store, write):
    rows = "".join(f"Diagnosing,{crew},2,{n}\n" for n, crew in enumerate(["a.b", "A b", "a_b"]))
    store.load(write("task_type,crew,opportunities,errors\n" + rows))
    store.hep("Diagnosing", by="crew").export("e.xml")
    check(scram("e.xml"), [0.5, 1 / 6, 2.5 / 3])


@pytest.mark.usefixtures("few_draws")
def test_posteriors(scram, opera, run, run_csv):
    table = run_csv("bayes --task Diagnosing --task Predicting --export e.xml --db", opera.path)
    check(scram("e.xml"), table["mean"])


@pytest.mark.slow
def test_no_data_keeps_its_mean_and_upper_limit(opera):
    result = opera.bayes("Predicting", "EOO")
    notices, row = result.export("e.xml"), result.table.iloc[0]
    (law,) = exported("e.xml").values()
    assert law.mean() == pytest.approx(row["mean"])
    assert law.ppf(0.95) == pytest.approx(row["upper"])
    assert notices == list(result.doubts)


def test_counts_are_never_a_constant(fault):
    result = fault("export_zero_constant.csv").hep(detail=True)
    notices, laws = result.export("e.xml"), exported("e.xml")
    assert not any("WDEV" in name for name in laws)
    assert laws["HEP-Diagnosing-EOO"].mean() == pytest.approx(1.5 / 2)
    assert "HEP-Diagnosing-EOO" in notice(notices, "exported_mean_differs").values["names"]
    one_in_1000 = laws["HEP-Predicting-EOC"]
    assert one_in_1000.mean() == pytest.approx(1e-3)
    assert one_in_1000.ppf(0.95) == pytest.approx(stats.beta(1.5, 999.5).ppf(0.95))


@settings(max_examples=12)
@given(
    st.lists(st.tuples(st.integers(0, 60), st.integers(1, 10**6)), min_size=1, max_size=6),
    st.sampled_from(["auto", "exact"]),
    st.sampled_from([0.5, 0.9, 0.99]),
)
def test_an_exports_mean_is_the_reported_one(crews, interval, level):
    rows = pd.DataFrame([(e, e + s) for e, s in crews], columns=["errors", "opportunities"])
    with tempfile.TemporaryDirectory() as folder:
        store = hurex.open(Path(folder, "s.duckdb"))
        store.load(rows.assign(task_type="Diagnosing", crew=rows.index))
        result = store.hep("Diagnosing", interval=interval, level=level)
        row = store.hep("Diagnosing", interval=interval).table.iloc[0]
    notices = result.export("e.xml")
    (law,) = exported("e.xml").values()
    assert law.mean() == pytest.approx(row.hep, rel=1e-9)
    ratio = min(law.ppf(0.95), 1) / row["upper"]
    if row["upper"] <= 0.999 * widest_upper(row.hep):
        assert ratio == pytest.approx(1, rel=1e-3)
    else:
        assert law.ppf(0.95) >= 0.999 * widest_upper(row.hep)
        assert ratio > 0.98 or "exported_upper_short" in codes(notices)


def test_an_export_keeps_each_mean_and_each_95_percent_point_that_a_beta_can(synthetic):
    result = synthetic.hep()
    said, table = result.export("e.xml"), result.table.dropna(subset="hep")
    short = 0
    for row, law in zip(table.itertuples(), exported("e.xml").values(), strict=True):
        assert law.mean() == pytest.approx(row.hep)
        assert law.ppf(0.95) == pytest.approx(min(row.upper, widest_upper(row.hep)), rel=1e-3)
        short += row.upper > widest_upper(row.hep)
        assert row.errors == 0 or row.upper < widest_upper(row.hep)
    assert f"For {short} events, no beta or lognormal" in said[0]


def test_an_export_reaches_as_high_as_the_clustered_interval(synthetic):
    def both(**options):
        result = synthetic.hep("Directing manipulation", "EOO", **options)
        assert result.export("e.xml") == []
        (law,) = exported("e.xml").values()
        return law.interval(0.9), result.table[["lower", "upper"]].values[0]

    written, reported = both(fixed="scenario")
    assert written == pytest.approx(reported, rel=0.04)
    # With its mean held, a distribution cannot match both ends of a wider interval.
    (low, high), (lower, upper) = both()
    assert high == pytest.approx(upper)
    assert low < lower


def test_an_export_is_one_distribution_at_any_level(fault, run):
    fault("hep_four.csv")
    for level in ("0.5", "0.99"):
        run(f"hep --level {level} --export {level}.csv")
    narrow, wide = (pd.read_csv(f"{level}.csv") for level in ("0.5", "0.99"))
    pd.testing.assert_frame_equal(narrow, wide)


@pytest.mark.parametrize("file", ["e.csv", "e.xml", "E.MARD"])
def test_an_export_says_what_it_was_computed_from(fault, run, file):
    fault("hep_four.csv")
    run("update --mode EOO --where crew!=D --robust --spread 0.9 --export", file)
    text = Path("E_Subs/E.BED" if file == "E.MARD" else file).read_text("utf-8")
    assert all(part in text for part in ("crew!=D", "--robust", "--spread 0.9"))
