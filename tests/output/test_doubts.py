"""A doubt stands first, and goes into every file that carries the figure."""

import json
from pathlib import Path

import pandas as pd
import pytest

import hurex
from tests.notices import codes, notice

CONFLICT, TASK = "CONFLICT", "Directing manipulation"


@pytest.fixture
def updated(store, write):
    """Of two cells, only the omissions conflict with OPERA."""
    store.load(write("task_type,opportunities,eoo,eoc\nVerifying state of indicator,60,9,0\n"))
    result = store.update("Verifying state of indicator")
    assert codes(result.doubts) == codes(result)[:1] == ["prior_conflict"]
    return result


def test_each_table_has_it_in_the_row_that_it_is_about(updated):
    for name in ("r.csv", "r.json", "r.xlsx"):
        updated.write(name)
    updated.export("events.csv")
    columns = [
        pd.read_csv("r.csv").doubts,
        pd.DataFrame(json.loads(Path("r.json").read_text())).doubts,
        pd.read_excel("r.xlsx", engine="calamine").doubts,
        pd.read_csv("events.csv").caution,
    ]
    for column in columns:
        assert [CONFLICT in str(text) for text in column] == [True, False]
    notes = pd.read_excel("r.xlsx", "notes", engine="calamine")
    assert (notes.code[0], notes.severity[0]) == ("prior_conflict", "doubt")


def test_the_terminal_has_it_before_the_table(updated, run):
    line = "update --task 'Verifying state of indicator'"
    plain = run(line)
    assert plain.stdout.index(CONFLICT) < plain.stdout.index("Task type")
    assert CONFLICT in run(line, "--table", "generic").stdout
    assert CONFLICT in run(line, "--format", "csv").stderr.splitlines()[0]


def test_routine_remarks_are_folded_away(runs, samples, run):
    analysis = samples / "tube_rupture.yaml"
    result = runs.hfe(analysis)
    plain, verbose = (run(f"hfe {flag} --db", runs.path, analysis).stderr for flag in ("", "-v"))
    assert plain.count("Note:") == len(result.notes) < 5
    assert verbose.count("Note:") - plain.count("Note:") == len(result.remarks) > 0
    assert codes(result.doubts)[0] == "runs_contradict_judgement"


def test_a_plot_has_it_below_its_legend(updated):
    figure = updated.plot()
    figure.draw_without_rendering()
    (footnote,) = [each for each in figure.texts if CONFLICT in each.get_text()]
    box, legend = footnote.get_window_extent(), figure.legends[0].get_window_extent()
    assert 0 <= box.y0 < box.y1 <= legend.y0 < legend.y1 <= figure.axes[0].get_tightbbox().y0
    assert box.x1 <= figure.bbox.x1


def test_a_result_with_no_doubt_has_no_such_column(opera, run_csv):
    assert list(run_csv("hep --db", opera.path)) == list(opera.hep().table)


def test_a_plan_has_the_doubts_of_the_total_that_it_ranks(runs, samples):
    files = {"psa": samples / "tube_rupture_psa.csv", "hfe": samples / "tube_rupture.yaml"}
    plan, total = runs.plan("Predicting", **files), runs.psa(*files.values())
    assert set(total.doubts) <= set(plan.doubts) and total.doubts
    events = plan.with_doubts(plan.tables["events"])
    assert list(events.event[events.doubts.str.contains(CONFLICT)]) == ["HFE-ISOLATE"]


def test_an_export_has_the_same_doubts_at_any_level_as_the_total_has(runs, samples):
    cautions = []
    for level in (0.5, 0.9):
        result = runs.hfe(samples / "tube_rupture.yaml", level=level)
        result.export("events.csv")
        cautions.append(list(pd.read_csv("events.csv").caution.fillna("")))
    assert "time_extrapolated" in codes(result.doubts)
    assert cautions[0] == cautions[1] == list(result.table.caution.fillna(""))


def test_a_bias_in_the_counts_is_doubted_whatever_is_made_of_them(store, samples):
    log = pd.read_csv(samples / "synthetic_log.csv", dtype=str)
    log = log[log.task_type == TASK]
    failed = log.record[log.outcome != "success"]
    store.load(log.assign(observer=log.record.isin(failed).map({True: "A", False: "B"})))
    model = {"psf": "confusing_statement", "force": "confusing_statement"}
    fit = store.fit(TASK, "EOO", cluster="none", **model)
    for result in (store.hep(), store.hep(interval="jeffreys"), fit):
        assert "observers_differ" in codes(result.doubts)
    assert notice(fit, "observers_differ") in fit.predict(confusing_statement=True).doubts[0]

    store.hep(TASK).write("heps.csv")
    again = hurex.open("again.duckdb")
    assert codes(again.load("heps.csv").doubts) == ["caution_in_counts"]
    assert again.status().tables["attributes"].empty
