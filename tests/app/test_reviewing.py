"""What went wrong for an instructor at the review's pages, in Chromium."""

from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.app.test_browser import download, drop, follow, press
from tests.app.test_review import first_runs

STEPS = [["procedure", "step", "task_type"], *(["P", n, "Diagnosing"] for n in range(1, 13))]


def capture(page, name="review", **files):
    follow(page, "Review")
    for kind, path in files.items():
        page.set_input_files(f"[name={kind}]", path)
    press(page, "Capture")
    page.get_by_label("Name of the review").fill(name)
    press(page, "Start the review")


@pytest.fixture
def sample(served, visit, samples):
    """The list of the sample's first seven runs."""
    page, files = visit(served), {}
    for kind in ("steps", "runs", "actions"):
        files[kind] = Path(f"{kind}.csv")
        files[kind].write_bytes(first_runs(samples / f"tube_rupture_{kind}.csv"))
    capture(page, **files)
    return page


@pytest.fixture
def checklist(write):
    return {"steps": write(STEPS, "steps.csv"), "runs": write("record,procedure\nA,P", "runs.csv")}


def saved(page):
    page.evaluate("async () => { let last; while (last !== queue) await (last = queue); }")
    expect(page.locator("#said")).to_have_text("Saved")


def test_an_export_keeps_the_reports_filters(served, visit, store, write):
    for name, errors in (("a.csv", 1), ("b.csv", 50)):
        store.load(write(f"task_type,opportunities,errors\nDiagnosing,100,{errors}", name))
    page = visit(served)
    follow(page, "Report")
    page.locator("summary", has_text="source").click()
    page.get_by_label("a.csv").check()
    press(page, "This store's HEPs alone")
    assert "secret" not in page.url
    assert pd.read_csv(download(page, "Plain table"))["mean"][0] < 0.02


def test_two_tabs_keep_each_others_fields_and_show_a_conflict(sample, served, visit):
    follow(sample, "R07")
    other = visit(served)
    other.goto(sample.url)
    sample.get_by_label("Reviewer").fill("first")
    saved(sample)
    other.get_by_label("Steps that are left blank").select_option("yes")
    saved(other)
    other.get_by_label("Reviewer").fill("second")
    expect(other.locator(".conflict")).to_contain_text("this became first")
    sample.reload()
    expect(sample.get_by_label("Reviewer")).to_have_value("first")
    expect(sample.get_by_label("Steps that are left blank")).to_have_value("yes")
    other.get_by_role("button", name="Keep mine").click()
    saved(other)
    sample.locator("button[value=EOO]").first.click()
    saved(sample)
    other.locator("button[value=success]").first.click()
    other.get_by_role("button", name="Take that").click()
    expect(other.locator("[aria-pressed=true]")).to_have_attribute("value", "EOO")
    sample.reload()
    expect(sample.get_by_label("Reviewer")).to_have_value("second")


@pytest.mark.parametrize("leave", ["reload", "back"])
def test_a_note_after_an_error_is_a_note_and_is_never_lost(sample, leave):
    follow(sample, "R07")
    address, note = sample.url, "1 pump kept on, 2 not"
    sample.keyboard.type("2")
    saved(sample)
    sample.keyboard.type(note)
    assert sample.url == address
    if leave == "reload":
        sample.reload()
    else:
        sample.go_back()
        follow(sample, "R07")
    expect(sample.get_by_label("What happened").first).to_have_value(note)
    expect(sample.locator("[aria-pressed=true]")).to_have_count(1)
    sample.evaluate("async () => { await queue; sessionStorage.clear(); }")
    sample.reload()
    expect(sample.get_by_label("What happened").first).to_have_value(note)


def test_a_correction_after_a_load_shows(sample, store):
    def row():
        return sample.get_by_role("row", name="R01")

    expect(row()).to_contain_text("Not loaded")
    runs = sample.url
    follow(sample, "R01")
    sample.get_by_label("Steps that are left blank").select_option("yes")
    saved(sample)
    for errors in (0, 1):
        sample.goto(runs)
        press(sample, "Check and load 1 run")
        if errors:  # a dry run alone loads nothing
            sample.goto(runs)
            expect(row()).to_contain_text("Changed since it was loaded")
            expect(row().get_by_role("cell").nth(4)).to_have_text("1")
            press(sample, "Check and load 1 run")
        press(sample, "Replace" if errors else "Load")
        assert store.sources().table.errors[0] == errors
        sample.goto(runs)
        expect(row().get_by_role("cell").last).to_have_text("Loaded · Debrief")
        follow(sample, "R01")
        if not errors:
            sample.locator("button[value=EOO]").first.click()
            expect(sample.locator("#loaded")).to_have_text("Changed since it was loaded")
    expect(sample.locator(".step")).to_have_count(1)
    expect(sample.locator("[aria-pressed=true]")).to_have_attribute("value", "EOO")


def test_names_with_dates_stay_apart(served, visit, checklist):
    page = visit(served)
    for name in ("SGTR 11/24", "LOCA 12/24"):
        capture(page, name, **checklist)
    follow(page, "Review")
    assert page.locator("td a").all_inner_texts() == ["LOCA 12-24.xlsx", "SGTR 11-24.xlsx"]


def test_a_run_that_stopped_counts_only_its_steps(served, visit, checklist, store):
    page = visit(served)
    capture(page, **checklist)
    follow(page, "A")
    page.keyboard.type("111")
    page.get_by_label("Steps that are left blank").select_option("yes")
    expect(page.locator("#summary")).to_contain_text("Say how far the run got")
    page.get_by_label("How far the run got").select_option("P #3")
    expect(page.locator("#summary")).to_have_text("Finished")
    expect(page.locator(".unreached")).to_have_count(9)
    follow(page, "review.xlsx")
    press(page, "Check and load 1 run")
    press(page, "Load")
    assert store.sources().table.opportunities[0] == 3


def test_a_double_click_starts_one_job(served, visit, store, samples):
    store.load(samples / "opera_counts.csv")
    page = visit(served)
    follow(page, "Report")
    started = page.evaluate(
        """() => Promise.all([1, 2].map(async () => {
            const body = new FormData(document.querySelector("main form"));
            return (await fetch(location.href, { method: "POST", body })).url;
        }))"""
    )
    assert started[0] == started[1] and len(list(Path("hurex-app/jobs").iterdir())) == 1


def test_a_tab_from_before_a_restart_finds_its_way_back(served, browser, checklist):
    page = browser.new_page()
    page.goto(served.address)
    capture(page, **checklist)
    follow(page, "A")
    address = page.url
    # To the server, a page of an earlier start is one with another prefix.
    page.evaluate("""for (const form of document.forms)
        form.setAttribute("action", form.getAttribute("action").replace(prefix, "/at-0ld"))""")
    page.get_by_label("Reviewer").fill("me")
    expect(page.locator("#said")).to_contain_text("hurex was started again")
    page.goto(address.replace(page.evaluate("prefix"), "/at-0ld"))
    page.wait_for_url(address)
    page.close()


def test_a_crew_whose_name_starts_with_an_equals_sign(served, visit, store, write):
    store.load(write("task_type,outcome,crew\nDiagnosing,EOO,=1+1\nDiagnosing,EOO,B"))
    page = visit(served)
    page.goto(page.url.rstrip("/") + "/heps?by=crew")
    with page.expect_navigation():
        page.get_by_role("row", name="=1+1").get_by_role("link").first.click()
    expect(page.locator("#result")).to_contain_text("1 unsafe act")
    expect(page.get_by_label("=1+1")).to_be_checked()


def test_a_log_dropped_on_data_goes_to_review(served, visit, write):
    page = visit(served)
    drop(page, write("time,action\n1,A\n", "run7.csv"))
    expect(page.locator("main")).to_contain_text("Taken as action logs")
    page.set_input_files(
        "[name=steps]", write("procedure,step,task_type,action\nP,1,Diagnosing,A", "s.csv")
    )
    press(page, "Capture")
    expect(page.locator("#result")).to_contain_text("1 match the log")


def test_a_checklist_does_not_say_that_there_is_no_deviation(served, visit, checklist):
    page = visit(served)
    follow(page, "Review")
    for kind, path in checklist.items():
        page.set_input_files(f"[name={kind}]", path)
    press(page, "Capture")
    expect(page.locator("#result")).to_contain_text("every step left to the observer")
