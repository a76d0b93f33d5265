"""Every command that takes --level honours it, in every table that has limits."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.generated import commands

PSA = "psa {samples}/tube_rupture_psa.csv --hfe {samples}/tube_rupture.yaml --db {runs}"
LINES = {
    "hep": ["hep --db {db}", "hep --db {db} --pool --by crew"],
    "fit": [
        "fit --db {db} --task 'Directing manipulation' --cluster " + c for c in ("auto", "none")
    ],
    "bayes": ["bayes --db {opera} --check"],
    "agree": ["agree {reviewed} {reviewed}"],
    "update": ["update --db {runs}"],
    "trend": ["trend --db {runs}", "trend --db {runs} --pool"],
    "timing": ["timing --db {runs} --where step=4.6 --available 15min"],
    "recovery": ["recovery --db {db} --pool"],
    "dependence": ["dependence --db {db} --by gap"],
    "sparh calibrate": ["sparh calibrate --db {db} --method firth"],
    "sparh calc": ["sparh calc --action stress=high"],
    "sparh simulate": ["sparh simulate", "sparh simulate --timeline {samples}/timeline.csv"],
    "hfe": ["hfe {samples}/tube_rupture.yaml --db " + store for store in ("{db}", "{runs}")],
    "psa": [PSA],
}


# The tables with limits, where those are more than the main one.
TABLES = {
    PSA: {"totals"},
    "hep --db {db} --pool --by crew": {"main", "groups"},
    "bayes --db {opera} --check": {"main", "spreads", "check"},
    "recovery --db {db} --pool": {"main", "times"},
    "hfe {samples}/tube_rupture.yaml --db {runs}": {"main", "dependence"},
    "trend --db {runs}": {"main", "periods"},
    "trend --db {runs} --pool": {"main", "periods"},
}


def test_no_command_is_forgotten():
    found = {c.command_path for c in commands() if any(p.name == "level" for p in c.command.params)}
    assert found == {f"hurex {name}" for name in (*LINES, "report")}


@pytest.mark.parametrize("line", [line for lines in LINES.values() for line in lines])
@pytest.mark.usefixtures("few_draws")
def test_a_higher_level_is_wider(line, run, synthetic, opera, runs, samples):
    paths = {"db": synthetic.path, "opera": opera.path, "runs": runs.path, "samples": samples}
    paths["reviewed"] = runs.path.with_name("reviewed.xlsx")
    filled = line.format(**{name: path.as_posix() for name, path in paths.items()})

    def tables(level):
        run(filled, "-o", "out.xlsx", "--level", level)
        return pd.read_excel(io.BytesIO(Path("out.xlsx").read_bytes()), None, engine="calamine")

    narrow, wide = tables(0.5), tables(0.95)
    limits = [
        (name, upper)
        for name, table in wide.items()
        for upper in table
        if upper.endswith("upper") and upper != "level_upper" and table[upper].notna().any()
    ]
    assert {name for name, _ in limits} == TABLES.get(line, {"main"})
    for name, upper in limits:
        before, after = (
            t[name][upper].astype(float) - t[name][upper.replace("upper", "lower")].astype(float)
            for t in (narrow, wide)
        )
        rows = after > 0
        assert (after >= before)[rows].all()
        assert np.mean((after > before)[rows]) > 0.7


def test_the_report(synthetic, samples):
    parts = {"calibrate": "firth", "hfe": samples / "tube_rupture.yaml", "validate": False}
    study = synthetic.report("r.html", "Directing manipulation", level=0.8, **parts)
    results = [study.hep, study.fit.request, study.calibration, study.hfe, *study.simulations]
    assert {each.level for each in results} == {0.8}
    with open("r.html", encoding="utf-8") as page:
        assert "90%" not in page.read().split("</style>")[-1].replace("90%<", "")
