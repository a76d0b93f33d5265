from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hurex import DataError
from hurex.hfe import analyse
from hurex.hfe.vocabulary import DRIVERS, ERROR_MODES
from tests.files import FAULTS
from tests.notices import notice

SMALL = """steps:
  - name: no
    id: 1
    hfe: A
    steps:
      - {id: 1.1, name: first, errors: [A8], task_type: Diagnosing}
      - {id: 1.10, name: tenth, errors: [A8], task_type: Diagnosing}
  - {name: second, hfe: B, errors: A6}
  - {name: third, hfe: C, errors: A6 A7}
events:
  - hfe: A
    action: {stress: high}
    drivers:
      stress: {effect: negative, reason: Alarms.}
  - {hfe: B, action: nominal, after: A, dependence: low}
  - {hfe: C, action: nominal, after: B, dependence: low}
"""


@pytest.fixture
def small(write):
    return lambda old="", new="", **options: analyse(
        write(SMALL.replace(old, new, 1), "a.yaml"), **options
    )


def test_the_vocabulary_is_whole():
    assert (len(ERROR_MODES), len(DRIVERS)) == (24 + 4, 9)


def test_the_sample_against_a_calculation_by_hand(samples):
    result = analyse(samples / "tube_rupture.yaml")
    isolate, slow = 0.01 * 2 * 0.5 + 0.001 * 2, 0.001 * 40 / (0.001 * 39 + 1)
    end = (1 + 6 * 0.011) / 7
    assert list(result.table.hep) == pytest.approx([isolate, 0.01 + slow, end])
    assert result.tables["sequences"].joint_hep[0] == pytest.approx((0.01 + slow) * end)
    first = result.tables["decomposition"].iloc[0]
    assert first.steps_or == pytest.approx(1 - 0.99**3 * 0.998**3)
    assert first.steps_and == pytest.approx(0.01**3 * 0.002**3, rel=1e-9, abs=0)
    steps = result.tables["steps"].query("not is_goal").set_index("id")
    assert len(steps) == 16
    assert dict(steps.screened[steps.screened != ""]) == {
        "1.3": "no hardware or safety outcome",
        "2.5": "no credible error",
        "3.4": "no hardware or safety outcome",
    }
    assert list(result.tables["comparison"].found) == [
        "both",
        "both",
        "bottom-up only",
        "top-down only",
    ]
    assert result.tables["flags"].empty


def test_both_forms_of_the_sample_agree(samples, opera, run):
    text, book = (opera.hfe(samples / f"tube_rupture.{suffix}") for suffix in ("yaml", "xlsx"))
    pd.testing.assert_frame_equal(text.table, book.table)
    for name, table in text.tables.items():
        pd.testing.assert_frame_equal(table, book.tables[name])
    assert (
        max(
            map(len, run("hfe --db", opera.path, samples / "tube_rupture.yaml").stdout.splitlines())
        )
        <= 80
    )


@pytest.mark.parametrize("name", ["new.yaml", "new.xlsx"])
def test_the_starter_runs_and_is_never_overwritten(run, run_csv, name):
    run("hfe --template", name)
    assert list(run_csv("hfe", name).hep) == pytest.approx([0.021])
    assert "already exists" in run("hfe --template", name, status=1).stderr


def test_values_stay_as_typed(small):
    steps = small().tables["steps"]
    assert (list(steps.id), steps.name[0]) == (["1", "1.1", "1.10", "2", "3"], "no")


def test_a_sequence_its_third_error_and_its_floor(small):
    result = small(joint_floor=1e-4)
    second, third = (1 + 19e-3) / 20, (1 + 6e-3) / 7
    assert list(result.table.hep) == pytest.approx([0.002, second, third])
    assert list(result.tables["sequences"].joint_hep) == pytest.approx([0.002 * second, 1e-4])
    assert small(", dependence: low").table.hep[1] == 0.001


def test_steps_of_one_task_type_share_one_rate(opera, write):
    row = opera.hfe(write(SMALL, "a.yaml")).table.iloc[0]
    rate = stats.beta(8.5, 23.5)
    assert row.measured == pytest.approx(1 - rate.expect(lambda p: (1 - p) ** 2), rel=0.005)
    limits = 1 - (1 - rate.ppf([0.05, 0.95])) ** 2
    assert [row.measured_lower, row.measured_upper] == pytest.approx(limits, rel=0.01)
    partial = opera.hfe(write(SMALL.replace("Diagnosing", "Predicting", 1), "a.yaml"))
    lacking = notice(partial, "steps_without_data")
    assert (lacking.subjects, lacking.values["measured"], lacking.values["steps"]) == (("A",), 1, 2)
    assert np.isnan(partial.table.measured[1])
    with pytest.raises(DataError, match='line 6, task_type: .* Did you mean "Diagnosing"'):
        opera.hfe(write(SMALL.replace("Diagnosing", "Diagnosin", 1), "a.yaml"))


def test_a_calibrated_profile_carries_its_posterior(synthetic, small):
    result = small(profile=synthetic.calibrate(method="firth").profile)
    assert result.table["upper"][0] == np.quantile(result.estimates["A"].draws, 0.95)
    assert result.synthetic
    assert "The profile rates subtasks" in repr(result)


@pytest.mark.parametrize(
    ("old", "new", "code", "event", "values"),
    [
        (
            "negative",
            "positive",
            "rating_contradicts_driver",
            "A",
            {"rating": "action stress=high", "multiplier": 2, "effect": "positive"},
        ),
        (", reason: Alarms.", "", "rating_without_reason", "A", {"rating": "action stress=high"}),
        (
            "{stress: high}",
            "nominal",
            "driver_rated_nominal",
            "A",
            {"driver": "stress", "effect": "negative"},
        ),
        (", dependence: low", "", "dependence_not_assessed", "B", {}),
        ("[A8]", "[D2]", "worksheet_taken_as_nominal", "A", {"worksheet": "diagnosis"}),
        (
            "  - {hfe: B,",
            "    recovery_in_psf: yes\n  - {hfe: B, recovers: A,",
            "recovery_also_in_psf",
            "A",
            {"recovery": "B"},
        ),
    ],
)
def test_flags(small, old, new, code, event, values):
    result = small(old, new)
    flag = notice(result, code)
    assert flag.subjects == (event,)
    assert values.items() <= flag.values.items()
    assert result.tables["flags"][["hfe", "flag"]].to_numpy().tolist() == [[event, flag.message]]


def test_the_demos_doubts_stand_first_and_each_row_gets_its_own(runs, samples, run_csv):
    result = runs.hfe(samples / "tube_rupture.yaml")
    assert [(each.code, *each.subjects) for each in result.doubts] == [
        ("runs_contradict_judgement", "HFE-ISOLATE"),
        ("time_extrapolated", "HFE-ISOLATE"),
        ("censored_before_deadline", "HFE-COOLDOWN"),
    ]
    assert len(result.notes) <= 3
    assert notice(result, "times_clustered").subjects == ("HFE-ISOLATE", "HFE-COOLDOWN")
    table = run_csv("hfe --db", runs.path, samples / "tube_rupture.yaml")
    table = table[["doubts", "caution"]].fillna("")
    for column in ("doubts", "caution"):
        assert ["CONFLICT" in text for text in table[column]] == [True, False, False]
    assert not table.doubts[2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("    hfe: A\n", "    hfe: A\n    hfe: B\n", 'line 5: "hfe" repeats line 4'),
        ("[A8]", "[A11]", "line 6, errors:"),
        ("hfe: B, errors", "hfe: D, errors", "line 8, hfe:"),
        (
            "{stress: high}",
            "{complexity: obvious}",
            "line 12, action: complexity=obvious is a diagnosis-only",
        ),
        ("    action:", "    after: C\n    action:", "runs in a circle"),
        ("after: A, ", "", "say which event it depends on"),
        ("name: second", "nme: second", 'Did you mean "name"'),
        ("1.10", "1.1", "line 7, id: 1.1 is used twice"),
        ("    id: 1\n", "    errors: A8\n", "only a bottom-level step"),
        ("name: no", "name: !!python/name:os.getcwd x", "line 2: aliases (*) and tags (!)"),
        ("name: no", "name: a: b", "line 2: not valid YAML"),
        ("name: no", "name: " + "[" * 500, "nested too deeply"),
        (SMALL, "", "it has no steps"),
    ],
    ids=lambda text: text[:12],
)
def test_faults_give_their_line(small, old, new, message):
    with pytest.raises(DataError) as caught:
        small(old, new)
    assert message in str(caught.value)


def test_a_plain_table_of_steps(write, run):
    path = write("ID;Name;Errors;HFE\n1;Goal;;X\n1.1;Read;R2;\n1.2;Press;A6;\n")
    result = analyse(path, psa=write("hfe\nx\nY\n", "psa.csv"))
    assert result.table.hep[0] == pytest.approx(0.011)
    assert list(result.tables["comparison"].found) == ["both", "top-down only"]
    Path(path).write_text("id,name\n2.1,Lost\n")
    assert "row 2, id: its goal 2 is missing" in run("hfe", path, status=1).stderr


def test_no_errors_in_four_is_prior_and_not_measurement(fault):
    path = FAULTS / "measured_no_errors.yaml"
    result = fault("measured_no_errors.csv").hfe(path)
    row = result.table.iloc[0]
    assert (row.measured_errors, row.measured_opportunities, row.measured_basis) == (0, 4, "prior")
    assert "0/4  1.0E-03  prior 3.6E-01" in repr(result)
    assert notice(result, "measured_is_prior").values["errors"] == 0
