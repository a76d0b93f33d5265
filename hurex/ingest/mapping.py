"""Mapping files, which adapt a plant's own export without code."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hurex.errors import DataError, UsageError
from hurex.files import Kinds, PathLike, checked, parse_toml, read_text
from hurex.ingest import fields
from hurex.ingest.dropping import Drop, without_dropped
from hurex.names import code_key, hint, key, listed, pick, plain, quote
from hurex.tables.dates import ORDERS
from hurex.tables.file_names import NamePattern
from hurex.tables.table import UNCALCULATED, Column, ReadOptions, Table, cell_text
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
    text: str | None = None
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
    codes: dict[str, dict[str, str]] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)
    types: dict[str, str] = field(default_factory=dict)
    variants: dict[str, Mapping] = field(default_factory=dict)
    taxonomy: Taxonomy = HUREX
    unpivot: Unpivot | None = None
    dates: str | None = None
    clock: str | None = None
    time_unit: str | None = None
    header: tuple[str, ...] = ()
    drop: Drop = field(default_factory=dict)
    from_name: NamePattern | None = None
    absent_cues: tuple[str, ...] = ()

    @cached_property
    def read_options(self) -> ReadOptions:
        names = [*fields.BY_KEY, *self.columns.values(), *self.variants]
        ids = [*fields.IDS, *(name for name, kind in self.types.items() if kind == CATEGORY)]
        ids += [old for new, old in self.columns.items() if key(new) in map(key, ids)]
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
        """With the options of one load, which come before the file's own settings."""
        if decimal not in (None, ".", ","):
            raise UsageError('--decimal must be "." or ",".')
        return replace(
            self,
            synthetic=synthetic or self.synthetic,
            sheet=sheet or self.sheet,
            encoding=encoding or self.encoding,
            decimal=decimal or self.decimal,
            dates=pick(dates, ORDERS, "order of dates") if dates else self.dates,
        )

    def variant_for(self, table: Table) -> Mapping:
        """With the settings of the first variant whose tell-tale column the table has."""
        for header, variant in self.variants.items():
            if table.get(header):
                merged = {n: getattr(self, n) | getattr(variant, n) for n in _COLUMN_SETTINGS}
                return replace(self, **merged)
        return self

    def named_cells(self, path: Path) -> dict[str, str]:
        """What a file's name holds, with its codes spelled out."""
        cells = {}
        for name, text in (self.from_name.cells(path) if self.from_name else {}).items():
            codes = next((own for each, own in self.codes.items() if key(each) == key(name)), {})
            cells[name] = {code_key(c): meant for c, meant in codes.items()}.get(
                code_key(text), text
            )
        return cells

    def kind_of(self, column: Column) -> str | None:
        return _for_column(self.types, column)


def load_mapping(name: PathLike | None) -> Mapping:
    """A mapping file, or a built-in mapping by name."""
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
        name: _listed_texts(values, f"{origin}, [drop], {name}")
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
    if isinstance(value, dict | list):
        raise DataError(f"{place} must be one value. Put names that hold a dot in quotes.")
    return cell_text(value)


def _listed_texts(values: object, place: str) -> tuple[str, ...]:
    return tuple(_text(each, place) for each in (values if isinstance(values, list) else [values]))


def _texts(entries: object, place: str) -> dict[str, str]:
    if not isinstance(entries, dict):
        raise DataError(f'{place} must be a table of lines such as name = "value".')
    found = {name: _text(value, f"{place}, {name}") for name, value in entries.items()}
    meanings: dict[str, str] = {}
    for name, value in found.items():
        if meanings.setdefault(code_key(name), value) != value:
            raise DataError(
                f"{place}: {quote(name)} is given twice, since case and spacing are ignored. "
                "Keep one."
            )
    return found


def _column_settings(settings: dict[str, Any], origin: str) -> dict[str, Any]:
    found: dict[str, Any] = {
        name: _texts(settings.get(name, {}), f"{origin}, [{name}]")
        for name in ("columns", "constants", "types")
    }
    found["codes"] = {
        name: _texts(codes, f"{origin}, [codes.{name}]")
        for name, codes in settings.get("codes", {}).items()
    }
    for name, kind in found["types"].items():
        if kind not in KINDS:
            raise DataError(f"{origin}, [types], {name}: {hint(kind, KINDS)}")
    if not all(name.strip() for name in (*found["columns"], *found["constants"])):
        raise DataError(f"{origin}: a column needs a name that is not blank.")
    return found


def parse_taxonomy(given: object, place: str) -> Taxonomy:
    kinds: Kinds = {"name": str, "task_types": list, "error_modes": list}
    entry = checked(given, kinds, place, ("name", "task_types"))
    name = entry["name"].strip()
    if key(name) in ("", HUREX.name) or not entry["task_types"]:
        raise DataError(f"{place} needs a name of its own and at least one task type.")
    tasks: dict[str, TaskType] = {}
    for item in entry["task_types"]:
        item = {"name": item} if isinstance(item, str) else item
        kinds = {"name": str, "activity": str, "error_modes": list, "rated": bool}
        title = checked(item, kinds, f"{place}, task_types", ("name",))["name"].strip()
        typed = item.get("error_modes", entry.get("error_modes", [EOO, EOC]))
        modes = {find_outcome(str(mode)) for mode in typed}
        rated = item.get("rated", True)
        wrong = {None, SUCCESS, TIMING} if rated else {None, SUCCESS}
        if not modes or modes & wrong or (ANY in modes and len(modes) > 1):
            raise DataError(
                f"{place}, {quote(title)}: error_modes must be some of EOO, EOC, WDEV, WDIR and "
                "WQTY, or ANY alone."
            )
        if not title or key(title) in tasks:
            raise DataError(f"{place}: task type {quote(title)} is blank or repeated. Remove it.")
        ordered = tuple(outcome for outcome in OUTCOMES if outcome in modes)
        tasks[key(title)] = TaskType(title, item.get("activity") or None, ordered, rated)
    return Taxonomy(name, tuple(tasks.values()))


def _for_column(settings: dict[str, _Value], column: Column) -> _Value | None:
    """A setting may use a column's new name or its header in the file."""
    names = (key(column.name), key(column.place.header))
    return next((value for name, value in settings.items() if key(name) in names), None)


def apply(
    mapping: Mapping, table: Table, main: bool = True, partial_codes: Collection[str] = ()
) -> Table:
    """The table with hurex's column names and the codes spelled out. `main` has the outcomes.

    In the columns of `partial_codes`, a text that the mapping does not define needs no notice.
    """
    if mapping.legend_row and len(table) and not _starts_with_counts(mapping, table):
        table.notices.append(f"{table.label}: row {table.rows[0]} is the legend, not data.")
        table = table.take(np.arange(1, len(table)))
    ignored = set(map(key, mapping.ignore))
    renamed = {key(old): new for new, old in mapping.columns.items()}
    # Once as the file has them, and below once more as the mapping has made them.
    table = without_dropped(table, mapping.drop, renamed)
    table = replace(
        table,
        columns=[column for column in table.columns if key(column.name) not in ignored],
        problems=[
            p
            for p in table.problems
            if not (p.message == UNCALCULATED and key(p.column or "") in ignored)
        ],
    )
    if mapping.unpivot and main:
        table = mapping.unpivot.apply(table)
    result = replace(table, columns=[])
    for column in table.columns:
        name = renamed.get(key(column.name), column.name)
        column = replace(column, name=fields.field_of(name) or name)
        said = [] if key(name) in partial_codes else result.notices
        column = _decoded(mapping, column, table.label, said)
        if column.name in fields.IDS:
            column = column.recoded([plain(text) for text in column.texts])
        if earlier := result.get(column.name):
            message = (
                f"it and {quote(earlier.place.header)} both stand for {column.name}. "
                "If one only repeats the other, list it under `ignore` in a mapping; else "
                "rename it."
            )
            result.problems.append(table.problem(message, column.place.header))
        else:
            result.columns.append(column)
    return without_dropped(result, mapping.drop, {})


def _starts_with_counts(mapping: Mapping, table: Table) -> bool:
    """Someone may have deleted the legend already, and a row of data must not go in its place."""
    columns = (table.get(mapping.columns.get(name, name)) for name in fields.COUNTS)
    return any(re.fullmatch(r"-?\d[\d.,\s]*", column.text(0)) for column in columns if column)


def add_constants(mapping: Mapping, table: Table) -> Table:
    for name, text in mapping.constants.items():
        name = fields.field_of(name) or name
        if table.get(name):
            message = "it is both a column and a constant or name in the mapping. Remove one."
            table.problems.append(table.problem(message, name))
        else:
            table = replace(table, columns=[*table.columns, table.constant(name, text)])
    return table


def _decoded(mapping: Mapping, column: Column, label: str, notices: list[str]) -> Column:
    own = {code_key(c): text for c, text in (_for_column(mapping.codes, column) or {}).items()}
    # A missing code such as 0 must not blank a count or an id.
    spared = column.name in (*fields.MEASURED, "record", "task_id")
    codes = ({} if spared else dict.fromkeys(map(code_key, mapping.missing), "")) | own
    if not codes:
        return column
    if any(own.values()) and column.name not in fields.MEASURED:
        known = {"", *codes, *map(code_key, own.values())}
        if odd := [c for c, text in enumerate(column.texts) if code_key(text) not in known]:
            notices.append(
                f"{label}, {column.place.header}: the mapping does not define code "
                f"{listed((quote(column.texts[c]) for c in odd), 5)} "
                f"(first in row {column.first_row(odd[0])}); kept as typed."
            )
    return column.recoded([codes.get(code_key(text), text) for text in column.texts])


def check_names(mapping: Mapping, tables: list[Table]) -> None:
    """A misspelt name in a mapping would otherwise do nothing, silently."""
    first = tables[0]
    headers = [column.name for table in tables for column in table.columns]
    present = set(map(key, headers))
    for new, old in mapping.columns.items():
        if key(old) not in present:
            message = f"the mapping takes {new} from {quote(old)}, which is not a column."
            first.problems.append(first.problem(f"{message} {hint(old, headers)}"))
    present |= {key(name) for name in (*mapping.columns, *mapping.constants)}
    if mapping.unpivot:
        present |= {key(mapping.unpivot.names_to), key(mapping.unpivot.values_to)}
    present |= {key(fields.field_of(header) or "") for header in headers}
    for name in (name for name in mapping.drop if key(name) not in present):
        message = f"the mapping's [drop] names {quote(name)}, which is not a column."
        first.problems.append(first.problem(f"{message} {hint(name, headers)}"))
    unused = [n for n in (*mapping.codes, *mapping.types, *mapping.ignore) if key(n) not in present]
    if unused and not mapping.variants:
        first.notices.append(f"{first.file}: the mapping names absent columns: {listed(unused)}.")
