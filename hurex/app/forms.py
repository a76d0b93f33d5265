"""A request's options as the controls of a form, and the request that a form has sent.

A request is the class that declares the options of one analysis (see `hurex.options`); it is not
the web request. A `Declared` is one of its fields, whose `option` has the kind of value, the label
and the help. `request_args` reads the arguments of the web request: `text(name)` gives one value or
None, and `texts(name)` the list of all that were sent under that name.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import flask

from hurex.app import request_args
from hurex.app.state import state
from hurex.app.wording import as_control, labels_of
from hurex.errors import UsageError
from hurex.messages import Message, worded
from hurex.names import parse_pairs
from hurex.options import (
    AnyRequest,
    Choice,
    Coverage,
    Declared,
    File,
    Flag,
    Number,
    Pairs,
    Request,
    Text,
    declared,
    reference,
    request_of,
    typeable,
)
from hurex.store.app_folder import FILES, MAPPINGS, PROFILES

OFF = "no"
"""A browser sends nothing for an unticked box, so one that is ticked by default sends this too."""
_FOLDERS = {"mapping": MAPPINGS, "profile": PROFILES}
_LEVELS = {"0.5": "50%", "0.8": "80%", "0.9": "90%", "0.95": "95%", "0.99": "99%"}


def query_name(field: Declared) -> str:
    """The option's name in a form and in an address."""
    return field.option.query or field.name


def query_names(request_type: type[Request]) -> list[str]:
    """The names of all a request's options, which one page passes on to another."""
    return [query_name(field) for field in typeable(request_type).values()]


def read(request_type: type[AnyRequest], **own: Any) -> AnyRequest:
    """The request that the page's form or address holds. `own` are options that the page sets."""
    values = sent(request_type, but=own) | own
    for name, field in declared(request_type).items():
        if field.is_required and values.get(name) is None:
            raise UsageError("Give " + reference(name) + ".")
    return request_of(request_type, values)


def sent(request_type: type[Request], but: Mapping[str, object] | None = None) -> dict[str, Any]:
    """Returns the values of the request's options that the page has filled in, by name.

    The options that are keys of `but` are left out.
    """
    fields = [field for name, field in typeable(request_type).items() if name not in (but or {})]
    values = {field.name: _value(field) for field in fields}
    return {name: value for name, value in values.items() if value not in (None, [], {})}


def _value(field: Declared) -> object:
    """Returns an option's value as the page has sent it; None or empty if it is not filled in."""
    option, name = field.option, query_name(field)
    if field.name == "taxonomy":
        return request_args.taxonomy()
    if isinstance(option, Flag):
        from_box = request_args.texts(name)
        return from_box != [OFF] if from_box else None
    if isinstance(option, Number):
        return request_args.number(name, reference(field.name))
    if isinstance(option, Pairs):
        return parse_pairs(request_args.texts(name), reference(field.name))
    if isinstance(option, File):
        return request_args.files(name) if field.is_variadic else _file(field)
    return request_args.texts(name) if option.repeatable else request_args.text(name)


def _file(field: Declared) -> Path | str | None:
    """An option's file: one that came with the form, a built-in name, or one dropped before."""
    folder, name, part = state().folder, query_name(field), _FOLDERS.get(field.name, FILES)
    if dropped := folder.receive(part, flask.request.files.getlist(name)[:1]):
        return folder.find(part, dropped[0])
    typed, built_in_names = request_args.text(name), labels_of(field.option)
    return typed if typed in built_in_names else request_args.file(name, part)


@dataclass(frozen=True, kw_only=True)
class Control:
    """What `parts.control` draws for one option."""

    kind: str
    """box, select, input or drop."""
    name: str
    label: str
    help: str
    values: list[str]
    """Those that the page was asked for with."""
    default: object
    example: str
    choices: dict[str, str]
    """For a select, the label of each value. The empty value stands for the default."""
    repeatable: bool

    @property
    def is_changed(self) -> bool:
        """Whether it is off its default, and so must not be folded away."""
        if self.kind == "box" and self.default:
            return self.values == [OFF]
        return bool(self.values)


class Form:
    """Hands a template each option's control once, so that `rest` has all that it left out."""

    def __init__(self, *request_types: type[Request], posted: bool = False) -> None:
        """A form that is `posted` can take files. Any other offers those dropped before."""
        self._fields, self._posted = typeable(*request_types), posted
        self._placed: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name in self._fields

    def own(self, *names: str) -> str:
        """Notes that the template has controls of its own for these options. Prints nothing."""
        self._placed.update(names)
        return ""

    def control(self, name: str, more: list[str] | None = None) -> Control:
        """The control for one option. `more` are further values to offer, from the store."""
        self.own(name)
        return _control(self._fields[name], more or [], self._posted)

    def rest(self) -> Iterator[Control]:
        """The controls of all other options."""
        for name in self._fields:
            if name not in self._placed:
                yield self.control(name)


def _control(field: Declared, more: list[str], posted: bool) -> Control:
    """Makes the control that suits an option's kind, with the values that the page was given.

    `more` are further values to offer in a list. Only a form that is `posted` can upload a file. A
    given value that the list lacks is added to it, so that sending the form again keeps it.
    """
    option, values = field.option, request_args.texts(query_name(field))
    choices = _LEVELS if isinstance(option, Coverage) else labels_of(option)
    choices = choices | {name: name for name in more}
    if isinstance(option, Flag):
        kind = "box"
    elif isinstance(option, File) and posted and not (choices or field.name in _FOLDERS):
        kind = "drop"
    elif isinstance(option, File):
        names = state().folder.names(_FOLDERS.get(field.name, FILES))
        kind, choices = "select", choices | {name: name for name in names}
    else:
        kind = "select" if choices else "input"
    label_for_none = option.blank if isinstance(option, Text | Choice | File) else ""
    default = "" if field.default is None else str(field.default)
    other_than_default = {value: label for value, label in choices.items() if value != default}
    given_but_unlisted = {value: value for value in values if value not in choices}
    return Control(
        kind=kind,
        name=query_name(field),
        label=option.label,
        # Any option that the help mentions is named as the form names it.
        help=worded(Message(option.help), as_control),
        values=values,
        default=field.default,
        example=option.example or default,
        choices={
            "": choices.get(default, label_for_none),
            **other_than_default,
            **given_but_unlisted,
        },
        repeatable=option.repeatable or isinstance(option, Pairs),
    )
