"""Commands on human failure events and the PSA, and the report.

A command's docstring is its --help. `options_of` adds the options that a request class declares,
and `options` holds those that the user typed. `shows_result` and its variants print or save the
result that a command returns, and `db` is the path of the store.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from hurex.cli import common
from hurex.cli.common import opened, say
from hurex.cli.output_options import shows_tables, spare_inputs
from hurex.cli.parameters import options_of, refuse_others
from hurex.errors import UsageError
from hurex.requests.events import HfeRequest, JudgedHfeRequest, PlanRequest, PsaRequest
from hurex.requests.report import StudyRequest
from hurex.result import Result


@click.command()
@options_of(HfeRequest, optional="path")
@shows_tables
@click.option("--db", type=common.INPUT_OR_FOLDER, help="Add measured HEPs from this store.")
@click.option("--template", type=common.OUTPUT, help="Write a starter (.yaml or .xlsx) and stop.")
@click.option("--error-modes", is_flag=True, help="List the error codes and stop.")
@common.plot
@common.export
def hfe(template: Path | None, error_modes: bool, db: Path | None, **options: Any) -> Result | None:
    """Turn a task analysis into quantified human failure events.

    Use --table to get one of the further tables "steps", "drivers", "arithmetic", "decomposition",
    "sequences", "flags" and "comparison". With --db, it also gives "runs" and "dependence".

    \b
    Example: hurex hfe analysis.yaml --db hurex.duckdb --export events.xml
    """
    jobs_asked_for = ["path" in options, bool(template), error_modes]
    if jobs_asked_for.count(True) != 1:
        raise UsageError("Give a FILE to analyse, or --template FILE for a starter.")
    if template:
        from hurex.output.starter import write_starter

        write_starter(template)
        say(f"Wrote {template}")
        return None
    import pandas as pd

    from hurex.hfe import analyse, vocabulary

    if error_modes:
        return Result(table=pd.DataFrame(vocabulary.ERROR_MODES.items(), columns=["code", "error"]))
    if db:
        with opened(db) as store:
            return store.hfe(**options)
    refuse_others(options, JudgedHfeRequest, "needs --db.")
    return analyse(**options)


@click.command()
@options_of(PsaRequest)
@shows_tables
@click.option("--db", type=common.INPUT_OR_FOLDER, help="The store whose runs measure its events.")
@click.option(
    "--save",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the combinations as a workbook to answer in. Its earlier answers are kept.",
)
@click.option("--rules", type=common.OUTPUT, help="Write SAPHIRE's rules for them (.FAY).")
@click.option(
    "--template", type=common.OUTPUT, help="Write the model's worksheets as a task analysis."
)
@common.plot
def psa(
    db: Path | None, save: Path | None, rules: Path | None, template: Path | None, **options: Any
) -> Result:
    """Rank a PSA's human events, and see what new HEPs do to it.

    Use --table to get one of the further tables "totals", "combinations", "changes", "worksheets"
    and "flags".

    \b
    Example: hurex psa plant.zip --end-state CD --human "*-XHE-*" --save dependence.xlsx
    """
    from hurex.risk import without_data

    PsaRequest(**options).refuse_unused()
    if db and "hfe" not in options:
        raise UsageError("A store serves a task analysis. Add --hfe.")
    if db:
        with opened(db) as store:
            result = store.psa(**options)
    else:
        result = without_data(**options)
    if template:
        result.write_analysis(template)
    if save:
        result.save(save)
    notices = result.write_rules(rules) if rules else []
    for path in filter(None, (template, save, rules)):
        say(f"Wrote {path}")
    return result.noting(notices)


@click.command()
@shows_tables
@common.db
@options_of(PlanRequest)
@common.plot
def plan(db: Path, **options: Any) -> Result:
    """How much more data to collect, and of what kind.

    With --psa and --hfe, it also ranks the events by what observing them would do for the total.
    Use --table events to get that ranking, or --table together to get the attributes that always
    occur together.

    \b
    Example: hurex plan --error-factor 2 --psa plant.zip --end-state CD --hfe analysis.yaml
    """
    with opened(db) as store:
        return store.plan(**options)


@click.command()
@click.option("-o", "--output", type=common.OUTPUT, default="study.html", help="The file to write.")
@common.db
@options_of(StudyRequest)
def report(db: Path, output: Path, **options: Any) -> None:
    """Write a study as one self-contained HTML file.

    \b
    Example: hurex report -o study.html --bayes --hfe analysis.yaml
    """
    from hurex.output.terminal import as_text

    spare_inputs()
    StudyRequest(**options).refuse_unused()
    with opened(db) as store:
        study = store.report(output, **options)
    click.echo(as_text(study))
    say(f"Wrote {output}")
