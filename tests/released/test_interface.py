"""A program written against a release keeps working. Things may be added, and nothing may go."""

import importlib
import inspect
import json
import pkgutil

import pytest

import hurex
from hurex.stats.bayes.sampler import Sampler, quiet
from tests.files import DATA
from tests.released import interface

RELEASED = json.loads((DATA / "release-0.1.json").read_text())


@pytest.mark.parametrize("name", RELEASED["modules"])
def test_a_module_still_imports(name):
    with quiet():
        assert importlib.import_module(name).__name__.startswith("hurex.")


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_name_keeps_its_path(path):
    assert pkgutil.resolve_name(path)


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_keeps_its_flags_and_choices(command):
    before, now = RELEASED["commands"][command], interface.commands()[command]
    for name, old in before.items():
        new = now[name]
        assert set(old["choices"]) <= set(new["choices"]), name
        assert bool(old["choices"]) >= bool(new["choices"]), name
        assert (new["flag"], new["variable"]) == (old["flag"], old["variable"]), name
        assert new["repeatable"] >= old["repeatable"], name
    required = [{name for name, p in each.items() if p["required"]} for each in (before, now)]
    assert required[1] <= required[0]


@pytest.mark.parametrize("path", RELEASED["calls"])
def test_a_call_keeps_its_arguments(path):
    old, new = RELEASED["calls"][path], interface.signature(path)
    assert new["positional"][: len(old["positional"])] == old["positional"]
    assert set(old["keywords"]) <= set(new["keywords"])
    assert set(new["required"]) <= set(old["required"])


@pytest.mark.parametrize(
    ("method", "callee", "own"),
    [("report", "hurex.study.conduct", "store"), ("hfe", "hurex.hfe.analyse", "rates")],
)
def test_a_method_takes_what_it_passed_on(method, callee, own):
    keywords = set(RELEASED["calls"][callee]["keywords"]) - {own, "path"}
    signature = inspect.signature(getattr(hurex.open(), method))
    assert signature.bind("path", **dict.fromkeys(keywords)).arguments["path"] == "path"


@pytest.mark.parametrize("path", RELEASED["members"])
def test_a_class_keeps_its_members(path):
    assert set(RELEASED["members"][path]) <= set(interface.members(path))


def test_every_table_keeps_its_columns_in_their_places(monkeypatch):
    # Ten draws fail the checks, and a second try at each would change no column.
    monkeypatch.setattr("hurex.stats.bayes.sampler.Diagnostics.converged", True)
    # Nor would tuning, which is nearly all of so short a run.
    sample, brief = Sampler._sample, {"tune": 20, "maxdepth": 3}
    monkeypatch.setattr(Sampler, "_sample", lambda *given, **more: sample(*given, **more | brief))
    now = interface.columns()
    for line, tables in RELEASED["columns"].items():
        for name, columns in tables.items():
            assert now[line][name][: len(columns)] == columns, (line, name)
