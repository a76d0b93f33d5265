"""A doubt stands first, and goes into every file that carries the figure."""

import json
from pathlib import Path

import pandas as pd
import pytest

from tests.notices import codes

CONFLICT = "CONFLICT"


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
