"""Filters as users write them, such as "crew=A" or {"crew": ["A", "B"]}."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from hurex.errors import UsageError
from hurex.messages import Message
from hurex.names import as_list
from hurex.requests.shared import Where

_CONDITION = re.compile(r"(.+?)(!=|>=|<=|==|=|>|<)(.*)", re.DOTALL)


class Condition(NamedTuple):
    """One filter, as it was typed."""

    name: str
    comparison: str
    value: str

    def __str__(self) -> str:
        # After a single =, a value's own = would be read as a part of the comparison.
        if self.value.startswith("=") and self.comparison == "=":
            return f"{self.name}=={self.value}"
        return "".join(self)


def conditions(where: Where) -> list[Condition]:
    """Reads filters from texts such as "crew!=A", or from a dictionary of values by name."""
    if not isinstance(where, Mapping):
        return [_parse_condition(text) for text in as_list(where)]
    filters = []
    for name, value in where.items():
        values = [value]
        if isinstance(value, Iterable) and not isinstance(value, str):
            values = list(value)
        if not values:
            raise UsageError(f"The filter on {name} lists no values. Give at least one.")
        filters += [Condition(str(name), "=", "" if v is None else str(v)) for v in values]
    return filters


def _parse_condition(text: str) -> Condition:
    """Reads one filter, such as "crew!=A"."""
    if not (match := _CONDITION.fullmatch(text)):
        raise UsageError(
            Message("{option.where} {text:quote} must look like name=value.", text=text)
        )
    name, comparison, value = match.groups()
    return Condition(name.strip(), comparison.replace("==", "="), value.strip())
