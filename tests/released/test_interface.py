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

RELEASES = [json.loads(path.read_text()) for path in sorted(DATA.glob("release-*.json"))]


def released(part):
    """Each release's entries of this part, as a name and what it was."""
    return [
        pytest.param(name, old, id=f"{name} {number}")
        for number, each in enumerate(RELEASES, 1)
        for name, old in each[part].items()
    ]


def every(part):
    return sorted({name for each in RELEASES for name in each.get(part, ())})


@pytest.mark.parametrize("name", every("modules"))
def test_a_module_still_imports(name):
    with quiet():
        assert importlib.import_module(name).__name__.startswith("hurex.")


@pytest.mark.parametrize("path", every("names"))
def test_a_name_keeps_its_path(path):
    assert pkgutil.resolve_name(path)


@pytest.mark.parametrize(("command", "before"), released("commands"))
def test_a_command_keeps_its_flags_and_choices(command, before):
    now = interface.commands()[command]
    for name, old in before.items():
        new = now[name]
        assert set(old["choices"]) <= set(new["choices"]), name
        assert bool(old["choices"]) >= bool(new["choices"]), name
        assert (new["flag"], new["variable"]) == (old["flag"], old["variable"]), name
        assert new["repeatable"] >= old["repeatable"], name
    required = [{name for name, p in each.items() if p["required"]} for each in (before, now)]
    assert required[1] <= required[0]


@pytest.mark.parametrize(("path", "old"), released("calls"))
def test_a_call_keeps_its_arguments(path, old):
    new = interface.signature(path)
    assert new["positional"][: len(old["positional"])] == old["positional"]
    assert set(old["keywords"]) <= set(new["keywords"])
    assert set(new["required"]) <= set(old["required"])


@pytest.mark.parametrize(
    ("method", "callee", "own"),
    [("report", "hurex.study.conduct", "store"), ("hfe", "hurex.hfe.analyse", "rates")],
)
def test_a_method_takes_what_it_passed_on(method, callee, own):
    keywords = set(RELEASES[0]["calls"][callee]["keywords"]) - {own, "path"}
    signature = inspect.signature(getattr(hurex.open(), method))
    assert signature.bind("path", **dict.fromkeys(keywords)).arguments["path"] == "path"


@pytest.mark.parametrize(("path", "old"), released("members"))
def test_a_class_keeps_its_members(path, old):
    assert set(old) <= set(interface.members(path))


def test_the_app_keeps_its_routes():
    assert every("routes") and set(every("routes")) <= set(interface.routes())


def test_every_table_keeps_its_columns_in_their_places(monkeypatch):
    # Ten draws fail the checks, and a second try at each would change no column.
    monkeypatch.setattr("hurex.stats.bayes.sampler.Diagnostics.converged", True)
    # Nor would tuning, which is nearly all of so short a run.
    sample, brief = Sampler._sample, {"tune": 20, "maxdepth": 3}
    monkeypatch.setattr(Sampler, "_sample", lambda *given, **more: sample(*given, **more | brief))
    now = interface.columns()
    for line, tables in (item for each in RELEASES for item in each["columns"].items()):
        for name, columns in tables.items():
            assert now[line][name][: len(columns)] == columns, (line, name)
