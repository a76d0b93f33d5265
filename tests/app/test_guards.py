"""Each guard, against a server that the test starts on loopback."""

import functools
import io
import re
import socket
import zipfile
from pathlib import Path
from urllib.parse import quote

import pytest
from werkzeug.datastructures import FileStorage

from hurex.app.server import Server, create_app
from hurex.app.state import State
from hurex.store.app_folder import safe_name
from tests.files import DATA

LOG = b"task_type,outcome,crew\nDiagnosing,success,Private Name\n"


def upload(content, name):
    return FileStorage(io.BytesIO(content), name)


@functools.cache
def routes(method):
    rules = create_app(State(Path("none.duckdb")), "", 80).url_map.iter_rules()
    values = {"name": "result.csv", "number": 1, "kind": "hep", "file": "x", "filename": "app.js"}
    own = {"psa.file": {"name": "rules.zip"}, "psa.drop": {"kind": "model"}}
    own["sparh.drop"] = {"kind": "psa"}
    return [
        rule.build(values | own.get(rule.endpoint, {}), append_unknown=False)[1]
        for rule in rules
        if method in rule.methods
    ]


def test_every_address_needs_the_token_the_host_and_the_origin(served, store, write):
    store.load(write(LOG))
    assert served.host.startswith("127.0.0.1:")
    wrong = [
        {"Cookie": None},
        {"Cookie": served.cookie + "x"},
        {"Host": "example.invalid"},
        {"Host": "127.0.0.1:1"},
        {"Origin": "http://example.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "same-site"},
    ]
    for headers in wrong:
        assert {served.ask(path, **headers).status for path in routes("GET")} == {403}
        assert {
            served.ask(p, {"secret": served.secret}, **headers).status for p in routes("POST")
        } == {403}
    assert b"Private Name" in served.ask("/heps", Origin=served.base).body
    assert served.ask("/?token=%C3%A9", Cookie=None).status == 403
    invited = served.ask(f"/?token={served.token}", Cookie=None)
    assert served.token not in f"{invited.headers}{invited.body}"


def test_the_browsers_cookie_needs_its_prefix_and_the_prefix_its_cookie(served, store, write):
    store.load(write(LOG))
    given = served.ask(f"/?token={served.token}", Cookie=None).headers["Set-Cookie"]
    cookie, prefix = re.fullmatch(r"(.*); HttpOnly; Path=(/.+); SameSite=Strict", given).groups()
    assert b"Private Name" in served.ask(f"{prefix}/heps", Cookie=cookie).body
    for start, own in (("", cookie), (prefix, None), (f"{prefix}0", cookie)):
        answers = [served.ask(start + path, Cookie=own) for path in routes("GET")]
        assert {each.status for each in answers} == {403}
        assert not any(prefix.encode() in each.body for each in answers)


def test_every_change_needs_the_forms_secret(served, store, write):
    store.load(write(LOG))
    form = {"source": "log.csv", "confirmed": "on"}
    for secret in ({}, {"secret": served.token}):
        assert {served.ask(path, form | secret).status for path in routes("POST")} == {403}
    assert served.ask("/data/unload?source=log.csv&confirmed=on").status == 405
    assert served.post("/data/unload", source="log.csv").status == 400
    assert len(store.sources().table) == 1
    assert served.post("/data/unload", **form).status == 303
    assert store.sources().table.empty


def test_every_answer_has_a_strict_policy(served):
    for path in (*routes("GET"), "/nowhere"):
        answer = served.ask(path)
        policy = answer.headers["Content-Security-Policy"]
        assert answer.status < 500
        assert policy.startswith("default-src 'none'")
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy or "sandbox" in policy
        assert answer.headers["Cache-Control"] == "no-store"


def test_no_request_names_a_file_outside_the_folder(served, store, write, tmp_path):
    store.load(write("task_type,outcome\nDiagnosing,EOO\n", "own.csv"))
    outside = write(LOG, "outside.csv").resolve()
    assert served.post("/data/drop", upload=upload(LOG, "../../escaped.csv")).status == 303
    assert [p.relative_to(tmp_path).as_posix() for p in tmp_path.rglob("escaped.csv")] == [
        "hurex-app/files/escaped.csv"
    ]
    assert b"would load" in served.ask("/data/check?file=escaped.csv").body
    fields = [
        "/data/check?file=",
        "/data/check?review=",
        "/data/check?file=escaped.csv&map=",
        "/data/mapping?file=",
        "/capture?steps=",
        "/capture?steps=escaped.csv&actions=",
        "/capture?steps=escaped.csv&runs=",
        "/update?generic=",
        "/sparh?profile=",
        "/sparh/hfe?analysis=",
        "/psa?model=",
        *(f"/psa?model=escaped.csv&{name}=" for name in ("set", "answers", "analysis")),
    ]
    for name in (str(outside), "../../outside.csv", "..\\..\\outside.csv", "..", "*.csv", "C:x"):
        for field in fields:
            page = served.ask(field + quote(name, safe="")).body.decode()
            assert "is not a file in the app" in page or "cannot name a file" in page, field + name
        for route in ("/data/mappings/", "/static/", "/jobs/", "/review/"):
            assert served.ask(route + quote(name, safe="")).status in (308, 400, 404)


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("C:\\logs\\훈련 1.csv", "훈련 1.csv"),
        ("nul.csv", "_nul.csv"),
        ("a:b?.csv. ", "a_b_.csv"),
        (".hidden", "hidden"),
    ],
)
def test_names_that_windows_takes(typed, name):
    assert safe_name(typed) == safe_name(name) == name


def test_a_long_name_is_cut_to_fit_windows(app, tmp_path):
    names = [f"{'run ' * 48}{number}.csv" for number in (1, 2)]
    kept = [app.state.folder.receive("files", [upload(LOG, n)])[0] for n in (*names, names[0])]
    assert kept[0] == kept[2] != kept[1]
    assert all(name.startswith("run run") and name.endswith(".csv") for name in kept)
    assert max(len(str(path)) for path in tmp_path.rglob("*")) < 240
    assert "would load" in app.page(f"/data/check?file={quote(kept[0])}")


def test_a_zip_stays_in_its_folder_and_a_store_is_not_taken(served, opera, tmp_path):
    packed = io.BytesIO((DATA / "format-2-dump.zip").read_bytes())
    with zipfile.ZipFile(packed, "a") as archive:
        archive.writestr("../../../slipped.csv", LOG)
    served.post("/data/drop", upload=upload(packed.getvalue(), "b.zip"))
    assert b"no part of the dump: slipped.csv" in served.ask("/data/check?file=b.zip").body
    assert not list(tmp_path.rglob("slipped.csv"))
    refused = served.post("/update/priors", upload=upload(opera.path.read_bytes(), "priors.csv"))
    assert (refused.status, b"is a store" in refused.body) == (400, True)


def test_the_stated_size_limit_holds(served):
    assert b"500 MB" in served.ask("/").body
    assert served.ask("/data/drop", method="POST", Content_Length=str(1001 * 10**6)).status == 413
    client = create_app(State(Path("none.duckdb")), "t", 80).test_client()
    answer = client.post(
        "/data/drop?token=t",
        data={"a": "b"},
        environ_overrides={"CONTENT_LENGTH": str(501 * 10**6)},
    )
    assert (answer.status_code, "500 MB" in answer.text) == (413, True)


def test_it_listens_on_loopback_and_says_when_a_port_is_taken(run):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "is taken" in run("app --no-browser --port", taken.getsockname()[1], status=2).stderr
    server = Server(Path("none.duckdb"), 0)._server
    assert server.socket.getsockname()[0] == "127.0.0.1"
    server.close()


def test_the_command_line_works_beside_it_and_a_kill_loses_nothing(start, run, samples):
    app = start()
    run("load", samples / "synthetic_log.csv")
    assert b"6.154E-02" in app.ask("/heps").body
    run("load", samples / "opera_counts.csv")
    capture = app.post("/capture/demo").headers["Location"].replace("?", "/start?")
    app.post(capture, review_name="r")
    app.post("/review/r.xlsx/overview?record=R07", reviewer="Zoë", watched="yes")
    job = app.post("/models", kind="bayes").headers["Location"]
    app.kill()
    again = start()
    assert again.token != app.token
    assert 'value="Zoë"' in again.ask("/review/r.xlsx/run?record=R07").body.decode()
    assert b"opera_counts.csv" in again.ask("/").body
    assert b"interrupted" in again.ask(job).body
