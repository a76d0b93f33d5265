"""The `hurex` command. Each subcommand parses, calls one library function and renders."""

from __future__ import annotations

import io
import sys
from typing import Any

import click

from hurex import process
from hurex.cli import app, capture, common, data, events, models, rates, sparh
from hurex.command_line import as_flag
from hurex.errors import HurexError, UsageError
from hurex.messages import worded
from hurex.names import printable
from hurex.version import __version__


def _explanation(error: Exception) -> str:
    """An error's text for the terminal, with any option that it names written as a flag."""
    if isinstance(error, HurexError):
        return worded(error.message, as_flag)
    return "Out of memory. Split the input." if isinstance(error, MemoryError) else str(error)


class _Hurex(common.Ordered):
    """The command group. It sets up the process, and turns errors into messages and statuses."""

    def main(self, *args: Any, **kwargs: Any) -> Any:
        """Runs the program, once its output is UTF-8 and its process is set up."""
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                # Windows gives a redirected stream a code page that cannot hold every name.
                stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        process.tune()
        # Click would expand brackets and stars in file names on Windows.
        kwargs["windows_expand_args"] = False
        return super().main(*args, **kwargs)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Lists the commands in the help, under a heading for each stage of the work."""
        width = max(map(len, self.commands))
        for stage, commands in _STAGES.items():
            with formatter.section(stage):
                room = formatter.width - width - 4
                formatter.write_dl(
                    [(str(c.name).ljust(width), c.get_short_help_str(room)) for c in commands]
                )

    def invoke(self, ctx: click.Context) -> Any:
        """Runs a subcommand. An expected error becomes a message and an exit status.

        The status is 2 for wrong usage, and 1 for any other failure.
        """
        try:
            return super().invoke(ctx)
        except (HurexError, MemoryError, OSError) as error:
            if isinstance(error, BrokenPipeError):
                raise
            message = common.wrapped(f"Error: {printable(_explanation(error))}")
            failure = click.ClickException(message.removeprefix("Error:").lstrip())
            failure.exit_code = 2 if isinstance(error, UsageError) else 1  # type: ignore[misc]
            raise failure from error
        except ImportError as error:
            # Ctrl-C while a compiled library loads arrives dressed as an import failure.
            cause = error.__cause__ or error.__context__
            if isinstance(cause, KeyboardInterrupt) or "KeyboardInterrupt" in str(error):
                raise click.Abort from error
            raise


@click.group(
    cls=_Hurex, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(__version__, prog_name="hurex")
def main() -> None:
    """Human error probabilities from simulator records.

    Start with `hurex demo`, or `hurex app` for the browser. Each command's --help has an example.
    """


@click.command()
@click.argument("shell", type=common.choice("bash", "zsh", "fish"))
def completion(shell: str) -> None:
    """Print the script that sets up Tab completion.

    \b
    Example: hurex completion bash >> ~/.bashrc
    """
    from click.shell_completion import get_completion_class

    completion_class = get_completion_class(shell)
    assert completion_class
    click.echo(completion_class(main, {}, "hurex", "_HUREX_COMPLETE").source())


_STAGES = {
    "Start here": (data.demo, app.app),
    "Get data in": (
        data.taxonomy,
        data.template,
        capture.capture,
        capture.agree,
        data.load,
        data.sources,
        data.status,
        data.unload,
        data.dump,
    ),
    "How a run went": (rates.debrief,),
    "How likely an error is": (rates.hep, rates.acts, models.bayes, rates.trend, rates.timing),
    "What follows an error": (rates.recovery, rates.dependence),
    "What makes it likelier": (models.fit, sparh.sparh),
    "What goes into your PSA": (rates.update, events.hfe, events.psa, events.report),
    "What to observe next": (events.plan,),
    "Your shell": (completion,),
}
for _commands in _STAGES.values():
    for _command in _commands:
        main.add_command(_command)
