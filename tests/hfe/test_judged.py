"""Judged HEPs: from a partly rated event, from another method, and from a profile for subtasks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hurex import DataError, risk, sparh
from hurex.hfe import analyse
from hurex.sparh.profile_reader import shipped
from tests.files import FAULTS, SAMPLES
from tests.hfe.test_measured import failing, load
from tests.notices import notice
from tests.output.exported import exported
from tests.stats.helpers import only

THERP = """steps: [{name: Do, errors: A8, hfe: H, observed_as: 1}]
events:
- {hfe: H, hep: 3E-3, error_factor: 5, method: THERP, source: Calculation 12}
"""


def test_a_worksheet_that_the_errors_call_for_is_nominal_unless_omitted(write):
    path = FAULTS / "totals/unrated.yaml"
    assert only(analyse(path)).adopted == pytest.approx(1.1e-2)
    for word, hep in (("none", 1e-3), ("n/a", 1.1e-2)):
        text = path.read_text().replace("action:", f"diagnosis: {word}, action:")
        assert only(analyse(write(text, "a.yaml"))).adopted == pytest.approx(hep)
    with pytest.raises(DataError, match="leaves the event with no worksheet"):
        analyse(write(path.read_text().replace("nominal", "none, diagnosis: none"), "a.yaml"))


def test_a_hep_from_another_method_keeps_its_lognormal(write):
    result, sigma = analyse(write(THERP, "a.yaml")), np.log(5) / stats.norm.ppf(0.95)
    row, law = only(result), stats.lognorm(sigma, scale=3e-3 * np.exp(-(sigma**2) / 2))
    assert (row.hep, row.adopted, row.adopted_method) == (3e-3, 3e-3, "THERP (Calculation 12)")
    assert [row.lower, row.upper] == pytest.approx(law.interval(0.9))
    result.export("e.xml")
    assert exported("e.xml")["H"].interval(0.9) == pytest.approx(law.interval(0.9))
    assert result.tables["flags"].empty


def test_it_is_updated_as_kelly_and_smith_do(store, write):
    """Their lognormal prior with 2 failures in 285 gives 4.689E-5 (1.873E-6 to 1.775E-4)."""
    text = THERP.replace("3E-3, error_factor: 5", "1E-6, error_factor: 10")
    row = only(load(store, failing(2, 285)).hfe(write(text, "a.yaml")))
    found = [row.adopted, row.updated_lower, row.updated_upper]
    assert found == pytest.approx([4.689e-5, 1.873e-6, 1.775e-4], rel=2e-3)


def test_a_plain_list_of_heps_needs_no_steps(write, run):
    path = write("hfe;hep;error_factor;after;dependence\nA;0,01;3;;\nB;2,0E-03;;A;high\n")
    result = analyse(path)
    assert list(result.table.adopted) == [0.01, 0.002]
    assert result.tables["sequences"].joint_hep[0] == pytest.approx(0.01 * 0.501)
    assert notice(result, "hep_without_error_factor").subjects == ("B",)
    run("hfe --plot h.png", path)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("3E-3", "3", "hep: .* is not a probability"),
        ("factor: 5", "factor: 0.5", "error_factor: .* is no error factor"),
        ("hep: 3E-3", "action: nominal", "error_factor: it belongs to a HEP from another method"),
        ("hep:", "action: stress=high, hep:", "also has a rating under action"),
        ("hep:", "use_reason: Good runs, hep:", "say under `use`"),
        ("hep:", "cue_step: 1, hep:", "cue_step: it says from when available_time counts"),
    ],
)
def test_faulty_events(write, old, new, said):
    with pytest.raises(DataError, match=f"line 3, .*{said}"):
        analyse(write(THERP.replace(old, new), "a.yaml"))


def test_a_profile_for_subtasks_composes_an_event_from_its_steps(write):
    profile = write(shipped("sparh.toml").replace('unit = "hfe"', 'unit = "subtask"'), "p.toml")
    steps = "".join(f"- {{name: s, hfe: H, errors: {e}}}\n" for e in ("D2", "A8", "A6", "C1 A8"))
    path = write(f"steps:\n{steps}events: [{{hfe: H, action: stress=high}}]", "a.yaml")
    assert only(analyse(path, profile)).adopted == pytest.approx(1 - 0.99 * 0.998**2 * 0.988)


def test_every_command_takes_one_figure_from_a_calibrated_profile(synthetic, write):
    synthetic.calibrate(method="firth").profile.save("p.toml")
    one = write("steps: [{name: s, hfe: H, errors: A8}]", "a.yaml")
    calculated = sparh.calc(action="nominal", profile="p.toml")
    mean = calculated.table["mean"].iloc[-1]
    assert only(analyse(one, "p.toml")).adopted == pytest.approx(mean)
    assert f"The mean HEP is {mean:.1E}" in repr(calculated)

    analysis = SAMPLES / "tube_rupture.yaml"
    result = analyse(analysis, "p.toml")
    table = result.table.set_index("hfe")
    assert list(table.hep) == pytest.approx(list(table["mean"]))
    result.export("e.csv")
    in_the_psa = risk.without_data(SAMPLES / "tube_rupture_psa.csv", analysis, profile="p.toml")
    assert dict(pd.read_csv("e.csv").set_index("name")["mean"]) == pytest.approx(
        dict(table.adopted)
    )
    after = in_the_psa.table.set_index("event").hep_after[table.index]
    assert dict(after) == dict(table.adopted) == dict(table.independent)
    # Three steps of each kind, whose HEPs share their doubt and so fail together a little more.
    row = table.loc["HFE-ISOLATE"]
    independent = 1 - (1 - row.diagnosis) ** 3 * (1 - row.action) ** 3
    assert 0.95 * independent < row.adopted < independent
