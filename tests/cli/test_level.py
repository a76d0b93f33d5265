"""Every command that takes --level honours it, in every table that has limits."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.generated import commands

LINES = {
    "hep": ["hep --db {db}", "hep --db {db} --pool --by crew --table groups"],
    "fit": [
        "fit --db {db} --task 'Directing manipulation' --cluster " + c for c in ("auto", "none")
    ],
    "bayes": [
        "bayes --db {opera} --check --table " + name for name in ("main", "spreads", "check")
    ],
    "update": ["update --db {runs}"],
    "trend": ["trend --db {runs}", "trend --db {runs} --pool --table periods"],
    "timing": ["timing --db {runs} --where step=4.6 --available 15min"],
    "sparh calibrate": ["sparh calibrate --db {db} --method firth"],
    "sparh calc": ["sparh calc --action stress=high"],
    "sparh simulate": ["sparh simulate", "sparh simulate --timeline {samples}/timeline.csv"],
    "hfe": ["hfe {samples}/tube_rupture.yaml --db " + store for store in ("{db}", "{runs}")],
}


def test_no_command_is_forgotten():
    found = {c.command_path for c in commands() if any(p.name == "level" for p in c.command.params)}
    assert found == {f"hurex {name}" for name in (*LINES, "report")}


@pytest.mark.parametrize("line", [line for lines in LINES.values() for line in lines])
def test_a_higher_level_is_wider(line, run, synthetic, opera, runs, samples):
    paths = {"db": synthetic.path, "opera": opera.path, "runs": runs.path, "samples": samples}
    line = line.format(**{name: path.as_posix() for name, path in paths.items()})
    narrow, wide = (
        pd.DataFrame(json.loads(run(line, "--format", "json", "--level", level).stdout))
        for level in (0.5, 0.95)
    )
    uppers = [name for name in wide if name.endswith("upper") and wide[name].notna().any()]
    assert uppers
    for upper in uppers:
        lower = upper.replace("upper", "lower")
        rows = wide[upper].astype(float) > wide[lower].astype(float)
        before, after = ((t[upper][rows] - t[lower][rows]).astype(float) for t in (narrow, wide))
        assert (after >= before).all()
        assert np.mean(after > before) > 0.7


def test_the_report(synthetic, samples):
    parts = {"calibrate": "firth", "hfe": samples / "tube_rupture.yaml", "validate": False}
    study = synthetic.report("r.html", "Directing manipulation", level=0.8, **parts)
    results = [study.hep, study.fit.settings, study.calibration, study.hfe, *study.simulations]
    assert {each.level for each in results} == {0.8}
    with open("r.html", encoding="utf-8") as page:
        assert "90%" not in page.read().split("</style>")[-1].replace("90%<", "")
