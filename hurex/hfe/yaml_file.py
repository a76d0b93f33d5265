"""A task analysis in YAML. Only the node tree is built, so every value stays as it was typed."""

from __future__ import annotations

from pathlib import Path

import yaml

from hurex.errors import DataError, Problem
from hurex.files import read_text
from hurex.hfe.entries import FIELDS, Entries, Entry
from hurex.names import hint, key, quote

MAX_DEPTH = 100


class _Reader:
    """Turns a YAML node tree into entries, and collects every problem with its line."""

    def __init__(self, file: str) -> None:
        self.file, self.result = file, Entries()

    def fault(self, node: yaml.Node, message: str) -> None:
        """Records a problem at a node's line."""
        line = node.start_mark.line + 1
        self.result.problems.append(Problem.of_line(self.file, line, message))

    def pairs(self, node: yaml.Node | None) -> list[tuple[yaml.Node, yaml.Node]]:
        """The keys and values of a mapping. Any other node, or a repeated key, is a problem."""
        if not isinstance(node, yaml.MappingNode):
            if node is not None and self.text(node):
                self.fault(node, "expected lines of the form `key: value` here.")
            return []
        first_by_key: dict[str, yaml.Node] = {}
        for name, _ in node.value:
            if (first := first_by_key.setdefault(key(self.text(name)), name)) is not name:
                line = first.start_mark.line + 1
                self.fault(name, f"{quote(self.text(name))} repeats line {line}. Keep one.")
        return list(node.value)

    def items(self, node: yaml.Node | None) -> list[yaml.Node]:
        """The items of a list. Any other node that is not blank is a problem."""
        if isinstance(node, yaml.SequenceNode):
            return list(node.value)
        if node is not None and self.text(node):
            self.fault(node, "expected a list here. Start each item with a dash.")
        return []

    def text(self, node: yaml.Node) -> str:
        """A node as the text that a spreadsheet's cell would hold, even for a list or a mapping."""
        if isinstance(node, yaml.SequenceNode):
            return ", ".join(map(self.text, node.value))
        if isinstance(node, yaml.MappingNode):
            return ", ".join(f"{self.text(k)}={self.text(v)}" for k, v in self.pairs(node))
        text = str(node.value).encode("utf-8", "replace").decode().strip()
        is_quoted_or_block = getattr(node, "style", None)
        return "" if text in ("~", "null") and not is_quoted_or_block else text

    def entry(
        self, node: yaml.Node, section: str, nested: tuple[str, ...] = ()
    ) -> tuple[Entry, dict[str, yaml.Node]]:
        """Adds a YAML mapping as an entry of a `section`, such as "steps", with a cell per key.

        The keys in `nested` hold further entries, and become no cells. It returns the entry, and
        the node under each of those keys. A key that the section does not have is a problem.
        """
        lines: dict[str, int] = {}
        entry = Entry(self.file, sheet=None, row=node.start_mark.line + 1, cells={}, lines=lines)
        children = {}
        names = {key(name): name for name in (*FIELDS[section], *nested)}
        for label, value in self.pairs(node):
            name = names.get(key(typed := self.text(label)))
            if name is None:
                self.fault(
                    label,
                    f"{quote(typed)} is not a key here. {hint(typed, names.values())}",
                )
            elif name in nested:
                children[name] = value
            else:
                entry.cells[name], lines[name] = self.text(value), label.start_mark.line + 1
        self.result.sections[section].append(entry)
        return entry, children

    def steps(self, node: yaml.Node | None, parent: str) -> None:
        """Adds a list of steps, and the steps nested in them.

        `parent` is the start of their ids, such as "1.2.". A step with no id is numbered by its
        place in the list. Step 0 is the overall goal, and the steps under it are 1, 2 and so on.
        """
        for number, item in enumerate(self.items(node), 1):
            entry, children = self.entry(item, "steps", nested=("steps",))
            step_id = entry.cells["id"] = entry["id"].rstrip(".") or f"{parent}{number}"
            if not step_id.startswith(parent):
                self.result.problems.append(
                    entry.problem("id", f"under this goal it must begin with {parent}")
                )
            self.steps(children.get("steps"), "" if step_id == "0" else f"{step_id}.")

    def events(self, node: yaml.Node | None) -> None:
        """Adds a list of events, and their drivers."""
        for item in self.items(node):
            event, children = self.entry(item, "events", nested=("drivers",))
            for name, value in self.pairs(children.get("drivers")):
                driver, _ = self.entry(value, "drivers")
                driver.cells |= {"hfe": event["hfe"], "driver": self.text(name)}


def read_yaml(path: Path) -> Entries:
    """Reads the entries of a YAML file. Aliases, tags and very deep nesting are refused."""
    text, reader = read_text(path), _Reader(path.name)

    def refusal(line: int, message: str) -> DataError:
        """The error for a fault at this line, which the YAML parser counts from 0."""
        return DataError(
            "The file cannot be read.", [Problem.of_line(path.name, line + 1, message)]
        )

    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            line = event.start_mark.line if event.start_mark else 0
            if isinstance(event, yaml.CollectionStartEvent):
                depth += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                depth -= 1
            if isinstance(event, yaml.AliasEvent) or getattr(event, "tag", None):
                raise refusal(
                    line,
                    "aliases (*) and tags (!) are not read. Write the value out.",
                )
            if depth > MAX_DEPTH:
                raise refusal(line, "the goals are nested too deeply. Flatten them.")
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
        reason = getattr(error, "problem", "it holds a control character")
        raise refusal(
            line,
            f"not valid YAML: {reason}. Check the indentation, and quote text that holds a colon.",
        ) from error
    if root is not None:
        _, children = reader.entry(root, "settings", nested=("steps", "events"))
        reader.steps(children.get("steps"), parent="")
        reader.events(children.get("events"))
    return reader.result
