import json
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from hurex.cli import main
from hurex.result import no_progress
from tests.files import unpack
from tests.generated import commands


def test_help_imports_no_numeric_library():
    script = (
        "import sys; from hurex.cli import main; main(['--help'], standalone_mode=False); "
        "print({'numpy', 'pandas', 'duckdb', 'scipy', 'pyarrow'} & set(sys.modules))"
    )
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert shown.endswith("set()\n")


def test_every_command_has_an_example():
    leaves = [c for c in commands() if not hasattr(c.command, "commands")]
    assert all(f"Example: {c.command_path}" in c.get_help() for c in leaves)


def test_the_list_of_commands_cuts_no_sentence_short(run):
    assert not [line for line in run("--help").stdout.splitlines()[1:] if line.endswith("...")]


def test_formats_carry_full_precision(run, opera):
    line = ("hep --task 'directing manipulation' --mode eoo --db", opera.path)
    assert json.loads(run(*line, "--format", "json").stdout)[0]["hep"] == 52 / 845
    assert f"52,845,{52 / 845}," in (text := run(*line, "--format", "csv").stdout)
    assert ",E/N,false," in text
    run(*line, "-o", "out.xlsx")
    assert pd.read_excel("out.xlsx", engine="openpyxl").hep[0] == pytest.approx(52 / 845, rel=1e-15)


def test_synthetic_data_is_always_named(run, synthetic, samples, run_csv):
    assert "SYNTHETIC" in run("hep --db", synthetic.path).stdout
    assert "SYNTHETIC" in run("acts --format json --db", synthetic.path).stderr
    assert "SYNTHETIC" in synthetic.hep("Diagnosing").plot().get_suptitle()
    run("load --synthetic", samples / "opera_counts.csv")
    assert run_csv("hep").synthetic.all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--task 'Directing manipulaton'", 'Did you mean "Directing manipulation"?'),
        ("--task Comparing", 'is ambiguous. Did you mean "Comparing parameter" or'),
        ("--task 'Entering step' --mode EOC", "EOC cannot occur"),
        ("--by crw", 'Did you mean "crew"'),
        ("--where time_pressure=urgnet", 'Did you mean "urgent"'),
        ("--where crew", "name=value"),
        ("--where 'crew>3'", "not a number"),
        ("--level 1.5", "between 0 and 1"),
        ("--plot x.bmp", ".png, .svg or .pdf"),
        ("-o x.csv --format json", "does not fit"),
    ],
)
def test_bad_usage(run, synthetic, options, message):
    assert message in run(f"hep {options} --db", synthetic.path, status=2).stderr


def test_a_result_never_overwrites_a_store(run, samples):
    run("load", samples / "opera_counts.csv")
    assert "will not be overwritten" in run("hep --format csv -o hurex.duckdb", status=2).stderr


def test_the_forest_plot(run, opera):
    result = opera.hep()
    axes = result.plot().axes[0]
    assert (axes.get_xscale(), len(axes.get_yticklabels())) == ("log", 37)
    arrows = [y for line in axes.lines if line.get_marker() == "<" for y in line.get_ydata()]
    errors = result.table.dropna(subset="hep").errors
    assert sorted(arrows) == [place for place, count in enumerate(errors) if count == 0]
    run("hep --plot out.png --db", opera.path)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_taxonomy(run, run_csv):
    assert "Timing error" in run("taxonomy").stdout
    assert len(run_csv("taxonomy --table attributes")) == 27


def test_shell_completion(run):
    assert "_HUREX_COMPLETE=zsh_complete" in run("completion zsh").stdout
    typed = {"_HUREX_COMPLETE": "bash_complete", "COMP_WORDS": "hurex sparh ca", "COMP_CWORD": "2"}
    offered = CliRunner().invoke(main, prog_name="hurex", env=typed).stdout
    assert offered.split() == ["plain,calc", "plain,calibrate"]


def test_a_terminal_gets_errors_within_its_width(run, write, monkeypatch):
    path = write("task_type,outcome\nDirecting manipulaton,success\nDiagnosing,WQTY\n")
    assert max(map(len, run("load", path, status=1).stderr.splitlines())) > 80
    monkeypatch.setattr("click.testing._NamedTextIOWrapper.isatty", lambda _: True)
    monkeypatch.setattr("hurex.cli.common.progress_bar", lambda: nullcontext(no_progress))
    first, *problems = run("load", path, status=1).stderr.splitlines()
    assert first.startswith("Error: ")
    assert all(line.startswith("  ") and len(line) <= 80 for line in problems)


@pytest.mark.parametrize(
    ("line", "answer"),
    [
        ("hep --task Diagnosing --mode EOC --db {}", "The HEP of Diagnosing, EOC is"),
        ("hep --pool --by crew --db {}", "by crew: the crews differ"),
        ("recovery --db {}", "An error goes unrecovered"),
    ],
)
def test_a_result_leads_with_its_answer(run, synthetic, line, answer):
    assert answer in run(line.format(synthetic.path.as_posix())).stdout.splitlines()[1]


def test_the_answer_on_crews_where_one_taxonomy_names_none(run):
    unpack("format-1.duckdb", "hurex.duckdb")
    shown = run("hep --pool --by crew --where synthetic=true --where synthetic=false").stdout
    assert " by crew: " in "".join(shown.splitlines()[:2])
