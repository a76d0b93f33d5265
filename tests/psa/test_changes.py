"""Importances, new HEPs and worksheets, against sums worked one cut set at a time."""

import pandas as pd
import pytest
from scipy import stats

import hurex
from hurex import DataError
from hurex.psa import analyse
from tests.notices import notice
from tests.psa.models import BLEED, BLEED_2, CD, FEED, SWAP, VALUES, export, plain_table, summed


def ranked(**options):
    return analyse(export(), "*-XHE-XM-*", "CD", **options)


def test_importances(run_csv):
    export()
    table = run_csv("psa mini --end-state CD --human *-XHE-XM-*").set_index("event")
    assert table.fussell_vesely.is_monotonic_decreasing
    for name, row in table.iterrows():
        never, always = summed(**{name: 0}), summed(**{name: 1})
        assert row.fussell_vesely == pytest.approx(1 - never / summed())
        assert (row.raw, row.birnbaum) == pytest.approx((always / summed(), always - never))
        assert row.cut_sets == sum(name in each for each in CD)


def test_new_values_and_their_parts(write):
    result = ranked(set=write([["name", "mean"], [FEED.lower(), 0.1], [SWAP, 1e-4]]))
    (totals,), parts = result.tables["totals"].itertuples(), result.tables["changes"]
    assert totals.after == pytest.approx(summed(**{FEED: 0.1, SWAP: 1e-4}))
    assert parts.part.sum() == pytest.approx(totals.after - totals.total)
    assert parts.set_index("event").total_alone[FEED] == pytest.approx(summed(**{FEED: 0.1}))
    # The sum of cut sets that overlap is above the exact total.
    assert not totals.at_least
    assert "at least" not in repr(result)


def test_the_spread_of_one_hep_is_its_own_percentiles(write):
    path = write([["name", "mean", "alpha", "beta"], [FEED, 0.1, 2, 18]])
    (totals,) = ranked(set=path, level=0.8).tables["totals"].itertuples()
    expected = [summed(**{FEED: p}) for p in stats.beta(2, 18).ppf([0.1, 0.9])]
    assert [totals.lower, totals.upper] == pytest.approx(expected, rel=0.005)


def test_a_twin_follows_its_base_unless_it_has_a_value_of_its_own(write):
    result = ranked(set=write([["name", "mean"], [BLEED, 0.2]]))
    assert result.tables["totals"].after[0] == pytest.approx(summed(**{BLEED: 0.2, BLEED_2: 0.6}))
    assert result.table.set_index("event").hep_after[BLEED_2] == pytest.approx(0.6)
    result = ranked(set=write([["name", "mean"], [BLEED, 0.2], [BLEED_2, 0.01]]))
    assert result.tables["totals"].after[0] == pytest.approx(summed(**{BLEED: 0.2, BLEED_2: 0.01}))
    assert notice(result, "new_value_lacks_dependence").values["events"] == [BLEED_2]


@pytest.mark.parametrize(
    ("row", "said"),
    [
        (["AUX-XHE-XM-FED", 0.1], f'Did you mean "{FEED}"'),
        ([FEED, ""], "its mean is blank"),
        ([FEED, 2], "is no probability"),
        ([SWAP, 0.1], "given twice"),
    ],
)
def test_faulty_new_values(write, row, said):
    with pytest.raises(DataError, match=f"row 3.*{said}"):
        ranked(set=write([["name", "mean"], [SWAP, 0.1], row]))


def test_an_export_and_its_task_analysis_give_the_same(write, run_csv):
    write(plain_table(), "model.csv")
    steps = f"steps: [{{name: a, hfe: {FEED}, errors: D2}}]"
    events = hurex.hfe.analyse(write(steps, "analysis.yaml"))
    events.export("events.csv")
    direct, exported = (
        run_csv(f"psa model.csv --table totals {option}")[["after", "lower", "upper"]]
        for option in ("--hfe analysis.yaml", "--set events.csv")
    )
    assert direct.after[0] == pytest.approx(summed(**{FEED: 0.01}))
    pd.testing.assert_frame_equal(direct, exported, rtol=1e-4)


@pytest.mark.parametrize("name", ["start.yaml", "start.xlsx"])
def test_worksheets_reproduce_and_start_a_task_analysis(name, run, run_csv):
    result = ranked()
    assert list(result.tables["worksheets"].recomputed) == pytest.approx([0.04, 0.51])
    flags = result.tables["flags"].groupby("flag").event.agg(set)
    assert flags["It has no SPAR-H worksheet."] == {BLEED, SWAP}
    assert flags["It has no uncertainty."] == {FEED, BLEED, BLEED_2}
    run("psa mini --template", name)
    assert list(run_csv("hfe", name).hep) == pytest.approx([VALUES[FEED], VALUES[BLEED_2]])
    compared = run_csv(f"hfe {name} --psa mini --table comparison").groupby("found").hfe.agg(set)
    assert compared.to_dict() == {"both": {FEED, BLEED_2}, "top-down only": {BLEED, SWAP}}


def test_a_worksheet_that_does_not_add_up_is_flagged():
    sheet = export() / "MINI.BEH"
    sheet.write_text(sheet.read_text().replace("complex, 100%, 2.00", "complex, 100%, 5.00"))
    figures = notice(analyse("mini"), "worksheet_not_reproduced").values
    assert (figures["stated"], figures["recomputed"]) == pytest.approx((0.04, 0.1))


def test_the_plot_has_the_thresholds():
    lines = [axes.lines[0].get_xdata()[0] for axes in ranked().plot().axes]
    assert lines == [0.005, 2]
    assert analyse("mini").plot().axes[0].get_xlabel() == "Frequency"


def test_a_sum_past_its_initiator_is_no_lower_bound(write):
    model = write(plain_table([["IE-LEAK", name] for name in (FEED, BLEED, SWAP)]), "model.csv")
    result = analyse(model, set=write([["name", "mean"], *([n, 0.6] for n in (FEED, BLEED, SWAP))]))
    assert not result.tables["totals"].at_least[0]
    bounds = [n.values["bound"] for n in result.notes if n.code == "cut_set_method_matters"]
    assert bounds[-1] == pytest.approx(2e-3 * (1 - 0.4**3))


def test_dependence_holds_only_beside_its_predecessor(write, run_csv):
    steps = f"[{{name: a, hfe: {FEED}, errors: D2}}, {{name: b, hfe: {SWAP}, errors: A8}}]"
    events = f"[{{hfe: {FEED}}}, {{hfe: {SWAP}, after: {FEED}, dependence: high}}]"
    write(f"steps: {steps}\nevents: {events}\njoint_floor: 1E-5", "analysis.yaml")
    found = run_csv("psa --table totals --hfe analysis.yaml", write(plain_table()))
    expected = summed(CD[:3]) + summed(CD[3:], **{FEED: 0.01, SWAP: 0.5005})
    assert found.after[0] == pytest.approx(expected)


def test_case_makes_no_other_event(write):
    result = analyse(write("cut_set,event,probability\n1,HFE-A,0.1\n2,hfe-a,\n2,B,0.1\n"))
    assert result.table.set_index("event").cut_sets.to_dict() == {"HFE-A": 2}
