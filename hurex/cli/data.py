"""Commands that get data into and out of the store."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import Any

import click

from hurex.cli import common
from hurex.cli.common import opened, say
from hurex.cli.delivery import shows_change, shows_result, shows_tables
from hurex.errors import DataError, HurexError
from hurex.result import Result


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
    from hurex.output.views.psa import total
    from hurex.samples.demo import ANALYSIS, MODEL, REVIEWED
    from hurex.warehouse import Warehouse

    try:
        found = Warehouse(folder / REVIEWED).psa(folder / MODEL, folder / ANALYSIS)
    except HurexError:
        return f"{REVIEWED} no longer has the sample runs, so the PSA's total is not shown."
    start = "That last one updates the judged HEPs with the synthetic runs, for a synthetic PSA."
    return textwrap.fill(f"{start} {total(found)}", 80)


@click.command()
@shows_tables
@common.mapping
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
@common.mapping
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
@click.argument(
    "paths",
    metavar="PATH...",
    nargs=-1,
    required=True,
    type=common.INPUT_OR_FOLDER,
    callback=common.expand,
)
@shows_change
@common.db
@common.mapping
@click.option("--name", help="The source's name, if not the file's.")
@click.option("--synthetic", is_flag=True, help="Mark the data as generated.")
@click.option("--replace", is_flag=True, help="Swap out the earlier version of the source.")
@click.option("--dry-run", is_flag=True, help="Check and report, but write nothing.")
@click.option("--sheet", metavar="NAME", help="The sheet to read.")
@common.encoding
@common.decimal
@common.dates
@click.option("--problems", type=common.OUTPUT, help="Write every problem to .csv or .xlsx.")
def load(paths: tuple[Path, ...], db: Path, problems: Path | None, **settings: Any) -> Result:
    """Load files or folders: all of them, or none.

    Reads CSV, TSV, xlsx, xls, ods, Parquet and JSON Lines. A PATH may hold * and ?.

    \b
    Example: hurex load logs/2026-q3.xlsx --dry-run
    """
    from hurex.output.tables import write_problems

    try:
        with opened(db) as store:
            result = store.load(*paths, **settings)
    except DataError as error:
        if problems:
            write_problems(error.problems, problems)
            error.args = (f"{error}\nAll of them are listed in {problems}.",)
        elif str(error).endswith(" more."):
            error.args = (f"{error} Add --problems FILE.csv to get them all.",)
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
@common.taxonomy
def status(db: Path, taxonomy: str | None) -> Result:
    """Summarise the store and the quality of its data.

    \b
    Example: hurex status -o quality.xlsx
    """
    with opened(db) as store:
        return store.status(taxonomy=taxonomy)


@click.command()
@click.argument("source")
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
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@common.db
@click.option("--format", "file_format", type=click.Choice(["csv", "parquet"]), default="csv")
@click.option("--anonymous", is_flag=True, help="For sharing: only what is known to be safe.")
@click.option("--keep", metavar="NAME", multiple=True, help="Share this column too. Repeatable.")
def dump(folder: Path, db: Path, file_format: str, anonymous: bool, keep: tuple[str, ...]) -> None:
    """Back up the store and the app's work, to a folder.

    \b
    Example: hurex dump backup --format parquet
    """
    with opened(db) as store:
        result = store.dump(folder, file_format, anonymous=anonymous, keep=keep)
    for path in result.table.file:
        say(f"Wrote {path}")
    if anonymous:
        click.echo(repr(result))
    else:
        for notice in result.notices:
            say(notice)
