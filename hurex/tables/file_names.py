"""Columns that a file's name holds, as a mapping's `from_name` describes them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from hurex.errors import DataError, refuse
from hurex.names import key, plain, quote
from hurex.tables.decompress import inner_name

_FIELD = re.compile(r"\{([^{}]*)\}")


@dataclass(frozen=True)
class NamePattern:
    """A pattern for file names, whose fields in braces become columns."""

    text: str
    """Such as {crew}_{record}.csv, in which * stands for any text."""

    @classmethod
    def parse(cls, text: str, place: str) -> NamePattern:
        """Checks a pattern from a mapping. `place` names the setting in an error."""
        pattern = cls(plain(text))
        names, text_around_fields = pattern.columns, _FIELD.split(pattern.text)[::2]
        if not (names and all(names)) or re.search(r"[{}/\\]", "".join(text_around_fields)):
            raise DataError(f'{place} must be a name such as "{{crew}}_{{record}}.csv".')
        if len(set(map(key, names))) < len(names):
            raise DataError(f"{place} has a column twice. Write * for one of them.")
        if not all(each.strip("*") for each in text_around_fields[1:-1]):
            raise DataError(f"{place} needs some text, such as _, between two columns.")
        return pattern

    @property
    def columns(self) -> list[str]:
        """The names of its fields, in their order."""
        return [name.strip() for name in _FIELD.findall(self.text)]

    def cells(self, path: Path) -> dict[str, str]:
        """The text of each field in a file's name. The pattern may leave out the name's ending.

        Raises:
            DataError: The name does not fit the pattern, or fits it in several ways.
        """
        inner = inner_name(path)  # without a final .gz
        for name in map(plain, (inner.stem, inner.name, path.name)):
            if not (shortest := self._match(name, quantifier="+?")):
                continue
            # If the fields' shortest and longest matches differ, the name is ambiguous.
            if (longest := self._match(name, quantifier="+")) != shortest:
                message = (
                    f"from_name can read its name as {_describe_cells(shortest)}, or as "
                    f"{_describe_cells(longest)}. Rename the file, or make the pattern more exact."
                )
                raise refuse(path.name, message)
            return shortest
        message = f"its name does not fit from_name = {quote(self.text)}. Correct one of them."
        raise refuse(path.name, message)

    def _match(self, name: str, quantifier: str) -> dict[str, str]:
        """The fields' texts, or none if the name does not fit. `quantifier` is + or the lazy +?."""
        between = _FIELD.split(self.text)[::2]
        literal = [".*?".join(map(re.escape, each.split("*"))) for each in between]
        match = re.fullmatch(f"(.{quantifier})".join(literal), name, re.IGNORECASE)
        return dict(zip(self.columns, map(str.strip, match.groups()), strict=True)) if match else {}


def _describe_cells(cells: dict[str, str]) -> str:
    return " and ".join(f"{name} {quote(text)}" for name, text in cells.items())
