import contextlib
import csv
import io
import os
import shlex
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from filelock import FileLock
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright

import hurex
from hurex import process
from hurex.cli import main
from hurex.messages import Message, worded
from hurex.samples import demo
from hurex.stats.bayes.sampler import Diagnostics, Sampler
from hurex.store import connection, engine
from tests.files import FAULTS, ROOT, SAMPLES

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
process.tune()
# With a worker on each core, DuckDB's threads only wait for one another.
engine._CONFIG["threads"] = 1


SLOW_FIXTURES = {"browser", "one_try", "demonstrated"}


def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def only_slow_tests_sample(request, monkeypatch):
    """So that `make test` stays quick."""
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(Sampler, "_sample", lambda *_, **__: pytest.fail("Mark it as slow."))


@pytest.fixture(autouse=True, scope="session")
def messages_keep_their_options():
    """An f-string would fix a reference to an option in Python's wording, for every interface."""

    def checked(message, spec):
        if "/hurex/" in sys._getframe(1).f_code.co_filename.replace(str(ROOT), ""):
            assert worded(message, lambda *_: "") == message, f"{message!r} is in an f-string"
        return str.__format__(message, spec)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Message, "__format__", checked, raising=False)
        yield


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HUREX_DB", raising=False)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(connection, "PATIENCE", 0.2)


@pytest.fixture(scope="session")
def samples():
    return SAMPLES


def _sample_store(factory, name):
    store = hurex.open(factory.mktemp("store") / "sample.duckdb")
    store.load(SAMPLES / name)
    return store


@pytest.fixture(scope="session")
def opera(tmp_path_factory):
    return _sample_store(tmp_path_factory, "opera_counts.csv")


@pytest.fixture(scope="session")
def synthetic(tmp_path_factory):
    return _sample_store(tmp_path_factory, "synthetic_log.csv")


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """The sample runs, captured and reviewed."""
    folder = tmp_path_factory.mktemp("runs")
    for name in (demo.STEPS, demo.RUNS, demo.ACTIONS):
        shutil.copy(SAMPLES / name, folder)
    demo.review_runs(folder)
    return hurex.open(folder / demo.REVIEWED)


@pytest.fixture(scope="session")
def demonstrated(tmp_path_factory, worker_id):
    """The folder in which `hurex demo` ran, its output and its advice. Workers share one run."""
    own = tmp_path_factory.getbasetemp()
    shared = own if worker_id == "master" else own.parent
    folder, printed = shared / "demonstrated", shared / "demonstrated.txt"
    with FileLock(shared / "demonstrated.lock"):
        if not printed.exists():
            folder.mkdir(exist_ok=True)
            with contextlib.chdir(folder):
                env = {"HUREX_DB": "mine.duckdb", "COLUMNS": "80"}
                result = CliRunner().invoke(main, ["demo"], env=env, catch_exceptions=False)
            assert result.exit_code == 0, result.output
            printed.write_text(f"{result.stdout}\f{result.stderr}", "utf-8")
    return folder, *printed.read_text("utf-8").split("\f")


@pytest.fixture
def store():
    return hurex.open()


@pytest.fixture
def fault(store):
    """The store, with the synthetic inputs that match a pattern; each once gave a wrong number."""

    def load(pattern):
        store.load(sorted(FAULTS.glob(pattern)))
        return store

    return load


@pytest.fixture
def one_try(monkeypatch):
    """The sampler's first run stands, for a test that is not about its checks."""
    monkeypatch.setattr(Diagnostics, "faults", [])


@pytest.fixture
def few_draws(monkeypatch, one_try):
    """That run is short, for a test that needs no precision."""
    sample = Sampler._sample

    def briefly(self, compiled, text, draws, *more, **settings):
        return sample(self, compiled, text, min(draws, 300), *more, **settings)

    monkeypatch.setattr(Sampler, "_sample", briefly)


@pytest.fixture
def write():
    def write(content, name="log.csv", encoding="utf-8"):
        if isinstance(content, list):
            buffer = io.StringIO()
            csv.writer(buffer).writerows(content)
            content = buffer.getvalue()
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return Path(name)

    return write


@pytest.fixture
def run():
    """Runs a command line, and checks its exit status."""

    def run(line, *more, status=0):
        arguments = [*shlex.split(line), *map(str, more)]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def run_csv(run):
    return lambda *words: pd.read_csv(io.StringIO(run(*words, "--format", "csv").stdout))


@pytest.fixture(scope="session")
def needs():
    """Skips on a user's machine that lacks a program, and fails in CI."""

    def needs(found, what):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
        return found

    return needs


@pytest.fixture(scope="module")
def browser(needs):
    # The shell is the same engine without a window, and opens a page in a quarter of the time.
    names = "chromium-headless-shell", "chromium", "chromium-browser"
    program = needs(next(filter(None, map(shutil.which, names)), None), "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)
