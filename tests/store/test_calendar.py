"""Dates in filters and splits."""

import pandas as pd
import pytest

from hurex import DataError, UsageError
from tests.files import unpack

DATES = ["2024-12-31", "2025-01-01 10:00", "2025-03-31", "2025-04-01", ""]


def load(store, dates, **options):
    counts = [10**place for place in range(len(dates))]
    rows = pd.DataFrame({"date": dates, "opportunities": counts, "errors": 0})
    store.load(rows.assign(task_type="Diagnosing"), **options)


def total(store, where):
    return store.hep("Diagnosing", where=where).table.opportunities[0]


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("date>=2025-01-01", 1110),
        ("date>1 Jan 2025", 1100),
        ("date<=2025-03", 111),
        ("date=2025-01-01", 10),
        ("date<2025", 1),
        ("year=2025", 1110),
        ("quarter=2025-Q1", 110),
        ("month>2025-03", 1000),
        ("year!=2025", 10001),
        ("date=", 10000),
        ("year=2030", 0),
    ],
)
def test_filters(store, where, expected):
    load(store, DATES)
    assert total(store, where) == expected


def test_periods(store):
    load(store, DATES)
    table = store.hep("Diagnosing", by="quarter").table
    assert dict(zip(table.quarter, table.opportunities, strict=True)) == {
        "2024-Q4": 1,
        "2025-Q1": 110,
        "2025-Q2": 1000,
        "not recorded": 10000,
    }
    assert list(store.hep("Diagnosing", by="year").table.year)[:2] == ["2024", "2025"]
    with pytest.raises(UsageError, match="no clear date"):
        total(store, "date>03/04/2025")


def test_dates_that_were_stored_as_text(store, write):
    as_text = write('[types]\ndate = "category"\n', "text.toml")
    load(store, ["03/04/2025", "24/04/2025", "01/05/2025"], mapping=as_text)
    assert (total(store, "month=2025-04"), total(store, "date=01/05/2025")) == (11, 100)
    load(store, ["05/06/2025"], mapping=as_text, name="doubtful")
    with pytest.raises(DataError, match="dates of doubtful cannot be read"):
        total(store, "year=2025")


def test_a_released_store(store, write):
    unpack("format-1-names.duckdb", store.path)
    assert total(store, "date>20240301") == total(store, "date>2024-03-01") == 1
    store.load(write("task_type,outcome,date\nDiagnosing,EOO,2025-01-01\n"), synthetic=True)
    assert list(store.hep("Diagnosing", "EOO", by="year").table.opportunities) == [2, 1]


def test_no_dates(opera):
    with pytest.raises(DataError, match="has no dates"):
        opera.hep(by="year")
