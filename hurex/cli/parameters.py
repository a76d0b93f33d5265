"""A command's parameters, made from the declarations of its request."""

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
    PythonOnly,
    Request,
    Text,
    declared,
    reference,
)
from hurex.requests.shared import OfCells


def options_of(*request_types: type[Request], optional: str = "") -> Callable[[Command], Command]:
    """Adds the options of these requests to a command, which is passed those that were typed.

    Args:
        *request_types: Where several declare an option, the first one counts.
        optional: A required field that this command can do without.
    """
    fields: dict[str, tuple[Declared, str]] = {}
    for request_type in request_types:
        for name, field in _in_order_of_help(request_type):
            if not isinstance(field.option, PythonOnly):
                fields.setdefault(name, (field, flag_of(name, request_type)))

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**values: Any) -> Any:
            source_of = click.get_current_context().get_parameter_source
            untyped = {name for name in fields if source_of(name) is ParameterSource.DEFAULT}
            return command(**{name: v for name, v in values.items() if name not in untyped})

        for name, (field, flag) in reversed(fields.items()):
            _parameter(field, flag, required=field.is_required and name != optional)(run)
        return run

    return decorate


def _in_order_of_help(request_type: type[Request]) -> list[tuple[str, Declared]]:
    """The filters, then the request's own options, then those that it shares with others."""
    first = [*declared(OfCells), *inspect.get_annotations(request_type)]
    fields = declared(request_type)
    return [(name, fields[name]) for name in dict.fromkeys([*first, *fields]) if name in fields]


def refuse_others(options: Mapping[str, object], request_type: type[Request], why: str) -> None:
    """For a command with several requests: an option that this one lacks would have no effect."""
    for name in options:
        if name not in declared(request_type):
            raise UsageError(reference(name) + " " + why)


class _Argument(click.Argument):
    """An argument with a line of help, which Click 8.2 lacks."""

    def __init__(self, *names: Any, help: str, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.help = help

    def get_help_record(self, ctx: click.Context) -> tuple[str, str]:
        return self.make_metavar(ctx), str(self.help)


def _parameter(field: Declared, flag: str, required: bool) -> Callable[[Command], Command]:
    """Click's decorator for one declared option."""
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
    if field.is_variadic:
        is_required = not (option.metavar or "").startswith("[")
        settings |= {"nargs": -1, "callback": _expanded, "required": is_required}
    if option.argument:
        return click.argument(field.name, cls=_Argument, **settings)
    if isinstance(option, Pairs):
        settings |= {"metavar": option.metavar or "NAME=VALUE", "callback": _pairs}
    if isinstance(option, Pairs) or option.repeatable:
        settings |= {"multiple": True, "help": f"{settings['help']} Repeatable."}
    if isinstance(option, Text) and option.usual:
        usual = list(option.usual)
        settings["shell_complete"] = lambda _, __, typed: [u for u in usual if u.startswith(typed)]
    if field.default is not None:
        settings["default"] = field.default
    return click.option(flag, field.name, **settings)


def _type(field: Declared) -> click.ParamType[Any]:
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
    """The files that * and ? match, which Windows leaves to the program."""
    return tuple(each for path in paths for each in expanded(path))


def _pairs(_: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    return parse_pairs(texts, parameter.opts[0])
