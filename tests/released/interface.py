"""Describes the documented interface of whichever hurex is imported.

Each `tests/data/release-*.json` holds what this printed as a script under that release: 0.1 is
commit dbed624, 0.2 is ba22448 and 0.3 is dcae109. Like the sample stores, they are never
regenerated. The first two also list private paths, which are no longer promised.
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

from hurex.app.server import create_app
from hurex.app.state import State
from hurex.cli import main

SAMPLES = Path(__file__).parents[2] / "sample_data"

METHODS = (
    "load unload taxonomy sources records choices dump status hep acts debrief fit bayes effects "
    "calibrate hfe psa plan report update trend timing recovery dependence"
)
# What the manual names by its path.
CALLS = [
    "hurex.open",
    *(f"hurex.warehouse.Warehouse.{name}" for name in METHODS.split()),
    *(f"hurex.sparh.{name}" for name in ("calc", "simulate", "timeline", "levels", "load_profile")),
    "hurex.sparh.Profile.save",
    "hurex.hfe.analyse",
    "hurex.psa.analyse",
    *(f"hurex.psa.PsaResult.{name}" for name in ("save", "write_rules", "write_analysis")),
    *(f"hurex.capture.{name}" for name in ("propose", "agree", "CaptureResult.save")),
    "hurex.warehouse.study.conduct",
    "hurex.samples.synthetic.synthetic_log",
    "hurex.result.Result.plot",
    "hurex.result.Result.write",
    "hurex.result.Exportable.export",
    "hurex.stats.regression.models.FitResult.predict",
    "hurex.stats.bayes.effects.EffectsResult.predict",
    "hurex.stats.bayes.summary.PosteriorResult.save",
    "hurex.stats.rates.HepResult.funnel",
]
NAMES = [
    *(f"hurex.{name}" for name in ("HurexError", "DataError", "StoreError", "UsageError")),
    "hurex.__version__",
]
# What it names of the objects that calls return.
MEMBERS = {
    "hurex.errors.Problem": "file sheet row column message",
    "hurex.result.Result": "table tables notices remarks synthetic plot write",
    "hurex.warehouse.study.Study": "hep fit write",
    "hurex.stats.regression.models.FitResult": "models predict",
    "hurex.stats.bayes.heps.BayesResult": "diagnostics save model idata export",
    "hurex.stats.bayes.effects.EffectsResult": "diagnostics save model idata predict",
    "hurex.sparh.calibration.CalibrationResult": "profile model idata",
    "hurex.sparh.worksheet.CalcResult": "hep",
}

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
    "load synthetic_log.csv",
    "recovery --pool",
    "dependence",
    f"plan {CELL}",
    "psa tube_rupture_psa.csv --hfe tube_rupture.yaml",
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
            "routes": routes(),
            "commands": commands(),
            "calls": {path: signature(path) for path in CALLS},
            "columns": columns(),
        }
    print(json.dumps(interface, indent=1))
