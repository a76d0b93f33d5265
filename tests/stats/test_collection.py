"""Ways in which a plant's runs are collected that no model allows for. Each is mended, or said."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.notices import codes, notice

TASK = "Simple (discrete) control"
EVENT = """steps: [{name: Isolate, hfe: H, errors: A6, observed_as: 4}]
events: [{hfe: H, procedure: E-3, last_step: 4, available_time: 15min}]"""


def load(store, rows, name=None, **constants):
    store.load(pd.DataFrame(rows).assign(task_type=TASK, **constants), name=name)
    return store


def observers_named(result):
    """The columns whose observers are doubted."""
    return [each.values["attribute"] for each in result.doubts if each.code == "observers_differ"]


def extremes(doubt):
    """The name, errors and expected errors of the strictest and of the most lenient observer."""
    observers = doubt.values["most"], doubt.values["least"]
    return [(each.name, each.errors, round(each.expected)) for each in observers]


def rupture(lost, **changes):
    """Eight crews isolate in time. Four more have only the `lost` steps."""
    rows = []
    for run in range(12):
        steps = [("E-0", 1, 60), ("E-3", 1, 300), ("E-3", 4, 500 + 30 * run)] if run < 8 else lost
        own = {"record": run, "crew": run, "scenario": "SGTR"} | (changes if run >= 8 else {})
        rows += [own | {"procedure": p, "step": s, "elapsed": t} for p, s, t in steps]
    return pd.DataFrame(rows).assign(outcome="success", since_cue=lambda rows: rows.elapsed - 20)


def late(store, **options):
    return store.timing(available="15min", where=["procedure=E-3", "step=4"], **options)


def test_a_crew_in_the_wrong_procedure_is_late(store):
    load(store, rupture([("E-0", 1, 60), ("E-1", 1, 1800)]))
    assert late(store).table.p_late[0] == pytest.approx(4 / 12)
    left_out = notice(late(store, of="since_cue"), "runs_without_timed_step")
    assert left_out.values["records"] == ["8", "9", "10", "11"]


def test_runs_of_another_procedure_altogether_are_not(store):
    assert late(load(store, rupture([("OTHER", 1, 1800)]))).table.n[0] == 8


def test_a_run_lasts_as_long_as_it_was_watched(store):
    load(store, rupture([("E-3", 1, 300)]), watched_for=1800)
    assert late(store).table.p_late[0] == pytest.approx(4 / 12)


def test_a_scenario_in_which_all_missed_the_event_is_named(store, write):
    load(store, rupture([("E-0", 1, 60), ("E-1", 1, 1800)], scenario="Blind SGTR"))
    left_out = notice(store.hfe(write(EVENT, "event.yaml")), "scenarios_without_event")
    assert list(left_out.values["scenarios"]) == ["Blind SGTR"]


def test_a_correction_is_not_the_next_step(store):
    steps = [(1, "WDEV"), (1, "success"), (2, "WDEV"), (2, "success"), (3, "success")]
    rows = [
        {"record": run, "step": step, "outcome": outcome, "elapsed": 60 + 20 * place}
        for run in range(8)
        for place, (step, outcome) in enumerate(steps)
    ]
    result = load(store, rows).dependence()
    assert result.table.p_after_error[0] == 0.5
    assert notice(result, "corrections_not_paired").values["rows"] == 16


def crossed(**columns):
    crew, scenario = np.indices((8, 4)).reshape(2, -1)
    return pd.DataFrame({"crew": crew, "scenario": scenario, "record": range(32)} | columns)


@pytest.mark.parametrize(("errors", "warned"), [(2, True), (0, False)])
def test_runs_that_were_stopped_for_going_badly(store, errors, warned):
    bad = np.arange(32) < 8
    load(store, crossed(opportunities=np.where(bad, 8, 40), errors=np.where(bad, errors, 1)))
    assert ("runs_stopped_early" in codes(store.hep().doubts)) == warned


def test_reruns_and_scenarios_under_many_names(store):
    rows = crossed(opportunities=40, errors=1)
    assert "scenario_names_unshared" not in codes(load(store, rows, "runs").hep())
    store.load(rows.assign(task_type=TASK, scenario=range(32)), name="runs", replace=True)
    assert "scenario_names_unshared" in codes(store.hep().doubts)
    store.load(rows.assign(task_type=TASK, scenario="SGTR"), name="runs", replace=True)
    assert "Most runs repeat a crew's scenario" in store.hep().scope


@pytest.mark.parametrize(("errors", "warned"), [(0, True), (3, False)])
def test_files_that_disagree(store, errors, warned):
    load(store, crossed(opportunities=50, errors=3))
    load(store, crossed(opportunities=50, errors=errors, record=range(32, 64)))
    assert ("sources_disagree" in codes(store.hep().doubts)) == warned


def watched(late_errors):
    """The same crews and scenarios in four years. Another observer took over after two."""
    years = [
        crossed(opportunities=50, errors=late_errors if n > 1 else 3).assign(
            date=f"{2020 + n}-03-01", reviewer="Late" if n > 1 else "Early", noise=n % 2
        )
        for n in range(4)
    ]
    return pd.concat(years).assign(record=range(128))


@pytest.mark.parametrize(("late_errors", "warned"), [(1, True), (3, False)])
def test_observers_that_disagree(store, write, late_errors, warned):
    load(store, watched(late_errors))
    event = write(f"steps: [{{name: Do, hfe: H, errors: A6, task_type: {TASK}}}]", "h.yaml")
    for result in (store.hep(), store.trend(), store.update(), store.fit(), store.hfe(event)):
        assert observers_named(result) == (["reviewer"] if warned else [])
        if warned:
            assert extremes(notice(result, "observers_differ")) == [
                ("Early", 192, 128),
                ("Late", 64, 128),
            ]
    for apart in (store.hep(by="reviewer"), store.hep(where="reviewer=Late")):
        assert not observers_named(apart)


def test_a_doubt_goes_with_the_figures_into_the_psa_and_the_findings(store, write, run):
    load(store, watched(1))
    event = write(f"steps: [{{name: Do, hfe: H, errors: A6, task_type: {TASK}}}]", "h.yaml")
    model = write("cut_set,event,probability\n1,H,0.01\n1,PUMP,0.1\n", "model.csv")
    assert observers_named(store.psa(model, event, use="measured")) == ["reviewer"]
    assert not observers_named(store.psa(model, event, use="judged"))
    printed = run("report -o r.html --trend --hfe h.yaml --psa model.csv --use measured").stdout
    findings, rest = Path("r.html").read_text("utf-8").split('<section id="data">')
    for top in (printed, findings):
        assert top.index("differ by reviewer") < top.index("over time: falls")
    assert "differ by reviewer" not in rest


def test_observers_that_disagree_on_an_events_own_runs(store, write):
    runs = watched(0).drop(columns=["errors", "opportunities"])
    failed = (runs.reviewer == "Early") & (runs.record % 3 == 0)
    outcome = np.where(failed, "EOO", "success")
    load(store, runs, outcome=outcome, procedure="E-3", step=4, elapsed=runs.record + 60)
    result = store.hfe(write(EVENT, "h.yaml"))
    assert result.table.measured_method[0] == "own runs"
    assert notice(result, "observers_differ").values["most"][:2] == ("Early", 22)


def test_a_strict_observer_is_named_beside_dependence(store):
    rows = watched(0)[["crew", "scenario", "record", "reviewer"]]
    rows = rows.merge(pd.DataFrame({"step": [1, 2], "elapsed": [60, 120]}), "cross")
    failed = (rows.reviewer == "Early") & (rows.record % 3 == 0)
    load(store, rows, outcome=np.where(failed, "EOO", "success"))
    assert observers_named(store.dependence()) == ["reviewer"]


def test_observers_may_be_numbers_and_some_unnamed(store):
    rows = watched(1)
    numbers = rows.pop("reviewer").map({"Early": 7, "Late": 9}).mask(rows.crew == rows.crew.min())
    values = notice(load(store, rows, Instructor=numbers).hep(), "observers_differ").values
    assert (values["attribute"], values["most"].name) == ("Instructor", "7")


@pytest.mark.parametrize(
    ("heading", "warned"),
    [
        *((name, True) for name in ("Instructor name", "observer_id", "Observed by", "평가자")),
        ("instructor_cue", False),
    ],
)
def test_headings_that_name_the_observer(store, heading, warned):
    load(store, watched(1).rename(columns={"reviewer": heading}))
    assert observers_named(store.hep()) == ([heading] if warned else [])


def test_an_observer_is_not_blamed_for_a_hard_scenario_or_a_weak_crew(store):
    rows = crossed(opportunities=50, errors=2)
    for name in ("scenario", "crew"):
        odd = rows[name] == rows[name].min()
        own = rows.assign(errors=np.where(odd, 12, 2), observer=np.where(odd, "One", "Other"))
        store.load(own.assign(task_type=TASK), name="runs", replace=True)
        assert not observers_named(store.hep()), name


def test_an_observer_who_mostly_watches_the_weaker_of_two_crews(store):
    crew = np.repeat(["A", "B"], 10)
    observer = ["One"] * 9 + ["Other", "One"] + ["Other"] * 9
    rows = {"crew": crew, "observer": observer, "errors": np.repeat([12, 2], 10)}
    load(store, rows, record=range(20), opportunities=50)
    assert not observers_named(store.hep())


def seen_by(observer, **errors):
    """One observer's runs. Each has so many errors of an outcome that stood, and were put right."""
    kinds = [("success", None, 20)]
    for outcome, (stood, put_right) in errors.items():
        kinds += [(outcome, "no", stood), (outcome, "yes", put_right)]
    rows = crossed().merge(pd.DataFrame(kinds, columns=["outcome", "recovered", "count"]), "cross")
    return rows[rows["count"] > 0].assign(observer=observer, record=observer + rows.record.map(str))


@pytest.mark.parametrize(("other", "warned"), [((1, 3), True), ((3, 1), False)])
def test_observers_that_disagree_on_recovery(store, other, warned):
    load(store, pd.concat([seen_by("One", EOO=(3, 1)), seen_by("Other", EOO=other)]))
    for result in (store.recovery(), store.hep(unrecovered=True)):
        assert codes(result.doubts) == (["observers_differ_on_recovery"] if warned else [])
        if warned:
            assert extremes(result.doubts[0]) == [("One", 96, 64), ("Other", 32, 64)]
    for apart in (store.hep(), store.recovery(by="observer")):
        assert not apart.doubts


def test_an_observer_is_not_blamed_for_errors_that_are_harder_to_put_right(store):
    one, other = seen_by("One", EOO=(6, 0), WDEV=(0, 1)), seen_by("Other", EOO=(1, 0), WDEV=(0, 6))
    assert not load(store, pd.concat([one, other])).recovery().doubts


@pytest.mark.parametrize("recovered", [None, "yes", "no"])
def test_observers_with_no_recovery_to_compare(store, recovered):
    rows = pd.concat([seen_by(name, EOO=(1, 0)) for name in ("One", "Other")])
    load(store, rows, recovered=rows.recovered.mask(rows.outcome == "EOO", recovered).to_numpy())
    assert not store.recovery().doubts


def test_times_in_two_units(store):
    for first, unit in ((0, 1), (8, 60)):
        times = {"record": range(first, first + 8), "elapsed": np.arange(11, 19) * unit}
        load(store, times, outcome="success")
    assert "times_differ_by_source" in codes(store.timing(available="14min").doubts)
