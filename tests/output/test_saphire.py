"""SAPHIRE's files and the plain table."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hurex import hfe
from tests.output.exported import exported

# Of the cells of a line that SAPHIRE 8.2.12 wrote, up to the project's name.
WIDTHS = {"BED": [48, 121], "BEI": [48, 2, 49, 2, *[11] * 5, 2, 2, 11, 11, 2, 49, 49]}


def lines(project, kind):
    data = Path(f"{project}_Subs", f"{project}.{kind}").read_bytes()
    assert data.endswith(b"\r\n") and b"\n" not in data.replace(b"\r\n", b"")
    _, name, _, *rows = data.decode("ascii").splitlines()
    assert name == project.upper().ljust(48) + "="
    cells = [row.split(",") for row in rows]
    assert all(list(map(len, row[:-1])) == WIDTHS[kind] for row in cells)
    return {row[0].strip(): [cell.strip() for cell in row[1:]] for row in cells}


def test_the_three_formats_hold_the_same_events(opera, run):
    for name in ("e.xml", "e.csv", "Unit-1.MARD"):
        run("hep --db", opera.path, "--export", name)
    listed = Path("Unit-1.MARD").read_bytes()
    assert listed == b"Unit-1_Subs\\Unit-1.BED\r\nUnit-1_Subs\\Unit-1.BEI\r\n"
    table, data = pd.read_csv("e.csv"), lines("Unit-1", "BEI")
    assert list(table.name) == list(data) == list(lines("Unit-1", "BED"))
    assert list(table["mean"]) == pytest.approx(list(opera.hep().table.hep.dropna()))
    assert set(table.distribution) == {"beta", "lognormal"}
    for row, in_xml in zip(table.itertuples(), exported("e.xml").values(), strict=True):
        calculation, _, kind, value, mean, *_ = data[row.name]
        assert re.fullmatch(r"\d\.\d{3}E-00\d", mean) and calculation == "1"
        mean, value = float(mean), float(value)
        if kind == "B":
            ours, theirs = (
                stats.beta(row.alpha, row.beta),
                stats.beta(value * mean / (1 - mean), value),
            )
        else:
            sigma = np.log(value) / 1.644854
            ours = stats.lognorm(row.sigma, scale=np.exp(row.mu))
            theirs = stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))
        shares = [0.05, 0.5, 0.95]
        assert theirs.ppf(shares) == pytest.approx(ours.ppf(shares), rel=0.01)
        assert in_xml.ppf(shares) == pytest.approx(ours.ppf(shares))
        assert row.error_factor == pytest.approx(np.sqrt(ours.ppf(0.95) / ours.ppf(0.05)))


def test_judged_events(write):
    steps = "".join(
        f" - {{name: s, errors: A8, hfe: {name}}}\n" for name in ("HFE-A", "밸브", "펌프")
    )
    events = """ - {hfe: HFE-A, outcome: "Fails, café\\nline", action: stress=high}
 - {hfe: 밸브, action: available_time=inadequate}
 - {hfe: 펌프}
"""
    said = hfe.analyse(write(f"synthetic: yes\nsteps:\n{steps}events:\n{events}", "a.yaml")).export(
        "P.mard"
    )
    (first, judged), (second, certain), (third, _) = lines("P", "BEI").items()
    assert (first, judged[2:5]) == ("HFE-A", ["O", "0.000E+000", "2.000E-003"])
    assert certain[2:5] == ["", "0.000E+000", "1.000E+000"]
    assert second != third and f"is exported as {second}" in said[1]
    assert lines("P", "BED")[first][0] == "SYNTHETIC: Fails; cafe line"


def test_names_are_valid_unique_and_the_same_in_every_export(store):
    crews = ["a", "A", "<5", ">5", "가", "나", "x" * 60 + "1", "x" * 60 + "2"]
    store.load(
        pd.DataFrame(
            {"crew": crews, "scenario": crews, "task_type": "Diagnosing", "outcome": "EOO"}
        )
    )

    def names(**options):
        store.hep("Diagnosing", "EOO", **options).export("e.csv")
        return set(pd.read_csv("e.csv").name)

    every = names(by="crew")
    assert len(every) == len(crews)
    assert all(re.fullmatch(r"[A-Z0-9_-]{1,48}", name) for name in every)
    assert every == {name for crew in crews for name in names(by="crew", where={"crew": crew})}
    assert not every & names(by="scenario")
    assert names() == {"HEP-DIAGNOSING-EOO"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--export e.txt", "must end in .xml, .MARD or .csv"),
        ("--export 'my plant.MARD'", "cannot name a SAPHIRE project"),
        ("--export e.csv -o e.csv", "name the same file"),
    ],
)
def test_bad_names(opera, run, options, message):
    assert message in run(f"hep {options} --db", opera.path, status=2).stderr
