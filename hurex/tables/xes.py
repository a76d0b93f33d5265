"""An XES event log (IEEE 1849) as a table, with a row for each event.

A trace's attributes get the prefix `case:`, as process-mining tools name them. Those tools' own
readers bring a whole toolkit with them, so the few elements needed are read from the stream here.
"""

from __future__ import annotations

import re
from pathlib import Path
from xml.parsers import expat

from hurex.errors import refuse
from hurex.tables import structured
from hurex.tables.table import Table

_START = re.compile(r"\s*(<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE.*?>\s*)*<(\w+:)?log[\s>]", re.DOTALL)
_VALUES = ("string", "date", "int", "float", "boolean", "id")


def is_xes(start: str) -> bool:
    return bool(_START.match(start))


class _Events:
    def __init__(self) -> None:
        self.rows: list[dict[str, str]] = []
        self.open: list[str] = []
        self.trace: dict[str, str] = {}
        self.first = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag, parent = name.rpartition(":")[2], self.open[-1] if self.open else None
        self.open.append(tag)
        if tag == "trace":
            self.trace, self.first = {}, len(self.rows)
        elif tag == "event":
            self.rows.append({})
        elif tag in _VALUES and parent == "event":
            self.rows[-1][attributes.get("key", "")] = attributes.get("value", "")
        elif tag in _VALUES and parent == "trace":
            self.trace[f"case:{attributes.get('key', '')}"] = attributes.get("value", "")

    def end(self, name: str) -> None:
        if self.open.pop() == "trace":
            # A trace's attributes may follow its events.
            for row in self.rows[self.first :]:
                row |= self.trace


def read(path: Path) -> Table | None:
    events, parser = _Events(), expat.ParserCreate()

    def no_entities(*_: object) -> None:
        raise refuse(path.name, "it declares XML entities, which are not read. Export it again.")

    parser.StartElementHandler, parser.EndElementHandler = events.start, events.end
    parser.EntityDeclHandler = no_entities
    try:
        with path.open("rb") as file:
            parser.ParseFile(file)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise refuse(path.name, f"it is not valid XES ({error}). Export it again.") from error
    return structured.from_entries(path.name, events.rows, range(1, len(events.rows) + 1))
