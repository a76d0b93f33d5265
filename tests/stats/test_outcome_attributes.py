"""An attribute that describes the outcome is no condition."""

import pytest

from tests.notices import codes, notice
from tests.stats.helpers import CELL, only


def test_a_cause_narrows_the_errors_alone(fault):
    store = fault("cause_only_for_errors.csv")
    result = store.hep(**CELL, where="cause=lapse")
    assert (only(result).errors, only(result).opportunities) == (4, 400)
    assert "filter_on_outcome" in codes(result)
    table = store.hep(**CELL, by="cause").table
    assert dict(zip(table.cause, table.hep, strict=True)) == {"lapse": 0.01, "slip": 0.04}


@pytest.mark.parametrize(
    ("file", "name", "reason"),
    [
        ("cause_only_for_errors.csv", "cause", "filled only for errors"),
        ("time_blank_for_omissions.csv", "response_ms", "blank just where there is an error"),
    ],
)
def test_it_is_no_candidate_unless_named(fault, file, name, reason):
    store = fault(file)
    result = store.fit(mode="EOO")
    assert name not in set(result.table.term)
    assert reason in notice(result, "outcome_not_tried").values["reason"]
    assert name in set(store.fit(mode="EOO", psf=name).table.term)
