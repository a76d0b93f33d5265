import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import cohen_kappa_score

from hurex import DataError
from hurex.capture import agree
from hurex.stats.agreement import agreement
from tests.capture.helpers import capture, fill

SIGNS = {".": "success", "o": "EOO", "c": "EOC"}


def marks(*runs):
    rows = [
        (f"R{r}", f"t{t}", SIGNS[s])
        for r, run in enumerate(runs)
        for t, s in enumerate(run)
        if s != " "
    ]
    return pd.DataFrame(rows, columns=["record", "task_id", "outcome"]).assign(
        task_type="Diagnosing"
    )


def test_the_command(run, run_csv):
    first, second = marks("oo.c....", "o.......", "...."), marks("oc..o...", "o..o... ")
    first.to_csv("a.csv", index=False)
    second.to_csv("b.csv", index=False)
    (row,) = run_csv("agree a.csv b.csv").itertuples()
    assert (row.compared, row.both, row.only_first, row.only_second) == (15, 3, 1, 2)
    errors = [each.outcome[:15] != "success" for each in (first, second)]
    assert (row.kappa, row.positive_agreement) == pytest.approx((cohen_kappa_score(*errors), 6 / 9))
    assert row.lower < row.kappa < row.upper
    differences = run_csv("agree a.csv b.csv --table differences")
    assert list(differences.second) == ["EOC", "success", "EOO", "EOO", "not counted"]
    assert "having only one observer: R2" in run("agree a.csv b.csv").stderr


def test_two_reviews():
    result = capture("step,action\n1,A\n2,B\n3,C", "time,action\n1,A\n2,B\n3,C")
    for name, outcome in (("a.xlsx", "timing"), ("b.xlsx", "success")):
        result.save(name)
        fill(name, "response", {"step": "2"}, outcome=outcome)
        with pytest.raises(DataError, match="not yet a success"):
            agree(name, name)
        fill(name, "overview", {}, watched="yes")
    found = agree("a.xlsx", "b.xlsx")
    assert (found.table.compared[0], found.table.only_first[0], found.table.kappa[0]) == (3, 1, 0)
    assert "cannot be told" in repr(agree("b.xlsx", "b.xlsx"))


def test_files_that_cannot_be_joined():
    one = marks("o...")
    for other, message in (
        (one.drop(columns="task_id"), "with its record and task_id"),
        (one.assign(task_id="t"), "is there twice"),
        (one.assign(record="X"), "no record and task_id in common"),
    ):
        with pytest.raises(DataError, match=message):
            agree(one, other)


def test_full_agreement_on_few_errors_is_no_certainty():
    # With no disagreement, χ² = n (1 - κ) / (1 + κ) at p = ½ gives the limit (n - z²) / (n + z²).
    found = agreement(np.array([[5, 0, 0, 5]]), 0.9)
    assert (found.kappa, found.upper) == (1, 1)
    assert found.lower == pytest.approx((10 - 1.6449**2) / (10 + 1.6449**2), abs=1e-3)


def observed(random, runs, steps, spread):
    """Runs differ in their errors, and in how closely each observer watches."""
    real = random.random((runs, steps)) < expit(random.normal(-2.5, spread, (runs, 1)))
    seen = [
        np.where(real, expit(random.normal(centre, 2 * spread, (runs, 1))), 0.01)
        > random.random(real.shape)
        for centre in (1.5, 0.5)
    ]
    kind = 2 * ~seen[0] + ~seen[1]
    return np.column_stack([(kind == each).sum(axis=1) for each in range(4)])


@pytest.mark.parametrize(("runs", "spread"), [(3, 0), (3, 0.7), (8, 0), (8, 0.7), (30, 0.7)])
@pytest.mark.slow
def test_the_interval_holds_over_runs(runs, spread):
    random = np.random.default_rng(2016)
    truth = agreement(observed(random, 20_000, 40, spread), 0.9).kappa
    found = [agreement(observed(random, runs, 40, spread), 0.9) for _ in range(400)]
    covered = np.mean([each.lower <= truth <= each.upper for each in found])
    assert 0.85 < covered < 0.98
