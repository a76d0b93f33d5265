"""An event has one HEP and a model one total, by whatever way they are reached."""

import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

import hurex
from hurex import DataError, risk
from hurex.psa import analyse
from tests.files import FAULTS, SAMPLES
from tests.notices import codes, notice
from tests.psa import random_cases
from tests.psa.models import by_rules

ANSWERS = "--dependence answers.csv"


@pytest.fixture(autouse=True)
def inputs(own_folder):
    shutil.copytree(FAULTS / "totals", ".", dirs_exist_ok=True)


@pytest.fixture
def after(run_csv):
    return lambda line: run_csv(f"psa {line} --table totals").after[0]


def high(p):
    return (1 + p) / 2


@pytest.mark.parametrize(
    ("line", "total"),
    [
        (f"both.csv --hfe after_only.yaml {ANSWERS}", 5.005e-6),
        (f"ac_dependent.csv {ANSWERS}", 5.005e-6),
        (f"ac_dependent.csv --human HFE-A {ANSWERS}", 5.005e-6),
        ("already_dependent.csv --hfe high.yaml", 5.005e-6),
        (f"already_dependent.csv --hfe independent.yaml {ANSWERS}", 5.005e-6),
        ("already_dependent.csv --hfe floor.yaml", 1e-7),
        ("also_alone.csv --hfe high.yaml", 5.105e-6),
        (f"also_alone.csv --hfe high.yaml {ANSWERS}", 5.105e-6),
        ("twin.csv --set raise_b.csv", 3.38e-4),
        ("twin.csv --set raise_b.csv --human HFE-A", 3.38e-4),
        ("twin.csv --hfe high.yaml", 5.005e-6 + 1e-8),
        (f"twin.csv {ANSWERS}", 5.005e-4 + 1e-8),
        ("both.csv --hfe floor.yaml", 1e-7),
        ("both.csv --hfe floor.yaml --joint-floor 0", 1e-8),
        (f"both.csv --hfe floor.yaml {ANSWERS}", 5.005e-6),
    ],
)
def test_totals_by_hand(after, line, total):
    assert after(line) == pytest.approx(total)


def test_a_value_that_may_include_dependence_is_not_guessed_at(run, after, write):
    said = run("psa already_dependent.csv --hfe independent.yaml", status=1).stderr
    assert 'answer the combination "HFE-A * HFE-B"' in said
    write("name,mean\nHFE-B,0.001\n", "new.csv")
    assert "would drop that" in run("psa already_dependent.csv --set new.csv", status=1).stderr
    assert (
        "already_dependent to yes" in run(f"psa already_dependent.csv {ANSWERS}", status=1).stderr
    )
    for word, total in (("yes", 5.005e-6), ("no", 1e-5 * high(0.5005))):
        pd.read_csv("answers.csv").assign(already_dependent=["", word]).to_csv(
            "own.csv", index=False
        )
        assert after("already_dependent.csv --dependence own.csv") == pytest.approx(total)
    text = Path("independent.yaml").read_text().replace("B fails,", "B fails, dependence: zero,")
    assert after(f"already_dependent.csv --hfe {write(text, 'a.yaml')}") == pytest.approx(1e-8)


def test_a_workbook_does_not_return_a_guess_as_an_answer(run):
    for model in ("ac_dependent", "already_dependent"):
        run(f"psa {model}.csv --save {model}.xlsx")
        assert pd.read_excel(f"{model}.xlsx", engine="calamine").already_dependent.isna().all()
    pd.read_csv("answers.csv").assign(already_dependent=["", "yes"]).to_csv("old.csv", index=False)
    with pytest.raises(DataError, match="row 3, already_dependent: yes would cancel your level"):
        analyse("ac_dependent.csv", dependence="old.csv")


def test_a_twin_whose_level_cannot_be_told_is_refused_until_it_is_answered(run, after, write):
    write(Path("twin.csv").read_text().replace("0.051", "0.3"), "odd.csv")
    assert "cannot be told" in run("psa odd.csv --set raise_b.csv", status=1).stderr
    expected = 0.01 * (0.1 * high(0.3) + 0.001 * 0.3)
    assert after(f"odd.csv --set raise_b.csv {ANSWERS}") == pytest.approx(expected)
    same = write("name,mean\nHFE-B,0.001\n", "same.csv")
    assert after(f"odd.csv --set {same}") == pytest.approx(0.01 * (0.1 * 0.3 + 1e-6))


def test_depressurising_is_no_dependence(after, write):
    write(Path("twin.csv").read_text().replace("0.051", "0.004"), "model.csv")
    assert after("model.csv --set raise_b.csv") == pytest.approx(0.01 * (4e-4 + 3e-4))


def test_a_link_holds_after_its_predecessors_twin_and_beside_a_third_failure(after, write):
    write(Path("twin.csv").read_text() + "1,HFE-C,0.001,\n", "model.csv")
    write("name,mean,after,dependence\nHFE-C,0.002,HFE-B,high\n", "new.csv")
    expected = 0.01 * (0.1 * 0.051 * high(0.002) + 1e-6)
    assert after("model.csv --set new.csv") == pytest.approx(expected)


def test_the_export_and_the_psa_take_one_hep_and_rank_by_it(store, run, run_csv):
    store.load("runs.csv")
    events = run_csv("hfe failing.yaml --db hurex.duckdb --export e.csv")
    assert (events.adopted[0], events.adopted_basis[0]) == (
        pytest.approx(0.128, abs=5e-4),
        "updated",
    )
    assert pd.read_csv("e.csv")["mean"][0] == pytest.approx(events.adopted[0])
    line = "psa failing.csv --hfe failing.yaml --db hurex.duckdb"
    first = run_csv(line).iloc[0]
    assert (first.event, first.hep_after) == ("HFE-B", pytest.approx(events.adopted[0]))
    share = first.hep_after / (first.hep_after + 0.04)
    assert (first.fussell_vesely, first.fussell_vesely_after) == pytest.approx((1 / 3, share))
    assert first.raw_after == pytest.approx(1.04 / (first.hep_after + 0.04))
    assert "HFE-B matters most" in " ".join(run(line).stdout.split())


def test_a_dependent_events_importance_is_its_cut_sets_share(run_csv):
    table = run_csv("psa also_alone.csv --hfe high.yaml").set_index("event")
    assert dict(table.fussell_vesely_after) == pytest.approx({"HFE-B": 1, "HFE-A": 5.005 / 5.105})
    assert table.raw_after["HFE-B"] == pytest.approx(0.011 * 0.01 / 5.105e-6)


def test_clean_training_runs_lower_a_hep_only_with_a_reason(store, after, write):
    store.load("runs.csv")
    line, text = "stressed.csv --db hurex.duckdb --hfe", Path("stressed.yaml").read_text()
    assert after(f"{line} stressed.yaml") == pytest.approx(1e-3)
    updated = store.hfe("stressed.yaml").table.updated[0]
    assert updated < 0.02
    with pytest.raises(DataError, match="use: .*Say under use_reason"):
        store.hfe(write(text.replace("outcome:", "use: updated, outcome:"), "a.yaml"))
    write(text.replace("outcome:", "use: updated, use_reason: Same cues, outcome:"), "a.yaml")
    assert after(f"{line} a.yaml") == pytest.approx(0.01 * updated)
    assert "reason: Same cues" in store.hfe("a.yaml").table.adopted_method[0]
    assert "left_as_judged" in codes(risk.without_data("stressed.csv", "a.yaml"))


def test_blank_recoveries_are_named_in_every_file(store, run):
    store.load("blanks_runs.csv")
    said, db = "recovered is blank: 6 of", "--db hurex.duckdb"
    assert said in " ".join(run(f"psa both.csv --hfe blanks.yaml {db}").stdout.split())
    for name in ("e.csv", "e.xml", "P.MARD"):
        run(f"hfe blanks.yaml {db} --export {name} -o h.json")
    run(f"psa both.csv --hfe blanks.yaml {db} -o p.csv")
    run("psa both.csv --set e.csv --table totals -o t.json")
    run("report --no-validate --psa both.csv --hfe blanks.yaml -o r.html")
    for name in ("e.csv", "e.xml", "P_Subs/CAUTIONS.txt", "h.json", "p.csv", "t.json", "r.html"):
        assert said in Path(name).read_text("utf-8"), name
    assert "CAUTION: CONFLICT" in Path("P_Subs/P.BED").read_text()


def test_a_total_has_the_doubts_of_its_own_events_only(store, write):
    store.load("blanks_runs.csv")
    events = store.hfe("blanks.yaml")
    (name,) = notice(events, "blank_recovery_fails_run").subjects
    passed_on = notice(analyse("both.csv", hfe=events), "blank_recovery_fails_run")
    assert (passed_on.severity, passed_on.subjects) == ("doubt", (name,))
    rows = [["CD", 1, "PUMP", 0.1], ["LERF", 1, "HFE-A", 0.1], ["LERF", 1, "HFE-B", 0.1]]
    model = write([["end_state", "cut_set", "event", "probability"], *rows], "two.csv")
    assert not analyse(model, end_state="CD", hfe=events).doubts


def test_unassessed_dependence_is_a_doubt_until_it_is_answered():
    code = "dependence_not_assessed"
    assert code in codes(risk.without_data("both.csv", "after_only.yaml").doubts)
    answered = risk.without_data("both.csv", "after_only.yaml", dependence="answers.csv")
    assert code not in codes(answered)


def test_a_conditional_value_beside_an_independent_one_is_marked():
    shown = " ".join(repr(risk.without_data("already_dependent.csv", "high.yaml")).split())
    assert "HFE-B *5.0" in shown
    assert "* The model's value is conditional" in shown
    assert "conditional" not in repr(risk.without_data("both.csv", "high.yaml"))


def test_the_demo_has_one_total_and_the_plan_takes_the_same_heps(runs, run, after, write):
    model, analysis = SAMPLES / "tube_rupture_psa.csv", SAMPLES / "tube_rupture.yaml"
    rows = [
        ["HFE-ISOLATE * HFE-REFILL", "HFE-ISOLATE", ""],
        ["HFE-ISOLATE * HFE-REFILL", "HFE-REFILL", "low"],
    ]
    options = {"dependence": write([["combination", "event", "dependence"], *rows], "mine.csv")}
    options |= {"method": "bound", "use": "measured"}
    study = runs.report(
        "r.html",
        "Transferring procedure",
        validate=False,
        hfe=analysis,
        psa=model,
        psa_options=options,
        plan=True,
    )
    study.hfe.export("e.csv")
    exported = analyse(model, set="e.csv", dependence="mine.csv", method="bound")
    for other in (runs.psa(model, analysis, **options), exported):
        figures = ["after", "lower", "upper"]
        pd.testing.assert_frame_equal(*(r.tables["totals"][figures] for r in (study.psa, other)))
    planned = study.plan.tables["events"].set_index("event").hep
    assert dict(planned) == dict(study.hfe.table.set_index("hfe").adopted)
    (line,) = (each for each in study.commands if each.startswith("hurex psa"))
    assert after(line.removeprefix("hurex psa")) == pytest.approx(
        study.psa.tables["totals"].after[0]
    )


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    store = hurex.open(tmp_path_factory.mktemp("observed") / "s.duckdb")
    store.load(random_cases.runs())
    return store


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_random_cases_have_one_total(seed, observed, run, after):
    case = random_cases.written(seed)
    db, chosen = f"--db '{observed.path}'", "--human HFE-* --dependence mine.csv"
    run(f"hfe analysis.yaml {db} --export e.csv")
    study = observed.report(
        "r.html",
        validate=False,
        hfe="analysis.yaml",
        psa="model.csv",
        psa_options={"human": "HFE-*", "dependence": "mine.csv"},
    )
    expected = case.total(case.adopted())
    assert after(f"model.csv --hfe analysis.yaml {db} {chosen}") == pytest.approx(
        expected, rel=1e-3
    )
    total = study.psa.tables["totals"].after[0]
    assert total == pytest.approx(case.total(dict(study.hfe.table.set_index("hfe").adopted)))
    assert after(f"model.csv --set e.csv {chosen}") == pytest.approx(total, rel=1e-12)
    assert f"{total:.2E}" in Path("r.html").read_text("utf-8")


@pytest.mark.slow
def test_many_random_cases_equal_the_independent_sum():
    for seed in range(100, 220):
        case = random_cases.written(seed)
        result = risk.without_data("model.csv", "analysis.yaml", dependence="mine.csv")
        assert result.tables["totals"].after[0] == pytest.approx(case.total(case.judged)), seed
        for row in result.table.query("event in ('HFE-A', 'HFE-D')").itertuples():
            total, own = case.total(case.judged), [c for c in case.cut_sets if row.event in c]
            share = replace(case, cut_sets=own).total(case.judged) / total
            always = case.total(case.judged | {row.event: 1}) / total
            assert (row.fussell_vesely_after, row.raw_after) == pytest.approx((share, always))


@pytest.mark.parametrize("seed", range(8))
def test_scram_agrees_on_the_exported_events_with_the_exported_rules(seed, needs):
    program, case = needs(shutil.which("scram"), "SCRAM"), random_cases.written(seed)
    events = hurex.hfe.analyse("analysis.yaml")
    events.export("events.xml")
    result = hurex.psa.analyse("model.csv", hfe=events, dependence="mine.csv")
    result.write_rules("NEW.FAY")
    rows = [line.split(",") for line in Path("NEW.BEI").read_text().splitlines()[3:]]
    values = {name: p for name, p in case.values.items() if name not in case.judged}
    values |= {row[0].strip(): float(row[12]) for row in rows}
    cut_sets = [by_rules(each, Path("NEW.FAY").read_text()) for each in case.cut_sets]

    def each(template, items):
        return "".join(template.format(*item) for item in items)

    gates = [each('<basic-event name="{}"/>', zip(names)) for names in cut_sets]
    Path("tree.xml").write_text(
        '<opsa-mef><define-fault-tree name="T"><define-gate name="Top"><or>'
        + each('<gate name="G{}"/>', zip(range(len(gates))))
        + "</or></define-gate>"
        + each('<define-gate name="G{}"><and>{}</and></define-gate>', enumerate(gates))
        + "</define-fault-tree><model-data>"
        + each(
            '<define-basic-event name="{}"><float value="{}"/></define-basic-event>', values.items()
        )
        + "</model-data></opsa-mef>"
    )
    options = "--zbdd --rare-event --probability true -o out.xml tree.xml events.xml"
    subprocess.run([program, *options.split()], check=True, capture_output=True)
    stated = float(ElementTree.parse("out.xml").find(".//sum-of-products").get("probability"))
    # SAPHIRE's files have four digits.
    assert result.tables["totals"].after[0] == pytest.approx(stated, rel=1e-3)
