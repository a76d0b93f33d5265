"""The manual's commands and examples run as printed."""

import re
import shlex
from pathlib import Path

import openpyxl
import pytest

from hurex import sparh
from tests.generated import ROOT


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def fill_in(path, text):
    book = openpyxl.load_workbook(path)
    for name, table in re.findall(r"Sheet `(\w+)`:\n\n((?:\|.*\n)+)", text):
        header, _, *rows = (
            [c.strip() for c in line.split("|")[1:-1]] for line in table.splitlines()
        )
        places = [cell.value for cell in book[name][1]]
        for number, row in enumerate(rows, 2):
            for column, value in zip(header, row, strict=True):
                book[name].cell(number, places.index(column) + 1, value)
    book.save(path)


def test_the_tutorial_then_the_readme_and_the_python_page(run, store):
    for line in re.findall(r"^\$ hurex (.*)", page("docs/tutorial.md"), re.MULTILINE):
        run(line)
        if line.startswith("template"):
            fill_in(shlex.split(line)[1], page("docs/tutorial.md"))
    assert store.hep("Directing manipulation", "EOO").table.errors[0] == 52 + 1
    assert "HFE-PUMP" in Path("events.xml").read_text("utf-8")
    assert "Skipped the order" in Path("study.html").read_text("utf-8")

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
    "path", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        assert (path.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (path.parent / target).read_text("utf-8"), re.MULTILINE
            )
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
