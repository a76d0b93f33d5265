"""The instructor's hour in Chromium, by touch."""

import re
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.app.hour import STEPS
from tests.app.test_browser import HOSTILE

TABLET = {"viewport": {"width": 820, "height": 1180}, "has_touch": True, "is_mobile": True}


def go(page, name, role="button"):
    with page.expect_navigation():
        page.get_by_role(role, name=name, exact=True).first.tap()


def row(page, step):
    return page.locator(f'[data-task$=" #{step}"]')


def tap(page, step, name):
    row(page, step).get_by_role("button", name=re.compile(f"^{name}")).tap()


def saved(page):
    page.wait_for_function("() => !waiting().length")


def begin(page, crew="A", scenario="Tube rupture"):
    go(page, "New run", "link")
    page.get_by_label("Scenario", exact=True).fill(scenario)
    page.get_by_label("Observer").fill("Me")
    page.get_by_label("Its name").fill(crew)
    go(page, "Open the checklist")
    page.get_by_role("button", name="Start the clock").tap()


def kept(page):
    go(page, "Procedures", "link")
    file = {"name": "s.csv", "mimeType": "text/csv", "buffer": STEPS.encode()}
    page.set_input_files("[name=upload]", file)
    go(page, "Keep them")


def test_from_an_empty_store_to_a_printed_debrief_and_a_hep(served, visit, store):
    page = visit(served, **TABLET)
    go(page, "Start a run", "link")
    go(page, "Add a procedure", "link")
    page.get_by_label("Name", exact=True).fill("E-3")
    page.locator("textarea").fill(f"1. Trip the reactor\n2. Close {HOSTILE}\n3. Wait\n4. Stop it")
    go(page, "Open the editor")
    page.get_by_label("Time limit").first.fill("2min")
    page.get_by_label("Task type").nth(2).select_option(label="Evaluating trend")
    go(page, "Done")

    begin(page, crew=HOSTILE[:20])
    tap(page, 1, "Done well")
    tap(page, 2, "Wrong device")
    row(page, 2).get_by_label("What happened").press_sequentially("Closed B, not A")
    tap(page, 2, "Put right")
    tap(page, 3, "Omitted")
    page.get_by_role("button", name="Undo 3 omitted").tap()
    expect(row(page, 3)).not_to_have_class(re.compile("erred"))
    tap(page, 3, "Done well")
    go(page, "Stopped here")
    expect(page.locator("#blanks")).to_be_hidden()
    go(page, "Store it and debrief")

    expect(page.locator(".answer")).to_contain_text("2 of 3 steps without error. It put right 1")
    page.get_by_label("Agreed cause").select_option("Display or control")
    page.get_by_label("Agreed action").fill("Relabel the switch")
    page.evaluate("() => { window.print = () => document.body.classList.add('sent'); }")
    page.get_by_role("button", name="Print").tap()
    expect(page.locator("body.sent")).to_be_attached()
    page.emulate_media(media="print")
    printed = page.locator("body").inner_text()
    for text in (
        HOSTILE,
        "Closed B, not A",
        "put right at",
        "Display or control",
        "Relabel",
        "In time",
    ):
        assert text in printed
    assert "New run" not in printed
    assert page.evaluate("() => document.images[0].naturalWidth") > 0
    assert page.pdf().startswith(b"%PDF")
    page.emulate_media(media="screen")
    assert store.acts().table.agreed_action.tolist() == ["Relabel the switch"]

    go(page, "See the HEPs", "link")
    expect(page.locator("tr", has_text="Simple (discrete) control").last).to_contain_text(
        "5.000E-01"
    )

    # The second run takes four taps from the first page.
    page.goto(served.address)
    go(page, "New run", "link")
    page.locator(".chip").tap()
    go(page, "Open the checklist")
    page.get_by_role("button", name="Start the clock").tap()
    expect(page.locator("#clock")).to_have_text("0:00:01")
    expect(page.locator("h1")).to_contain_text("run 2")


def test_each_outcome_keeps_its_place_and_an_error_its_own_shape(served, visit):
    page = visit(served, **TABLET)
    kept(page)
    begin(page)
    tap(page, 1, "Done well")
    tap(page, 2, "Omitted")
    saved(page)
    boxes = page.locator(".slots button").evaluate_all(
        "all => all.map(b => [b.value, b.getBoundingClientRect().toJSON()])"
    )
    assert len({(value, round(box["x"])) for value, box in boxes}) == len(dict(boxes))
    assert min(min(box["width"], box["height"]) for _, box in boxes) >= 44
    assert page.evaluate("() => document.documentElement.scrollWidth") == 820
    signs = page.locator(".slots [aria-pressed=true]").evaluate_all(
        "all => all.map(b => getComputedStyle(b, '::before').content[1])"
    )
    assert signs == ["✓", "✕"]


def test_a_killed_app_loses_neither_a_tap_nor_the_clock(start, browser):
    app = start()
    # Unlike `visit`, this page may complain of the requests that fail.
    with browser.new_context(**TABLET) as context:
        context.set_default_timeout(120_000)
        page = context.new_page()
        page.goto(app.address)
        kept(page)
        begin(page)
        tap(page, 1, "Wrong device")
        saved(page)
        app.kill()
        tap(page, 2, "Done well")
        row(page, 1).get_by_label("What happened").press_sequentially("In the dark")
        expect(page.locator("#said")).to_contain_text("2 taps wait", timeout=120_000)
        tapped = page.evaluate("() => waiting()[0].at - JSON.parse(list.dataset.clock)[0]")
        tap(page, 6, "Omitted")
        row(page, 6).get_by_role("button", name="Put right", exact=True).tap()
        page.get_by_role("button", name="Unplanned action").tap()
        expect(page.locator("#unshown")).to_contain_text("unplanned action")
        page.get_by_role("button", name="Undo unplanned action").tap()
        expect(page.locator("#unshown")).to_be_hidden()
        expect(page.locator("#undoable")).to_have_text("6 put right")
        page.close()

        page = context.new_page()
        page.goto(start(urlsplit(app.address).port).address)
        go(page, "Runs", "link")
        go(page, "Checklist", "link")
        saved(page)
        page.reload()
        expect(row(page, 1).get_by_label("What happened")).to_have_value("In the dark")
        expect(row(page, 6).get_by_label("Right at")).not_to_have_value("")
        expect(page.locator(".task", has_text="Unplanned action")).to_have_count(0)
        minutes, seconds = row(page, 2).get_by_label("At").first.input_value().split(":")[1:]
        assert 60 * int(minutes) + int(seconds) == pytest.approx(tapped, abs=0.6)
        assert page.evaluate("() => clockNow()")["reading"] > tapped + 0.5
        expect(page.locator("#pause")).to_have_text("Pause")


def test_a_note_that_two_tabs_change_asks_which_stands(served, visit):
    page = visit(served, **TABLET)
    kept(page)
    begin(page)
    tap(page, 1, "Omitted")
    saved(page)
    other = visit(served, **TABLET)
    other.goto(page.url)
    row(other, 1).get_by_label("What happened").fill("theirs")
    saved(other)
    row(page, 1).get_by_label("What happened").fill("mine")
    expect(page.locator(".conflict q")).to_have_text("theirs")
    page.get_by_role("button", name="Keep mine").tap()
    saved(page)
    other.reload()
    expect(row(other, 1).get_by_label("What happened")).to_have_value("mine")


def test_the_editor_saves_as_you_type_and_a_new_scenario_has_no_old_conditions(served, visit):
    page = visit(served, **TABLET)
    kept(page)
    go(page, "P", "link")
    page.get_by_label("Instruction").first.fill("Typed, and no more")
    expect(page.locator("#said")).to_have_text("Saved")
    page.reload()
    expect(page.get_by_label("Instruction").first).to_have_value("Typed, and no more")
    served.post(
        "/runs/new", procedure="P", scenario="S", reviewer="Me", new_crew="A", plant_type="WH"
    )
    go(page, "New run", "link")
    expect(page.get_by_label("Plant type")).to_have_value("WH")
    page.get_by_label("Scenario", exact=True).fill("Another")
    expect(page.get_by_label("Plant type")).to_have_value("")
