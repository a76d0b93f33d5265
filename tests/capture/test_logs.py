"""Logs as simulators write them."""

import gzip
import shutil

import pytest

from hurex import DataError
from hurex.capture import propose
from tests.capture.helpers import fill, rows
from tests.files import FAULTS
from tests.notices import codes, notice

LOGS = FAULTS / "logs"
STEPS, OK = LOGS / "steps.csv", "success"
REFERENCE = [(OK, 0), ("late", 400), (OK, 450), (OK, 500)]
ACTIONS = ["PUMP-A,on", "VALVE-1,closed", "VALVE-2,open", "FAN-B,off"]


def captured(name):
    stem = name.partition(".")[0]
    runs, mapping = LOGS / f"{stem}_runs.csv", LOGS / f"{stem}.toml"
    return propose(
        STEPS,
        LOGS / name,
        runs=runs if runs.exists() else None,
        mapping=mapping if mapping.exists() else None,
    )


def outline(result):
    return list(zip(result.table.proposed, result.table.elapsed.round(), strict=True))


@pytest.fixture
def timed(write):
    def capture(times, mapping="", extra=("", "", "", ""), header=""):
        lines = [f'"{t}",{a}{e}' for t, a, e in zip(times, ACTIONS, extra, strict=True)]
        log = write("\n".join([f"time,action,value{header}", *lines]))
        return propose(STEPS, log, mapping=write(mapping, "m.toml"))

    return capture


@pytest.mark.parametrize(
    "name",
    [
        *("reference.csv", "excel_serial.csv", "excel_day_fraction.csv", "clock_set_back.csv"),
        *("clock_mmss_wraps.csv", "lifecycle_nan.xes", "description_trace.xes", "euc_kr.xes"),
        *("description_boris.tsv", "compressed.xes.gz", "time_korean_pm.csv", "time_slash.csv"),
        *("time_colon_ms.csv", "repeated_header.csv", "fixed_width.txt"),
    ],
)
def test_as_the_reference(name):
    assert outline(captured(name)) == REFERENCE


@pytest.mark.parametrize(
    "form",
    [
        *("{}:{}:{} p. m.", "午後{}:{}:{}", "2025/3/24 下午 {}:{}:{}", "{}:{}:{}\u202fPM"),
        *("2025. 3. 24. 오후 {}:{}:{}", "2025년 3월 24일 오후 {}시 {}분 {}초", "{}:{}:{} μ.μ."),
        *("PM {}:{}:{}", "24/03/2025 {}:{}:{} CH", "24.03.2025 {}:{}:{} nachm."),
    ],
)
def test_afternoon_in_other_words(write, form):
    times = [form.format(*each.split(":")) for each in ("1:00:00", "1:06:40", "1:07:30", "1:08:20")]
    log = write("\n".join(["time,action,value", *map(",".join, zip(times, ACTIONS, strict=True))]))
    runs = write("record,procedure,start\nlog,FILL,13:00:00", "runs.csv")
    assert outline(propose(STEPS, log, runs=runs)) == REFERENCE


@pytest.mark.parametrize(
    "form",
    [
        *("24/Mar/2025:09:{}:{} +0100", "20250324T09{}{}", "2025-03-24_09-{}-{}", "09:{}:{} GMT"),
        *("24.3.2025 9.{}.{}", "2025-03-24 09:{}:{} UTC+09:00", "2025-03-24-09:{}:{}:000"),
    ],
)
def test_other_spellings_of_a_time(timed, form):
    times = [form.format(*each.split(":")) for each in ("00:00", "06:40", "07:30", "08:20")]
    assert outline(timed(times)) == REFERENCE


@pytest.mark.parametrize(
    ("unit", "times"),
    [
        ("ms", [0, 400_000, 450_000, 500_000]),
        ("ms", [1_700_000_000_000 + 1000 * seconds for _, seconds in REFERENCE]),
        ("min", [0, 6.6667, 7.5, 8.3333]),
    ],
)
def test_a_mapping_gives_the_unit(timed, unit, times):
    assert outline(timed(times, f'time_unit = "{unit}"')) == REFERENCE


def test_seconds_with_many_decimals_stay_seconds(timed):
    times = [f"{45_740.3125 + seconds}" for _, seconds in REFERENCE]
    assert timed(times).table.elapsed[0] == 45_740.3125


def test_the_date_beside_the_time(timed):
    assert captured("date_column.csv").table.elapsed[2] == 86_520
    times = ["23:55:00", "00:01:40", "00:02:30", "00:03:20"]
    for days in ((24, 24, 24, 24), (24, 25, 25, 25), (24, 25, "", "")):
        dates = [f",2025-03-{day}" if day else "," for day in days]
        result = timed(times, extra=dates, header=",date")
        assert (outline(result), result.runs["log"].overview["date"]) == (REFERENCE, "2025-03-24")


def test_old_and_new_values():
    assert captured("old_new_value.csv").table.proposed[1] == "WDIR"


def test_rows_with_one_time_in_a_log_that_runs_backwards(write):
    header, *lines = (LOGS / "tie_newest_first.csv").read_text().splitlines()
    forwards = propose(STEPS, write("\n".join([header, *lines[::-1]])))
    assert outline(captured("tie_newest_first.csv")) == outline(forwards)


def test_only_a_completed_action_counts(timed):
    result = captured("lifecycle_words.csv")
    assert outline(result) == [(OK, 0), ("late", 400), ("EOO", 500), (OK, 500)]
    times, stages = [0, 400, 450, 500], [",완료", ",DONE", ",Zurück", ","]
    result = timed(times, extra=stages, header=",lifecycle")
    assert result.table.proposed[2] == "EOO"
    assert notice(result, "unknown_lifecycle_stage").values["reason"].values["stages"] == [
        '"Zurück"'
    ]
    mapping = '[codes.lifecycle]\n"Zurück" = "complete"'
    assert outline(timed(times, mapping, stages, ",lifecycle")) == REFERENCE
    result = timed(times, extra=[",start"] * 4, header=",lifecycle")
    assert outline(result) == REFERENCE and "only_starts_logged" in codes(result)


@pytest.mark.parametrize(("default", "others"), [("complete", ""), ("start", "complete")])
def test_a_default_stage_and_an_abort(write, default, others):
    stage = '<string key="lifecycle:transition" value="{}"/>'.format

    def event(tag, second, own):
        time = f'<date key="time:timestamp" value="2025-03-24T09:00:0{second}"/>'
        return (
            f'<event><string key="concept:name" value="{tag}"/>{time}{own and stage(own)}</event>'
        )

    events = [("PUMP-A", 0, others), ("VALVE-1", 1, "" if others else "start")]
    events += [("VALVE-1", 2, "ate_abort"), ("VALVE-2", 3, others), ("FAN-B", 4, others)]
    trace = "".join(event(*each) for each in events)
    log = f'<log><global scope="event">{stage(default)}</global><trace>{trace}</trace></log>'
    assert list(propose(STEPS, write(log, "a.xes")).table.proposed) == [OK, "EOO", OK, OK]


def test_a_trace_is_a_run(write):
    assert len(captured("traces_unnamed.xes").runs) == 2
    assert list(captured("trace_empty.xes").runs) == ["R1", "R2"]
    text = (LOGS / "traces_unnamed.xes").read_text()
    text = text.replace("<trace>", '<trace><string key="concept:name" value="R"/>')
    assert list(propose(STEPS, write(text, "a.xes")).runs) == ["R (trace 1)", "R (trace 2)"]


@pytest.mark.parametrize("name", ["Count", "outcome", "Evidence", "step", "elapsed", "opp"])
def test_a_logs_own_column_may_have_any_name(timed, name):
    result = timed([0, 400, 450, 500], extra=[",1"] * 4, header=f",{name}")
    assert outline(result) == REFERENCE and "reserved_column_not_copied" in codes(result)


def test_a_column_for_each_tag(write):
    assert outline(captured("wide_states.csv")) == [(OK, 30), (OK, 60), (OK, 90), (OK, 120)]
    sparse = "time,PUMP-A,VALVE-1,VALVE-2,FAN-B\n0,on,,,\n400,,closed,,\n450,,,open,\n500,,,,off"
    result = propose(STEPS, write(sparse), mapping=LOGS / "wide_states.toml")
    assert outline(result) == REFERENCE


def test_a_blank_column_of_actions():
    with pytest.raises(DataError, match="action: the column is blank in every row"):
        captured("action_blank.csv")


def test_aligned_text_with_a_ruler_blanks_and_full_cells(write):
    lines = [
        "Event log of 24 March",
        "time      operator  action   value",
        "--------  --------  -------  -----",
        "09:00:00  RO        PUMP-A   on",
        "09:06:40            VALVE-1  closed",
        "09:07:30  Reactor 1 VALVE-2  open",
        "09:08:20  RO        FAN-B",
    ]
    result = propose(STEPS, write("\n".join(lines), "log.txt"))
    assert outline(result) == REFERENCE
    assert list(result.table.operator.fillna("")) == ["RO", "", "Reactor 1", "RO"]


def test_a_folder_of_compressed_logs_with_no_header(write, tmp_path):
    _, *lines = (LOGS / "reference.csv").read_text().splitlines()
    text = "\n".join([*lines, "R1,09:09:00,FREEZE,on"])
    (tmp_path / "logs").mkdir()
    for name in ("A_run1", "B_run2"):
        (tmp_path / f"logs/{name}.csv.gz").write_bytes(gzip.compress(text.encode()))
    mapping = """header = ["id", "time", "tag", "value"]
ignore = ["id"]
from_name = "{crew}_{record}.csv"
[columns]
action = "tag"
[drop]
action = ["freeze"]
"""
    result = propose(STEPS, tmp_path / "logs", mapping=write(mapping, "m.toml"))
    assert outline(result) == 2 * REFERENCE
    assert [(name, run.overview["crew"]) for name, run in result.runs.items()] == [
        ("run1", "A"),
        ("run2", "B"),
    ]
    assert "[A_run1.csv.gz, row 1]" in result.table.evidence[0]
    assert notice(result, "rows_dropped_by_mapping").subjects == ("A_run1.csv.gz", "B_run2.csv.gz")
    shutil.copy(tmp_path / "logs/A_run1.csv.gz", tmp_path / "logs/C_1_2.csv.gz")
    with pytest.raises(DataError, match='as crew "C" and record "1_2", or as crew "C_1"'):
        propose(STEPS, tmp_path / "logs", mapping="m.toml")


@pytest.mark.parametrize(
    ("times", "reason"),
    [
        ([0, 6.67, 7.5, 8.33], "it ends long before the procedure could"),
        ([0, 400_000, 450_000, 500_000], "it lasts over a day"),
        (["14:55:00", "14:01:40", "14:02:30", "14:03:20"], "its clock goes back"),
    ],
)
def test_a_log_whose_times_are_doubtful(timed, times, reason):
    assert reason in timed(times).log_doubts["log"]


def test_where_the_clock_goes_back_is_named():
    (where,) = notice(captured("clock_set_back.csv"), "log_clock_back").subjects
    assert "clock_set_back.csv, row 3; an hour was added" in where


def test_a_run_is_not_called_clean_if_its_log_has_no_values(run, write, store):
    write("time,action\n0,PUMP-A\n60,VALVE-1\n90,VALVE-2\n99,FAN-B")
    shutil.copy(STEPS, "steps.csv")
    first, *_ = run("capture steps.csv log.csv --save review.xlsx").stdout.splitlines()
    assert first == "First check the log of log: it lacks values that steps ask for."
    assert rows("review.xlsx", "overview")[0]["log_doubts"].startswith("Check the log: it lacks")
    fill("review.xlsx", "overview", {}, watched="yes")
    assert "log_doubts" not in " ".join(store.load("review.xlsx").notices)
    with pytest.raises(DataError, match='Position: the steps ask for values.*value = "Position"'):
        propose(STEPS, write("time,action,Position\n0,PUMP-A,on\n9,VALVE-1,open"))


def test_unsorted_times_from_the_start_get_no_hour(timed):
    assert timed(["0:00:00", "0:06:40", "0:50:00", "0:07:30"]).table.elapsed[3] == 450


def test_a_clock_that_may_have_gone_forward(timed):
    times = [f"2025-03-30 {each}:00" for each in ("01:55", "03:01", "03:02", "03:03")]
    assert notice(timed(times), "log_clock_forward").subjects == ("log (log.csv, row 3)",)


def test_signs_that_an_action_was_not_carried_out(timed):
    times = [0, 400, 450, 500]
    result = timed(times, extra=[",ok", ",ok", ",aborted", ",ok"], header=",status")
    assert notice(result, "aborted_actions_counted").values["stage"] == "aborted"
    result = timed(times, extra=[",done", ",done", ",stopped", ",done"], header=",lifecycle")
    assert result.table.proposed[2] == "EOO"
    assert outline(timed(times, extra=[",STOP"] * 4, header=",lifecycle")) == REFERENCE
