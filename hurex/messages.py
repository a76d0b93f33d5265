"""Text that refers to options by their names, so that each interface can word them itself.

    Message("{name:quote} has {levels:plural:level}. Choose some with {option.where}.", ...)

| placeholder | gives |
| --- | --- |
| `{share:.0%}` | the value, as `str.format` does |
| `{errors:plural:error}`, `{n:plural:analysis/analyses}` | "3 errors", "2 analyses" |
| `{names:list}`, `{names:list:5}` | "a, b, c", with at most so many |
| `{name:quote}` | a user's text, in quotes and cut to length |
| `{option.where}` | the option: a flag, a keyword argument, or the label of a control |
| `{option.dates:dmy}`, `{option.where:{name}!=}`, `{option.floor:False}` | the same with a value |

A template is always a literal. Users' text goes in as a value, where braces mean nothing.
"""

from __future__ import annotations

import string
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from hurex.names import listed, plural, quote

Wording = Callable[[str, str], str]
"""From an option's name and a value, which may be empty, to the words of one interface."""

_NOT_ARGUMENTS = {
    "db": "`hurex.open`",
    "format": "`result.table`",
    "table": "`result.tables`",
    "plot": "`result.plot`",
    "export": "`result.export`",
    "save": "`result.save`",
    "rules": "`result.write_rules`",
    "propose": "`result.write_proposal`",
}
"""Options of the command line that are a call of their own in Python."""


def as_keyword(name: str, value: str = "") -> str:
    """An option as a Python program writes it."""
    if name in _NOT_ARGUMENTS:
        return _NOT_ARGUMENTS[name]
    if not value:
        return f"`{name}`"
    is_literal = value in ("True", "False") or value.replace(".", "", 1).isdecimal()
    return f"`{name}={value if is_literal else quote(value)}`"


class Message(str):
    """Text that keeps its template and its values. As a `str`, it has Python's wording.

    `+` and `joined` keep them too. An f-string and `str.join` do not.
    """

    template: str
    values: Mapping[str, Any]

    def __new__(cls, template: str, /, **values: Any) -> Self:
        """Fills the template in with the values."""
        message = super().__new__(cls, _Formatter(as_keyword).vformat(template, (), values))
        message.template, message.values = template, values
        return message

    def __add__(self, other: str) -> Message:
        return Message("{head}{tail}", head=self, tail=other)

    def __radd__(self, other: str) -> Message:
        return Message("{head}{tail}", head=other, tail=self)

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickling must bypass `Message.__new__`, which would take the text for a template.
        return str.__new__, (type(self), str(self)), vars(self)


def worded(text: str, wording: Wording) -> str:
    """Returns `text` as a plain string, in which `wording` has named any options.

    Only a `Message` can refer to options, so any other text is returned as it is.
    """
    if not isinstance(text, Message):
        return text
    return _Formatter(wording).vformat(text.template, (), text.values)


def joined(texts: Iterable[str], separator: str = " ") -> Message:
    """Like `str.join`, for texts that may refer to options."""
    parts = {f"part{number}": text for number, text in enumerate(texts)}
    template = "{separator}".join(f"{{{name}}}" for name in parts)
    return Message(template, separator=separator, **parts)


class _OptionName(NamedTuple):
    name: str


class _Formatter(string.Formatter):
    """Fills in a template, with the placeholders that this module's docstring lists."""

    def __init__(self, wording: Wording) -> None:
        self.wording = wording

    def get_field(self, field_name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        """Looks up a placeholder's value. That of "{option.where}" is the name "where"."""
        if field_name.startswith("option."):
            return _OptionName(field_name.removeprefix("option.")), field_name
        return super().get_field(field_name, args, kwargs)

    def format_field(self, value: Any, format_spec: str) -> str:
        """Writes one value. `format_spec` follows the placeholder's colon, as "plural:error"."""
        if isinstance(value, _OptionName):
            return self.wording(value.name, format_spec)
        if isinstance(value, Message):
            value = worded(value, self.wording)
        kind, _, detail = format_spec.partition(":")
        if kind == "plural":
            return plural(value, *detail.split("/"))
        if kind == "list":
            return listed(value, int(detail)) if detail else listed(value)
        if kind == "quote":
            return quote(value)
        return format(value, format_spec)
