"""Describes the public interface of whichever hurex is imported.

`tests/data/release-0.1.json` holds what this printed as a script under commit dbed624, and
`release-0.2.json` under ba22448. Like the sample stores, they are never regenerated; a later
release adds a file of its own, and its names to the lists here.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import pkgutil
import shlex
import tempfile
from pathlib import Path

import click
import pandas as pd
from click.testing import CliRunner

import hurex
from hurex.app.server import create_app
from hurex.app.state import State
from hurex.cli import main

SAMPLES = Path(__file__).parents[2] / "sample_data"

METHODS = (
    "load unload taxonomy sources dump status hep acts fit bayes effects calibrate hfe report "
    "update trend timing"
)
# What the manual, a README or a public docstring of that release names.
CALLS = [
    "hurex.open",
    "hurex.warehouse.Warehouse",
    *(f"hurex.warehouse.Warehouse.{name}" for name in METHODS.split()),
    *(f"hurex.sparh.{name}" for name in ("calc", "simulate", "timeline", "levels", "load_profile")),
    "hurex.sparh.Profile.save",
    "hurex.hfe.analyse",
    "hurex.study.conduct",
    "hurex.samples.synthetic.synthetic_log",
    "hurex.result.Result.plot",
    "hurex.result.Result.write",
    "hurex.result.Exportable.export",
    "hurex.stats.fit.FitResult.predict",
    "hurex.stats.bayes.effects.EffectsResult.predict",
    "hurex.stats.bayes.summary.PosteriorResult.save",
    "hurex.stats.cells.tally",
    "hurex.files.replacing",
    "hurex.ingest.reader.read_table",
    "hurex.ingest.reader.read_tables",
    "hurex.output.psa.BasicEvent",
    *(f"hurex.capture.{name}" for name in ("propose", "CaptureResult.save")),
    "hurex.stats.rates.HepResult.funnel",
    "hurex.samples.runs.synthetic_runs",
]
NAMES = [
    *(f"hurex.{name}" for name in ("HurexError", "DataError", "StoreError", "UsageError")),
    "hurex.__version__",
    "hurex.sparh.crosswalk.SHIPPED",
    "hurex.sparh.formula.hep",
    "hurex.taxonomy.HUREX",
    "hurex.taxonomy.CATALOGUE",
    "hurex.taxonomy.outcomes.rule",
]
CLASSES = [
    "hurex.errors.Problem",
    "hurex.result.Result",
    "hurex.study.Study",
    "hurex.warehouse.ActsResult",
    "hurex.stats.rates.HepResult",
    "hurex.stats.quality.StatusResult",
    "hurex.stats.fit.FitResult",
    "hurex.stats.bayes.cells.BayesResult",
    "hurex.stats.bayes.effects.EffectsResult",
    "hurex.stats.bayes.sampler.Diagnostics",
    "hurex.sparh.Profile",
    "hurex.sparh.calibration.CalibrationResult",
    "hurex.sparh.profile_file.LevelsResult",
    "hurex.sparh.simulation.SimulationResult",
    "hurex.sparh.timelines.TimelineResult",
    "hurex.sparh.worksheet.CalcResult",
    "hurex.hfe.quantify.HfeResult",
    "hurex.capture.CaptureResult",
    "hurex.stats.timing.TimingResult",
    "hurex.stats.trend.TrendResult",
    "hurex.stats.updating.api.UpdateResult",
]

CELL = "--task 'Directing manipulation' --mode EOO"
SAMPLED = "--db small.duckdb --draws 10"
# Between them, these give every table of every command. Each may use what an earlier one wrote.
LINES = [
    "taxonomy",
    "load synthetic_log.csv",
    "sources",
    "status",
    "hep --by crew",
    "acts",
    f"fit {CELL} --psf confusing_statement --trace --validate --resamples 2 "
    "--predict confusing_statement=yes",
    "sparh levels",
    "sparh calc --action stress=high",
    "sparh calibrate --method firth --validate --folds 2 --save plant.toml",
    "sparh simulate --profile plant.toml --subtasks 2 --draws 100",
    "sparh simulate --timeline timeline.csv --draws 100",
    "hfe tube_rupture.yaml --db hurex.duckdb",
    "hfe --error-modes",
    "unload synthetic_log.csv",
    "load small.csv --db small.duckdb",
    f"bayes {SAMPLED} --check --sensitivity",
    f"bayes {SAMPLED} --effects --check --sensitivity --validate --folds 2 "
    "--predict sparh_stress=high",
    f"sparh calibrate {SAMPLED}",
    "capture tube_rupture_steps.csv tube_rupture_actions.csv --runs tube_rupture_runs.csv",
    "load timed.csv --db timed.duckdb",
    "update --db timed.duckdb",
    "trend --db timed.duckdb",
    "timing --db timed.duckdb --available 1min",
]
SMALL = """task_type,sparh_stress,opportunities,errors
Diagnosing,high,100,9
Diagnosing,nominal,100,2
"""
TIMED = "task_type,outcome,date,elapsed\n" + "".join(
    f"Diagnosing,{'success' if n % 3 else 'EOC'},{2000 + n}-01-01,{30 + n}\n" for n in range(24)
)


def routes():
    """Each address of the app, with a method."""
    rules = create_app(State(Path("none.duckdb")), "", 80).url_map.iter_rules()
    return sorted(f"{method} {rule.rule}" for rule in rules for method in rule.methods)


def modules():
    return [each.name for each in pkgutil.walk_packages(hurex.__path__, "hurex.")]


def commands(command=main, name="hurex"):
    """For each command, its arguments by place and its options by flag."""
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    found = {f"argument {place}": _parameter(each) for place, each in enumerate(arguments, 1)}
    for option in command.params:
        if isinstance(option, click.Option):
            found |= dict.fromkeys([*option.opts, *option.secondary_opts], _parameter(option))
    described = {name: found}
    for word, each in getattr(command, "commands", {}).items():
        described |= commands(each, f"{name} {word}")
    return described


def _parameter(parameter):
    return {
        "choices": list(getattr(parameter.type, "choices", ())),
        "flag": getattr(parameter, "is_flag", False),
        "repeatable": parameter.multiple or parameter.nargs == -1,
        "required": parameter.required,
        "variable": parameter.envvar,
    }


def signature(path):
    parameters = inspect.signature(pkgutil.resolve_name(path)).parameters.values()
    open_ended = [p for p in parameters if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    named = [p for p in parameters if p not in open_ended]
    return {
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "keywords": [p.name for p in named if p.kind != p.POSITIONAL_ONLY],
        "required": [p.name for p in named if p.default is p.empty],
    }


def members(path):
    kind = pkgutil.resolve_name(path)
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted(name for name in {*dir(kind), *fields} if not name.startswith("_"))


def columns():
    """Runs `LINES` in the current folder. For each, the columns of each table."""
    for sample in SAMPLES.iterdir():
        Path(sample.name).write_bytes(sample.read_bytes())
    Path("timed.csv").write_text(TIMED)
    Path("small.csv").write_text(SMALL)
    found = {}
    for line in LINES:
        result = CliRunner().invoke(main, [*shlex.split(line), "-o", "out.xlsx"])
        assert result.exit_code == 0, (line, result.output)
        sheets = pd.read_excel(io.BytesIO(Path("out.xlsx").read_bytes()), None, engine="calamine")
        found[line] = {name: list(sheet) for name, sheet in sheets.items() if name != "notes"}
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        interface = {
            "modules": modules(),
            "names": NAMES,
            "routes": routes(),
            "commands": commands(),
            "calls": {path: signature(path) for path in CALLS},
            "members": {path: members(path) for path in CLASSES},
            "columns": columns(),
        }
    print(json.dumps(interface, indent=1))
