"""Commands that get data into and out of the store.

A command's docstring is its --help. `options_of` adds the options that a request class declares,
and `options` holds those that the user typed. `shows_result` and its variants print or save the
result that a command returns, and `db` is the path of the store.
"""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import Any

import click

from hurex.cli import common
from hurex.cli.common import opened, say
from hurex.cli.output_options import shows_change, shows_result, shows_tables
from hurex.cli.parameters import options_of
from hurex.errors import DataError, HurexError
from hurex.requests.data import DumpRequest, LoadRequest, StatusRequest, UnloadRequest
from hurex.result import Result

_mapping = click.option(
    "--map",
    "mapping",
    type=common.NameOrFile(),
    metavar="FILE",
    help="Take the taxonomy from this mapping file (.toml), or the built-in sacada.",
)


@click.command()
@click.argument("folder", metavar="[DIR]", default="hurex-demo", type=click.Path(path_type=Path))
@shows_result
def demo(folder: Path) -> Result:
    """Show the published OPERA HEPs, from sample data.

    Writes the samples, their stores and reports to DIR. Your own store is not touched.

    \b
    Example: hurex demo
    """
    with common.progress_bar() as progress:
        from hurex.samples.demo import ACTIONS, ANALYSIS, MODEL, REVIEWED, RUNS, STEPS, set_up

        published, synthetic = set_up(folder, progress)
        result, ending = published.hep(), _ending(folder)
    files = (folder / name for name in (STEPS, ACTIONS, RUNS, ANALYSIS, REVIEWED, MODEL))
    opera, log, steps, actions, runs, analysis, reviewed, model = (
        f'"{path}"' if " " in str(path) else path
        for path in (published.path, synthetic.path, *files)
    )
    advice = f"""
Counts from Kim et al. (2016), KAERI. The folder's other data is synthetic.
Open {folder / "report.html"} in a browser, then try:
  hurex capture {steps} {actions} --runs {runs} --save review.xlsx
  hurex hep --db {opera} --task Diagnosing --plot hep.png
  hurex hep --db {log} --pool --by crew
  hurex fit --db {log} --task "Directing manipulation"
  hurex recovery --db {log} --pool
  hurex dependence --db {log}
  hurex hfe {analysis} --db {reviewed}
  hurex sparh calc --diagnosis stress=high --action nominal
  hurex template my-data.xlsx
  hurex plan --db {reviewed} --hfe {analysis} --psa {model}
  hurex psa {model} --hfe {analysis} --db {reviewed}

{ending}"""
    click.get_current_context().call_on_close(lambda: click.echo(advice, err=True))
    return result


def _ending(folder: Path) -> str:
    """The demo's closing paragraph, which gives the sample PSA's total with the updated HEPs."""
    from hurex.output.views.psa import total
    from hurex.samples.demo import ANALYSIS, MODEL, REVIEWED
    from hurex.warehouse import Warehouse

    try:
        psa_result = Warehouse(folder / REVIEWED).psa(folder / MODEL, folder / ANALYSIS)
    except HurexError:
        return f"{REVIEWED} no longer has the sample runs, so the PSA's total is not shown."
    start = "That last one updates the judged HEPs with the synthetic runs, for a synthetic PSA."
    return textwrap.fill(f"{start} {total(psa_result)}", 80)


@click.command()
@shows_tables
@_mapping
def taxonomy(mapping: str | None) -> Result:
    """List the task types, error modes and PSF attributes.

    \b
    Example: hurex taxonomy --table attributes --format csv
    """
    from hurex.ingest.mapping import load_mapping
    from hurex.taxonomy.listing import describe

    return describe(load_mapping(mapping).taxonomy)


@click.command()
@click.argument("file", type=common.OUTPUT)
@click.option("--steps", is_flag=True, help="For a procedure's steps, which `capture` reads.")
@_mapping
def template(file: Path, steps: bool, mapping: str | None) -> None:
    """Write a blank workbook for runs, or for procedure steps.

    \b
    Example: hurex template 2026-q3.xlsx
    """
    from hurex.ingest.mapping import load_mapping
    from hurex.output.template import write_steps_template, write_template

    write, command = (write_steps_template, "capture") if steps else (write_template, "load")
    write(file, load_mapping(mapping).taxonomy)
    say(f"Wrote {file}. Fill it in, as its help sheet explains, then run `hurex {command}` on it.")


@click.command()
@options_of(LoadRequest)
@shows_change
@common.db
@click.option("--problems", type=common.OUTPUT, help="Write every problem to .csv or .xlsx.")
def load(sources: tuple[Path, ...], db: Path, problems: Path | None, **options: Any) -> Result:
    """Load files or folders: all of them, or none.

    Reads CSV, TSV, xlsx, xls, ods, Parquet and JSON Lines.

    \b
    Example: hurex load logs/2026-q3.xlsx --dry-run
    """
    from hurex.output.tables import write_problems

    try:
        with opened(db) as store:
            result = store.load(*sources, **options)
    except DataError as error:
        if problems:
            write_problems(error.problems, problems)
            error.args = (error.message + f"\nAll of them are listed in {problems}.",)
        elif str(error).endswith(" more."):  # the message lists only the first problems
            error.args = (error.message + " Add --problems FILE.csv to get them all.",)
        raise
    if problems:
        write_problems([], problems)  # an earlier run's list must not outlive its problems
    return result


@click.command()
@shows_result
@common.db
def sources(db: Path) -> Result:
    """List what is loaded.

    \b
    Example: hurex sources --format csv
    """
    with opened(db) as store:
        return store.sources()


@click.command()
@shows_tables
@common.db
@options_of(StatusRequest)
def status(db: Path, **options: Any) -> Result:
    """Summarise the store and the quality of its data.

    \b
    Example: hurex status -o quality.xlsx
    """
    with opened(db) as store:
        return store.status(**options)


@click.command()
@options_of(UnloadRequest)
@shows_change
@common.db
def unload(source: str, db: Path) -> Result:
    """Remove one source from the store.

    \b
    Example: hurex unload 2026-q3.xlsx
    """
    with opened(db) as store:
        return store.unload(source)


@click.command()
@options_of(DumpRequest)
@common.db
def dump(db: Path, **options: Any) -> None:
    """Back up the store and the app's work, to a folder.

    \b
    Example: hurex dump backup --format parquet
    """
    from hurex.output.terminal import as_text

    with opened(db) as store:
        result = store.dump(**options)
    for path in result.table.file:
        say(f"Wrote {path}")
    if options.get("anonymous"):
        click.echo(as_text(result))
    # The text of an anonymous dump has shown the doubts already, and `notes` leaves those out.
    for notice in result.notes if options.get("anonymous") else result.notices:
        say(notice)
