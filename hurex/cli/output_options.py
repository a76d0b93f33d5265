"""The options that say where a result goes, and the one way in which it leaves the program.

A result carries notices of three severities: doubts, which change how a figure may be used; notes;
and routine remarks.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import click

from hurex.cli import common
from hurex.cli.common import Command, say
from hurex.errors import HurexError, UsageError
from hurex.files import PAGE_SUFFIXES
from hurex.names import plural
from hurex.notices import SYNTHETIC, Notice, Severity, arranged, labelled, note
from hurex.result import Exportable, Result

_NO_FONT = note(
    "no_font", "No installed font has some of the plot's letters. Save it as .svg instead."
)


class WithPage(click.Command):
    """A command whose result can also be written as HTML."""


def _given_paths(context: click.Context, path_type: type) -> list[Path]:
    """The paths that the running command was given, in its parameters of type `path_type`."""
    paths: list[Path] = []
    for parameter in context.command.params:
        value = context.params.get(parameter.name or "")
        if isinstance(parameter.type, path_type) and value:
            paths += map(Path, value if isinstance(value, tuple) else [value])
    return paths


def spare_inputs() -> None:
    """Refuses an output of the current command that is also one of its inputs."""
    context = click.get_current_context()
    inputs = [path for path in _given_paths(context, common.Read) if path.is_file()]
    for target in _given_paths(context, common.Written):
        if target.is_file() and any(map(target.samefile, inputs)):
            raise UsageError(f"{target} is an input and will not be overwritten. Use a new name.")


@dataclass(frozen=True, kw_only=True)
class _Destination:
    """What the output options ask for."""

    file_format: str | None
    output: Path | None
    table: str | None
    plot: Path | None
    export: Path | None
    verbose: bool

    @property
    def is_page(self) -> bool:
        """Whether to write an HTML page: the command offers one, and --output names such a file.

        --format and --table ask for a table, and so rule the page out.
        """
        if not (self.output and isinstance(click.get_current_context().command, WithPage)):
            return False
        return self.output.suffix.lower() in PAGE_SUFFIXES and not (self.file_format or self.table)

    def check(self) -> None:
        """Refuses faulty output options before a long run, and not after it."""
        from hurex.output import tables

        if self.output and not self.is_page:
            tables.format_for(self.output, self.file_format)
        if self.export and self.export.suffix.lower() not in (".xml", ".mard", ".csv"):
            raise UsageError("The name for --export must end in .xml, .MARD or .csv.")
        if self.export and self.output and self.export.resolve() == self.output.resolve():
            raise UsageError("--export and --output name the same file. Give each its own.")
        if self.plot:
            from hurex.output import plots

            plots.check_path(self.plot)

    def write(self, result: Result) -> None:
        """Writes the result to its file, or to standard output."""
        from hurex.output import tables

        if self.output and self.is_page:
            result.write(self.output)
        elif self.output:
            tables.write_result(result, self.output, self.file_format, self.table)
        else:
            click.echo(tables.render(result, self.file_format or "table", self.table), nl=False)

    def unshown(self, result: Result) -> list[Notice]:
        """The notices that standard output has not shown, and that standard error must show.

        A table printed for people includes the doubts and the mark of synthetic data. Only the main
        one also includes the scope, a line on the crews and scenarios behind the figures.
        """
        is_for_people = not self.output and self.file_format in (None, "table")
        notices = list(result.notices)
        if result.scope and (self.table or not is_for_people):
            notices.append(note("scope", "{scope}", scope=result.scope))
        shown = (SYNTHETIC, *result.doubts) if is_for_people else ()
        return [each for each in notices if each not in shown]

    def draw_and_export(self, result: Result) -> list[Notice]:
        """Writes the plot and the export, and returns the notices on those files."""
        notices = []
        if self.plot:
            from hurex.output.figures import missing_glyphs

            figure = result.plot(self.plot)
            if missing_glyphs(figure) and self.plot.suffix != ".svg":
                notices.append(_NO_FONT)
        if self.export and isinstance(result, Exportable):
            known_messages = {each.message for each in result.notices}
            of_export = arranged(result.export(self.export))
            notices += [each for each in of_export if each.message not in known_messages]
        return notices


def _say_notices(notices: list[Notice], verbose: bool) -> None:
    """Prints the notices on standard error. Routine remarks are only counted, unless `verbose`."""
    every = arranged(notices)
    shown = [each for each in every if verbose or each.severity != Severity.ROUTINE]
    for notice in shown:
        say(labelled(notice))
    if hidden := len(every) - len(shown):
        say(f"--verbose shows {plural(hidden, 'routine remark')}.")


def shows_result(command: Callable[..., Result | None], changes_store: bool = False) -> Command:
    """Adds the output options to a command that returns a result, and prints or saves the result.

    A command that returns None has nothing to show. With `changes_store`, a failure to write the
    result says that the change to the store was still made.
    """

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        """Checks the output options, runs the command, and delivers its result and notices."""
        context = click.get_current_context()
        destination = _Destination(
            **{f.name: arguments.pop(f.name, None) for f in fields(_Destination)}
        )
        spare_inputs()
        destination.check()
        if (result := command(**arguments)) is None:
            return
        try:
            destination.write(result)
        except HurexError as error:
            if changes_store:
                error.args = (f"The {context.command.name} itself succeeded, but " + error.message,)
            raise
        notices = destination.unshown(result)
        try:
            notices += destination.draw_and_export(result)
        finally:
            _say_notices(notices, destination.verbose)
        for path in filter(None, (destination.output, destination.plot, destination.export)):
            say(f"Wrote {path}")

    return common.options(
        click.option(
            "--format",
            "file_format",
            type=click.Choice(["table", "csv", "json"]),
            help="By default a table, or what the --output name implies.",
        ),
        click.option(
            "-o", "--output", type=common.OUTPUT, help="Write to .csv, .json, .xlsx or .txt."
        ),
        click.option("-v", "--verbose", is_flag=True, help="Show the routine remarks too."),
    )(run)


def shows_tables(command: Callable[..., Result | None]) -> Command:
    """Like `shows_result`, for a result with several tables."""
    pick = click.option("--table", metavar="NAME", help="Give one of the result's other tables.")
    return pick(shows_result(command))


def shows_change(command: Callable[..., Result]) -> Command:
    """Like `shows_result`, for a command whose change stands even if its output then fails."""
    return shows_result(command, changes_store=True)
