"""Mapping files, which adapt a plant's own export without code.

A mapping's *codes* are the plant's own values, such as SAT, each with its meaning. A *variant* is
further settings for the tables that have a certain column. `key(name)` is a name without case,
spacing and punctuation, and `code_key(code)` is a code without case.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar

from hurex.errors import DataError
from hurex.files import Kinds, PathLike, checked, parse_toml, read_text
from hurex.ingest import fields
from hurex.ingest.dropping import Drop
from hurex.names import code_key, hint, key, listed, quote
from hurex.tables.dates import ORDERS
from hurex.tables.file_names import NamePattern
from hurex.tables.table import Column, ReadOptions, Table, cell_text
from hurex.tables.times import CLOCKS, TIME_UNITS
from hurex.tables.unpivot import Unpivot
from hurex.taxonomy import HUREX, TaskType, Taxonomy
from hurex.taxonomy.attributes import CATEGORY, KINDS
from hurex.taxonomy.outcomes import ANY, EOC, EOO, OUTCOMES, SUCCESS, TIMING, find_outcome

_Value = TypeVar("_Value")
_COLUMN_SETTINGS: Kinds = dict.fromkeys(("columns", "codes", "constants", "types"), dict)
_SETTINGS: Kinds = {
    **_COLUMN_SETTINGS,
    **dict.fromkeys(("sheet", "encoding", "delimiter", "decimal", "dates", "clock"), str),
    **dict.fromkeys(("time_unit", "from_name"), str),
    **dict.fromkeys(("synthetic", "legend_row"), bool),
    **dict.fromkeys(("missing", "ignore", "variants", "header", "absent_cues"), list),
    "skip_rows": int,
    "taxonomy": dict,
    "unpivot": dict,
    "drop": dict,
}
_CHOICES = {"decimal": (".", ","), "dates": ORDERS, "clock": CLOCKS, "time_unit": (*TIME_UNITS,)}


@dataclass(frozen=True)
class Mapping:
    """How to read a file. The fields are the settings of a mapping file; see docs/inputs.md."""

    text: str | None = None
    """The whole mapping file, which the store keeps with each source."""
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int = 0
    legend_row: bool = False
    synthetic: bool = False
    missing: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    columns: dict[str, str] = field(default_factory=dict)
    """The file's header for each of hurex's names."""
    codes: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each column, what each of its codes means."""
    constants: dict[str, str] = field(default_factory=dict)
    types: dict[str, str] = field(default_factory=dict)
    variants: dict[str, Mapping] = field(default_factory=dict)
    """Further settings, for a table that has a column with this header."""
    taxonomy: Taxonomy = HUREX
    unpivot: Unpivot | None = None
    dates: str | None = None
    clock: str | None = None
    time_unit: str | None = None
    header: tuple[str, ...] = ()
    """The columns' names, for a file that has no header."""
    drop: Drop = field(default_factory=dict)
    from_name: NamePattern | None = None
    absent_cues: tuple[str, ...] = ()

    @cached_property
    def read_options(self) -> ReadOptions:
        """What a reader of tables needs: the headers to expect, and which columns hold ids."""
        # `fields.BY_KEY` gives hurex's column name for each header that it recognises.
        names = [*fields.BY_KEY, *self.columns.values(), *self.variants]
        ids = [*fields.IDS, *(name for name, kind in self.types.items() if kind == CATEGORY)]
        ids += [header for name, header in self.columns.items() if key(name) in map(key, ids)]
        ids += [header for header, name in fields.BY_KEY.items() if name in fields.IDS]
        return ReadOptions(
            expected=frozenset(map(key, names)),
            encoding=self.encoding,
            delimiter=self.delimiter,
            sheet=self.sheet,
            skip_rows=self.skip_rows,
            ids=frozenset(map(key, ids)),
            header=self.header,
        )

    def overridden(
        self,
        *,
        synthetic: bool = False,
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        dates: str | None = None,
    ) -> Mapping:
        """The mapping with a request's options, which take precedence over its own settings."""
        return replace(
            self,
            synthetic=synthetic or self.synthetic,
            sheet=sheet or self.sheet,
            encoding=encoding or self.encoding,
            decimal=decimal or self.decimal,
            dates=dates or self.dates,
        )

    def variant_for(self, table: Table) -> Mapping:
        """The mapping, with the settings of the first variant whose column the table has."""
        for header, variant in self.variants.items():
            if table.get(header):
                merged = {n: getattr(self, n) | getattr(variant, n) for n in _COLUMN_SETTINGS}
                return replace(self, **merged)
        return self

    def named_cells(self, path: Path) -> dict[str, str]:
        """The values that `from_name` finds in a file's name, by column, with codes spelled out."""
        if not self.from_name:
            return {}
        cells = {}
        for name, text in self.from_name.cells(path).items():
            meanings = by_code_key(setting_for(self.codes, name) or {})
            cells[name] = meanings.get(code_key(text), text)
        return cells

    def kind_of(self, column: Column) -> str | None:
        """The type that `[types]` gives a column, if any."""
        return setting_for(self.types, column.name, column.place.header)


def load_mapping(name: PathLike | None) -> Mapping:
    """Reads a mapping file, or a built-in mapping by its name. None gives one that does nothing."""
    if name is None:
        return Mapping()
    folder = resources.files("hurex.ingest") / "mappings"
    built_in = {entry.name.removesuffix(".toml"): entry for entry in folder.iterdir()}
    if not Path(name).is_file():
        if key(str(name)) not in built_in:
            raise DataError(f"There is no mapping file {name}. Built in: {listed(built_in)}.")
        return parse_mapping(built_in[key(str(name))].read_text("utf-8"), str(name))
    return parse_mapping(read_text(name), str(name))


def parse_mapping(text: str, origin: str) -> Mapping:
    """Reads and checks the TOML text of a mapping. Errors name `origin` as its file."""
    settings = dict(checked(parse_toml(text, origin), _SETTINGS, origin))
    if settings.get("skip_rows", 0) not in range(100_001):
        raise DataError(f"{origin}: skip_rows must be from 0 to 100000.")
    for name, allowed in _CHOICES.items():
        if settings.get(name, allowed[0]) not in allowed:
            raise DataError(f"{origin}: {name} must be {' or '.join(map(quote, allowed))}.")
    if not re.fullmatch(r'[^\w"\r\n\0]', settings.get("delimiter", ",")):
        raise DataError(f'{origin}: delimiter must be one character, such as ";" or "\\t".')
    for name in ("missing", "ignore", "header", "absent_cues"):
        settings[name] = tuple(_text(v, f"{origin}: {name}") for v in settings.get(name, ()))
    if len(set(map(key, settings["header"])) - {""}) < len(settings["header"]):
        raise DataError(
            f"{origin}: header must give each column a name of its own. List those that you do "
            "not need under ignore too."
        )
    if "from_name" in settings:
        settings["from_name"] = NamePattern.parse(settings["from_name"], f"{origin}: from_name")
    settings["drop"] = {
        name: _text_list(values, f"{origin}, [drop], {name}")
        for name, values in settings.get("drop", {}).items()
    }
    if "taxonomy" in settings:
        settings["taxonomy"] = parse_taxonomy(settings["taxonomy"], f"{origin}, [taxonomy]")
    if "unpivot" in settings:
        settings["unpivot"] = Unpivot.parse(settings["unpivot"], f"{origin}, [unpivot]")
    variants = {}
    for entry in settings.get("variants", ()):
        place = f"{origin}, [[variants]]"
        checked(entry, {"if_column": str, **_COLUMN_SETTINGS}, place, ("if_column",))
        variants[entry["if_column"]] = Mapping(**_column_settings(entry, place))
    settings.update(_column_settings(settings, origin), variants=variants)
    return Mapping(text, **settings)


def _text(value: object, place: str) -> str:
    """One TOML value as text. Here and below, `place` says where it stands, for an error."""
    if isinstance(value, dict | list):
        raise DataError(f"{place} must be one value. Put names that hold a dot in quotes.")
    return cell_text(value)


def _text_list(values: object, place: str) -> tuple[str, ...]:
    """One TOML value, or a list of them, as texts."""
    return tuple(_text(each, place) for each in (values if isinstance(values, list) else [values]))


def _text_table(entries: object, place: str) -> dict[str, str]:
    """A TOML table of texts, in which no two spellings of a name have different values."""
    if not isinstance(entries, dict):
        raise DataError(f'{place} must be a table of lines such as name = "value".')
    texts = {name: _text(value, f"{place}, {name}") for name, value in entries.items()}
    meanings: dict[str, str] = {}
    for name, value in texts.items():
        if meanings.setdefault(code_key(name), value) != value:
            raise DataError(
                f"{place}: {quote(name)} is given twice, since case and spacing are ignored. "
                "Keep one."
            )
    return texts


def _column_settings(settings: dict[str, Any], origin: str) -> dict[str, Any]:
    """The checked [columns], [constants], [types] and [codes] of a mapping or of a variant."""
    tables: dict[str, Any] = {
        name: _text_table(settings.get(name, {}), f"{origin}, [{name}]")
        for name in ("columns", "constants", "types")
    }
    tables["codes"] = {
        name: _text_table(codes, f"{origin}, [codes.{name}]")
        for name, codes in settings.get("codes", {}).items()
    }
    for name, kind in tables["types"].items():
        if kind not in KINDS:
            raise DataError(f"{origin}, [types], {name}: {hint(kind, KINDS)}")
    if not all(name.strip() for name in (*tables["columns"], *tables["constants"])):
        raise DataError(f"{origin}: a column needs a name that is not blank.")
    return tables


def parse_taxonomy(settings: object, place: str) -> Taxonomy:
    """Reads and checks a `[taxonomy]` table. Errors name `place` as where it stands."""
    kinds: Kinds = {"name": str, "task_types": list, "error_modes": list}
    entry = checked(settings, kinds, place, ("name", "task_types"))
    name = entry["name"].strip()
    if key(name) in ("", HUREX.name) or not entry["task_types"]:
        raise DataError(f"{place} needs a name of its own and at least one task type.")
    tasks: dict[str, TaskType] = {}
    for item in entry["task_types"]:
        task = _parse_task_type(item, entry.get("error_modes", [EOO, EOC]), place)
        if not task.name or key(task.name) in tasks:
            raise DataError(
                f"{place}: task type {quote(task.name)} is blank or repeated. Remove it."
            )
        tasks[key(task.name)] = task
    return Taxonomy(name, tuple(tasks.values()))


def _parse_task_type(item: object, default_modes: list[object], place: str) -> TaskType:
    """Reads one of a taxonomy's `task_types`, which is a table or just a name.

    `default_modes` apply if it gives no error modes. `rated = false` marks an act that has no
    opportunities, and only such a type can have errors of timing.
    """
    kinds: Kinds = {"name": str, "activity": str, "error_modes": list, "rated": bool}
    settings = {"name": item} if isinstance(item, str) else item
    entry = checked(settings, kinds, f"{place}, task_types", ("name",))
    name, rated = entry["name"].strip(), entry.get("rated", True)
    modes = {find_outcome(str(mode)) for mode in entry.get("error_modes", default_modes)}
    not_allowed = {None, SUCCESS, TIMING} if rated else {None, SUCCESS}
    if not modes or modes & not_allowed or (ANY in modes and len(modes) > 1):
        raise DataError(
            f"{place}, {quote(name)}: error_modes must be some of EOO, EOC, WDEV, WDIR and "
            "WQTY, or ANY alone."
        )
    ordered = tuple(outcome for outcome in OUTCOMES if outcome in modes)
    return TaskType(name, entry.get("activity") or None, ordered, rated)


def setting_for(settings: dict[str, _Value], *names: str) -> _Value | None:
    """The first setting that stands under any of a column's names, however it is spelled."""
    keys = set(map(key, names))
    return next((value for name, value in settings.items() if key(name) in keys), None)


def by_code_key(codes: dict[str, str]) -> dict[str, str]:
    """The meanings by each code's standard spelling, so that a look-up ignores case."""
    return {code_key(code): meaning for code, meaning in codes.items()}
