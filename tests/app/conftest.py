"""The app on a free port of loopback, as a process or a thread; and its pages without a server."""

import http.client
import re
import subprocess
import sys
import threading
from html import unescape
from types import SimpleNamespace
from typing import NamedTuple
from urllib.parse import urlsplit

import pytest
from flask import Flask
from jinja2 import BytecodeCache
from playwright.sync_api import expect
from waitress import wasyncore
from werkzeug.test import encode_multipart

from hurex.app import jobs
from hurex.app.server import Server, create_app
from hurex.app.state import State
from tests.app.hour import Run, keep
from tests.processes import CONTEXT


class _Compiled(BytecodeCache):
    """Each test has an app of its own, and compiling its templates is a tenth of its time."""

    def __init__(self):
        self.codes = {}

    def load_bytecode(self, bucket):
        bucket.code = self.codes.get(bucket.key)

    def dump_bytecode(self, bucket):
        self.codes[bucket.key] = bucket.code


_COMPILED = _Compiled()


@pytest.fixture(autouse=True)
def compiled_once(monkeypatch):
    create = Flask.create_jinja_environment

    def cached(app):
        environment = create(app)
        environment.bytecode_cache = _COMPILED
        return environment

    monkeypatch.setattr(Flask, "create_jinja_environment", cached)


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


class Client:
    def __init__(self, address):
        self.address = address
        parts = urlsplit(self.address)
        self.host, self.token, self.base = (
            parts.netloc,
            parts.query.split("=")[1],
            f"http://{parts.netloc}",
        )
        self.cookie = f"hurex-{parts.port}={self.token}"
        self.secret = re.search(r'name="secret" value="(.*?)"', self.ask("/").body.decode())[1]

    def ask(self, path, form=None, method=None, **headers):
        """A header of None is left out."""
        headers, body = (
            {"Cookie": self.cookie} | {n.replace("_", "-"): v for n, v in headers.items()},
            None,
        )
        if form is not None:
            boundary, body = encode_multipart(form)
            headers["Content-Type"] = f"multipart/form-data; boundary={boundary}"
        connection = http.client.HTTPConnection(self.host, timeout=60)
        try:
            given = {name: value for name, value in headers.items() if value is not None}
            connection.request(method or ("GET" if form is None else "POST"), path, body, given)
            answer = connection.getresponse()
            return Answer(answer.status, answer.headers, answer.read())
        finally:
            connection.close()

    def post(self, path, **form):
        return self.ask(path, form | {"secret": self.secret})


class Running(Client):
    def __init__(self, folder, port):
        command = [sys.executable, "-m", "hurex", "app", "--no-browser", "--port", str(port)]
        with (folder / "server.log").open("a") as log:
            self.process = subprocess.Popen(
                command, cwd=folder, stdout=subprocess.PIPE, stderr=log, text=True
            )
        super().__init__(self.process.stdout.readline().strip())

    def kill(self):
        self.process.kill()
        # A job's process shares the pipe, so this returns only when that has ended too.
        self.process.communicate(timeout=20)


@pytest.fixture
def start(tmp_path):
    """Starts the app on this test's store, and fails if it prints anything but its greeting."""
    started = []

    def start(port=0):
        started.append(Running(tmp_path, port))
        return started[-1]

    yield start
    for each in started:
        if each.process.returncode is None:
            each.kill()
    assert {line[:12] for line in (tmp_path / "server.log").read_text().splitlines()} == {
        "The app runs"
    }


@pytest.fixture
def served(store, caplog):
    """The same server in a thread, which starts seconds sooner. Fails if it logs anything."""
    server = Server(store.path, 0)
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    yield Client(server.address)
    inner = server._server
    inner.task_dispatcher.shutdown()
    inner.trigger.pull_trigger(lambda: wasyncore.close_all(inner._map))
    thread.join()
    assert not caplog.get_records("call")


class Visitor:
    """The pages without a server, for what needs none."""

    def __init__(self, db):
        self.state = State(db)
        app = create_app(self.state, "token", 80)
        app.testing = True
        self.client, self.secret = app.test_client(), app.jinja_env.globals["form_secret"]
        self.client.set_cookie("hurex-80", "token")

    def get(self, path, status=200):
        with self.client.get(path) as answer:
            assert answer.status_code == status, answer.text
            return answer.data

    def page(self, path):
        return self.get(path).decode()

    def post(self, path, status=200, **form):
        with self.client.post(
            path, data=form | {"secret": self.secret}, follow_redirects=True
        ) as answer:
            assert answer.status_code == status, answer.text
            self.at = answer.request.full_path
            return answer.text

    @staticmethod
    def found(pattern, page):
        return [unescape(each) for each in re.findall(pattern, page)]


@pytest.fixture
def app(store, monkeypatch):
    # Jobs start seconds sooner so. Those of the app as a process start as a user's do.
    monkeypatch.setattr(jobs, "multiprocessing", SimpleNamespace(get_context=lambda _: CONTEXT))
    visitor = Visitor(store.path)
    yield visitor
    visitor.state.jobs.cancel_all()


@pytest.fixture
def live(app):
    keep(app)
    run = Run(app)
    run.tap("start")
    return run


@pytest.fixture
def visit(browser):
    """Fails on any console message or dialog, and on any request that is not for the app."""
    trouble = []

    def visit(app, **options):
        page = browser.new_page(**options)
        page.set_default_timeout(120_000)
        expect.set_options(timeout=120_000)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, trouble.append)
        page.on("request", lambda r: r.url.startswith(app.base + "/") or trouble.append(r.url))
        page.goto(app.address)
        return page

    yield visit
    for context in browser.contexts:
        context.close()
    assert not trouble
