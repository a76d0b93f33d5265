"""A program that follows the manual of a release keeps working."""

import inspect
import json
import pkgutil
import re
import shutil

import pytest

import hurex
from hurex.command_line import command_line
from hurex.requests.report import StudyRequest
from hurex.stats.bayes.sampler import Sampler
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


@pytest.mark.parametrize("path", interface.NAMES)
def test_a_name_keeps_its_path(path):
    assert pkgutil.resolve_name(path)


@pytest.mark.parametrize(("command", "before"), released("commands"))
def test_a_command_keeps_its_flags_and_choices(command, before):
    now = interface.commands()[command]
    for name, old in before.items():
        new = now[name]
        assert not new["choices"] or set(old["choices"]) <= set(new["choices"]), name
        assert bool(old["choices"]) >= bool(new["choices"]), name
        assert (new["flag"], new["variable"]) == (old["flag"], old["variable"]), name
        assert new["repeatable"] >= old["repeatable"], name
    required = [{name for name, p in each.items() if p["required"]} for each in (before, now)]
    assert required[1] <= required[0]


@pytest.mark.parametrize(
    ("path", "old"), [each for each in released("calls") if each.values[0] in interface.CALLS]
)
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


@pytest.mark.parametrize(("path", "names"), interface.MEMBERS.items())
def test_a_class_keeps_its_members(path, names):
    assert set(names.split()) <= set(interface.members(path))


def test_the_app_keeps_its_routes():
    def addresses(routes):
        """A part that takes any of some words may gain more."""
        return {re.sub(r"<any\(.*?\):", "<", route) for route in routes}

    assert every("routes") and addresses(every("routes")) <= addresses(interface.routes())


@pytest.mark.slow
def test_every_table_keeps_its_columns(monkeypatch):
    # Ten draws fail the checks, and a second try at each would change no column.
    monkeypatch.setattr("hurex.stats.bayes.sampler.Diagnostics.converged", True)
    # Nor would tuning, which is nearly all of so short a run.
    sample, brief = Sampler._sample, {"tune": 20, "maxdepth": 3}
    monkeypatch.setattr(Sampler, "_sample", lambda *given, **more: sample(*given, **more | brief))
    now = interface.columns()
    for line, tables in (item for each in RELEASES for item in each["columns"].items()):
        for name, columns in tables.items():
            assert set(columns) <= set(now[line][name]), (line, name)


@pytest.mark.slow
def test_the_program_in_the_manual_of_release_0_3_runs(demonstrated):
    shutil.copytree(demonstrated[0], ".", dirs_exist_ok=True)
    exec((DATA / "release-0.3-program.txt").read_text("utf-8"), names := {})
    assert names["heps"].errors.sum() == 52 + 16
    assert all(isinstance(each, str) for each in (*names["model"].notices, *names["model"].remarks))


def test_a_report_takes_its_options_as_release_0_3_did():
    old = StudyRequest(
        calibrate="firth",
        update="other.duckdb",
        plan=2,
        psa="model.zip",
        psa_options={"end_state": "CD", "method": "sum"},
    )
    assert command_line(old) == (
        "hurex report --end-state CD --psa model.zip --psa-method sum --update "
        "--generic other.duckdb --plan --error-factor 2 --calibrate --method firth"
    )
