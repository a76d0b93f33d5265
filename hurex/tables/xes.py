"""An XES event log (IEEE 1849) as a table, with a row for each event.

A trace's attributes get the prefix `case:`, as process-mining tools name them. Those tools' own
readers bring a whole toolkit with them, so the few elements needed are read from the stream here.
"""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path
from xml.parsers import expat

from hurex.errors import refuse
from hurex.names import quote
from hurex.notices import note
from hurex.tables import structured
from hurex.tables.decompress import inner_name
from hurex.tables.table import Table

TRACE_NAME, LIFECYCLE = "case:concept:name", "lifecycle:transition"
_START = re.compile(r"\s*(<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE.*?>\s*)*<(\w+:)?log[\s>]", re.DOTALL)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_ATTRIBUTE_TAGS = ("string", "date", "int", "float", "boolean", "id")
_BLOCK = 1 << 20


def is_xes(start: str) -> bool:
    """Whether a text begins as an XES log does."""
    return bool(_START.match(start))


def declared_encoding(start: bytes) -> str | None:
    """The encoding that an XML declaration names, if Python has it and it fits those bytes."""
    name = match[1].decode() if (match := _DECLARED.match(start)) else ""
    try:
        return name if b"<?xml".decode(name) == "<?xml" else None
    except (LookupError, ValueError):
        return None


class _Events:
    """Collects a row for each event, as the XML parser reports the elements.

    A trace is one run's events. `numbers` has each row's event number, from 1. `_trace` has the
    attributes of the trace being read, and `_defaults` those that every event starts with.
    """

    def __init__(self) -> None:
        self.rows: list[dict[str, str]] = []
        self.numbers: list[int] = []
        self.traces: list[tuple[dict[str, str], slice]] = []
        """Each trace's attributes, and its rows."""
        self._open_tags: list[str] = []
        self._event_count = self._first_row_of_trace = 0
        self._trace: dict[str, str] = {}
        self._defaults: dict[str, str] = {}

    def start(self, name: str, attributes: dict[str, str]) -> None:
        """Handles an opening tag: it begins a trace or an event, or gives one an attribute."""
        tag, parent = name.rpartition(":")[2], self._open_tags[-1] if self._open_tags else None
        self._open_tags.append(tag)
        key, value = attributes.get("key", ""), attributes.get("value", "")
        if tag == "trace":
            self._trace, self._first_row_of_trace = {}, len(self.rows)
        elif tag == "event":
            self._event_count += 1
            self.rows.append(dict(self._defaults))
            self.numbers.append(self._event_count)
        elif tag in _ATTRIBUTE_TAGS and parent == "event":
            self.rows[-1][key] = value
        elif tag in _ATTRIBUTE_TAGS and parent == "trace":
            self._trace[f"case:{key}"] = value
        elif tag in _ATTRIBUTE_TAGS and parent == "global" and key == LIFECYCLE:
            # The other defaults are placeholders, such as __INVALID__ and the year 1970.
            self._defaults[key] = value

    def end(self, name: str) -> None:
        """Handles a closing tag. That of a trace records which rows are the trace's."""
        if self._open_tags.pop() != "trace":
            return
        if len(self.rows) == self._first_row_of_trace:
            # A trace without events is a run all the same.
            self.rows.append({})
            self.numbers.append(self._event_count + 1)
        self.traces.append((self._trace, slice(self._first_row_of_trace, len(self.rows))))


def read(path: Path, encoding: str) -> Table | None:
    """Reads an XES file. A row's number is that of its event. None if there are no attributes."""
    # The parser knows few encodings, so it is given UTF-8 whatever the file declares.
    events, parser = _Events(), expat.ParserCreate("utf-8")

    def no_entities(*_: object) -> None:
        raise refuse(path.name, "it declares XML entities, which are not read. Export it again.")

    parser.StartElementHandler, parser.EndElementHandler = events.start, events.end
    parser.EntityDeclHandler = no_entities
    try:
        with path.open(encoding=encoding, newline="") as file:
            while block := file.read(_BLOCK):
                parser.Parse(block.encode(), False)
        parser.Parse(b"", True)
    except (expat.ExpatError, ValueError) as error:
        raise refuse(path.name, f"it is not valid XES ({error}). Export it again.") from error
    renamed = _name_traces([trace for trace, _ in events.traces], inner_name(path).stem)
    for trace, rows in events.traces:
        for row in events.rows[rows]:
            row |= trace
    table = structured.from_entries(path.name, events.rows, events.numbers)
    if table is not None and renamed:
        table.add_notice(
            note(
                "traces_renamed",
                "traces with no name of their own are called {names:list:3}.",
                names=[quote(name) for name in renamed],
            )
        )
    return table


def _name_traces(traces: list[dict[str, str]], stem: str) -> list[str]:
    """Gives each of several traces a unique name, to keep runs apart. Returns the new names.

    `traces` are the traces' attributes, which are changed in place. A trace with no name is named
    after `stem`, the file's name without its ending.
    """
    if len(traces) == 1:
        return []
    uses, new_names = Counter(trace.get(TRACE_NAME, "").strip() for trace in traces), []
    for number, trace in enumerate(traces, 1):
        name = trace.get(TRACE_NAME, "").strip()
        if not name or uses[name] > 1:
            trace[TRACE_NAME] = f"{name or stem} (trace {number})"
            new_names.append(trace[TRACE_NAME])
    return new_names
