"""The mapping page's settings for how a file is laid out, in Chromium."""

from playwright.sync_api import expect

from tests.app.test_browser import drop, press
from tests.files import FAULTS


def test_a_file_with_no_header_and_a_column_for_each_crew(served, visit, write, store):
    page = visit(served)
    drop(page, write("Diagnosing,success,bad\nPredicting,Crashed,success\n", "drill_7.csv"))
    page.get_by_role("link", name="Say what").click()
    page.get_by_text("The file has no row of column names").click()
    page.get_by_label("The names in their order").fill("task_type\nA\nB")
    press(page, "Save and check")
    for summary in ("There is a column for each", "The file's name says"):
        page.get_by_text(summary).click()
    for crew in "AB":
        page.get_by_label(crew, exact=True).check()
    page.get_by_label("The name, with each column").fill("{scenario}_*.csv")
    press(page, "Save and check")
    page.get_by_label("Meaning of bad in outcome").select_option("EOC")
    page.get_by_text("Some rows do not count").click()
    page.get_by_label("Leave out the rows where").select_option("outcome")
    page.get_by_label("is one of these").fill("Crashed")
    press(page, "Save and check")
    expect(page.get_by_text('[drop] left out 1 row with outcome "Crashed"')).to_be_visible()
    page.get_by_role("button", name="Load").click()
    expect(page.get_by_text("drill_7.csv").first).to_be_visible()
    page.wait_for_url("**/data/load*")
    (act,) = store.acts().table.itertuples()
    assert (act.crew, act.scenario, act.error_mode, act.row) == ("B", "drill", "EOC", 1)


def test_a_log_with_a_column_for_each_device(app):
    names = {"steps": "steps.csv", "actions": "wide_states.csv"}
    files = {kind: ((FAULTS / "logs" / name).open("rb"), name) for kind, name in names.items()}
    assert "there is no column" in app.post("/capture/drop", **files)
    query = app.at.partition("?")[2]
    turned = ["PUMP-A", "VALVE-1", "VALVE-2", "FAN-B"]
    form = {"header": "", "turned": turned, "names_to": "action", "values_to": "value"}
    page = app.post(f"/data/mapping?{query}", save_as="wide", **form)
    assert page.count(" checked>") == len(turned)
    assert "1 run, with no deviation." in app.post(app.at, save_as="wide", **form)
