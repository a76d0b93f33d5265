"""An event's rating of available time, against the sample runs: step 4.6 takes about 11 minutes."""

import pytest

from hurex import DataError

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
    ("time", "level", "sheet", "said"),
    [
        ("13min", "nominal", "action", "above the whole judged HEP"),
        ("25min", "nominal", "action", None),
        ("25min", "extra", "action", "it needs 5"),
        ("1h", "extra", "action", None),
        ("25min", "extra", "diagnosis", "over 30 minutes"),
        ("40min", "barely_adequate", "action", "too harsh"),
        ("20min", "inadequate", "action", "too harsh"),
        ("8min", "inadequate", "action", None),
    ],
)
def test_a_contradicted_rating_is_flagged(runs, analysis, time, level, sheet, said):
    flags = runs.hfe(analysis(time, level, sheet)).tables["flags"].flag
    found = [text for text in flags if text.startswith("The data contradicts")]
    assert [said in text for text in found] == ([True] if said else [])


def test_a_step_without_times_and_a_time_without_a_unit(runs, analysis):
    result = runs.hfe(analysis("20min", step="9.9"))
    assert "p_late" not in result.table
    assert any(text.startswith("H: the time was not measured") for text in result.notices)
    with pytest.raises(DataError, match="line 4, available_time: give it a unit"):
        runs.hfe(analysis("20"))
