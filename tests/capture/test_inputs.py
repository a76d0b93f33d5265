import openpyxl
import pytest

from hurex import DataError
from hurex.capture import propose
from tests.capture.helpers import TASK
from tests.notices import notice

STEPS = f"procedure,step,task_type,action,value\nP,1,{TASK},A,\nP,2,{TASK},B,open\n"
RUNS = "record,procedure\nR1,P\nR2,P\n"
LOG = "record,time,action,value\nR1,5,A,\nR2,6,A,\nR1,9,B,open\n"
EXPECTED = ["success", "success", "success", "EOO"]
XES = """<?xml version="1.0" encoding="UTF-8"?>
<!-- written by a tool -->
<log xmlns="http://www.xes-standard.org/">
<global scope="event"><string key="concept:name" value="__INVALID__"/></global>
<trace>{}{}{}<string key="concept:name" value="R1"/></trace>
<trace><string key="concept:name" value="R2"/>{}</trace></log>"""
EVENT = """<event><string key="concept:name" value="{}">
<string key="value" value="nested"/></string>
<date key="time:timestamp" value="2025-01-02T10:00:0{}.000+01:00"/>
<string key="lifecycle:transition" value="{}"/></event>"""


@pytest.fixture
def files(write):
    def capture(steps=STEPS, log=LOG, runs=RUNS, **options):
        runs = runs and write(runs, "runs.csv")
        return propose(write(steps, "steps.csv"), write(log), runs=runs, **options)

    return capture


def test_the_command(files, run, run_csv):
    files()
    table = run_csv("capture steps.csv log.csv --runs runs.csv")
    assert list(table.proposed) == EXPECTED
    assert table.evidence[1] == "B = open at 0:00:09 [log.csv, row 4]"
    shown = run("capture steps.csv log.csv --runs runs.csv --plot run.png").stdout
    assert "2 runs, with 1 deviation to decide: 1 EOO." in shown
    assert max(map(len, shown.splitlines())) <= 80
    assert "is an input" in run("capture steps.csv log.csv -o log.csv", status=2).stderr


def test_a_file_for_each_run(files, write):
    files()
    write("time;action;value\n5;A;\n9,5;B;open\n", "logs/R1.csv")
    write('{"time": 6, "action": "A"}\n', "logs/R2.jsonl")
    for logs in ("logs", "logs/R*"):
        table = propose("steps.csv", logs, runs="runs.csv").table
        assert (list(table.proposed), table.elapsed[1]) == (EXPECTED, 9.5)


def test_an_entry_in_two_exports_happened_once(files, write):
    files(STEPS + f"P,3,{TASK},B,open\n")
    table = propose("steps.csv", "log.csv", write(LOG, "again.csv"), runs="runs.csv").table
    assert list(table.proposed[:3]) == ["success", "success", "EOO"]


def test_xes(files, write):
    files()
    events = [("B", 0, "start"), ("A", 1, "complete"), ("B", 4, "complete"), ("A", 2, "complete")]
    log = write(XES.format(*(EVENT.format(*each) for each in events)), "log.xes")
    result = propose("steps.csv", log, runs="runs.csv")
    assert list(result.table.proposed) == EXPECTED
    assert result.table.evidence[1].startswith("B at 0:00:03 [log.xes, row 3]")
    assert notice(result, "actions_not_completed").values["rows"] == 1
    write('<!DOCTYPE log [<!ENTITY a "b">]><log>&a;</log>', "log.xes")
    with pytest.raises(DataError, match="declares XML entities"):
        propose("steps.csv", log)


def test_a_mapping_gives_the_simulators_headers_and_tags(files, write):
    mapping = """[columns]
record = "Case"
time = "START"
action = "Tag"
value = "State"
[codes.action]
XA1 = "A"
ACK = ""
[codes.value]
1 = "open"
"""
    log = "Case,time,START,Tag,State\nR1,x,5,XA1,\nR2,x,6,XA1,\nR1,x,9,B,1\nR1,x,7,ACK,\n"
    result = files(
        log=log, runs="record,procedure,start\nR1,P,1\nR2,P,\n", mapping=write(mapping, "m.toml")
    )
    assert (list(result.table.proposed), result.table.elapsed[0]) == (EXPECTED, 4)
    (blank,) = result.notices
    assert (blank.code, blank.subjects) == ("rows_without_action", ("log.csv",))
    assert (blank.values["rows"], blank.values["first_row"]) == (1, 5)
    with pytest.raises(DataError, match='takes value from "Stat", which is not a column'):
        files(log=log, mapping=write(mapping.replace('"State"', '"Stat"'), "m.toml"))


def test_without_runs_the_log_gives_them(files):
    result = files(
        log="record,time,action,crew,id\nR1,5,A,X,1\nR1,9,B,X,2\nR2,6,A,Y,3\n", runs=None
    )
    assert list(result.table.proposed) == EXPECTED
    assert result.runs["R2"].overview == {"scenario": "", "crew": "Y", "date": ""}


def test_the_steps_template_filled_in(files, run):
    files()
    run("template --steps steps.xlsx")
    book = openpyxl.load_workbook("steps.xlsx")
    header = [cell.value for cell in book["steps"][1]]
    for row, line in enumerate(STEPS.splitlines()[1:], 2):
        for name, text in zip(STEPS.split("\n")[0].split(","), line.split(","), strict=True):
            book["steps"].cell(row, header.index(name) + 1, text or None)
    book.save("steps.xlsx")
    result = propose("steps.xlsx", "log.csv", runs="runs.csv")
    assert (list(result.table.proposed), result.notices) == (EXPECTED, ())


@pytest.mark.parametrize(
    ("column", "first", "second", "message"),
    [
        ("after", "", "3", 'row 3, after: P has no step "3"'),
        ("after", "2", "", "row 2, after: the prerequisites run in a circle"),
        ("after", "1", "", "row 2, after: the prerequisites run in a circle: 1 after 1"),
        ("value", "", "60..40", "row 3, value: .* runs backwards"),
        *(
            ("value", bad, "", "row 2, value: .* is not a range")
            for bad in ("40-60", "a..b", "..", ">5", "1...2")
        ),
        ("value", '"1,000..2,000"', "", "row 2, value: .* is ambiguous"),
        ("within", "10:00", "", "row 2, within: .* is ambiguous"),
        ("within", "", "soon", "row 3, within: .* is not a duration"),
        ("optional", "maybe", "", "row 2, optional: .* is not a flag"),
        ("confusing_statement", "", "7", "row 3, confusing_statement: .* is not a flag"),
        ("outcome", "", "", "row 1, outcome: this column has no meaning among the steps"),
    ],
)
def test_faulty_steps(files, column, first, second, message):
    steps = (
        f"procedure,step,task_type,action,{column}\nP,1,{TASK},A,{first}\nP,2,{TASK},B,{second}\n"
    )
    with pytest.raises(DataError, match=f"steps.csv, {message}"):
        files(steps)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"steps": STEPS + f"P,2,{TASK},C,\n"},
            "steps.csv, row 4, step: step 2 of P is also in row 3",
        ),
        ({"steps": STEPS + "P,3,Diagnosng,,\n"}, 'row 4, task_type: .* Did you mean "Diagnosing"'),
        ({"runs": RUNS + "R3,P\n"}, 'runs.csv, row 4, record: "R3" has no entry in the log'),
        ({"runs": RUNS + "R1,P\n"}, 'row 4, record: "R1" is also in row 2'),
        ({"runs": "record,procedure\nR1,Q\n"}, 'row 2, procedure: "Q" is not a known procedure'),
        ({"runs": "record,procedure,last_step\nR1,P,9\n"}, 'last_step: P has no step "9"'),
        (
            {"runs": "record,procedure,date\nR1,P,03/04/2025\n"},
            'date: .* 2025-04-03 with `dates="dmy"`',
        ),
        ({"runs": "record,procedure,start\nR1,P,10:00:00\n"}, "the start is a clock time, but"),
        ({"log": LOG + "R1,,A,\n"}, "log.csv, row 5, time: it is blank"),
        ({"log": LOG + "R1,noon,A,\n"}, 'row 5, time: "noon" is not a time'),
        ({"log": LOG + "R1,0:00:09,A,\n"}, "the log has seconds and a clock time"),
        ({"log": LOG + ",3,A,\n"}, "row 5, record: it is blank"),
        (
            {"log": "record,t,action\nR1,5,A\n"},
            'there is no column "time". It has record, t, action',
        ),
    ],
)
def test_other_faults(files, changes, message):
    with pytest.raises(DataError, match=message):
        files(**changes)


def test_a_run_that_only_the_log_has_is_named(files):
    assert "so left out: R2." in files(runs="record,procedure\nR1,P\n").notices[0]
