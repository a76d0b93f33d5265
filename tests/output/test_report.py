import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from hurex.output.terminal import as_text

HOSTILE = [
    "<script>document.title='x'</script>",
    '"><img src=x onerror=alert(1)>',
    "{{7*7}} $x^2$",
    "김철수 Zoë",
]


@pytest.fixture
def visit(browser):
    """Opens a report, and fails on any console message, dialog or request for something else."""
    trouble = []

    def visit(path, **options):
        address, page = Path(path).resolve().as_uri(), browser.new_page(**options)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, trouble.append)
        page.on("request", lambda r: r.url.startswith((address, "data:")) or trouble.append(r.url))
        page.goto(address)
        return page

    yield visit
    for context in browser.contexts:
        context.close()
    assert not trouble


@pytest.fixture
def report(demonstrated):
    """Of the synthetic log, with a calibration and a task analysis."""
    folder, *_ = demonstrated
    return folder / "hurex-demo" / "report.html"


def column(page, number):
    return page.locator(f"#heps tbody tr:visible td:nth-child({number})").all_inner_texts()


def test_it_opens_with_findings_and_ends_with_provenance(visit, report, synthetic):
    page = visit(report)
    assert "SYNTHETIC DATA" in page.inner_text(".banner")
    findings = page.inner_text("#findings")
    assert "Diagnosing, EOC: HEP 2.6E-01" in findings
    assert "having continuous action steps multiplies the odds by 3.3" in findings
    assert "having confusing statements multiplies the odds by 3.1" in findings
    assert "_" not in findings
    assert "Never observed here: Identifying overall status, Predicting." in page.inner_text(
        "#heps"
    )
    assert "16 of 37 observed cells" in findings
    assert synthetic.sources().table.sha256[0] in page.inner_text("#methods")
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 8


def test_sort_and_filter(visit, report):
    page = visit(report)
    for ends in (("1.456E-04*", "2.581E-01"), ("2.581E-01", "1.456E-04*")):
        page.click("#heps th:has-text('HEP') button")
        heps = [text.strip() for text in column(page, 5)]
        assert (heps[0], heps[-1]) == ends
    page.fill("#heps input", "directing eoc")
    assert column(page, 3) == ["16", "1", "4"]


@pytest.mark.parametrize("javascript", [True, False])
def test_a_hep_leads_to_its_acts(visit, report, samples, javascript):
    page = visit(report, java_script_enabled=javascript)
    page.click("#heps a:has-text('2.018E-02')")
    rows = page.locator(":target td:nth-child(2):visible").all_inner_texts()
    log = pd.read_csv(samples / "synthetic_log.csv")
    wanted = log.index[(log.task_type == "Directing manipulation") & (log.outcome == "EOC")] + 2
    assert list(map(int, rows)) == list(wanted)


def test_a_link_finds_its_row_below_task_types_never_observed(visit, synthetic):
    synthetic.report("r.html", ["Predicting", "Dynamic manipulation"], validate=False)
    assert visit("r.html").locator("#heps td a").all_inner_texts()[0].strip() == "6.098E-03"


def test_a_phone_does_not_scroll_sideways(visit, report):
    page = visit(report, viewport={"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_hostile_names_stay_text(visit, store, write):
    rows = [["task_type", "opportunities", "errors", "note", HOSTILE[0]]]
    rows += [["Diagnosing", 200, 1 + 30 * n, text, text] for n, text in enumerate(HOSTILE)]
    store.load(write(rows), name=HOSTILE[1])
    store.report("r.html", title=HOSTILE[0])
    page = visit("r.html")
    assert page.title() == HOSTILE[0]
    assert all(text in page.text_content("main") for text in HOSTILE)
    assert page.locator("script").count() == 1
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 2
    assert "<script>" not in store.fit()._repr_html_()


def test_counts_only_and_no_errors(run, opera, store, write):
    assert "no PSF attributes" in run("report -o a.html --db", opera.path).stdout
    assert "SYNTHETIC" not in Path("a.html").read_text("utf-8")
    store.load(write("task_type,outcome,noise\nDiagnosing,success,yes\n"))
    assert "No error was recorded" in run("report -o b.html").stdout
    assert "None was recorded" in Path("b.html").read_text("utf-8")


def test_long_lists_are_cut_and_say_so(store):
    store.load(
        pd.DataFrame({"task_type": "Diagnosing", "outcome": "EOO", "note": ["x" * 900] * 20_000})
    )
    store.report("r.html")
    assert Path("r.html").stat().st_size < 300_000
    assert "only the first 200 of 20,000 rows" in Path("r.html").read_text("utf-8")


def test_its_commands_run_and_reproduce_it(synthetic, run):
    study = synthetic.report(
        "first.html", "Directing manipulation", where="crew!=C01", calibrate="firth", validate=False
    )
    for command in study.commands:
        run("", *shlex.split(command)[1:])
    first, again = (
        re.sub(r"(?m)^.* UTC", "", Path(n).read_text("utf-8")) for n in ("first.html", "study.html")
    )
    assert first == again


def test_update_trend_and_timing_join_the_report_and_their_commands_run(runs, run):
    parts = {"update": True, "robust": True, "trend": True, "timing": {"4.6": "20min"}}
    study = runs.report("r.html", validate=False, **parts)
    shown = [run(line.removeprefix("hurex ")).stdout for line in study.commands]
    page = Path("study.html").read_text("utf-8")
    late = runs.timing(where="step=4.6", available="20min").table.p_late[0]
    for text in ("Plant-specific HEPs", "Change in a year", "Step SGTR 4.6", f"{late:.1E}"):
        assert text in page
    assert "An error goes unrecovered" in page and "THERP" in page
    for part in (study.update, *study.trends, *study.timings, *study.recoveries, study.dependence):
        assert as_text(part) + "\n" in shown[1:]
