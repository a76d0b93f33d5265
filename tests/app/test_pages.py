"""Each page gives what its command gives."""

import io
import shlex
import shutil
import time
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import hurex
from hurex.app import forms
from hurex.app.calls import Call
from hurex.requests import data, events, models, rates, report, sparh
from tests.app.fields import Fields
from tests.files import DATA
from tests.psa.models import export


@pytest.fixture(scope="module")
def both_samples(runs, samples, tmp_path_factory):
    store = hurex.open(tmp_path_factory.mktemp("both") / "both.duckdb")
    store.load(runs.path.with_name("reviewed.xlsx"), samples / "synthetic_log.csv")
    return store.path


@pytest.fixture
def full(app, store, both_samples):
    shutil.copy(both_samples, store.path)
    return app


def command_of(app, page):
    return shlex.split(app.found("<pre>(.*?)</pre>", page)[0])[1:]


def table(content):
    text = content.decode("utf-8-sig") if isinstance(content, bytes) else content
    return pd.read_csv(io.StringIO(text)).drop(columns="loaded_at", errors="ignore")


def finished(app, path, **form):
    app.post(path, **form)
    name = app.at.split("/")[-1].rstrip("?")
    while app.state.jobs.is_running(name):
        time.sleep(0.1)
    return f"/jobs/{name}"


def test_downloads_equal_the_command_shown(full, run, monkeypatch):
    # A page's files repeat its call. One that asks for anything else is still worked out anew.
    compute, results = Call.run, {}

    def once(call):
        if repr(call) not in results:
            results[repr(call)] = compute(call)
        return results[repr(call)]

    monkeypatch.setattr(Call, "run", once)
    full.post("/sparh/demo")
    for address in [
        "/",
        "/data/status",
        "/data/check?file=opera_counts.csv",
        "/capture?steps=tube_rupture_steps.csv&actions=tube_rupture_actions.csv&runs=tube_rupture_runs.csv",
        "/heps?task=Diagnosing&by=crew&where=substep_count>%3D2&level=0.8&detail=on",
        "/acts?mode=EOC&where=crew%3DA",
        "/heps?pool=on&unrecovered=on",
        "/recovery?pool=on&by=crew&within=2min",
        "/dependence?by=gap&gap=1min&mode=EOO",
        "/dependence?order=rows&where=source%3Dreviewed.xlsx",
        "/trend?pool=on&period=quarter",
        "/timing?where=step%3D4.6&available=20min&mode=EOO",
        "/update?where=source%3Dreviewed.xlsx&robust=on&spread=0,5",
        "/sparh?action=stress%3Dhigh&action=complexity%3Dhigh&dependence=low",
        "/sparh/simulate?subtasks=2&worksheet=diagnosis",
        "/sparh/hfe?analysis=tube_rupture.yaml&use=updated",
        "/psa?model=tube_rupture_psa.csv&human=HFE-I*,HFE-R*&joint_floor=1e-3",
        "/psa?model=tube_rupture_psa.csv&analysis=tube_rupture.yaml&use=measured",
    ]:
        page = full.page(address)
        (link,) = full.found(r'href="([^"]*/result\.csv[^"]*)"', page)
        theirs = table(run("", *command_of(full, page), "--format", "csv").stdout)
        pd.testing.assert_frame_equal(table(full.get(link)), theirs, obj=address)
        assert len(
            pd.read_excel(io.BytesIO(full.get(link.replace(".csv", ".xlsx", 1))), engine="calamine")
        ) == len(theirs)
        assert ("SYNTHETIC DATA" in page) == bool(theirs.synthetic.any())
        for plot in full.found('<img src="(.*?)"', page):
            assert b"<svg" in full.get(plot)


@pytest.mark.parametrize(
    "choices",
    [
        "task=Diagnosing",
        "pool=on",
        "pool=on&mode=ANY&by=year",
        "pool=on&by=substep_count&mode=EOC",
        "pool=on&by=crew&where=crew%3DA&where=crew%3DC01",
        "pool=on&by=cognitive_activity&detail=on",
        "pool=on&by=confusing_statement&by=leadership&mode=EOO",
    ],
)
def test_each_figure_leads_to_its_own_acts(full, choices):
    heps = table(full.get(f"/heps/result.csv?{choices}")).query(
        "errors > 0 and error_mode != 'unspecified'"
    )
    links = full.found(r'<td class="number"><a href="/acts(.*?)"', full.page(f"/heps?{choices}"))
    assert [table(full.get(f"/acts/result.csv{link}"))["count"].sum() for link in links] == list(
        heps.errors
    )


def test_a_plan_equals_its_command(full, run):
    full.post("/psa/demo")
    chosen = {
        "task": "Diagnosing",
        "model": "tube_rupture_psa.csv",
        "analysis": "tube_rupture.yaml",
    }
    job = finished(full, "/plan", **chosen, goal="error_factor", error_factor="2,5")
    page = full.page(job)
    assert "observe HFE-ISOLATE next" in page
    assert job in full.page("/plan")
    theirs = run("", *command_of(full, page), "--format", "csv").stdout
    pd.testing.assert_frame_equal(table(full.get(f"{job}/files/result.csv")), table(theirs))


def test_the_report_takes_the_total_of_the_psa_page(full, run):
    full.post("/psa/demo")
    answers = b"combination,event,dependence\nHFE-ISOLATE * HFE-REFILL,HFE-ISOLATE,\n"
    answers += b"HFE-ISOLATE * HFE-REFILL,HFE-REFILL,high\n"
    choices = "model=tube_rupture_psa.csv&analysis=tube_rupture.yaml&use=measured&method=bound"
    page = full.post(f"/psa/drop/answers?{choices}", upload=(io.BytesIO(answers), "mine.csv"))
    (total,) = set(full.found(r"and the floor, it is <.*?>([\d.E-]+)<", page))
    (link,) = full.found(r'href="(/report\?.*?)"', page)
    sent = Fields(full.page(link)).sent | {"validate": "no", "task": "Transferring procedure"}
    job = finished(full, "/report", **sent)
    assert total in full.get(f"{job}/files/study.html").decode()
    assert f"it is {total}" in " ".join(run("", *command_of(full, full.page(job))).stdout.split())


def test_dependence_goes_out_as_a_workbook_and_comes_back(app):
    packed = Path(shutil.make_archive("model", "zip", base_dir=export()))
    page = app.post("/psa/drop/model", upload=(packed.open("rb"), packed.name))
    assert "3 end states" in page
    choices = "model=model.zip&end_state=CD"
    assert "combination" in pd.read_excel(
        io.BytesIO(app.get(f"/psa/files/dependence.xlsx?{choices}")), engine="calamine"
    )
    answers = (DATA / "format-1-dependence.xlsx").open("rb")
    page = app.post(f"/psa/drop/answers?{choices}", upload=(answers, "answers.xlsx"))
    assert "With dependence, it is" in page
    for link in app.found('href="(/psa/files/.*?)"', page):
        assert app.get(link).startswith(b"PK")


def test_every_filter_on_offer_works(full, store):
    offered = full.found(r'value="([^"]+[=;][^"]*)"', full.page("/heps"))
    by_name = {text.partition("=")[0]: text for text in offered}
    assert {"crew", "date>", "substep_count<", "leadership"} <= by_name.keys()
    for text in by_name.values():
        store.acts(where=text)


def test_a_backup_restores_and_a_source_is_replaced(app, store, write):
    rows = "task_type,opportunities,errors\nDiagnosing,50,{}\n"
    store.load(write(rows.format(1), "q1.csv"))
    backup = app.get("/data/backup.zip")
    corrected = (io.BytesIO(rows.format(7).encode()), "corrected.csv")
    assert "would replace" in app.post("/data/drop", upload=corrected, name="q1.csv", replace="on")
    assert store.sources().table.errors.tolist() == [1]
    app.post(app.at.replace("check", "load"))
    assert store.sources().table.errors.tolist() == [7]
    assert "The store is empty" in app.post("/data/unload", source="q1.csv", confirmed="on")
    app.post("/data/drop", upload=(io.BytesIO(backup), "backup.zip"))
    app.post(app.at.replace("check", "load"))
    assert store.sources().table[["source", "errors"]].to_numpy().tolist() == [["q1.csv", 1]]


def test_a_model_says_when_the_store_has_changed(full, store, samples, run):
    job = finished(full, "/models", kind="firth")
    page = full.page(job)
    theirs = table(run("", *command_of(full, page), "--format", "csv", "--save", "p.toml").stdout)
    pd.testing.assert_frame_equal(table(full.get(f"{job}/files/result.csv")), theirs)
    (worksheet,) = full.found(r'href="(/sparh\?profile=.*?)"', page)
    hep = hurex.sparh.calc("nominal", "nominal", profile="p.toml").hep
    assert f"{hep:.3E}" in full.page(worksheet)
    assert "has changed" not in page + full.page(worksheet)
    store.unload("reviewed.xlsx")
    assert all("has changed" in full.page(address) for address in (job, worksheet, "/models"))


def test_a_report_takes_the_users_own_rules(app, store, write):
    rows = "task_type,confusing_statement,opportunities,errors\nDiagnosing,{},100,{}\n"
    store.load(write(rows.format("yes", 9), "a.csv"), write(rows.format("no", 1), "b.csv"))
    (link,) = app.found(r'href="([^"]*crosswalk.toml[^"]*)"', app.page("/report"))
    rules = app.get(link).replace(b'labelled_by = "model"', b'labelled_by = "me"')
    refused = app.post("/report", status=400, crosswalk=(io.BytesIO(rules), "r.toml"))
    assert "“Your own rules” needs “SPAR-H calibration”" in refused
    job = finished(app, "/report", calibrate="firth", crosswalk=(io.BytesIO(rules), "r.toml"))
    assert "--crosswalk" in command_of(app, app.page(job))
    assert "rules are model-labelled" not in app.page(f"{job}/files/study.html")


def test_a_model_that_fails_says_why(full):
    assert "is not a known crew" in full.page(finished(full, "/models", kind="fit", where="crew=Z"))


def test_an_export_is_the_commands(full, run):
    page = full.page("/export/update?where=source%3Dreviewed.xlsx&project=UNIT1")
    run("", *command_of(full, page))
    (link,) = full.found(r'href="([^"]*saphire.zip[^"]*)"', page)
    with zipfile.ZipFile(io.BytesIO(full.get(link))) as archive:
        for name in ("UNIT1.MARD", "UNIT1_Subs/UNIT1.BEI", "UNIT1_Subs/UNIT1.BED"):
            assert archive.read(name) == Path(name).read_bytes()


def test_the_export_of_events_holds_the_chosen_heps(full):
    full.post("/sparh/demo")
    page = full.page("/sparh/hfe?analysis=tube_rupture.yaml&use=measured")
    (address,) = full.found('href="(/export/hfe[^"]*)"', page)
    (link,) = full.found(r'href="([^"]*events.csv[^"]*)"', full.page(address))
    assert table(full.get(link)).method.str.startswith("measured from own runs").all()


def test_pages_of_an_empty_store_make_no_file(app):
    for address in ("/", "/review", "/heps", "/timing?available=1", "/models", "/sparh", "/report"):
        assert "<h1>" in app.page(address)
    assert not list(Path().iterdir())


def test_several_taxonomies_are_shown_one_at_a_time(app, store, opera, write):
    mapping = write('[taxonomy]\nname = "own"\ntask_types = ["Lifting"]\n', "m.toml")
    store.load(write("task_type,outcome\nLifting,EOO\n", "a.csv"), mapping=mapping)
    store.load(write("task_type,outcome\nDiagnosing,EOO\n", "b.csv"))
    assert "Lifting" not in app.page("/heps")
    assert "Diagnosing" not in app.page("/heps?taxonomy=own")


def test_a_dropped_file_keeps_the_pages_choices(full):
    (action,) = full.found(
        r'action="(/update/priors.*?)"', full.page("/update?where=crew%3DA&robust=on")
    )
    priors = io.BytesIO(b"task_type,error_mode,distribution,mean\nDiagnosing,EOO,cni,0.01\n")
    words = command_of(full, full.post(action, upload=(priors, "p.csv")))
    assert {"crew=A", "--robust", "--generic"} <= set(words)


def test_two_observers_files_may_have_one_name(app):
    rows = "record,task_id,task_type,outcome\nR,1,Diagnosing,EOO\nR,2,Diagnosing,{}"
    sides = {"first": "EOO", "second": "success"}
    files = {side: (io.BytesIO(rows.format(o).encode()), "r.csv") for side, o in sides.items()}
    page = app.post("/agree/drop", **files)
    assert "1 difference to settle" in page
    assert "<img" not in page


ANALYSED = "model=tube_rupture_psa.csv&analysis=tube_rupture.yaml"
CAPTURED = "steps=tube_rupture_steps.csv&runs=tube_rupture_runs.csv"


@pytest.mark.parametrize(
    ("path", "kinds", "fixed_by_the_page"),
    [
        ("/heps", [rates.HepRequest], ""),
        ("/acts", [data.ActsRequest], ""),
        ("/update", [rates.UpdateRequest], ""),
        ("/trend", [rates.TrendRequest], ""),
        ("/timing", [rates.TimingRequest], ""),
        ("/recovery", [rates.RecoveryRequest], ""),
        ("/dependence", [rates.DependenceRequest], ""),
        ("/models", [models.FitRequest, models.EffectsRequest, sparh.CalibrateRequest], "method"),
        ("/sparh", [sparh.CalcRequest], ""),
        ("/sparh/simulate", [sparh.SimulateRequest, sparh.TimelineRequest], ""),
        (f"/sparh/hfe?{ANALYSED}", [events.HfeRequest], ""),
        (f"/psa?{ANALYSED}", [events.PsaRequest], "events set answers"),
        ("/plan", [events.PlanRequest], ""),
        ("/report", [report.StudyRequest], "calibration"),
        ("/data/check?file=opera_counts.csv", [data.LoadRequest], "dry_run"),
        (f"/capture?{CAPTURED}", [data.CaptureRequest], "actions"),
    ],
)
def test_a_page_has_a_control_for_each_option(full, path, kinds, fixed_by_the_page):
    """The last are chosen by a dropped file, a button or another control."""
    full.post("/psa/demo")
    wanted = {name for kind in kinds for name in forms.query_names(kind)} - {"taxonomy"}
    assert wanted - Fields(full.page(path)).names == set(fixed_by_the_page.split())


def test_rare_options_reach_the_call_and_its_command(full):
    page = full.page("/heps?task=Diagnosing&zero_rule=jeffreys&interval=exact")
    assert command_of(full, page)[-4:] == ["--zero-rule", "jeffreys", "--interval", "exact"]
    assert '<details class="more-options" open>' in page
    ticked, unticked = (full.page(f"/sparh?floor=no{more}") for more in ("&floor=on", ""))
    assert ["--no-floor" in command_of(full, each) for each in (ticked, unticked)] == [False, True]


def test_an_option_for_another_model_is_not_ignored(full):
    assert "“Always keep” does not apply" in full.post("/models", 400, kind="bayes", force="x")


def test_an_untouched_form_asks_for_the_defaults(full, monkeypatch):
    started = []
    monkeypatch.setattr(
        full.state.jobs, "start", lambda _, call, *more: started.append(call) or 1 / 0
    )
    for path in ("/models", "/plan", "/report"):
        with pytest.raises(ZeroDivisionError):
            full.post(path, **Fields(full.page(path)).sent)
    assert [call.request.given() for call in started] == [{}, {"error_factor": 3}, {}]


def test_a_filter_with_no_data_is_refused_on_the_page_as_by_the_command(app, run, samples):
    app.post("/psa/demo")
    assert "“Filters” needs data" in app.page(f"/psa?{ANALYSED}&where=crew%3DA")
    files = samples / "tube_rupture_psa.csv", "--hfe", samples / "tube_rupture.yaml"
    assert "--where needs data" in run("psa --where crew=A", *files, status=2).stderr
