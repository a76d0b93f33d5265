"""A command's parameters, made from the declarations of its request.

A request is a dataclass of the arguments of one library call. Each of its fields is `Declared` with
an `option`, which gives the kind of value (`Flag`, `Choice`, `File` and so on) and the help.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from hurex.cli.common import INPUT, INPUT_OR_FOLDER, Command, NameOrFile
from hurex.command_line import as_flag, flag_of
from hurex.errors import UsageError
from hurex.files import expanded
from hurex.messages import Message, worded
from hurex.names import parse_pairs
from hurex.options import (
    Choice,
    Declared,
    File,
    Flag,
    Number,
    Pairs,
    Request,
    Text,
    declared,
    reference,
    typeable,
)
from hurex.requests.shared import OfCells


def options_of(*request_types: type[Request], optional: str = "") -> Callable[[Command], Command]:
    """Adds the options of these requests to a command, which is passed those that were typed.

    Args:
        *request_types: Where several declare an option, the first one counts.
        optional: The name of a field that a request requires, but this command does not.
    """
    fields: dict[str, tuple[Declared, str]] = {}
    for request_type in request_types:
        for name, field in _in_order_of_help(request_type):
            fields.setdefault(name, (field, flag_of(name, request_type)))

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**values: Any) -> Any:
            """Calls the command without the untyped options, so the request's defaults hold."""
            source_of = click.get_current_context().get_parameter_source
            untyped = {name for name in fields if source_of(name) is ParameterSource.DEFAULT}
            return command(**{name: v for name, v in values.items() if name not in untyped})

        for name, (field, flag) in reversed(fields.items()):
            _parameter(field, flag, required=field.is_required and name != optional)(run)
        return run

    return decorate


def _in_order_of_help(request_type: type[Request]) -> list[tuple[str, Declared]]:
    """A request's fields in the order of the help: the filters, its own, then the inherited."""
    filters, own = declared(OfCells), inspect.get_annotations(request_type)
    fields = typeable(request_type)
    names = dict.fromkeys([*filters, *own, *fields])  # each name keeps its first place
    return [(name, fields[name]) for name in names if name in fields]


def refuse_others(options: Mapping[str, object], request_type: type[Request], why: str) -> None:
    """Refuses a typed option that `request_type` lacks, since it would have no effect.

    This is for a command that serves several requests. `why` follows the option's name in the
    error, such as "needs --db.".
    """
    for name in options:
        if name not in declared(request_type):
            raise UsageError(reference(name) + " " + why)


class _Argument(click.Argument):
    """An argument with a line of help, which Click 8.2 lacks."""

    def __init__(self, *names: Any, help: str, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.help = help

    def get_help_record(self, ctx: click.Context) -> tuple[str, str]:
        """The argument's name and description, for the table in the help."""
        return self.make_metavar(ctx), str(self.help)


def _parameter(field: Declared, flag: str, required: bool) -> Callable[[Command], Command]:
    """Click's decorator for one field of a request. `flag` is its name as typed, such as "--by"."""
    option = field.option
    settings: dict[str, Any] = {
        "help": worded(Message(option.help), as_flag),
        "metavar": option.metavar,
        "required": required,
    }
    if isinstance(option, Flag):
        names = f"{flag}/--no-{flag.removeprefix('--')}" if field.default else flag
        return click.option(names, field.name, is_flag=True, default=field.default, **settings)
    settings["type"] = _type(field)
    if field.is_variadic:  # any number of files; a metavar such as [ACTIONS]... allows none
        is_required = not (option.metavar or "").startswith("[")
        settings |= {"nargs": -1, "callback": _expanded, "required": is_required}
    if option.argument:  # given by its position, with no flag
        return click.argument(field.name, cls=_Argument, **settings)
    if isinstance(option, Pairs):
        settings |= {"metavar": option.metavar or "NAME=VALUE", "callback": _pairs}
    if isinstance(option, Pairs) or option.repeatable:
        settings |= {"multiple": True, "help": f"{settings['help']} Repeatable."}
    if isinstance(option, Text) and option.usual:  # values for Tab completion to offer
        suggestions = list(option.usual)
        settings["shell_complete"] = lambda _, __, typed: [
            each for each in suggestions if each.startswith(typed)
        ]
    if field.default is not None:
        settings["default"] = field.default
    return click.option(flag, field.name, **settings)


def _type(field: Declared) -> click.ParamType[Any]:
    """Click's type for a field's value. A file that may be a built-in name stays text."""
    option = field.option
    if isinstance(option, Choice):
        return click.Choice(list(option.choices), case_sensitive=False)
    if isinstance(option, Number):
        return click.INT if option.whole else click.FLOAT
    if isinstance(option, File) and option.built_in:
        return NameOrFile()
    if isinstance(option, File):
        return INPUT_OR_FOLDER if option.folder else INPUT
    return click.STRING


def _expanded(_: click.Context, __: click.Parameter, paths: tuple[Path, ...]) -> tuple[Path, ...]:
    """Click's callback that expands * and ? in paths, which Windows leaves to the program."""
    return tuple(each for path in paths for each in expanded(path))


def _pairs(_: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    """Click's callback that turns the NAME=VALUE texts of a repeated option into a dictionary."""
    return parse_pairs(texts, parameter.opts[0])
