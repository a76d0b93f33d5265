"""A level that is stated for a model's dependent event counts once, and is never lost."""

from pathlib import Path

import pytest

import hurex
from hurex import DataError
from hurex.psa import analyse
from tests.notices import notice
from tests.psa.models import by_rules

VALUES = {"A": 0.01, "B": 0.001, "C": 0.001, "B-DEP": 0.5005, "PUMP": 0.001}
HIGH, MODERATE, LOW = 0.5005, (1 + 6 * 0.001) / 7, (1 + 19 * 0.001) / 20
ALONE = 1e-6


def named(event):
    return event if event == "PUMP" else f"HFE-{event}"


@pytest.fixture
def model(write):
    def written(*cut_sets, end_states=("CD", "CD", "CD")):
        rows = [["cut_set", "event", "probability", "end_state"]]
        for number, (events, end) in enumerate(zip(cut_sets, end_states, strict=False)):
            rows += [[number, named(each), VALUES[each], end] for each in events.split()]
        return write(rows, "model.csv")

    return written


@pytest.fixture
def answers(write):
    def written(*combinations):
        rows = [["combination", "event", "order", "dependence", "already_dependent"]]
        for text in combinations:
            own = [[*each.split(":"), "", ""][:3] for each in text.split()]
            label = " * ".join(named(event) for event, *_ in own)
            rows += [[label, named(e), n, *cells] for n, (e, *cells) in enumerate(own, 1)]
        return write(rows, "answers.csv")

    return written


def after(*arguments, **options):
    return analyse(*arguments, method="sum", **options).tables["totals"].after[0]


@pytest.mark.parametrize(
    ("cut_set", "answered", "joint"),
    [
        ("A B-DEP", "B-DEP::yes A:zero", 0.01 * HIGH),
        ("A B-DEP", "B-DEP A:high", 0.01 * HIGH),
        ("A B-DEP", "B A:high", 0.01 * HIGH),
        ("A B-DEP", "B-DEP A:complete", 0.001),
        ("A B-DEP", "A B-DEP:low", 0.01 * LOW),
        ("A B-DEP C", "B-DEP::yes A:zero C:moderate", 0.01 * HIGH * MODERATE),
        ("A B-DEP C", "B-DEP C:low", 0.01 * HIGH * LOW),
        ("A B-DEP C", "A B-DEP:low C", 0.01 * LOW * 0.001),
        ("A B-DEP C", "A B-DEP:low", 0.01 * HIGH * 0.001),
    ],
)
def test_answers_on_a_twin(model, answers, cut_set, answered, joint):
    total = after(model(cut_set, "B PUMP"), dependence=answers(answered))
    assert total == pytest.approx(joint + ALONE)


def test_a_level_that_may_be_on_another_failure_is_named(model, answers):
    result = analyse(model("A B-DEP C", "B PUMP"), dependence=answers("A B-DEP:low"))
    assert notice(result, "model_level_stands").values["events"] == ["HFE-B-DEP"]


def test_a_task_analysis_in_the_other_direction_counts_once(model, write):
    text = "events: [{hfe: HFE-B, hep: 0.001}, "
    text += "{hfe: HFE-A, hep: 0.01, after: HFE-B, dependence: high}]"
    events = hurex.hfe.analyse(write(text, "a.yaml"))
    assert after(model("A B-DEP", "B PUMP"), hfe=events) == pytest.approx(0.01 * HIGH + ALONE)


def test_a_partial_answer_comes_before_a_smaller_combination(model, answers):
    total = after(model("A B PUMP", "A B C"), dependence=answers("A B:high", "A B:zero C"))
    assert total == pytest.approx(1e-5 * HIGH + 1e-8)


def test_a_floor_is_the_same_when_a_base_keeps_its_value(model, write):
    path, same = model("A B-DEP", "B PUMP"), write("name,mean\nHFE-B,0.001\n", "same.csv")
    totals = [after(path, joint_floor=0.008, set=each) for each in (None, same)]
    assert totals == pytest.approx([0.008 + ALONE] * 2)


def test_rules_carry_a_stated_pair_to_other_end_states(model, answers):
    path = model("A B C", "A B PUMP", end_states=("CD", "LERF"))
    analyse(path, end_state="CD", dependence=answers("A B:high")).write_rules("r.FAY")
    found = by_rules(["HFE-A", "HFE-B", "PUMP"], Path("r.FAY").read_text())
    assert sorted(found) == ["HFE-A", "HFE-B-DEP-H", "PUMP"]


def test_numbers_that_start_again_are_other_cut_sets(write):
    events = write([["name", "probability"], *VALUES.items()], "events.csv")
    rows = [["S1", 1, 1e-5, "A*B"], ["S1", 2, 1e-6, "B*C"], ["S2", 1, 1e-5, "A*PUMP"]]
    rows.insert(0, ["Sequence", "No", "Probability", "Cut Sets"])
    assert after(write(rows, "m.csv"), "A", events=events) == pytest.approx(2.1e-5)
    with pytest.raises(DataError, match="row 4: 1 is given twice"):
        analyse(write([row[1:] for row in rows], "m.csv"), events=events)
