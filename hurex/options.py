"""How an option is declared, and how a Python call takes its arguments from that.

A request is a class with a field for each option of one analysis; `hurex.requests` has them all.

    pool: Annotated[bool, Flag("Pool the task types", "Add the task types together.")] = False

The command line, the Python call, the app's form and the reference pages all read that field.
"""

from __future__ import annotations

import functools
import inspect
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Concatenate, NamedTuple, ParamSpec, TypeVar, cast, get_args

from hurex.errors import UsageError
from hurex.messages import Message, joined
from hurex.names import pick

Arguments = ParamSpec("Arguments")
AnyRequest = TypeVar("AnyRequest", bound="Request")
Owner = TypeVar("Owner")
Returned = TypeVar("Returned")


@dataclass(frozen=True, eq=False)
class Option:
    """What a user is told of an option. Each subclass is a kind of value."""

    label: str
    """Of its control in the app."""
    help: str
    """A template, as in `hurex.messages`, so it can refer to other options."""
    _: KW_ONLY
    python: str = ""
    """Further help, on values that only Python can pass."""
    example: str = ""
    """The placeholder of its control in the app."""
    metavar: str | None = None
    flag: str | None = None
    """Its name on the command line, if that is not the field's."""
    query: str | None = None
    """Its name in a page's address, if that is not the field's."""
    argument: bool = False
    """The command line takes it by its place, with no flag."""
    repeatable: bool = False

    def checked(self, name: str, value: Any) -> Any:
        """Returns the value of the option `name` in its standard form. Subclasses may refuse it.

        The values of a repeatable option become a list, since an iterator can be read only once.
        """
        return list(value) if self.repeatable and _is_list_like(value) else value


@dataclass(frozen=True, eq=False, kw_only=True)
class Text(Option):
    """A name, a time or any other text, which the analysis itself checks."""

    usual: Mapping[str, str] | None = None
    """The values that the app and Tab completion offer, each with its label."""
    blank: str = "None"
    """The app's label for choosing none of those."""


class Flag(Option):
    """On or off."""


class Pairs(Option):
    """A dict, which the command line and the app take as NAME=VALUE."""


class PythonOnly(Option):
    """An object that neither a command line nor a form can hold."""


class CountOrName(Option):
    """A whole number, or else text."""

    def checked(self, name: str, value: Any) -> Any:
        """Typed digits as a number, and anything else as it is."""
        return int(value) if isinstance(value, str) and value.isdecimal() else value


@dataclass(frozen=True, eq=False, kw_only=True)
class Number(Option):
    """A number, perhaps a whole one, within limits that it may reach."""

    whole: bool = False
    least: float = -math.inf
    most: float = math.inf

    def checked(self, name: str, value: Any) -> Any:
        """The number, if it lies within the limits."""
        if self.least <= value <= self.most and not (self.whole and value % 1):
            return int(value) if self.whole else value
        kind = "a whole number" if self.whole else "a number"
        if self.least > -math.inf:
            kind += f" from {self.least:,}" + (
                f" to {self.most:,}" if self.most < math.inf else " up"
            )
        raise UsageError(
            reference(name) + Message(" must be {kind}; got {value:g}.", kind=kind, value=value)
        )


class Coverage(Number):
    """The level of an interval, as a share or a percentage."""

    def checked(self, name: str, value: Any) -> Any:
        """The level as a share."""
        return coverage(value)


@dataclass(frozen=True, eq=False, kw_only=True)
class Choice(Option):
    """One of a few words. Case and punctuation do not matter."""

    choices: Mapping[str, str]
    """Each word, with its label in the app."""
    blank: str = "As usual"
    """The app's label for choosing none."""

    def checked(self, name: str, value: Any) -> Any:
        """The word in its declared spelling. A value that is no text is left as it is."""
        if not isinstance(value, str):
            return value
        return pick(value, self.choices, reference(name, before="value of "))


@dataclass(frozen=True, eq=False, kw_only=True)
class File(Option):
    """An input, which no output may overwrite."""

    folder: bool = False
    """A folder will do too."""
    built_in: Mapping[str, str] | None = None
    """Names that stand for data that hurex ships, each with its label in the app."""
    blank: str = "None"
    """The app's label for choosing none."""


def _is_list_like(value: object) -> bool:
    """Whether it holds several values, without names for them."""
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def coverage(level: float) -> float:
    """Returns an interval's level as a share. A `level` from 50 to under 100 is a percentage."""
    share = level / 100 if 50 <= level < 100 else level
    if not 0 < share < 1:
        raise UsageError(
            Message("{option.level} must be between 0 and 1, such as 0.9; got {n:g}.", n=level)
        )
    return share


def reference(name: str, before: str = "") -> Message:
    """Returns a message that names the option `name`, as each interface words it.

    This is for a name that is only known at run time. `before` is put in front.
    """
    return before + Message("{option." + name + "}")


class Declared(NamedTuple):
    """One field of a request."""

    name: str
    option: Option
    parameter: inspect.Parameter
    """Its type, its default and its place in a Python call."""

    @property
    def is_required(self) -> bool:
        """Whether it has no default."""
        return self.parameter.default is inspect.Parameter.empty and not self.is_variadic

    @property
    def is_variadic(self) -> bool:
        """Whether it is like `*args`."""
        return self.parameter.kind is inspect.Parameter.VAR_POSITIONAL

    @property
    def default(self) -> Any:
        """Its default, or None if it has none."""
        return None if self.is_required or self.is_variadic else self.parameter.default


_DECLARED: dict[type[Request], dict[str, Declared]] = {}


def declared(request_type: type[Request]) -> dict[str, Declared]:
    """The options of a request by their names, in the order of its Python call."""
    if request_type in _DECLARED:
        return _DECLARED[request_type]
    fields = {}
    for name, parameter in inspect.signature(request_type, eval_str=True).parameters.items():
        python_type, option = get_args(parameter.annotation)  # from Annotated[type, Option]
        fields[name] = Declared(name, option, parameter.replace(annotation=python_type))
    return _DECLARED.setdefault(request_type, fields)


def typeable(*request_types: type[Request]) -> dict[str, Declared]:
    """The options of these requests that a command line or a form can hold, by their names.

    Where several of the requests declare an option, the first one counts.
    """
    fields: dict[str, Declared] = {}
    for request_type in request_types:
        for name, field in declared(request_type).items():
            if not isinstance(field.option, PythonOnly):
                fields.setdefault(name, field)
    return fields


class Request:
    """The options of one analysis, each in its standard form."""

    command: ClassVar[str]
    """What follows `hurex` on the command line."""
    unused_without: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """For an option that has no effect alone, the others of which it needs at least one."""

    def __post_init__(self) -> None:
        for name, field in declared(type(self)).items():
            value = getattr(self, name)
            if isinstance(field.option, Choice) and value in (None, ""):
                self._set(name, field.default)
            elif value is not None:
                self._set(name, field.option.checked(name, value))

    def _set(self, name: str, value: object) -> None:
        """For `__post_init__`, since a request is frozen."""
        object.__setattr__(self, name, value)

    def values(self) -> dict[str, Any]:
        """All its options by name."""
        return {name: getattr(self, name) for name in declared(type(self))}

    def given(self) -> dict[str, Any]:
        """The options that are neither empty nor at their defaults."""
        fields = declared(type(self))
        return {name: v for name, v in self.values().items() if _is_given(v, fields[name].default)}

    def part(self, request_type: type[AnyRequest], /, **more: Any) -> AnyRequest:
        """Makes a request of another type, for one part of this analysis.

        It gets this request's value for each option that both types declare with the same `Option`
        object. `more` sets further options, or overrides those.
        """
        mine, theirs = declared(type(self)), declared(request_type)
        shared = [n for n in theirs if n in mine and mine[n].option is theirs[n].option]
        return request_of(request_type, {name: getattr(self, name) for name in shared} | more)

    def refuse_unused(self) -> None:
        """Refuses an option that has no effect without another.

        This is for options that a person has typed. A program may well pass some that only its
        other calls use.
        """
        given = self.given()
        for name, needs in self.unused_without.items():
            if name in given and not given.keys() & needs:
                others = joined(map(reference, needs), " or ")
                raise UsageError(reference(name) + " needs " + others + ".")

    def passed_to(self, function: Callable[..., Returned], *first: object) -> Returned:
        """Calls `function` with this request's options as its arguments, and returns its result.

        `first` are arguments that come before the options, such as the store.
        """
        positional, keywords = _arguments(type(self), self.values())
        return function(*first, *positional, **keywords)


def _is_given(value: object, default: object) -> bool:
    """Whether a value is neither empty nor the default."""
    if isinstance(value, str | list | tuple | Mapping) and len(value) == 0:
        return False
    return value is not None if default is None else bool(value != default)


def _arguments(
    request_type: type[Request], values: Mapping[str, Any]
) -> tuple[list[Any], dict[str, Any]]:
    """The values as a call's positional and keyword arguments.

    Only a field like `*args`, and those before it, are passed by place.
    """
    positional, keywords = [], dict(values)
    fields = list(declared(request_type).values())
    if variadic := next((field for field in fields if field.is_variadic), None):
        positional = [keywords.pop(field.name) for field in fields[: fields.index(variadic)]]
        positional += keywords.pop(variadic.name, ())
    return positional, keywords


def request_of(request_type: type[AnyRequest], values: Mapping[str, Any]) -> AnyRequest:
    """A request from its options by name."""
    positional, keywords = _arguments(request_type, values)
    return request_type(*positional, **keywords)


def takes(
    request_type: Callable[Arguments, AnyRequest],
) -> Callable[[Callable[[AnyRequest], Returned]], Callable[Arguments, Returned]]:
    """Turns a function of one request into a call with that request's options as its arguments.

    Editors and type checkers see those arguments, and `help()` shows them with their help.
    """

    def decorate(function: Callable[[AnyRequest], Returned]) -> Callable[Arguments, Returned]:
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
            return function(request_type(*args, **kwargs))

        _describe(call, function, request_type)
        return call

    return decorate


def method_takes(
    request_type: Callable[Arguments, AnyRequest],
) -> Callable[
    [Callable[[Owner, AnyRequest], Returned]], Callable[Concatenate[Owner, Arguments], Returned]
]:
    """Like `takes`, for a function whose first argument is a store."""

    def decorate(
        function: Callable[[Owner, AnyRequest], Returned],
    ) -> Callable[Concatenate[Owner, Arguments], Returned]:
        def call(store: Owner, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
            return function(store, request_type(*args, **kwargs))

        _describe(call, function, request_type)
        # `Concatenate` cannot say that the store may also be passed by name.
        return cast(Callable[..., Returned], call)

    return decorate


def _describe(call: Any, function: Callable[..., object], request_type: Any) -> None:
    """Gives the wrapper `call` the name, the signature and the docstring that users see.

    The signature is `function`'s, with its last parameter, the request, replaced by the request's
    options. The docstring is `function`'s, with the options' help under Args.
    """
    functools.update_wrapper(call, function)
    fields, signature = declared(request_type).values(), inspect.signature(function)
    *leading_parameters, _ = signature.parameters.values()
    call.__signature__ = signature.replace(
        parameters=[*leading_parameters, *(f.parameter for f in fields)]
    )
    lines = []
    for field in fields:
        star, option = "*" if field.is_variadic else "", field.option
        python_help = (
            "One, or a list." if option.repeatable and not option.python else option.python
        )
        text = f"{star}{field.name}: {Message(option.help)!s} {python_help}"
        lines.append(textwrap.fill(text, 92, initial_indent=" " * 4, subsequent_indent=" " * 8))
    summary, returns, rest = (inspect.getdoc(function) or "").partition("\n\nReturns:")
    heading = "\n" if "\nArgs:" in summary else "\n\nArgs:\n"
    call.__doc__ = summary + heading + "\n".join(lines) + returns + rest
