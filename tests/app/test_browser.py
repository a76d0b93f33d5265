"""The whole job in Chromium."""

import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pandas as pd
from playwright.sync_api import expect

HOSTILE = """<img src=x onerror=alert(1)>"'{{7*7}}"""


def follow(page, name, role="link"):
    with page.expect_navigation():
        page.get_by_role(role, name=name, exact=True).click()


def press(page, name):
    follow(page, name, "button")


def drop(page, path):
    with page.expect_navigation():
        page.set_input_files("[name=upload]", path)


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("link", name=name, exact=True).first.click()
    return started.value.path()


def map_a_faulty_file(page, write):
    rows = [["Run", "crew", "task_type", "Result", "count", "noise"]]
    for run in range(8):
        noisy = run % 2
        for result, n in (("OK", 200), ("missed", 2 + 20 * noisy + run // 2)):
            rows.append(
                [f"Q{run}", "ABCD"[run // 2], "Diagnosing", result, n, ["no", "yes"][noisy]]
            )
    rows[3][2] = "Diagnosng"
    drop(page, write(rows, "q3.csv"))
    expect(page.locator("mark")).to_have_text("Diagnosng")
    expect(page.get_by_role("alert")).to_contain_text('there is no column "outcome"')
    follow(page, "Say what the columns and codes mean")
    page.get_by_label("Meaning of Run").select_option("record")
    page.get_by_label("Meaning of Result").select_option("outcome")
    page.get_by_label("Meaning of Diagnosng").select_option("Diagnosing")
    press(page, "Save and check")
    page.get_by_label("Meaning of OK").select_option("success")
    page.get_by_label("Meaning of missed").select_option("EOO")
    press(page, "Save and check")
    expect(page.locator("#result")).to_contain_text("would load")
    assert not Path("hurex.duckdb").exists()
    press(page, "Load")


def review_by_keyboard(page, samples):
    follow(page, "Review")
    for name in ("steps", "runs", "actions"):
        page.set_input_files(f"[name={name}]", samples / f"tube_rupture_{name}.csv")
    press(page, "Capture")
    press(page, "Start the review")
    follow(page, "R07")
    expect(page.locator(".step.current")).to_contain_text("no entry for TB-TRIP")
    page.keyboard.type("2\n17")
    page.get_by_label("Reviewer").fill("me")
    page.get_by_label("Steps that are left blank").select_option("yes")
    expect(page.locator("#summary")).to_have_text("Finished")
    page.reload()
    assert [b.get_attribute("value") for b in page.locator("[aria-pressed=true]").all()] == [
        "EOO",
        "success",
        "timing",
    ]
    follow(page, "review.xlsx")
    press(page, "Check and load 1 run")
    press(page, "Load")


def test_from_an_empty_store_to_a_report(start, visit, write, samples, run, run_csv):
    page = visit(start())
    assert "token" not in page.url
    map_a_faulty_file(page, write)
    review_by_keyboard(page, samples)

    follow(page, "See the HEPs")
    page.get_by_text("Split by").click()
    page.locator("[name=by][value=noise]").check()
    page.locator("summary", has_text="task type").click()
    page.get_by_label("Diagnosing").check()
    expect(page.locator("pre")).to_contain_text("--task Diagnosing --by noise")
    theirs = run_csv("hep --task Diagnosing --by noise")
    pd.testing.assert_frame_equal(pd.read_csv(download(page, "CSV")), theirs)
    assert page.locator("td a").all_inner_texts() == ["1.720E-02", "1.051E-01"]  # 14/814, 94/894
    assert all(
        text in run("hep --task Diagnosing --by noise").stdout
        for text in ("1.720E-02", "1.051E-01")
    )
    page.wait_for_function("() => document.images[0].naturalWidth > 0")
    follow(page, "1.720E-02")
    expect(page.locator("#result")).to_contain_text("14 unsafe acts")

    follow(page, "Models")
    page.get_by_label("What do the conditions do").check()
    press(page, "Run")
    running = page.url
    follow(page, "SPAR-H")
    page.locator(".action").get_by_label("Stress").select_option("stress=high")
    expect(page.locator(".total")).to_have_text("HEP 1.200E-02")
    page.goto(running)
    expect(page.locator("[for=bar]")).not_to_have_text("Starting")
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("main")).to_contain_text("was cancelled")

    follow(page, "Run another")
    press(page, "Run")
    expect(page.locator(".downloads")).to_be_visible()
    pd.testing.assert_frame_equal(pd.read_csv(download(page, "CSV")), run_csv("fit"))

    follow(page, "Report")
    page.get_by_label("Generic HEPs, updated").check()
    press(page, "Write the report")
    expect(page.locator(".downloads")).to_be_visible()
    run(page.inner_text("pre").removeprefix("hurex "))
    ours, theirs = (
        re.sub(r"(?m)^.* UTC", "", Path(path).read_text("utf-8"))
        for path in (download(page, "Download the report"), "study.html")
    )
    assert "Plant-specific HEPs" in ours
    assert ours == theirs


def test_a_tablet_without_javascript_can_review(served, visit):
    page = visit(served, java_script_enabled=False, viewport={"width": 768, "height": 1024})
    follow(page, "Review")
    press(page, "Use the sample runs")
    press(page, "Start the review")
    follow(page, "R07")
    with page.expect_navigation():
        page.locator("button[value=EOO]").first.click()
    expect(page.locator("#summary")).to_have_text("2 deviations to decide")


def test_users_text_stays_text_and_every_field_has_a_label(served, visit, store, write):
    rows = [["task_type", "opportunities", "errors", "crew", "note", HOSTILE.replace("=", "")]]
    store.load(write([*rows, ["Diagnosing", 9, 1, HOSTILE, HOSTILE, HOSTILE]]), name=HOSTILE)
    page = visit(served, viewport={"width": 768, "height": 1024})
    base = page.url.rstrip("/")
    drop(page, write([rows[0], [HOSTILE] * 6], "bad.csv"))
    for address in (
        page.url,
        page.url.replace("check", "mapping"),
        base,
        *(base + path for path in ("/heps?by=crew", "/acts", "/models", "/report")),
    ):
        page.goto(address)
        assert HOSTILE in page.text_content("main")
        assert page.locator("img[src=x]").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 768
        fields = page.locator("select, input:not([type=hidden])")
        assert fields.evaluate_all("all => all.every(each => each.labels.length || each.ariaLabel)")


def test_a_click_straight_after_typing_does_not_use_the_old_settings(served, visit, write, store):
    page = visit(served)
    drop(page, write("task_type,outcome\nDiagnosing,EOO\n"))
    held = []
    page.route("**/check?*name=*", lambda route: held.append(route))
    page.get_by_label("Name in the store").fill("Spring")
    page.get_by_role("button", name="Load").click()
    expect(page.locator("#said")).to_contain_text("Click again")
    held[0].continue_()
    expect(page.locator("pre")).to_contain_text("--name Spring")
    press(page, "Load")
    assert store.sources().table.source.tolist() == ["Spring"]


def test_another_local_server_gets_nothing_from_the_browser(served, browser):
    received = []

    class Other(BaseHTTPRequestHandler):
        def do_GET(self):
            received.append(self.headers)
            self.send_error(404)

        def log_message(self, *details):
            pass

    page = browser.new_page()
    page.goto(served.address)
    with ThreadingHTTPServer(("127.0.0.1", 0), Other) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.evaluate("port => location.assign(`http://127.0.0.1:${port}/`)", other.server_port)
        page.wait_for_url(f"http://127.0.0.1:{other.server_port}/")
        assert page.evaluate("localStorage.length") == 0
        other.shutdown()
    assert received and not any(each["Cookie"] or "/at-" in str(each) for each in received)
    # A typed address still leads in.
    page.goto(f"{served.base}/sparh?parts=action", wait_until="commit")
    page.wait_for_url("**/at-*/sparh?parts=action")
    expect(page.locator("h1")).to_contain_text("SPAR-H")
    page.context.close()
