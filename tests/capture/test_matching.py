import pytest

from hurex import DataError
from hurex.capture import propose
from tests.capture.helpers import TASK, capture, frame, proposed
from tests.notices import codes, notice

ABC = "step,action\n1,A\n2,B\n3,C\n"
OK = "success"


def log(*entries):
    lines = (
        f"{10 * n},{entry.replace('=', ',') if '=' in entry else entry + ','}"
        for n, entry in enumerate(entries, 1)
    )
    return "time,action,value\n" + "\n".join(lines)


def test_an_omission_has_the_time_for_which_the_crew_was_watched():
    table = capture(ABC, log("A", "C")).table
    assert list(table.columns[:7]) == [
        "record",
        "procedure",
        "step",
        "action",
        "proposed",
        "elapsed",
        "evidence",
    ]
    assert list(zip(table.proposed, table.elapsed, strict=True)) == [
        (OK, 10),
        ("EOO", 20),
        (OK, 20),
    ]
    assert table.evidence[0] == "A at 0:00:10 [the actions' data frame, row 1]"


def test_order_passes_through_steps_that_were_not_done():
    steps = "step,action,optional\n1,A,\n2,,\n3,B,yes\n4,C,\n"
    assert proposed(steps, log("C", "A")) == ["order", "unobserved", "not_reached", "order"]


def test_steps_in_any_allowed_order():
    steps = "step,action,after\n1,A,start\n2,B,start\n3,C,1;2\n"
    assert proposed(steps, log("B", "A", "C")) == [OK] * 3
    assert proposed(steps, log("B", "C", "A")) == ["order", OK, "order"]


def test_entries_at_one_time_are_in_no_order():
    assert proposed(ABC, "time,action\n5,C\n5,B\n5,A\n") == [OK] * 3


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ("V=open A V=closed B V=open", [OK] * 5),
        ("V=open V=open A V=closed B V=open V=open", [OK] * 5),
        ("A V=closed B V=open", ["EOO", OK, OK, OK, OK]),
        ("V=open V=open A V=closed B", [OK, OK, OK, OK, "EOO"]),
        ("V=open A V=open B V=open", [OK, OK, "WDIR", OK, OK]),
        ("V=open A V=closed B V=open V=closed", [*[OK] * 5, "unguided"]),
    ],
)
def test_one_device_in_several_steps(entries, expected):
    steps = "step,action,value\n1,V,open\n2,A,\n3,V,closed\n4,B,\n5,V,open\n"
    assert proposed(steps, log(*entries.split())) == expected


def test_any_one_of_several_actions_will_do():
    assert proposed("step,action\n1,A;B\n2,C\n", log("B", "A", "C", "B")) == [OK, OK]


@pytest.mark.parametrize(
    ("wanted", "value", "expected"),
    [
        *(("40..60", value, OK) for value in ("40", "60.0", "55 %")),
        *(("40..60", value, "WQTY") for value in ("39.9", "61", "high")),
        ("..60", "-3", OK),
        ("-10..-5", "-7", OK),
        ("0.5..", "0.4", "WQTY"),
        ("closed", "CLOSED", OK),
        ("closed", "open", "WDIR"),
        ("auto;standby", "standby", OK),
        ("1", "TRUE", OK),
        ("2", "2.0", OK),
        ("1", "0", "WDIR"),
        ("50", "70", "WQTY"),
        ("50", "50 %", OK),
        ("50%", "50.0 %", OK),
        ("2A", "2B", "WQTY"),
        ("40..60 m3/h", "50 m3/h", OK),
        ("-10..-1", "\u22125 °C", OK),
        ("0..1", ".5 bar", OK),
        ("closed", "n/a", OK),
    ],
)
def test_values(wanted, value, expected):
    assert proposed(f"step,action,value\n1,A,{wanted}\n", log(f"A={value}")) == [expected]


def test_a_wrong_action_put_right():
    steps = "step,action,value,group\n1,V-A,closed,V\n2,B,,\n"
    table = capture(steps, log("V-B=closed", "V-B=open", "V-A=closed", "B")).table
    row = table.iloc[0]
    assert (list(table.proposed), row.recovered) == (["WDEV", OK], True)
    assert (row.first_action, row.elapsed) == (10, 30)
    assert "put right: V-A = closed at 0:00:30" in row.evidence


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ("Y B Y", ["WDEV", OK, OK]),
        ("B Y", ["EOO", OK, OK]),
        ("Y B X", ["order"] * 3),
    ],
)
def test_a_look_alike_that_a_later_step_asks_for(entries, expected):
    assert proposed("step,action,group\n1,X,G\n2,B,\n3,Y,G\n", log(*entries.split())) == expected


def test_a_look_alike_that_only_an_optional_step_names():
    steps = "step,action,group,optional,after\n1,X,G,,\n2,Y,G,yes,start\n"
    assert proposed(steps, log("Y")) == ["WDEV", "not_reached"]
    assert proposed(steps, log("X", "Y")) == [OK, OK]


def test_within_counts_from_the_start():
    steps = "step,action,within\n1,A,1min\n2,B,0:01:00\n"
    assert proposed(steps, "time,action\n160,A\n161,B\n", start="100") == [OK, "late"]


def test_a_run_that_was_stopped_early():
    steps = ABC + "4,D\n"
    assert proposed(steps, log("A"), last_step="2") == [OK, "EOO", "not_reached", "not_reached"]
    assert codes(capture(steps, log("A"))) == ["log_ends_early"]
    assert codes(capture(steps, log("A", "B"), last_step="1")) == ["log_past_last_step"]


@pytest.mark.parametrize(
    ("last", "expected"),
    [("", "E.E."), ("q1", "E.E-"), ("p1", "E---"), ("p1;", "E-E."), ("p1;q1", "E-E-")],
)
def test_several_procedures_in_a_run(last, expected):
    steps = frame("procedure,step,action\nP,p1,A\nP,p2,B\nQ,q1,C\nQ,q2,D\n", task_type=TASK)
    runs = frame("record,procedure\nR,P; q\n", last_step=last)
    table = propose(steps, frame(log("D", "B"), record="R"), runs=runs).table
    assert "".join(table.proposed.map({"EOO": "E", OK: ".", "not_reached": "-"})) == expected


@pytest.mark.parametrize(
    ("times", "start", "expected"),
    [
        (["23:59:50", "00:00:10", "0:01:00"], "", [0, 20, 70]),
        (["00:00:10", "00:00:20", "00:00:30"], "23:59:00", [70, 80, 90]),
        (["11:59:50 AM", "12:00:10 PM", "1:00:00 pm"], "11:59:00", [50, 70, 3660]),
        (
            ["2025-03-01 23:59:50", "2025-03-02", "2025-03-02T00:00:10.5"],
            "23:59:00",
            [50, 60, 70.5],
        ),
        (
            ["30/03/2025 01:59:50+01:00", "30/03/2025 03:00:00+02:00", "2025-03-30T01:00:10Z"],
            "",
            [0, 10, 20],
        ),
        (["1700000000", "1700000005", "1700000009"], "", [0, 5, 9]),
        (["58:30", "61:00", "75:10"], "0", [3510, 3660, 4510]),
        (["00:20", "12:00", "26:00"], "00:10", [10, 710, 1550]),
        (["10:00:00+09:00", "10:00:05+09:00", "01:00:09Z"], "00:59:00Z", [60, 65, 69]),
    ],
)
def test_times(times, start, expected):
    lines = [f"{time},{tag}" for time, tag in zip(times, "ABC", strict=True)]
    table = capture(ABC, "\n".join(["time,action", *lines[::-1]]), start=start).table
    assert (list(table.proposed), list(table.elapsed)) == ([OK] * 3, expected)


def test_entries_before_the_start_are_named():
    result = capture(ABC, log("C", "A", "B", "C"), start="15")
    assert list(result.table.proposed) == [OK] * 3
    assert notice(result, "entries_before_start").values == {"entries": 1, "records": ["R"]}


def test_foreign_tags_are_an_error_and_no_omissions():
    with pytest.raises(DataError, match=r'tags of only 0 of its 3 .* "X1", .*\[codes.action\]'):
        capture(ABC, log("X1", "X2"))


def test_the_plot_has_a_row_for_each_step_and_unguided_action():
    axes = capture(ABC, log("A", "<b>$x$", "C")).plot().axes[0]
    assert [each.get_text() for each in axes.get_yticklabels()] == ["1 A", "2 B", "3 C", "<b>$x$"]


def test_a_number_with_a_unit_can_be_ambiguous():
    with pytest.raises(DataError, match='"1,200" is ambiguous'):
        capture("step,action,value\n1,A,..100\n", 'time,action,value\n1,A,"1,200 rpm"\n')


def test_an_overshoot_is_one_deviation():
    steps = "step,action,value\n1,A,40..60\n2,B,\n"
    table = capture(steps, log("A=50", "A=70", "A=55", "B")).table
    assert (list(table.proposed), table.recovered[0]) == (["WQTY", OK], True)


def test_a_start_long_before_the_log_is_doubted():
    result = capture(
        "step,action\n1,A\n", "time,action\n2025-03-02 10:01,A\n", start="2025-03-01 10:00"
    )
    assert notice(result, "first_entry_late").values["wait"] == "24:01:00"
