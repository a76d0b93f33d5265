"""Options as the command line names them, and the command that repeats a request."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache

from hurex.files import PathLike
from hurex.messages import worded
from hurex.options import Declared, Request, declared, typeable
from hurex.requests import data, events, models, rates, report, sparh

_MODULES = (rates, models, events, sparh, data, report)


@cache
def _any_declared() -> dict[str, Declared]:
    """Each option's first declaration, for a message that names one of another command."""
    kinds = [
        each
        for module in _MODULES
        for each in vars(module).values()
        if isinstance(each, type) and issubclass(each, Request)
    ]
    return {name: field for kind in reversed(kinds) for name, field in declared(kind).items()}


def find_option(name: str, request_type: type[Request] | None = None) -> Declared | None:
    """Finds the declaration of an option: in `request_type` if it has one, or else in any.

    Returns None for an option that no request declares, such as the output's format.
    """
    own = declared(request_type) if request_type else {}
    return own.get(name) or _any_declared().get(name)


def flag_of(name: str, request_type: type[Request] | None = None) -> str:
    """An option's flag, such as "--zero-rule" for `zero_rule`."""
    field = find_option(name, request_type)
    return "--" + ((field and field.option.flag) or name).replace("_", "-")


def as_flag(name: str, value: str = "") -> str:
    """An option, perhaps with a value, as the command line takes it: --dates dmy.

    Files use this wording too, so that a file is the same however it was made.
    """
    flag = flag_of(name)
    if value == "False":
        return f"--no-{flag.removeprefix('--')}"
    return flag if value in ("", "True") else f"{flag} {shell_word(value)}"


def caution_text(doubts: Iterable[str]) -> str:
    """Joins notices of doubt into one text for a file: each once, with options named as flags."""
    return " ".join(dict.fromkeys(worded(each, as_flag) for each in doubts))


def as_flags(options: Mapping[str, object], request_type: type[Request] | None = None) -> str:
    """Options as a shell takes them. None and False are left out."""
    return " ".join(
        word
        for name, value in options.items()
        for word in _words(flag_of(name, request_type), value)
    )


def command_line(request: Request, db: PathLike | None = None, also: Iterable[str] = ()) -> str:
    """The command that gives the same result.

    Args:
        request: Its options at their defaults are left out.
        db: The store, if the command uses one.
        also: Options to give even at their defaults, if the request has them.
    """
    fields = typeable(type(request))
    values = request.given() | {name: getattr(request, name) for name in also if name in fields}
    arguments, options = list[str](), dict[str, object](db=db)
    for name in filter(values.__contains__, fields):
        option, value = fields[name].option, values[name]
        if option.argument:  # it is given by position, with no flag
            arguments += map(shell_word, _texts(value))
        elif value is False:
            options[f"no_{name}"] = True
        else:
            options[name] = value
    words = ["hurex", request.command, *arguments, as_flags(options, type(request))]
    return " ".join(words).strip()


def _words(flag: str, value: object) -> Iterator[str]:
    """A flag with its value, once for each value."""
    if value is True:
        yield flag
    elif value is not None and value is not False:
        for text in _texts(value):
            yield f"{flag} {shell_word(text)}"


def _texts(value: object) -> list[str]:
    """Returns one text for each use of an option.

    A dict gives "name=value" for each pair, a list gives its items, and any other value itself.
    """
    if isinstance(value, Mapping):
        return [f"{name}={each}" for name, each in value.items()]
    return list(map(str, value)) if isinstance(value, list | tuple) else [str(value)]


def shell_word(text: str) -> str:
    """A text as one word of a command, in quotes if need be.

    Double quotes work on Windows too, so they are used where nothing in the text would expand.
    """
    if re.fullmatch(r"[\w./=:-]+", text):
        return text
    if re.search('["$`]|![^=]', text):  # these are special even within double quotes
        return "'" + text.replace("'", "'\\''") + "'"
    return f'"{text}"'
