"""The second file of a kind, and what the app keeps, shares and deletes."""

import io
import zipfile
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.app.conftest import Visitor
from tests.app.hour import Run, counts
from tests.app.test_reviewing import STEPS, capture
from tests.files import DATA, FAULTS
from tests.tables.books import Sheet, write_book

CASES = FAULTS / "data"


def upload(name, content=None):
    return io.BytesIO(content or (CASES / name).read_bytes()), name


def load(app, page):
    (address,) = app.found(r'action="(/data/load.*?)"', page)
    return app.post(address)


def mapped(app, **form):
    return app.post("/data/mapping?" + app.at.partition("?")[2], **form)


def test_a_checklist_with_other_crews_each_month(app, store):
    app.post("/data/drop", upload=upload("wide_jan.csv"))
    form = {"header": "", "names_to": "crew", "values_to": "outcome", "save_as": "wide"}
    mapped(app, turned=["Crew A", "Crew B", "Crew C"], **form)
    assert "Crew *" in Path("hurex-app/mappings/wide.toml").read_text()
    page = app.post("/data/drop", upload=upload("wide_feb.csv"))
    assert "saved mapping wide.toml, which fits it" in page
    load(app, page)
    assert counts(store) == (4, 12)
    load(app, app.post("/data/drop", upload=upload("wide_mar.csv")))
    assert counts(store) == (6, 18)


def test_of_two_mappings_that_fit_neither_is_taken(app):
    for name in ("lenient.toml", "strict.toml"):
        app.post("/data/drop", upload=[upload("grades.csv"), upload(name)])
    page = app.post("/data/drop", upload=upload("grades.csv"))
    assert "Several saved mappings fit: lenient.toml, strict.toml" in page
    assert "/data/load" not in page
    assert "saved mapping" not in app.post("/data/drop", upload=upload("july.csv"))


@pytest.mark.parametrize(
    ("rules", "fits"), [(b'ignore = ["scenario"]', True), (b'[codes.crew]\nA = "Alpha"', False)]
)
def test_what_shows_that_a_mapping_fits(app, rules, fits):
    app.post("/data/drop", upload=[upload("july.csv"), upload("m.toml", rules)])
    assert ("saved mapping m.toml" in app.post("/data/drop", upload=upload("july.csv"))) == fits


def test_a_replacement_is_read_as_its_source_was(app, store):
    def book(grade):
        rows = [["record", "task_type", "grade"], ["R", "Diagnosing", grade]]
        return write_book("xlsx", Sheet(rows, "draft"), Sheet([*rows, rows[1]], "final"))

    store.load(book("SAT"), mapping=CASES / "strict.toml", sheet="final", name="Q1")
    corrected = upload("new.xlsx", Path(book("SAT-delta")).read_bytes())
    page = app.post("/data/drop", upload=corrected, name="Q1", replace="on")
    assert page.index("This would remove from the store: Q1") < page.index("/data/load")
    load(app, page)
    assert counts(store) == (2, 2)


def test_a_mapping_is_mended_after_a_heading_was_renamed(app, store):
    rules = b'[columns]\noutcome = "grade"\n[codes.grade]\nSAT = "success"\nUNSAT = "EOO"'
    rules += b'\n[drop]\ngrade = ["NA"]'
    log = upload("log.csv", b"task_type,mark\nDiagnosing,SAT\nDiagnosing,UNSAT\nDiagnosing,NA")
    app.post("/data/drop", upload=[log, upload("m.toml", rules)])
    assert "has no column grade" in app.page(app.at.replace("check", "mapping"))
    mapped(app, save_as="m.toml", **{"column-1": "outcome"})
    load(app, mapped(app, save_as="m.toml"))
    assert counts(store) == (1, 2)


def test_the_codes_of_an_action_log(app):
    files = {"steps": "steps.csv", "actions": "simlog_own.csv"}
    app.post("/capture/drop", **{kind: upload(name) for kind, name in files.items()})
    meanings = ["record", "time", "action", "value", "operator"]
    page = mapped(app, save_as="log", **{f"column-{n}": each for n, each in enumerate(meanings)})
    assert "WDIR" in page and "columns and codes mean" in page
    form = app.page("/data/mapping?" + app.at.partition("?")[2])
    (field,) = app.found(r'name="(code-[\d-]+)"[^>]*Meaning of START in State', form)
    assert "1 run, with no deviation" in mapped(app, save_as="log", **{field: "on"})
    page = app.post("/capture/drop", **{kind: upload(name) for kind, name in files.items()})
    assert "1 run, with no deviation" in page


def test_a_load_stores_only_what_its_dry_run_showed(app, store):
    page = app.post("/data/drop", upload=upload("july.csv"))
    app.post("/data/drop", upload=upload("july.csv", (CASES / "july_corrected.csv").read_bytes()))
    page = load(app, page)
    assert "Nothing was loaded" in page and not store.path.exists()
    load(app, page)
    assert counts(store) == (2, 4)


def test_another_run_under_the_same_id_can_be_renamed(app):
    def captured(month, status):
        files = {"steps": "steps.csv", "runs": f"runs_{month}.csv", "actions": f"log_{month}.csv"}
        app.post("/capture/drop", **{kind: upload(name) for kind, name in files.items()})
        return app.post("/capture/start?" + app.at.partition("?")[2], status, review_name="review")

    def crews():
        return {run.record: run.overview.crew for run in app.state.reviews.get("review.xlsx").runs}

    captured("jan", 200)
    page = captured("feb", 409)
    assert crews() == {"1": "Alpha", "2": "Bravo", "3": "Charlie"}
    address, _ = app.found(r'action="(/capture/start.*?)"', page)
    app.post(address, prefix="Feb-")
    assert crews() == {"1": "Alpha", "2": "Bravo", "3": "Charlie", "Feb-1": "Delta"}
    app.post(address, corrected="on")
    assert crews()["1"] == "Delta"


def test_a_backup_brings_back_a_run_in_progress(app, store):
    backup = upload("backup.zip", (DATA / "format-2-dump.zip").read_bytes())
    assert "Restored to hurex-app" in load(app, app.post("/data/drop", upload=backup))
    again = upload("again.zip", app.get("/data/backup.zip"))
    other = Visitor(Path("other/hurex.duckdb"))
    load(other, other.post("/data/drop", upload=again))
    assert other.state.folder.names("files") == ["again.zip", *app.state.folder.names("files")[1:]]
    assert "January" in other.page("/review") and "Loaded" not in other.page("/review/January.xlsx")
    other.at = "/runs/2/checklist"
    Run(other, "B", begun=True, synthetic="on").marks(("3a", "EOO", 40)).finish()
    assert other.state.store.sources().table.errors.sum() == store.sources().table.errors.sum() + 1


def test_a_deleted_run_leaves_the_disk(live, app):
    live.marks(("1", "EOO", 20), ("3a", "success", 30)).tap(
        "note", "1", value="Zulu was unwell", was=""
    )
    live.finish()

    def holders():
        return [p for p in Path().rglob("*") if p.is_file() and b"Zulu" in p.read_bytes()]

    assert len(holders()) == 2
    app.post(f"{live.path}/delete", confirmed="on")
    assert not holders() and not app.state.folder.names("reviews")


def test_a_box_keeps_a_column(app, store):
    def shared():
        with zipfile.ZipFile(io.BytesIO(app.get("/data/shared.zip"))) as archive:
            return b"".join(map(archive.read, archive.namelist()))

    store.load(CASES / "people_columns.csv")
    app.get("/data/shared.zip", 404)
    page = app.post("/data/share")
    assert 'name="keep" value="scenario"' in page and "Name A was unwell" in page
    assert b"LOCA" not in shared()
    assert "--keep scenario" in app.post("/data/share", keep="scenario")
    assert b"LOCA" in shared() and b"Name A" not in shared()
    answer = app.client.post("/data/share", data={"secret": app.secret, "download": "yes"})
    assert answer.location == "/data/shared.zip" and b"LOCA" not in shared()


@pytest.mark.parametrize("lost", ["decision", "note"])
def test_a_failed_save_is_not_covered_by_a_later_one(served, visit, write, lost):
    page, files = visit(served), {"runs": write("record,procedure\nA,P", "runs.csv")}
    capture(page, steps=write(STEPS, "steps.csv"), **files)
    page.get_by_role("link", name="A", exact=True).click()
    first, second, said = (
        page.locator(".step").nth(0),
        page.locator(".step").nth(1),
        page.locator("#said"),
    )
    page.route("**/step/*", lambda route: route.fulfill(body="no answer"), times=1)
    if lost == "decision":
        first.locator("button[value=EOO]").click()
    else:
        page.route("**/overview*", lambda route: route.fulfill(body="no answer"), times=1)
        page.unroute("**/step/*")
        page.locator("[name=reviewer]").fill("Me")
    expect(said).to_contain_text("Not saved")
    second.locator("button[value=success]").click()
    expect(said).to_contain_text("An earlier change is still not saved")
    page.get_by_role("button", name="Try again").click()
    expect(said).to_have_text("Saved")
