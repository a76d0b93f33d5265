"""Each kind of model gives the totals that its cut sets do, or is refused with the place."""

import shutil
import subprocess
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from hurex import DataError, UsageError
from hurex.psa import analyse
from tests.notices import codes, notice
from tests.psa import models
from tests.psa.models import CD, FEED, LEAK, SWAP, TRIP, export, listing, product, summed


def total(model, *args, **options):
    return analyse(model, "*-XHE-XM-*", *args, **options).tables["totals"].total[0]


def bound(cut_sets):
    return 1 - np.prod([1 - product(each) for each in cut_sets])


def test_every_form_of_a_model_gives_one_total(write):
    folder = export()
    names = "".join(f"MINI\\{each.name.lower()}\r\n" for each in folder.iterdir())
    zipped = shutil.make_archive("packed", "zip", base_dir=folder)
    for model in (folder, zipped, write(names, "all.MARD")):
        assert total(model, "cd") == pytest.approx(summed(), rel=1e-12)
    assert total(write(models.plain_table())) == pytest.approx(summed(), rel=1e-12)


def test_likely_cut_sets_get_both_totals():
    result = analyse(export(ESC=listing("CD,", [["IE-TRIP", "VALVE"], ["IE-TRIP", "/VALVE"]])))
    assert result.tables["totals"].total[0] == pytest.approx(1.5)
    methods = notice(result, "cut_set_method_matters").values
    assert (methods["bound"], methods["method"]) == (pytest.approx(1.26), "sum")


def test_sequences_get_their_initiator_and_fault_trees_are_probabilities():
    assert total(export(), sequence="TRIP:*") == pytest.approx(1.5 * bound(TRIP))
    both = 2e-3 * bound(LEAK) + 1.5 * bound(TRIP)
    assert total(export(), sequence="*") == pytest.approx(both, rel=1e-12)
    assert total(export(), "CD", method="bound") == pytest.approx(both, rel=1e-12)
    assert total(export(), fault_tree="INJ") == pytest.approx(1 - 0.997 * 0.8 * 0.98)
    assert total(export(), fault_tree="SURE") == pytest.approx(1)


def test_end_states_are_listed_and_added_only_if_apart(run):
    folder = export()
    assert list(analyse(folder).table.name) == ["CD", "CD-LEAK", "CD-TRIP"]
    assert "not added up" in run("psa mini").stdout
    assert total(folder, ["CD-LEAK", "CD-TRIP"]) == pytest.approx(total(folder, "CD"))
    with pytest.raises(UsageError, match="CD and CD-LEAK may overlap"):
        total(folder, "CD*")
    with pytest.raises(UsageError, match="Choose one kind"):
        total(folder, "CD", sequence="*")
    with pytest.raises(UsageError, match='Did you mean "CD-LEAK"'):
        total(folder, "CD-LEEK")


def test_what_is_repeated_counts_once():
    folder = export(ESC=listing("CD,", [*CD, CD[1][::-1], [*CD[0], "PUMP"]]))
    (folder / "AGAIN.ESC").write_text(listing("CD,", CD[::-1]))
    result = analyse(folder)
    assert result.tables["totals"].total[0] == pytest.approx(summed())
    assert notice(result, "cut_sets_repeated").values["cut_sets"] == 2
    (folder / "AGAIN.ESC").write_text(listing("CD,", CD[1:]))
    with pytest.raises(DataError, match="other cut sets for CD"):
        analyse(folder)


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"ESC": listing("CD,", [["IE-LEAK", "NEW"]])}, "NEW: it has no probability"),
        ({"ESC": listing("CD,", [["PUMP"], ["VALVE PUMP"]])}, r"MINI.ESC, line 5: the layout is"),
        ({"ESC": listing("CD,", CD)[:-20]}, "cut short"),
        ({"ESC": listing("CD,", CD).replace("= 2", "= 3")}, "line 1: .*version 2"),
        ({"ESC": listing("CD,", [["PUMP", "/PUMP"]])}, "both PUMP and its success"),
        ({"ESC": listing("CD,", [["/IE-LEAK"]])}, "which is a frequency"),
        ({"BEI": "MINI=\n* Name, Prob\nPUMP, 1"}, "MINI.BEI, line 2: the layout is unknown"),
        ({"BEI": None}, "no .BEI file"),
        ({"BEH": f"{FEED}, RANDOM, CD, MINI, Perhaps"}, "MINI.BEH, line 1"),
        ({"ESC": None, "SQC": None, "FTC": None}, "has no cut sets"),
    ],
)
def test_a_faulty_export_is_refused(files, said):
    with pytest.raises(DataError, match=said):
        analyse(export(**files), end_state="CD")


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ([9, "NEW", "", ""], "NEW has no probability or frequency"),
        ([9, "PUMP", 0.5, ""], "PUMP has another value"),
        ([9, "NEW", 1.5, ""], "above 1"),
        ([9, "NEW", 0.1, 0.1], "both a probability and a frequency"),
        ([9, "PUMP * VALVE", 0.1, ""], "several events"),
        (["l", "PUMP", "", ""], "has no initiator, and others have"),
        (["", "PUMP", "", ""], "it is blank"),
    ],
)
def test_a_faulty_table_is_refused(write, row, said):
    with pytest.raises(DataError, match=f"row 23.*{said}"):
        analyse(write([*models.plain_table(), row]))


def test_a_table_may_have_other_columns_and_other_spellings_of_an_id(write):
    header, first, *rows = models.plain_table()
    rows = [["１", *first[1:]], *rows]
    result = analyse(write([[*header, "Remarks"], *([*row, "x"] for row in rows)]))
    assert result.tables["totals"].total[0] == pytest.approx(summed())
    assert "not used: Remarks" in repr(result)
    with pytest.raises(DataError, match='Did you mean "frequency"'):
        analyse(write([[*header[:3], "frequncy"], *rows]))


def test_zips_and_xml_have_limits(write):
    with zipfile.ZipFile("bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("A.BEI", b" " * 120_000_000)
    with pytest.raises(DataError, match="past the limit"):
        analyse("bomb.zip")
    secret = write("hidden", "secret.txt").resolve().as_uri()
    for entity in ('"aaaa"', f'SYSTEM "{secret}"'):
        with pytest.raises(DataError, match="declares XML entities"):
            analyse(write(f"<!DOCTYPE r [<!ENTITY e {entity}>]><report>&e;</report>", "r.xml"))
    with pytest.raises(DataError, match="solves no fault trees"):
        analyse(write("<opsa-mef/>", "tree.xml"))
    with pytest.raises(DataError, match="outside its folder"):
        analyse(write("..\\A.BEI", "all.MARD"))


@pytest.mark.parametrize("option", ["--rare-event", "--mcub", "--bdd", "--bdd --prime-implicants"])
def test_importances_equal_scrams(option, needs):
    program, random = needs(shutil.which("scram"), "SCRAM"), np.random.default_rng(1)
    for _ in range(12):
        Path("tree.xml").write_text(models.random_tree(random, negations="prime" in option))
        zbdd = [] if "bdd" in option else ["--zbdd"]
        asked = f"{option} --probability true --importance true -o report.xml tree.xml"
        subprocess.run([program, *zbdd, *asked.split()], check=True)
        report, result = ElementTree.parse("report.xml"), analyse("report.xml", "*")
        stated = float(report.find(".//sum-of-products").get("probability"))
        assert result.tables["totals"].total[0] == pytest.approx(stated, rel=1e-5)
        own, theirs = result.table.set_index("event"), report.findall(".//importance/basic-event")
        assert len(own) == len(theirs) > 1
        for event in theirs:
            found = own.loc[event.get("name"), ["fussell_vesely", "raw", "birnbaum"]]
            if option == "--mcub":
                # SCRAM takes these two as linear in the event, which the bound is not.
                found, names = found[2:], ["MIF"]
            else:
                names = ["CIF", "RAW", "MIF"]
            expected = [float(event.get(name)) for name in names]
            assert list(found) == pytest.approx(expected, rel=2e-5, abs=1e-12)


def test_human_events_are_guessed_aloud(run):
    result = analyse(export(), end_state="CD")
    assert set(result.table.event) == {name for name in models.VALUES if "XHE-XM" in name}
    assert "human_events_guessed" in codes(result.notes)
    assert "human_events_guessed" not in codes(analyse("mini", SWAP, "CD"))
    assert "matches no event" in run("psa mini --end-state CD --human '*-HFE-*'", status=2).stderr
