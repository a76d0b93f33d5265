"""The worked example of each method. A case gives the texts that its page must have."""

import numpy as np
import pandas as pd
import pytest

from hurex import psa, sparh
from tests.files import ROOT

TASK = "Diagnosing"
CASES = []


def example(page):
    def add(case):
        marks = [pytest.mark.slow] if case.__name__ == "bayes" else []
        CASES.append(pytest.param(page, case, id=case.__name__, marks=marks))
        return case

    return add


def loaded(store, **columns):
    store.load(pd.DataFrame(columns).assign(task_type=TASK))
    return store


def interval(row, value):
    return f"{value:.2g} ({row.lower:.2g} to {row.upper:.2g})"


@example("heps")
def hep(store, **_):
    table = loaded(store, opportunities=[100], eoo=3, eoc=2).hep(TASK).table
    return [f"{r.errors}/{r.opportunities} = {interval(r, r.hep)}" for r in table.itertuples()]


@example("heps")
def crews(store, **_):
    loaded(store, crew=list("ABCDEFGH"), opportunities=100, errors=[0, 10] * 4)
    for kind in ("jeffreys", "auto"):
        (row,) = store.hep(TASK, interval=kind).table.itertuples()
        yield f"{row.lower:.2g} to {row.upper:.2g}"
    yield f"D = {row.design_effect:.1f}"


@example("psf-effects")
def fit(store, **_):
    loaded(store, confusing_statement=[True, False], opportunities=[200, 800], errors=[12, 8])
    _, row = store.fit().table.itertuples()
    return [interval(row, row.odds_ratio)]


@example("pooling")
def bayes(opera, **_):
    cell = "Comparing in graph constraint", "EOO"
    (plain,), (row,) = opera.hep(*cell).table.itertuples(), opera.bayes(*cell).table.itertuples()
    return [f"no omission in {plain.opportunities}", f"{plain.hep:.2g}", f"about {row.mean:.1g}"]


@example("plant")
def update(store, write, **_):
    prior = write(f"task_type,error_mode,distribution,alpha,beta\n{TASK},ANY,beta,2,198\n")
    result = loaded(store, opportunities=[100], errors=3).update(TASK, generic=prior)
    (row,) = result.table.itertuples()
    return [interval(row, row.mean)]


@example("plant")
def trend(store, **_):
    dates = [f"{year}-06-01" for year in (2023, 2024, 2025)]
    loaded(store, date=dates, opportunities=1000, errors=[30, 20, 10])
    (row,) = store.trend(TASK).table.itertuples()
    return [interval(row, row.odds_ratio), row.verdict]


@example("timing")
def timing(store, **_):
    minutes = np.arange(6, 16)
    loaded(store, record=minutes, outcome="success", elapsed=60 * minutes)
    (row,) = store.timing(available="13.5min").table.itertuples()
    return [interval(row, row.p_late)]


@example("after-an-error")
def recovery(store, **_):
    loaded(store, outcome="EOC", recovered=["no"] * 3 + ["yes"] * 9 + [""] * 8)
    (row,) = store.recovery().table.itertuples()
    return [interval(row, row.p_fail), f"{row.p_fail_least:.2g} to {row.p_fail_most:.2g}"]


@example("after-an-error")
def dependence(store, **_):
    erred = np.repeat([[1, 1], [1, 0], [0, 1], [0, 0]], [4, 16, 9, 171], axis=0)
    record, step = np.indices(erred.shape).reshape(2, -1)
    loaded(
        store, record=record, elapsed=step + 5, outcome=np.where(erred.ravel(), "EOC", "success")
    )
    (row,) = store.dependence().table.itertuples()
    return [interval(row, row.p_after_error), f"{row.p_after_success:.2g}", f"is {row.level}"]


@example("sparh")
def worksheet(**_):
    (row, *_) = sparh.simulate().table.itertuples()
    hep = sparh.calc(action={"stress": "high", "complexity": "moderate"}).hep
    return [f"= {hep:g}", f"mean HEP is {row.mean:.2g}", f"median {row.median:.2g}"]


@example("sparh")
def calibration(store, **_):
    loaded(store, sparh_stress=["high", "nominal"], opportunities=1000, errors=[20, 5])
    table = store.calibrate(method="firth").table
    (row,) = table.query("level == 'high' and opportunities > 0").itertuples()
    return [interval(row, row.multiplier)]


@example("events")
def updated(store, write, **_):
    loaded(store, record=range(30), step="1", outcome="success")
    path = write("steps: [{name: a, hfe: A, errors: A8, observed_as: 1}]", "analysis.yaml")
    (row,) = store.hfe(path).table.itertuples()
    figures = row.measured, row.measured_upper, row.updated
    return [*(f"{each:.2g}" for each in figures), f"{row.judgement_share:.0%}"]


@example("psa")
def importance(write, **_):
    text = (ROOT / "docs/methods/psa.md").read_text("utf-8")
    result = psa.analyse(write(text.split("```csv\n")[1].split("```")[0]))
    (row,), total = result.table.itertuples(), result.tables["totals"].total[0]
    return [f"{total:.0E}".replace("-0", "-"), f"is {row.fussell_vesely:.2g}", f"is {row.raw:.3g}"]


@example("plan")
def plan(store, **_):
    loaded(store, opportunities=[2000], errors=10)
    (row,) = store.plan(error_factor=1.3, per_run=20).table.itertuples()
    # The random numbers may differ between versions of NumPy.
    return [f"is {row.error_factor:.2g}", f"about {round(row.runs_needed, -2)} more runs"]


@pytest.mark.parametrize(("page", "case"), CASES)
def test_a_worked_example(page, case, store, opera, write):
    text = " ".join((ROOT / f"docs/methods/{page}.md").read_text("utf-8").split())
    assert [each for each in case(store=store, opera=opera, write=write) if each not in text] == []
