import pytest

from hurex import UsageError
from hurex.tables.dates import read_dates
from hurex.tables.times import read_duration
from tests.ingest.helpers import notices, refused
from tests.notices import codes


@pytest.mark.parametrize(
    "text",
    [
        *(
            "2025-03-24",
            "2025/3/24",
            "2025. 3. 24.",
            "2025년 3월 24일",
            "20250324",
            "２０２５-03-24",
        ),
        *("24/03/2025", "3/24/2025", "24.3.2025", "3/24/25", "2025-03-24T10:00:00"),
        *(
            "24 March 2025",
            "24-Mar-25",
            "March 24th, 2025",
            "Mon, 24 Mar 2025 10:00",
            "2025 Mar 24",
        ),
    ],
)
def test_dates_as_people_type_them(text):
    assert read_dates([text]).values[0].isoformat() == "2025-03-24"


@pytest.mark.parametrize("text", ["2025-02-30", "31/31/2025", "spring", "45740", "3/2025", "1-2"])
def test_what_is_no_date(text):
    assert list(read_dates([text]).words) == [0]


def test_the_column_settles_the_order_or_nothing_does():
    assert read_dates(["03/04/2025", "24/03/2025"]).values[0].month == 4
    assert read_dates(["03/04/2025", "3/24/2025"]).values[0].month == 3
    assert read_dates(["03/04/2025"], "mdy").values[0].month == 3
    assert list(read_dates(["03/04/2025", "04/04/2025"]).unclear) == [0]
    assert list(read_dates(["24/03/25"]).unclear) == [0]
    assert len(read_dates(["24/03/2025", "03/24/2025"]).unclear) == 2
    assert list(read_dates(["24/03/2025"], "mdy").unclear) == [0]


def test_a_spreadsheet_that_swapped_what_it_could():
    assert "may have swapped" in read_dates(["2025-04-03", "24/03/2025"], typed=True).unclear[0]


def test_a_logs_date(store, write, run):
    log = write(
        "task_type,outcome,date\nDiagnosing,EOO,03/04/2025\nDiagnosing,success,04/04/2025\n"
    )
    assert 'row 2, date: "03/04/2025" is ambiguous' in refused(store, log)
    run("load log.csv --dates dmy")
    assert list(store.hep("Diagnosing", "EOO", by="date").table.date) == [
        "2025-04-03",
        "2025-04-04",
    ]
    again = write(log.read_text().replace("03/04/2025", "2025-04-03"), "again.csv")
    assert "already_loaded" in codes(store.load(again))


def test_a_date_is_no_candidate_for_a_model(store, write):
    rows = ["Diagnosing,500,1,2025-04-03", "Diagnosing,500,90,2025-04-04"]
    store.load(write("\n".join(["task_type,opportunities,errors,date", *rows])))
    assert list(store.fit().table.term) == ["intercept"]


def test_a_column_that_only_has_the_name(store, write):
    assert "date (category, no PSF)" in notices(
        store, write("task_type,outcome,date\nDiagnosing,EOO,Q1\n")
    )


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        ("1,5 min", 90),
        ("90 secs", 90),
        ("1h 30min", 5400),
        ("0:01:30", 90),
        ("2 Hours", 7200),
    ],
)
def test_durations(text, seconds):
    assert read_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "-5", "10:00", "1,500", "5 ms", "1 30", "ten"])
def test_what_is_no_duration(text):
    with pytest.raises(UsageError):
        read_duration(text)
