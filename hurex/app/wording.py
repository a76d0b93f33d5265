"""An option in the words of a page: the label of its control."""

from __future__ import annotations

from hurex.command_line import find_option
from hurex.errors import HurexError
from hurex.messages import worded
from hurex.options import Choice, File, Option, Text

_WITHOUT_CONTROL = {
    "db": "the store that the app is started with",
    "format": "the download",
    "table": "the Excel download",
    "plot": "the plot",
    "export": "“Export for a PSA”",
    "save": "the download",
    "rules": "“Rules for SAPHIRE”",
    "propose": "the download of proposed rules",
    "port": "the port",
}
"""Options of the command line that no request declares."""


def as_control(name: str, value: str = "") -> str:
    """Names the option `name`, perhaps with a value, by the label of its control.

    For example, "dates" with the value "dmy" gives: “Dates” set to “Day first”.
    """
    if not (field := find_option(name)):
        return _WITHOUT_CONTROL[name]
    label = f"“{field.option.label}”"
    if value in ("", "True"):
        return label
    if value == "False":
        return f"{label} unticked"
    if name == "where":
        return f"the filter {value}"
    return f"{label} set to “{labels_of(field.option).get(value, value)}”"


def labels_of(option: Option) -> dict[str, str]:
    """The label of each value that an option's control offers by name.

    A file's control offers the data that hurex ships, and a text's control its usual values.
    """
    if isinstance(option, Choice):
        return dict(option.choices)
    if isinstance(option, File):
        return dict(option.built_in or {})
    return dict(option.usual or {}) if isinstance(option, Text) else {}


def for_a_page(text: object) -> str:
    """Returns a message or an error as text, with each option named by its control's label."""
    if isinstance(text, HurexError):
        text = text.message
    return worded(text, as_control) if isinstance(text, str) else str(text)
