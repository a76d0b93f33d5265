"""A doubt travels into every file that carries the figure."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

from hurex import hfe, psa, risk
from hurex.notices import Notice, doubt, note
from hurex.psa.reading import read_model
from tests.files import FAULTS
from tests.notices import codes, notice

OF_ALL = doubt("of_all", "All are too low; try {option.where:crew!=Zoë}. " + "Long. " * 30)
OF_A_CELL = doubt("of_a_cell", "It has few crews.")
OF_AN_EVENT = doubt("of_an_event", "This one conflicts.")
NO_DOUBT = note("no_doubt", "A row was left out.")
AS_IN_THE_TERMINAL = 'All are too low; try --where "crew!=Zoë". ' + "Long. " * 29 + "Long."


@pytest.fixture(autouse=True)
def inputs(own_folder):
    shutil.copytree(FAULTS / "totals", ".", dirs_exist_ok=True)


def cautions_in_each_format(result):
    """Of each format, the events' cautions in the order of the result."""
    for name in ("e.csv", "e.xml", "P.MARD"):
        notices = result.export(name)
        assert all(isinstance(each, Notice) for each in notices)
    assert "saphire_files" in codes(notices)
    events = ElementTree.parse("e.xml").iter("define-basic-event")
    _, _, _, *descriptions = Path("P_Subs/P.BED").read_text("ascii").splitlines()
    assert all("CAUTION: " in line for line in descriptions)
    return [
        list(pd.read_csv("e.csv").caution),
        [event.find(".//attribute[@name='caution']").get("value") for event in events],
        Path("P_Subs/CAUTIONS.txt").read_text("utf-8").splitlines(),
    ]


@pytest.fixture(params=["hep", "update", "hfe", pytest.param("bayes", marks=pytest.mark.slow)])
def exportable(request, opera, synthetic):
    if request.param == "hep":
        return opera.hep("Diagnosing")
    if request.param == "update":
        return synthetic.update(task="Directing manipulation")
    if request.param == "hfe":
        return hfe.analyse("high.yaml")
    request.getfixturevalue("few_draws")
    return opera.bayes("Diagnosing")


def test_each_export_has_the_doubts_that_hold_for_each_event(exportable):
    first, *others = exportable.basic_events().events
    doubts = [
        OF_ALL,
        OF_A_CELL.about("Diagnosing, EOO"),
        OF_AN_EVENT.about(first.subject),
        NO_DOUBT,
    ]
    for cautions in cautions_in_each_format(exportable.noting(doubts)):
        assert len(cautions) == 1 + len(others) > 1
        for text in cautions:
            assert text.count(AS_IN_THE_TERMINAL) == 1
            assert "Diagnosing, EOO: It has few crews." in text
            assert NO_DOUBT not in text
        assert [OF_AN_EVENT in text for text in cautions] == [True] + [False] * len(others)


def test_a_new_export_leaves_no_earlier_cautions():
    result = hfe.analyse("high.yaml")
    result.export("P.MARD")
    assert not Path("P_Subs/CAUTIONS.txt").exists()
    result.noting([OF_AN_EVENT]).export("P.MARD")
    result.export("P.MARD")
    assert OF_AN_EVENT not in Path("P_Subs/CAUTIONS.txt").read_text()


def test_a_doubt_that_is_read_back_stays_a_doubt():
    hfe.analyse("high.yaml").noting([OF_AN_EVENT.about("HFE-B")]).export("e.csv")
    result = psa.analyse("both.csv", set="e.csv")
    (read_back,) = result.doubts
    assert (read_back.subjects, read_back.message) == (("HFE-B",), OF_AN_EVENT)
    assert result.tables["totals"].caution[0] == read_back


def test_the_rules_have_the_doubts_as_comments():
    result = risk.without_data("both.csv", "high.yaml").noting([OF_ALL, OF_AN_EVENT.about("HFE-A")])
    assert notice(result.write_rules("R.FAY"), "rules_untested").values["stem"] == "R"
    lines = Path("R.FAY").read_text("ascii").splitlines()
    comments = " ".join(line.removeprefix("| ") for line in lines if line.startswith("|"))
    assert AS_IN_THE_TERMINAL.replace("ë", "e") in comments
    assert "HFE-A: This one conflicts." in comments
    assert "CAUTION: All are too low" in Path("R.BED").read_text("ascii")
    assert [rule.added for rule in read_model(".", ()).substitutions] == ["HFE-B-DEP-H"]


def test_the_workbook_has_the_doubts_and_can_still_be_read():
    result = psa.analyse("both.csv")
    result.save("book.xlsx")
    assert "doubts" not in pd.read_excel("book.xlsx", engine="calamine")
    for _ in range(2):
        result.noting([OF_AN_EVENT.about("HFE-B")]).save("book.xlsx")
    doubts = pd.read_excel("book.xlsx", engine="calamine").set_index("event").doubts.fillna("")
    assert dict(doubts) == {"HFE-A": "", "HFE-B": OF_AN_EVENT}
    assert codes(psa.analyse("both.csv", dependence="book.xlsx")) == codes(result)
