"""The manual's commands and examples run as printed."""

import re
import shutil
from pathlib import Path

import pytest

from hurex import sparh
from hurex.samples.runs import synthetic_runs
from tests.capture.helpers import fill
from tests.files import ROOT


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def fill_in(path, text):
    """The first column of each of the page's tables says which row to type in."""
    for sheet, table in re.findall(r"Sheet `(\w+)`:\n\n((?:\|.*\n)+)", text):
        header, _, *rows = (
            [c.strip() for c in line.split("|")[1:-1]] for line in table.splitlines()
        )
        for row in rows:
            fill(path, sheet, {header[0]: row[0]}, **dict(zip(header[1:], row[1:], strict=True)))


def test_the_demo_fits_80_columns_and_makes_one_folder(demonstrated):
    folder, printed, advice = demonstrated
    lines = printed.splitlines()
    assert max(map(len, lines)) <= 80
    row = ["Directing", "manipulation", "EOO", "52", "845", "6.154E-02"]
    assert any(line.split()[:6] == row for line in lines)
    assert [path.name for path in folder.iterdir()] == ["hurex-demo"]
    assert "and the floor, it is 2.89E-06" in " ".join(advice.split()[-40:])
    assert "SYNTHETIC" in (folder / "hurex-demo/report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["report.html", "opera_counts.csv"])
def test_the_demo_spares_the_users_files(run, write, name):
    own = write("mine", f"work/{name}")
    assert "was left alone" in run("demo work", status=1).stderr
    assert own.read_text() == "mine"


@pytest.mark.usefixtures("few_draws")
def test_the_tutorial_then_the_readme_and_the_python_page(run, store, demonstrated):
    first, *lines = re.findall(r"^\$ hurex (.*)", page("docs/tutorial.md"), re.MULTILINE)
    assert first == "demo"
    shutil.copytree(demonstrated[0], ".", dirs_exist_ok=True)
    printed = {}
    for line in lines:
        printed[line.split()[0]] = " ".join(run(line).stdout.split())
        if line.startswith("capture"):
            fill_in("review.xlsx", page("docs/tutorial.md"))
    planted = synthetic_runs().planted
    omitted = ((planted.step == "5.3") & (planted.outcome == "EOO")).sum()
    row = store.hep("Directing manipulation", "EOO").table.iloc[0]
    assert (row.errors, row.opportunities) == (52 + omitted, 845 + 30)
    assert "HEP-DIAGNOSING-EOC" in Path("PLANT_Subs/PLANT.BEI").read_text("ascii")
    assert "EOO over time: no clear change" in Path("plant.html").read_text("utf-8")
    assert "HFE-PUMP" in Path("events.xml").read_text("utf-8")
    assert "no entry for TB-TRIP = tripped" in Path("plant.html").read_text("utf-8")
    for figure in re.findall(r"\d\.\d+E-\d+", page("docs/tutorial.md")):
        assert figure in printed["psa"]
    assert "observe HFE-ISOLATE next" in printed["plan"]

    (shown,) = blocks("README.md", "console")
    command, output = shown.split("\n", 1)
    assert run(command.removeprefix("$ hurex ")).stdout.startswith(output)

    (code,) = blocks("docs/python.md", "python")
    exec(code, names := {})
    assert names["heps"].errors.sum() == 52 + 16


def test_the_example_profile_and_crosswalk(write, synthetic):
    profile, crosswalk = blocks("docs/sparh-files.md", "toml")
    assert sparh.calc(action="weather=storm", profile=write(profile, "p.toml")).hep == 0.1
    result = synthetic.calibrate(crosswalk=write(crosswalk, "c.toml"), method="firth")
    assert result.table.query("level == 'moderate'").opportunities.min() > 0


@pytest.mark.parametrize(
    "path", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        assert (path.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (path.parent / target).read_text("utf-8"), re.MULTILINE
            )
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
