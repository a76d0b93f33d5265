"""Invented models with the features of real exports."""

import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

import hurex
from hurex import DataError, UsageError
from hurex.psa import analyse
from hurex.psa.reading import read_model
from tests.files import FAULTS
from tests.notices import codes, notice
from tests.psa.models import (
    BLEED,
    BLEED_2,
    CD,
    FEED,
    SWAP,
    VALUES,
    export,
    listing,
    product,
    summed,
)

EVENTS = "name,probability\nFW-XHE-START,2E-3\nFW-PMP-A,0.01\nFW-XHE-SWAP,0.05\nFW-TANK,1E-4\n"


@pytest.fixture(autouse=True)
def inputs(own_folder):
    shutil.copytree(FAULTS / "psa", ".", dirs_exist_ok=True)


def first(result):
    return result.table.event[0], pytest.approx(result.table.fussell_vesely[0], abs=5e-4)


def totals(result):
    return result.tables["totals"].iloc[0]


def test_a_pattern_finds_the_common_cause_events_of_its_members():
    result = analyse("ccf.xml", "HFE-*")
    assert first(result) == ("[HFE-CAL-A HFE-CAL-B]", 0.847)
    assert result.human_share == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "top"),
    [("guess.csv", ("OA-BKR-1", 0.645)), ("labels.xml", ("OperatorOpensBypass", 0.99))],
)
def test_the_guess_at_human_events(model, top):
    result = analyse(model)
    assert first(result) == top
    assert len(result.table) == 2


def test_several_events_in_a_cell_are_not_one(write):
    with pytest.raises(DataError, match="row 2.*several events.*a row for each cut set"):
        analyse("joined_comma.csv")
    assert notice(analyse("joined_dot.tsv"), "read_as_one_event").values["name"] == "HFE_VENT.FAN1"
    events = write("name,probability\nHFE_VENT,0.02\nFAN1,0.1\nFAN2,0.1\nHFE_STOP,0.003\n")
    assert first(analyse("joined_dot.tsv", events=events, method="sum")) == ("HFE_VENT", 4 / 7)


def test_saphires_report_is_read_with_its_events(write, run_csv):
    with pytest.raises(DataError, match="a row for each cut set.*`events`"):
        analyse("saphire_report.csv")
    result = analyse("saphire_report.csv", events=write(EVENTS, "events.csv"))
    assert totals(result).total == pytest.approx(1 - 0.998 * 0.9995 * 0.9999)
    assert (result.subject, totals(result).stated) == ("FEED", 2.599e-3)
    assert first(result) == ("FW-XHE-START", 0.769)
    assert run_csv("psa saphire_report.csv --events events.csv").event[0] == "FW-XHE-START"
    with pytest.raises(UsageError, match="leave out `events`"):
        analyse("ccf.xml", events="events.csv")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (",  FW-XHE-SWAP", "", "row 4: it states 5.000E-04, and its events give 1.000E-02"),
        ("FW-TANK", "FW-TANC", 'row 5: events.csv has no "FW-TANC". Did you mean "FW-TANK"'),
        (",  FW-XHE-SWAP", "\n, 5.000E-2, , FW-XHE-SWAP", "row 5: it has events and no number"),
        (" FW-TANK", "", "row 5: it has no events"),
    ],
)
def test_a_faulty_report_is_refused(write, old, new, said):
    write(Path("saphire_report.csv").read_text().replace(old, new), "report.csv")
    with pytest.raises(DataError, match=said):
        analyse("report.csv", events=write(EVENTS, "events.csv"))


def test_a_report_that_shows_only_some_cut_sets_says_so(write):
    write(Path("saphire_report.csv").read_text().replace("3 of 3", "3 of 1,200"), "report.csv")
    result = analyse("report.csv", events=write(EVENTS, "events.csv"))
    incomplete = notice(result, "report_incomplete").values
    assert (incomplete["shown"], incomplete["solved"]) == ("3", "1,200")


@pytest.mark.parametrize("layout", ["one cell", "numbered columns", "workbook", "a row an event"])
def test_other_tools_rows_give_the_models_total(write, layout):
    rows = [[name, *(("", p) if name[:3] == "IE-" else (p, ""))] for name, p in VALUES.items()]
    events = write([["name", "probability", "frequency"], *rows], "events.csv")
    rows = [[n, product(each), *each] for n, each in enumerate(CD, 1)]
    header = ["No", "Probability", *(f"Event {n}" for n in range(1, 5))]
    if layout == "one cell":
        header, rows = ["#", "Prob/Freq", "Cut Set"], [[*r[:2], ",".join(r[2:])] for r in rows]
    if layout == "a row an event":
        header, rows = ["cut_set", "event"], [[r[0], name] for r in rows for name in r[2:]]
    model = write([["Results of 2026"], header, *rows], "model.csv")
    if layout == "workbook":
        padded = [row + [None] * (len(header) - len(row)) for row in rows]
        pd.DataFrame(padded, columns=header).to_excel(model := "model.xlsx")
    assert totals(analyse(model, events=events)).total == pytest.approx(summed())


@pytest.mark.parametrize("name", ["solver.JSCut", "solver.JSInp"])
def test_the_solvers_files_are_named(name):
    with pytest.raises(DataError, match="SAPHSOLVE.*MAR-D"):
        analyse(name)


@pytest.mark.parametrize(
    "options",
    [
        {"sequence": "SGTR:CD*", "set": "tree_new.csv"},
        {"sequence": "SGTR:CD*", "set": "tree_new.csv", "method": "sum"},
        {"sequence": "SGTR:*"},
        {"set": "tree_new.csv"},
    ],
)
def test_dropped_successes_are_refused(options):
    with pytest.raises(DataError, match="dropped the successes from SGTR:CD1.*--prime-implicants"):
        analyse("tree.xml", **options)


def test_prime_implicants_give_scrams_total_at_new_values(needs, write):
    program = needs(shutil.which("scram"), "SCRAM")

    def solved(text):
        options = "--prime-implicants --probability true --importance true -o out.xml"
        subprocess.run([program, *options.split(), write(text, "in.xml")], check=True)
        report = ElementTree.parse("out.xml")
        return sum(
            float(report.find(f".//sequence[@name='{n}']").get("value")) for n in ("CD1", "CD2")
        )

    text = Path("tree.model.xml").read_text()
    expected = solved(text.replace('"0.01"', '"0.3"').replace('"0.005"', '"0.3"'))
    solved(text)
    found = totals(analyse("out.xml", sequence="SGTR:CD*", set="tree_new.csv"))
    assert found.after == pytest.approx(expected, rel=1e-5) == pytest.approx(0.511, abs=1e-3)
    assert found.at_least


def test_a_sequence_with_no_products_is_counted_or_named():
    assert totals(analyse("expression.xml", sequence="LOOP:CD*")).total == pytest.approx(0.1)
    with pytest.raises(UsageError, match="LOOP:CD3"):
        analyse("expression.xml", sequence="*:CD*")


@pytest.mark.parametrize(
    ("model", "cause"), [("order.xml", "order_limit"), ("wide.xml", "bound_for_exact_total")]
)
def test_a_total_that_is_not_the_tools_has_its_cause(write, run, model, cause):
    text = Path(model).read_text()
    results = text[text.index("<sum-of-products") : text.index("</results>")]
    two = write(
        text.replace("</results>", results.replace("Top", "Other") + "</results>"), "two.xml"
    )
    for name in (model, two):
        result = analyse(name)
        assert notice(result, cause) in totals(result).caution
        assert "stated_total_differs" not in codes(result)
    assert "the model's tool states" in " ".join(run("psa", model).stdout.split())


def test_a_sum_past_1_is_stated():
    result = analyse("rare.xml")
    assert totals(result).total == 1
    assert notice(result, "cut_set_method_matters").values["sum"] == pytest.approx(1.62)


def test_an_event_follows_the_fault_tree_of_its_name():
    result = analyse("derived", "*XHE*", set="derived_new.csv")
    assert (totals(result).total, totals(result).after) == pytest.approx((2e-7, 2e-6))
    row = analyse("derived", "*XHE*", "CD").table.set_index("event").loc["CCW-XHE-XM-TRNC"]
    assert (row.fussell_vesely, row.raw) == pytest.approx((1, 100))


def test_dependence_within_a_derived_events_tree(write):
    Path("derived/P.FTC").write_text(
        listing("IEFT-LOCCW,", [["IE-CCW-PUMP", "CCW-XHE-XM-TRNC", "F&B-XHE-XM"]])
    )
    Path("derived/P.ESC").write_text(listing("CD,", [["IEFT-LOCCW", "SEAL"]]))
    result = analyse("derived", "*XHE*", joint_floor=1e-3)
    assert totals(result).after == pytest.approx(1e-5 * 1e-3 / 2e-4)
    (row,) = result.tables["combinations"].itertuples()
    assert (row.share, row.total_if_dependent) == pytest.approx((1, 1e-5 * 0.01 / 2e-4))


def test_dependence_across_a_derived_event_is_refused(write):
    Path("derived/P.ESC").write_text(listing("CD,", [["IEFT-LOCCW", "F&B-XHE-XM"]]))
    write("name,mean,after,dependence\nF&B-XHE-XM,0.02,CCW-XHE-XM-TRNC,high\n", "new.csv")
    with pytest.raises(DataError, match="hidden in IEFT-LOCCW, which is the total of a fault tree"):
        analyse("derived", set="new.csv")


def test_files_with_no_name_before_their_ending():
    zipped = shutil.make_archive("packed", "zip", base_dir="nameless")
    for model in ("nameless/.MARD", "nameless", zipped):
        assert totals(analyse(model)).total == pytest.approx(2e-7)


def test_a_name_that_the_format_allows_is_kept(run):
    for name in ("P.MARD", "e.csv"):
        assert "no valid" not in run(f"hfe names.yaml --export {name}").stderr
    assert "F&B-XHE-XM" in read_model(".", ()).names
    assert totals(analyse("derived", set="e.csv")).after == pytest.approx(1e-8)
    run("hfe names_mef.yaml --export e.xml")
    names = [each.get("name") for each in ElementTree.parse("e.xml").iter("define-basic-event")]
    assert names == ["HFE-Kühlung", "_HFE_A_"]


def test_scram_takes_the_names_that_are_kept(needs):
    hurex.hfe.analyse("names_mef.yaml").export("e.xml")
    subprocess.run([needs(shutil.which("scram"), "SCRAM"), "--validate", "e.xml"], check=True)


def test_a_template_event_is_no_failure_event():
    header = (
        "MINI=\n* Name,AltName,Typ,Sys,Fail,Loc,CompId,Train,Attributes,Is Template,Template Name\n"
    )
    rows = (
        f"{name}, {name}, , , , , , , Y{', N' * 31}, {mark}, {', T' * 32}, MINI\n"
        for name, mark in ((FEED, "Y"), (BLEED_2, ""))
    )
    analyse(export(BEA=header + "".join(rows))).write_analysis("start.yaml")
    compared = hurex.hfe.analyse("start.yaml", psa="mini").tables["comparison"]
    assert set(compared.hfe) == {BLEED_2, BLEED, SWAP}


def test_rules_that_replace_two_events_or_have_if_in_a_name():
    rules = """if A-IF-1 * B-THEN then DeleteEvent = B-THEN; AddEvent = B-IF-2;
        elseif (A * B * C) then
          DeleteEvent = B; DeleteEvent = C; AddEvent = C-HD; AddEvent = B-LD;
        endif
        if D * E then DeleteEvent = D; DeleteEvent = E; AddEvent = JOINT; endif"""
    assert list(read_model(export(FAY=f"MINI=\n{rules}")).substitutions) == [
        ("B-IF-2", ("B-THEN",), ["A-IF-1"]),
        ("C-HD", ("C",), ["A", "B"]),
        ("B-LD", ("B",), ["A", "C"]),
        ("JOINT", ("D", "E"), []),
    ]


def test_an_event_that_stands_for_two_cannot_follow_one(write):
    body = f"DeleteEvent = {SWAP}; DeleteEvent = {BLEED}; AddEvent = {BLEED_2};"
    model = export(FAY=f"MINI=\nif {SWAP} * {BLEED} then {body} endif")
    with pytest.raises(DataError, match=f"{BLEED_2} stands in for {SWAP}, {BLEED}"):
        analyse(model, end_state="CD", set=write([["name", "mean"], [SWAP, 0.1]]))
