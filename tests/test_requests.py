"""An option is declared once, and the command, the call and the page all have it."""

import inspect
import shlex
import subprocess
import sys
from typing import Annotated

import click
import pandas as pd
import pytest

import hurex
from hurex import capture, risk, sparh
from hurex.cli import main
from hurex.cli.parameters import options_of
from hurex.command_line import command_line, flag_of
from hurex.options import (
    Choice,
    Coverage,
    Flag,
    Number,
    Pairs,
    PythonOnly,
    declared,
    method_takes,
    request_of,
)
from hurex.requests import data, events, models, rates, report
from hurex.requests import sparh as sparh_requests
from hurex.requests.shared import declaration
from hurex.warehouse import Warehouse
from hurex.warehouse.study import conduct
from tests.files import ROOT

CALLS = {
    data.LoadRequest: Warehouse.load,
    data.UnloadRequest: Warehouse.unload,
    data.StatusRequest: Warehouse.status,
    data.DumpRequest: Warehouse.dump,
    data.ActsRequest: Warehouse.acts,
    data.DebriefRequest: Warehouse.debrief,
    data.CaptureRequest: capture.propose,
    data.AgreeRequest: capture.agree,
    rates.HepRequest: Warehouse.hep,
    rates.UpdateRequest: Warehouse.update,
    rates.TrendRequest: Warehouse.trend,
    rates.TimingRequest: Warehouse.timing,
    rates.RecoveryRequest: Warehouse.recovery,
    rates.DependenceRequest: Warehouse.dependence,
    models.FitRequest: Warehouse.fit,
    models.BayesRequest: Warehouse.bayes,
    models.EffectsRequest: Warehouse.effects,
    sparh_requests.LevelsRequest: sparh.levels,
    sparh_requests.CalcRequest: sparh.calc,
    sparh_requests.SimulateRequest: sparh.simulate,
    sparh_requests.TimelineRequest: sparh.timeline,
    sparh_requests.CalibrateRequest: Warehouse.calibrate,
    events.JudgedHfeRequest: hurex.hfe.analyse,
    events.HfeRequest: Warehouse.hfe,
    events.TotalRequest: risk.without_data,
    events.PsaRequest: Warehouse.psa,
    events.PlanRequest: Warehouse.plan,
    report.StudyRequest: conduct,
}
each_request = pytest.mark.parametrize("kind", CALLS, ids=lambda kind: kind.__name__)


def unusual(field):
    """A valid value that is not the default, and needs quoting where it can."""
    option = field.option
    if isinstance(option, Flag):
        return not field.default
    if isinstance(option, Choice):
        return next(word for word in option.choices if word != field.default)
    if isinstance(option, Number):
        return 0.5 if isinstance(option, Coverage) or option.most == 1 else max(option.least, 2) + 1
    if isinstance(option, Pairs):
        return {"a b": "c", "d": "e"}
    text = f"the {field.name}'s $x"
    return [text, "other"] if option.repeatable or field.is_variadic else text


def parsed(line):
    """The options that a command line gives its command."""
    command, words = main, shlex.split(line)[1:]
    while isinstance(command, click.Group):
        command = command.commands[words.pop(0)]
    return command.make_context(command.name, words).params


def as_texts(value):
    return list(map(str, value)) if isinstance(value, list | tuple) else str(value)


@each_request
def test_the_call_has_each_option_with_its_default_and_help(kind):
    parameters, text = inspect.signature(CALLS[kind]).parameters, inspect.getdoc(CALLS[kind])
    for name, field in declared(kind).items():
        assert parameters[name].default == field.parameter.default
        assert f"{name}: " in text


@each_request
def test_the_command_that_is_shown_gives_each_option_back(kind):
    fields = [each for each in declared(kind).values() if not isinstance(each.option, PythonOnly)]
    values = {field.name: unusual(field) for field in fields}
    if kind is events.PlanRequest:
        del values["error_factor"]  # It excludes an odds ratio.
    typed = parsed(command_line(request_of(kind, values)))
    for name, value in values.items():
        if isinstance(value, int | float):
            assert typed[name] == value, name
        else:
            assert as_texts(typed[name]) == as_texts(value), name


def test_one_declaration_adds_an_option_to_a_report():
    @declaration
    class Extended(report.StudyRequest):
        unit_name: Annotated[str, Choice("Unit", "Of the plant.", choices={"1": "", "2": ""})] = "1"

    @method_takes(Extended)
    def call(store, request):
        """Does it."""
        return request.unit_name

    @click.command()
    @options_of(Extended)
    def command(**options):
        return call(None, **options)

    assert command(["--unit-name", "2"], standalone_mode=False) == "2"
    assert "unit_name: Of the plant." in call.__doc__
    assert command_line(Extended(unit_name="2")) == "hurex report --unit-name 2"
    assert flag_of("unit_name", Extended) == "--unit-name"


@pytest.mark.parametrize(
    ("options", "flag"),
    [({"seed": -1}, "--seed"), ({"level": 1.5}, "--level"), ({"resamples": -1}, "--resamples")],
)
def test_the_call_and_the_command_refuse_the_same(options, flag, run, store):
    ((name, value),) = options.items()
    with pytest.raises(hurex.UsageError, match=f"`{name}` must be"):
        store.fit(**options)
    assert f"{flag} must be" in run(f"fit {flag} {value}", status=2).stderr


def test_a_part_of_a_report_gets_the_shared_options_alone():
    study = report.StudyRequest("Diagnosing", level=80, calibrate="firth", validate=True, seed=3)
    calibration = study.part(sparh_requests.CalibrateRequest)
    assert calibration.given() == {"task": "Diagnosing", "level": 0.8, "seed": 3}


def test_a_report_does_not_overwrite_its_input(run, write):
    analysis = write("mine", "analysis.html")
    assert "is an input" in run("report --hfe analysis.html -o analysis.html", status=2).stderr
    assert analysis.read_text() == "mine"


@pytest.mark.slow
def test_a_type_checker_sees_the_arguments_of_a_call(write):
    program = write("import hurex\nhurex.open().hep('a', pool=True, polo=True)\n", "program.py")
    command = [sys.executable, "-m", "mypy"]
    printed = subprocess.run(
        [*command, program.resolve()], capture_output=True, text=True, cwd=ROOT
    ).stdout
    assert 'Unexpected keyword argument "polo"' in printed and "Found 1 error" in printed


def test_a_level_among_the_models_options_is_for_the_total_alone():
    study = report.StudyRequest(psa="m.zip", hfe="a.yaml", psa_options={"level": 0.5, "seed": 3})
    parts = (study, study.for_events(), study.for_total())
    assert [(each.level, each.seed) for each in parts] == [(0.9, 2016), (0.9, 2016), (0.5, 3)]
    with pytest.raises(hurex.UsageError, match="title"):
        report.StudyRequest(psa="m.zip", psa_options={"title": "x"})


def test_values_as_programs_pass_them():
    row = pd.Series({"stress": "high"})
    assert sparh.calc(row, dependence="").hep == sparh.calc("stress=high").hep
    assert rates.HepRequest(iter(["a", "b"]), fixed="").given() == {"task": ["a", "b"]}
    with pytest.raises(hurex.UsageError, match="`draws` must be"):
        sparh.simulate(draws=10**30)
