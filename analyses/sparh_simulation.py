"""Herberger and Boring (2016): redraws Figures 2 to 4 into out/, and recomputes Table 5."""

from pathlib import Path

import pandas as pd

from hurex import sparh
from hurex.output import figures

PRINTED = {
    "uniform": {"max": 4862.2, "median": 137.12, "mean": 3102.8, "product": 3764},
    "hera": {"max": 3950.4, "median": 1136.2, "mean": 1387.3, "product": 4415.5},
}
LETTERS = {"uniform": "ABC", "hera": "DEF"}
SEEDS, DRAWS = 20, 5_000

tasks, events, rows = {}, {}, []
for name, printed in PRINTED.items():
    runs = [sparh.simulate(frequencies=name, subtasks=3, draws=DRAWS, seed=s) for s in range(SEEDS)]
    tasks[name] = {
        f"Task {x}": run.distributions["task"] for x, run in zip(LETTERS[name], runs, strict=False)
    }
    events[name] = {unit: runs[0].distributions[unit] for unit in printed}
    found = pd.concat(run.tables["comparisons"] for run in runs).groupby("unit").chi_square
    for unit, value in printed.items():
        mean, sd = found.mean()[unit], found.std()[unit]
        rows.append((name, unit, value, round(mean), round(sd), abs(value - mean) < 3 * sd))

columns = ["frequencies", "aggregate", "printed", "computed", "sd over seeds", "within 3 sd"]
print(pd.DataFrame(rows, columns=columns).to_string(index=False))

Path("out").mkdir(exist_ok=True)
both = {name: tasks[name] | events[name] for name in PRINTED}
for number, panels in ((2, tasks), (3, events), (4, both)):
    with figures.style():
        figure = figures.StyledFigure()
        figure.set_figwidth(11)
        for axes, (name, shown) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            figures.violins(axes, {unit: (d.values, None) for unit, d in shown.items()})
            axes.set_title(f"{name} frequencies")
        figures.legend(figure)
    figure.savefig(f"out/sparh-figure-{number}.png")
