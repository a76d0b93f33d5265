"""`hurex debrief`, against counts made by hand and against simulation."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hurex.stats import peers

HEADER = "record,crew,scenario,procedure,step,task_type,outcome,elapsed,description\n"


def log(runs, steps=12):
    """Each run is its crew, its scenario, and the outcome and time of its first step."""
    return HEADER + "".join(
        f"{crew}{number},{crew},{scenario},P,{step},Diagnosing,"
        + (f"{outcome},{time},\n" if step == 1 else f"success,{1000 + step},\n")
        for number, (crew, scenario, outcome, time) in enumerate(runs)
        for step in range(1, steps + 1)
    )


def test_others_are_other_real_crews_and_for_times_the_same_scenario(store, write):
    runs = [("A", "S", "EOC", 50), ("A", "S", "EOC", 1), ("B", "S", "success", 10)]
    runs += [("B", "S", "success", 30), ("C", "S", "EOO", 2), ("D", "T", "success", 900)]
    store.load(write(log(runs)))
    store.load(write(log([("X", "S", "EOO", 5)]), "made.csv"), synthetic=True)
    result = store.debrief("A0")
    row = result.table.iloc[0]
    assert row[["other_runs", "other_runs_erred", "other_crews", "other_crews_erred"]].tolist() == [
        4,
        1,
        3,
        1,
    ]
    # The omission is the slowest of 10, 30 and never.
    assert row[["others_fastest", "others_median", "others_not_done"]].tolist() == [10, 30, 1]
    assert not row.many_err
    assert not result.synthetic
    assert store.debrief("X0").table.other_runs.sum() == 0


def test_many_crews_point_at_the_procedure_and_one_crews_habit_does_not(store, write, run):
    store.load(
        write(log([(crew, "S", "EOO", 9) for crew in "ABBBBBB"] + [("C", "S", "success", 9)]))
    )
    assert "points at the procedure" not in " ".join(run("debrief A0").stdout.split())
    store.load(write(log([(crew, "S", "EOO", 9) for crew in "DE"]), "more.csv"))
    said = " ".join(run("debrief A0").stdout.split())
    assert "3 of 4 other crews erred here too, in 8 of 9 runs" in said
    assert "points at the procedure" in said
    assert "Done well, though 4 of 4 other crews erred" in " ".join(
        run("debrief C7").stdout.split()
    )


@pytest.mark.parametrize("erred", range(8))
def test_with_equal_tries_the_rule_is_a_binomial_tail(erred):
    errors, chance = (np.arange(8) < erred).astype(int), 1 - (1 - 10.5 / 301) ** 3
    expected = erred >= 2 and stats.binom.sf(erred - 1, 8, chance) < 0.01
    assert peers.many_err(errors, np.full(8, 3), 10, 300) == expected


@pytest.mark.parametrize(
    ("crews", "runs", "rate"), [(3, 1, 0.02), (8, 3, 0.03), (20, 6, 0.01), (5, 2, 0.15)]
)
def test_alike_steps_are_seldom_blamed_though_crews_and_runs_differ(crews, runs, rate):
    generator, flagged = np.random.default_rng(1), []
    for _ in range(60):
        odds = rate * np.exp(
            generator.normal(0, 0.8, (crews, 1, 1)) + generator.normal(0, 0.6, (crews, runs, 1))
        )
        errors = (generator.random((crews, runs, 20)) < odds / (1 + odds)).sum(axis=1)
        flagged += [
            peers.many_err(own, np.full(crews, runs), errors.sum() - own.sum(), crews * runs * 19)
            for own in errors.T
        ]
    assert np.mean(flagged) <= 0.01


def test_the_median_is_never_if_most_never_finished():
    assert peers.time_range(np.array([5.0]), 2).median == math.inf
    assert math.isnan(peers.time_range(np.array([5.0, 6.0]), 0).median)


def test_the_sample_run_has_its_limit_its_recovery_and_each_step_once(runs):
    table = runs.debrief("R05").table.set_index("step")
    assert table.index.is_unique
    assert table.loc["4.2", ["outcome", "took", "limit", "verdict"]].tolist() == [
        "timing",
        779,
        720,
        "late",
    ]
    assert table.loc["5.5", ["marked_at", "put_right_at"]].tolist() == [1216, 1285]


def test_the_page_keeps_text_as_text_and_names_no_operator(store, write, run):
    rows = 'record,operator,task_type,outcome,description\nR,Kim,Diagnosing,EOO,"<script>x"\n'
    store.load(write(rows))
    run("debrief R -o d.html")
    page = Path("d.html").read_text("utf-8")
    assert "&lt;script&gt;x" in page
    assert "<script" not in page
    assert "Kim" not in page
    run("debrief R -o d.csv --plot d.png")
    assert pd.read_csv("d.csv").outcome.tolist() == ["EOO"]
    assert "not a known record" in run("debrief Q", status=2).stderr
    assert ".csv" in run("hep -o h.html", status=2).stderr
