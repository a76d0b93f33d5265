"""Combinations, the workbook of answers, and SAPHIRE's rules for them."""

from pathlib import Path

import pandas as pd
import pytest

from hurex import DataError, HurexError
from hurex.psa import analyse
from hurex.psa.reading import read_model
from tests.files import DATA
from tests.notices import codes, notice
from tests.psa.models import (
    BLEED,
    BLEED_2,
    CD,
    FEED,
    SWAP,
    VALUES,
    by_rules,
    export,
    product,
    summed,
)

MODERATE, HIGH = (1 + 6 * 1e-3) / 7, (1 + 1e-3) / 2
"""SWAP's HEP, by THERP's formulas."""


def ranked(end_state="CD", **options):
    return analyse(export(), "*-XHE-XM-*", end_state, **options)


def after(**options):
    return ranked(**options).tables["totals"].after[0]


def answer(events, **columns):
    """As an analyst would in the workbook. Each column has a value for each event."""
    if not Path("book.xlsx").exists():
        ranked().save("book.xlsx")
    rows = pd.read_excel("book.xlsx", dtype=object, engine="calamine")
    for name, values in columns.items():
        for event, value in zip(events, values, strict=True):
            own = (rows.combination == " * ".join(sorted(events))) & (rows.event == event)
            rows.loc[own, name] = value
    rows.to_excel("book.xlsx", sheet_name="combinations", index=False)
    return "book.xlsx"


def test_combinations_are_ranked_by_complete_dependence():
    table = ranked().tables["combinations"].set_index("events")
    assert len(table) == 4
    assert table.total_if_dependent.is_monotonic_decreasing
    row = table.loc[f"{FEED} * {BLEED} * {SWAP}"]
    assert (row.cut_sets, row.joint_hep) == pytest.approx((1, 8e-7))
    assert row.share == pytest.approx(1.5 * 8e-7 / summed())
    assert row.total_if_dependent == pytest.approx(summed() + 1.5 * (1e-3 - 8e-7))


def test_a_floor_is_never_above_the_least_hep():
    assert after(joint_floor=1e-5) == pytest.approx(summed() + 1.5 * (1e-5 - 8e-7))
    assert after(joint_floor=1) == pytest.approx(ranked().all_dependent)


def test_answers_reach_larger_combinations_until_those_have_their_own():
    book = answer([FEED, SWAP], dependence=["", "moderate"])
    assert after(dependence=book) == pytest.approx(
        summed(CD[:4]) + summed(CD[4:], **{SWAP: MODERATE})
    )
    four = {"crew": "same", "time": "close", "location": "different", "cues": "none"}
    given = {name: ["", "", value] for name, value in four.items()}
    answer([FEED, BLEED, SWAP], order=["1.0", "２", 3], dependence=["", "zero", ""], **given)
    expected = summed(CD[:4]) + summed(CD[4:5], **{SWAP: HIGH}) + summed(CD[5:], **{SWAP: MODERATE})
    assert after(dependence=book) == pytest.approx(expected)


def test_a_dependent_event_is_not_raised_twice():
    book = answer([FEED, BLEED_2], dependence=["", "high"])
    assert after(dependence=book) == pytest.approx(summed())
    answer([FEED, BLEED_2], dependence=["", "low"])
    assert after(dependence=book) == pytest.approx(summed(**{BLEED_2: (1 + 19 * 0.02) / 20}))
    answer([FEED, BLEED_2], dependence=["", "high"])
    answer([FEED, BLEED_2], already_dependent=["", "no"])
    assert after(dependence=book) == pytest.approx(summed(**{BLEED_2: 0.755}))


def test_answers_outlive_another_end_state_and_a_save_that_did_not_read_them():
    book = answer([FEED, SWAP], dependence=["", "moderate"], reason=["", "One crew"])
    expected = after(dependence=book)
    ranked("CD-LEAK").save(book)
    ranked(dependence=book).save("again.xlsx")
    assert after(dependence="again.xlsx") == expected
    assert "One crew" in set(pd.read_excel("again.xlsx", engine="calamine").reason)
    answer([FEED, SWAP], dependence=["", "low"])
    with pytest.raises(DataError, match="would be lost"):
        ranked(dependence="again.xlsx").save(book)


def test_a_workbook_of_format_1_is_read():
    book = DATA / "format-1-dependence.xlsx"
    expected = summed(CD[:4]) + summed(CD[4:], **{SWAP: MODERATE})
    assert after(dependence=book) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("events", "columns", "said"),
    [
        ([FEED, SWAP], {"dependence": ["", "moderat"]}, 'Did you mean "moderate"'),
        ([FEED, SWAP], {"dependence": ["high", ""], "order": [1, 2]}, "first event depends on"),
        ([FEED, BLEED, SWAP], {"dependence": ["", "low", ""]}, "from 1 to 3"),
        ([FEED, SWAP], {"event": [FEED, "OTHER"]}, "one row for each event"),
    ],
)
def test_faulty_answers(events, columns, said):
    with pytest.raises(DataError, match=f"row .*{said}"):
        ranked(dependence=answer(events, **columns))


@pytest.mark.parametrize("floor", [None, 3e-4])
@pytest.mark.parametrize("larger", [False, True])
def test_the_rules_give_the_reported_total(floor, larger):
    book = answer([FEED, SWAP], dependence=["", "low"])
    if larger:
        answer([FEED, BLEED, SWAP], order=[1, 2, 3], dependence=["", "zero", "zero"])
    result = ranked(dependence=book, joint_floor=floor)
    assert "rules_untested" in codes(result.write_rules("mini/NEW.FAY"))
    model, text = read_model("mini"), Path("mini/NEW.FAY").read_text()
    values = dict(zip(model.names, model.values[""], strict=True)) | VALUES
    total = sum(product(by_rules(each, text), values) for each in CD)
    assert total == pytest.approx(result.tables["totals"].after[0], rel=1e-3)
    assert total > 1.5 * summed()


def test_the_models_own_files_are_not_replaced():
    with pytest.raises(HurexError, match="already exists"):
        ranked(joint_floor=1e-5).write_rules("mini/MINI.FAY")


def test_a_dependent_event_that_is_put_first_does_not_raise_its_cause():
    book = answer([FEED, BLEED_2], dependence=["high", ""])
    assert after(dependence=book) == pytest.approx(summed())


THREE = "cut_set,event,probability\n1,A,1E-3\n1,B,1E-3\n1,C,1E-3\n"


@pytest.mark.parametrize("pairs", [["AB", "BC"], ["AB", "BC", "CA"]])
def test_all_answered_parts_count_but_not_in_a_circle(write, pairs):
    rows = [["combination", "event", "dependence"]]
    for first, second in pairs:
        rows += [[f"{first} * {second}", first, ""], [f"{first} * {second}", second, "high"]]
    result = analyse(write(THREE), "*", dependence=write(rows, "answers.csv"))
    assert result.tables["totals"].after[0] == pytest.approx(1e-3 * HIGH**2)


def test_a_floor_gives_no_event_a_probability_above_1(write):
    analyse(write(THREE), "*", joint_floor=1e-5).write_rules("NEW.FAY")
    rows = [line.split(",") for line in Path("NEW.BEI").read_text().splitlines()[3:]]
    assert sorted(float(row[12]) for row in rows) == pytest.approx([0.01, 1])


def test_a_level_that_spar_h_raises_is_named():
    book = answer([FEED, BLEED, SWAP], order=[1, 2, 3], dependence=["", "zero", "zero"])
    assert notice(ranked(dependence=book), "answered_level_raised").values["events"] == [SWAP]


def test_an_answer_on_a_single_event_is_refused(write):
    answers = write("combination,event,order,dependence\nA,A,1,zero\n", "answers.csv")
    with pytest.raises(DataError, match="row 2, combination: it needs two events"):
        analyse(write(THREE), "*", dependence=answers)
