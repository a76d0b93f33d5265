import numpy as np
import pytest

import hurex
from hurex import DataError, sparh
from hurex.sparh import formula
from hurex.sparh.simulation.subtasks import AGGREGATES, aggregate

F = formula.FAIL
COLUMNS = ["mean", "median", "lower", "upper", "p_certain_failure"]


@pytest.mark.parametrize(
    ("frequencies", "expected", "below"),
    [
        ("hera", [0.01938894, 0.002, 0.001, 0.05, 0.00924634], 0.926058),
        ("uniform", [0.52342310, 0.555803, 0.00025, 1, 0.37625], 0.281289),
    ],
)
def test_exact_distributions_and_monte_carlo(frequencies, expected, below):
    result = sparh.simulate(frequencies=frequencies)
    assert list(result.table.iloc[0][COLUMNS]) == pytest.approx(expected, rel=1e-6)
    task = result.distributions["task"]
    assert task.weights @ (task.values <= 0.025 + 1e-12) == pytest.approx(below, abs=1e-6)
    small, large = (
        sparh.simulate(frequencies=frequencies, draws=n).table.iloc[0] for n in (10**4, 10**6)
    )
    for row in (small, large):
        assert abs(row["mean"] - expected[0]) < 3 * row.mc_error
    assert small.mc_error / large.mc_error == pytest.approx(10, rel=0.1)


def test_table_2():
    rows = np.array(
        [[F, 1, 5, 1, 1, 1, 5, 1], [0.1, 2, 2, 1, 50, 0.5, F, 1], [F, 5, 5, 0.5, 50, 10, F, 5]]
    ).T
    replaced = formula.without_certain_failure(1e-3, rows)
    # The paper prints 0.016 for the last two, which is half the needed product and not its root.
    assert list(replaced[np.isinf(rows)]) == pytest.approx([40, 0.032**0.5, 100, 0.032**0.5])
    assert list(formula.hep(1e-3, rows)) == list(formula.hep(1e-3, replaced, "never")) == [1, 1, 1]


def test_table_3():
    assert list(formula.hep(1e-3, np.array([[0.5, 50, 50], [1, 50, 50]]).T)) == [1, 1]


def test_table_4():
    tasks = np.array(
        [[1, 5, 1, 3, 5, 50, 1, 1], [1, 1, 1, 0.5, 20, 1, 5, 5], [1, 5, 2, 0.5, 1, 1, F, 5]]
    ).T
    assert list(formula.hep(1e-3, tasks)) == pytest.approx([0.79, 0.2, 1], abs=0.005)
    assert formula.without_certain_failure(1e-3, tasks)[6, 2] == pytest.approx(40)
    assert [f(tasks[1]) for f in AGGREGATES.values()] == pytest.approx([5, 5, 3.6667, 25], abs=1e-4)
    medians = 5 * 0.5 * 5 * 5 * 5
    assert aggregate(1e-3, tasks, "auto")["median"] == pytest.approx(medians / (medians + 999))


def test_events_of_three_subtasks():
    result = sparh.simulate(subtasks=3)
    row = result.table.set_index("unit").loc["probabilistic"]
    assert abs(row["mean"] - (1 - (1 - 0.01938894) ** 3)) < 3 * row.mc_error
    # The paper's method as described, over seeds: mean and standard deviation.
    statistics = result.tables["comparisons"].set_index("unit").chi_square
    for unit, (mean, sd) in {
        "max": (3945, 40),
        "median": (1192, 36),
        "mean": (1313, 20),
        "product": (3139, 61),
    }.items():
        assert abs(statistics[unit] - mean) < 3 * sd
    assert result.plot().axes[0].get_yscale() == "log"


def test_frequencies_from_a_file_and_the_drivers(write):
    path = write("PSF;Level;Frequency\nstress;Extreme;0,25\nstress;nominal;0,75\n")
    result = sparh.simulate(frequencies=path)
    assert result.table["mean"][0] == pytest.approx(0.002)
    assert list(result.tables["drivers"].iloc[0])[:3] == pytest.approx(["stress", 0.5, 1])
    with pytest.raises(DataError, match='row 2: "severe" is not a level of stress'):
        sparh.simulate(frequencies=write("psf,level,frequency\nstress,severe,1\n"))


def test_continuous_multipliers_keep_log_moments_and_certain_failure(write):
    rows = "psf,level,frequency\nstress,extreme,1\nstress,nominal,1\n"
    rows += "fitness,unfit,1\nfitness,nominal,9\n"
    heps = sparh.simulate(frequencies=write(rows), continuous=True).distributions["task"].values
    assert (heps == 1).mean() == pytest.approx(0.1, abs=0.003)
    logs = np.log(heps[heps < 1] / 1e-3)
    assert [logs.mean(), logs.std()] == pytest.approx([np.log(5) / 2] * 2, rel=0.015)


def test_a_total_row_is_no_subtask(write):
    with pytest.raises(DataError, match="row 3, subtask: this looks like a total"):
        sparh.timeline(write("subtask,duration\na,2\nTotal,2\n"))


def test_a_timeline(write, samples, run):
    rows = "hfe,subtask,duration,stress\nA,a,2,high\nA,b,1,nominal:3|extreme:1\n"
    rows += "B,c,4,nominal -> extreme\n"
    table = sparh.timeline(write(rows)).table.set_index(["unit", "name"]).sort_index()
    assert list(table.loc["subtask"]["mean"]) == pytest.approx(
        [0.002, 0.002, 0.004 / np.log(5)], rel=0.02
    )
    assert list(table.loc["subtask"].loc["b"][["start", "end", "lower", "upper"]]) == [
        2,
        3,
        0.001,
        0.005,
    ]
    assert table.loc["hfe"]["lower"]["A"] == pytest.approx(1 - 0.998 * 0.999)
    assert table.loc["time", "c"]["mean"].is_monotonic_increasing
    assert "Flood" in run("sparh simulate --plot t.png --timeline", samples / "timeline.csv").stdout
    with pytest.raises(DataError, match="(?s)strss: this column is unknown.*row 2, duration"):
        sparh.timeline(write("subtask,duration,strss\na,0,high\n"))


@pytest.mark.parametrize("levels", ["storm", "nominal -> storm"])
def test_a_timeline_refuses_a_factor_that_its_worksheet_lacks(write, levels):
    profile = 'name = "p"\n[nominal]\ndiagnosis = 0.01\naction = 0.001\n[factors.sea]\n'
    profile += "nominal = { diagnosis = 1, action = 1 }\n[factors.weather]\n"
    profile += "nominal = { action = 1 }\nstorm = { action = 10 }\n"
    timeline = write(f"hfe,subtask,duration,worksheet,weather\nA,a,2,diagnosis,{levels}\n")
    with pytest.raises(hurex.DataError, match="no such factor"):
        sparh.timeline(timeline, write(profile, "p.toml"))
