"""An event's rating of available time, against the sample runs: step 4.6 takes about 11 minutes."""

from dataclasses import replace

import pytest

from hurex import DataError
from hurex.capture import propose
from hurex.review.runs import Run
from hurex.samples import cooldown
from tests.files import SAMPLES
from tests.hfe.test_measured import load
from tests.notices import codes, notice

EVENT = """
steps: [{{name: Isolate, errors: [A8], hfe: H}}]
events:
- {{hfe: H, {sheet}: {{available_time: {level}}}, last_step: {step}, available_time: {time}}}
"""


@pytest.fixture
def analysis(write):
    def analysis(time, level="nominal", sheet="action", step="4.6"):
        return write(EVENT.format(time=time, level=level, sheet=sheet, step=step), "a.yaml")

    return analysis


def test_the_chance_is_that_of_timing(runs, analysis):
    result = runs.hfe(analysis("15min"), where="crew!=A")
    own = runs.timing(where=["step=4.6", "crew!=A"], available=900).table
    assert (
        result.table[["p_late", "late_upper"]].to_numpy().tolist()
        == own[["p_late", "upper"]].to_numpy().tolist()
    )
    assert result.table.hep[0] == 1e-3
    assert "P(late)" in repr(result)


@pytest.mark.parametrize(
    ("time", "level", "sheet", "code"),
    [
        ("13min", "nominal", "action", "late_above_judged"),
        ("25min", "nominal", "action", None),
        ("25min", "extra", "action", "time_margin_too_small"),
        ("1h", "extra", "action", None),
        ("25min", "extra", "diagnosis", "time_under_half_hour"),
        ("40min", "barely_adequate", "action", "time_rating_too_harsh"),
        ("20min", "inadequate", "action", "time_rating_too_harsh"),
        ("8min", "inadequate", "action", None),
    ],
)
def test_a_contradicted_rating_is_flagged(runs, analysis, time, level, sheet, code):
    result = runs.hfe(analysis(time, level, sheet))
    contradictions = {
        "late_above_judged",
        "time_margin_too_small",
        "time_under_half_hour",
        "time_rating_too_harsh",
    }
    assert [each for each in codes(result) if each in contradictions] == ([code] if code else [])
    if code:
        assert notice(result, code).message in set(result.tables["flags"].flag)


def test_a_step_without_times_and_a_time_without_a_unit(runs, analysis):
    result = runs.hfe(analysis("20min", step="9.9"))
    assert "p_late" not in result.table
    assert notice(result, "event_not_timed").subjects == ("H",)
    with pytest.raises(DataError, match="line 4, available_time: give it a unit"):
        runs.hfe(analysis("20"))


CUED = """
steps: [{name: Isolate, errors: [A8], hfe: H, observed_as: 2}]
events: [{hfe: H, last_step: 2, available_time: 5min, cue_step: 1}]
"""


def test_the_time_counts_from_each_runs_cue(store, write):
    """The malfunction comes up to 35 minutes in. Two crews take longer than 5 minutes after it."""
    taken = [100, 130, 160, 190, 220, 250, 400, 500]
    runs = {
        f"R{n}": [(1, "success", 60 + 300 * n), (2, "success", 60 + 300 * n + time)]
        for n, time in enumerate(taken)
    }
    result = load(store, runs | {"no cue": [(2, "success", 3000)]}).hfe(write(CUED, "a.yaml"))
    row = result.table.iloc[0]
    assert list(result.tables["runs"].verdict) == ["success"] * 6 + ["late"] * 2 + ["no cue"]
    assert (row.failed_runs, row.runs, row.p_late) == (2, 8, pytest.approx(0.25))
    timing = store.timing(where="step=2", available="5min", cue_step="1")
    assert list(timing.tables["times"].time) == taken
    assert timing.table["upper"][0] == row.late_upper
    with pytest.raises(DataError, match='line 3, cue_step: No run has a time for the step "9"'):
        store.hfe(write(CUED.replace("cue_step: 1", "cue_step: 9"), "b.yaml"))
    turned = CUED.replace("last_step: 2", "last_step: 1").replace("cue_step: 1", "cue_step: 2")
    with pytest.raises(DataError, match="cue_step: it comes after last_step in every run"):
        store.hfe(write(turned, "b.yaml"))


def test_a_step_that_was_due_on_an_alarm_counts_from_that_alarm(store, write):
    captured = propose(SAMPLES / cooldown.STEPS, SAMPLES / cooldown.ACTIONS)
    review = captured.review()

    def decided(row):
        return replace(row, outcome="success" if row.proposed == "success" else "no opportunity")

    review.runs = [Run(run.overview, tuple(map(decided, run.responses))) for run in review.runs]
    captured.save("review.xlsx", review)
    store.load("review.xlsx")
    cued = captured.table.dropna(subset="since_cue")
    step = cued.groupby("step").loop_pass.max().fillna(1).idxmin()
    chosen = {"where": f"step={step}", "available": "1min"}
    from_cue, recorded = (
        store.timing(**chosen, cue_step=step),
        store.timing(**chosen, of="since_cue"),
    )
    assert list(from_cue.tables["times"].time) == pytest.approx(list(recorded.tables["times"].time))
