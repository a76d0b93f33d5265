"""How the pages of results read, and whether all pages are accessible."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from hurex.app import outputs
from tests.app.test_browser import follow, press
from tests.app.test_hour import TABLET, begin, go, kept, saved, tap

AXE = Path(__file__).parents[2] / "build/axe/node_modules/axe-core/axe.min.js"
RUN_AXE = "async () => (await axe.run({resultTypes: ['violations']})).violations"
DESKTOP = {"width": 1280, "height": 720}
FLAG = re.compile(r"(?<![\w-])--[a-z]")


@pytest.mark.parametrize(
    "path",
    [
        "/heps",
        "/acts",
        "/recovery",
        "/dependence",
        "/trend",
        "/update",
        "/timing?where=step=4.2&available=12min",
        "/data/status",
    ],
)
def test_the_answer_comes_first_and_then_the_plot(app, store, runs, path):
    store.path.write_bytes(runs.path.read_bytes())
    page = re.sub(r"<pre>.*?</pre>", "", app.page(path), flags=re.DOTALL)
    order = re.findall(r'<p class="answer">|<figure>|<table', page)
    assert order[0].startswith("<p")
    assert order == sorted(order, key=lambda tag: "pft".index(tag[1]))
    assert not FLAG.search(page)


def test_a_lucky_single_error_does_not_lead(store, write):
    rows = "task_type,outcome,count\nPredicting,EOO,1\nPredicting,success,1\n"
    store.load(write(rows + "Diagnosing,EOO,300\nDiagnosing,success,700\n"))
    assert "is Diagnosing, EOO: 3.0E-01" in outputs.shown(store.hep(mode="EOO")).lead


def test_thin_models_are_folded_away(synthetic):
    result = synthetic.fit()
    shown, thin = outputs.shown(result), result.tables["models"].thin
    full, folded = shown.body.split("<details>")
    assert (full.count("<h3>"), folded.count("<h3>")) == ((~thin).sum(), thin.sum())
    assert shown.lead.startswith(f"{(~thin).sum()} of {len(thin)} models")


def test_a_table_sorts_and_a_long_filter_can_be_searched(served, visit, store, synthetic):
    store.path.write_bytes(synthetic.path.read_bytes())
    page = visit(served)
    follow(page, "HEPs")
    assert page.locator("figure").bounding_box()["y"] < 400
    page.locator("summary", has_text="task type").click()
    page.get_by_label("Search task type").fill("directing")
    expect(page.locator("[name=task]:visible")).to_have_count(3)
    page.get_by_label("Directing manipulation").check()
    expect(page.locator("tbody tr")).to_have_count(2)
    page.get_by_role("button", name="N", exact=True).click()
    tries = [
        int(text.replace(",", "")) for text in page.locator("td:nth-child(4)").all_inner_texts()
    ]
    assert tries[0] < tries[1]


def test_axe_finds_nothing_serious_on_a_tablet_or_a_desktop(served, visit, store, runs, needs):
    script = needs(AXE.exists() and AXE.read_text("utf-8"), "axe-core (make axe)")
    store.path.write_bytes(runs.path.read_bytes())
    page, found = visit(served, **TABLET), []

    def check():
        page.evaluate("() => document.querySelectorAll('details').forEach(d => d.open = true)")
        page.evaluate(script)
        for size in (DESKTOP, TABLET["viewport"]):
            page.set_viewport_size(size)
            assert page.evaluate(f"() => matchMedia('(width: {size['width']}px)').matches")
            found.extend(
                (page.title(), size["width"], each["id"], each["nodes"][0]["html"][:200])
                for each in page.evaluate(RUN_AXE)
                if each["impact"] in ("serious", "critical")
            )

    of_heps = ("HEPs", "Recovery", "Dependence", "Trend", "Timing")
    go(page, "PSA", "link")
    press(page, "Use the sample")
    check()
    for name in ("Data", *of_heps, "Models", "SPAR-H", "Plan", "Report", "Review"):
        go(page, name, "link")
        check()
    press(page, "Use the sample runs")
    check()
    press(page, "Start the review")
    check()
    follow(page, "R05")
    check()
    kept(page)
    check()
    go(page, "P", "link")
    check()
    go(page, "New run", "link")
    check()
    begin(page)
    for step, outcome in ((1, "Wrong device"), ("C", "Cue"), ("3a", "Done well"), (1, "Put right")):
        tap(page, step, outcome)
    saved(page)
    check()
    go(page, "End the run")
    check()
    page.get_by_label("How far").select_option("end")
    page.get_by_label("I saw them").check()
    go(page, "Store it and debrief")
    check()
    go(page, "More", "link")
    check()
    served.post("/runs/1/second", reviewer="You")
    served.post("/runs/2/tap", do="mark:EOO", task="P #3a")
    details = {"scenario": "S", "reviewer": "You", "crew": "A"}
    served.post("/runs/2/end", **details, stopped_after="end", watched="yes")
    go(page, "Runs", "link")
    check()
    go(page, "Two observers", "link")
    expect(page.locator("#differences")).to_be_visible()
    check()
    assert found == []
