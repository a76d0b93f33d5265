"""Shapes that would mislead: logs that are really counts, and columns that are really rows."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hurex.ingest import fields
from hurex.ingest.checks import Checks
from hurex.ingest.mapping import Mapping
from hurex.names import key, listed, quote
from hurex.tables.numbers import is_missing, read_counts
from hurex.tables.table import Column, Table
from hurex.tables.totals import TOTAL
from hurex.taxonomy import CATALOGUE
from hurex.taxonomy.outcomes import find_outcome
from hurex.taxonomy.proposals import PUT_RIGHT_AT, WATCHED_FOR

_COUNT = re.compile("n|freq|frequency|counts|cases|tally|countof.+")
_TIMES = {key(name) for name in ("elapsed", PUT_RIGHT_AT, WATCHED_FOR)}
_MAYBE_COUNT = ("weight", "number")
_TELLING = ("task_type", "task_id", "step", "procedure", "operator", *fields.RUN)


def toml(value: str | Sequence[str]) -> str:
    return json.dumps(value, ensure_ascii=False)


def unpivot_advice(columns: Sequence[Column], values_to: str) -> str:
    headers = toml([column.place.header for column in columns])
    return (
        "If each is one crew's, use --map FILE.toml with the first line: "
        f'unpivot = {{ columns = {headers}, names_to = "crew", values_to = "{values_to}" }}'
    )


def own_columns(table: Table, mapping: Mapping) -> list[Column]:
    """Those of which neither hurex nor the mapping knows anything."""
    return [
        column
        for column in table.columns
        if not (fields.field_of(column.name) or key(column.name) in CATALOGUE)
        if not mapping.kind_of(column)
    ]


def holding_outcomes(columns: Sequence[Column], mapping: Mapping) -> list[Column]:
    codes = {
        key(code) for name, own in mapping.codes.items() if key(name) == "outcome" for code in own
    }

    def holds(column: Column) -> bool:
        texts = [text for text in column.values[:20].to_pylist() if not is_missing(text)]
        return bool(texts) and all(find_outcome(text) or key(text) in codes for text in texts)

    return list(filter(holds, columns))


def _stem(header: str) -> str:
    return re.sub(r"[\W_]+[^\W_]{1,3}$|\d+$", " ", header).casefold()


def siblings(columns: Sequence[Column], among: Sequence[Column]) -> list[Column]:
    """These, and those whose header differs from one of theirs only in its last word or number."""
    stems = {_stem(column.place.header) for column in columns}
    return [c for c in among if c in columns or _stem(c.place.header) in stems]


def check_unturned(table: Table, mapping: Mapping, checks: Checks) -> None:
    """Next month's checklist may have a further crew, which the mapping does not list."""
    if not mapping.unpivot:
        return
    stems, own = set(map(_stem, mapping.unpivot.columns)), own_columns(table, mapping)
    message = (
        "it would be taken for a PSF, yet is like the columns that the mapping turns into rows. "
        'Add it to those, where "Crew *" fits every crew; or else ignore it, or give it a type.'
    )
    checks.problems += [
        table.problem(message, column.place.header)
        for column in own
        if _stem(column.place.header) in stems or holding_outcomes([column], mapping)
    ]


def check_outcomes_elsewhere(
    table: Table, outcome: Column, mapping: Mapping, checks: Checks
) -> None:
    """A checklist has a column for each crew, and reading one of them would lose the others."""
    own = [] if mapping.unpivot else own_columns(table, mapping)
    alike = siblings([outcome], own)
    if not (others := list(dict.fromkeys([*alike, *holding_outcomes(own, mapping)]))):
        return
    names = listed(quote(column.place.header) for column in others)
    message = (
        f"{names} would not be counted, yet may hold outcomes too. If it is a PSF, give its type "
        f"under [types] in a mapping. {unpivot_advice([outcome, *others], 'outcome')}"
    )
    if alike:
        checks.problems.append(table.problem(message, outcome.place.header))
    else:
        checks.note(outcome, message)


def check_merged_outcomes(table: Table, outcome: Column, checks: Checks) -> None:
    """Under a merged outcome, a row may be a further task, or only a further line of notes."""
    if not outcome.place.merged:
        return
    doubtful = np.isin(outcome.rows, outcome.place.merged)
    for column in filter(None, map(table.get, _TELLING)):
        doubtful &= column.blank | np.isin(column.rows, column.place.merged)
    message = (
        "it is merged with the row above, and nothing tells the two tasks apart. If they are one, "
        "put their text in one row; if not, unmerge the cell and fill in both."
    )
    checks.rows(outcome, doubtful, message)


def _whole_numbers(column: Column, mapping: Mapping) -> np.ndarray | None:
    """Each row's number, if all could be counts."""
    if not all(text[:1].isdigit() or is_missing(text) for text in column.values[:20].to_pylist()):
        return None
    numbers = read_counts(column, mapping.decimal)
    if numbers.faults or not numbers.values:
        return None
    return np.take([numbers.values.get(c, 0) for c in range(len(column.values))], column.codes)


def _combinations(columns: Sequence[Column], rows: int) -> np.ndarray:
    codes = np.zeros(rows, np.int64)
    for column in columns:
        codes = pd.factorize(codes * len(column.values) + column.codes)[0]
    return codes


def _suspects(numbers: dict[Column, np.ndarray]) -> list[Column]:
    """Advice that took in a column of totals would count everything twice."""
    if named := [column for column in numbers if _COUNT.fullmatch(key(column.name))]:
        return named[:1]
    *others, last = numbers
    if len(others) > 1 and (numbers[last] == sum(numbers[column] for column in others)).all():
        return others
    return [column for column in numbers if not TOTAL.fullmatch(column.name)] or [last]


def _lopsided(amounts: np.ndarray, success: np.ndarray, context: np.ndarray, factor: int) -> bool:
    """In counts, a context has a row for each outcome, and its successes are far the most."""
    paired = np.isin(context, context[success]) & np.isin(context, context[~success])
    good, bad = amounts[paired & success], amounts[paired & ~success]
    return bool(bad.any() and len(good) <= len(bad) and good.mean() > factor * bad.mean())


def _itemised(table: Table) -> bool:
    """Whether each row is plainly one performance: it has an id, a time or a run of its own."""
    record = table.get("record")
    timed = any(key(column.name) in ("time", *_TIMES) for column in table.columns)
    return bool(table.get("task_id") or timed or (record and len(record.values) == len(table) > 1))


def check_uncounted(table: Table, success: np.ndarray, mapping: Mapping, checks: Checks) -> None:
    """A pivot table has the columns of a log, but its numbers say how often each row occurred."""
    numbers = {
        c: n for c in own_columns(table, mapping) if (n := _whole_numbers(c, mapping)) is not None
    }
    # Neither times, row numbers nor flags are counts.
    numbers = {c: n for c, n in numbers.items() if key(c.name) not in _TIMES}
    numbers = {c: n for c, n in numbers.items() if len(n) == 1 or (np.diff(n) != 1).any()}
    if not any(values.max() > 1 for values in numbers.values()):
        return
    suspects, outcome = _suspects(numbers), table.column("outcome")
    labels = [column for column in table.columns if column not in (*numbers, outcome)]
    context = _combinations(labels, len(table))
    distinct = _combinations(table.columns, len(table)).max() + 1 == len(table)
    name, itemised = key(suspects[0].name), _itemised(table)
    line = f"count = {toml(suspects[0].place.header)}"
    advice = f'If it is a frequency, rename it "count", or use --map with, under [columns]: {line}'
    if len(suspects) > 1:
        advice = (
            f'If just one is a frequency, rename it "count". {unpivot_advice(suspects, "count")}'
        )
    amounts = np.sum([numbers[column] for column in suspects], axis=0)
    by_name = _COUNT.fullmatch(name) and len(table) > 1 and not itemised
    if distinct and (
        by_name or _lopsided(amounts, success, context, 3 if len(suspects) > 1 else 9)
    ):
        message = (
            "this looks like a table of counts, of which each row would count once. If the numbers "
            f'are a PSF, call it "number" under [types] in a mapping. {advice}'
        )
        checks.problems.append(table.problem(message, suspects[0].place.header))
    elif _COUNT.fullmatch(name) or name in _MAYBE_COUNT or (distinct and not itemised):
        checks.note(suspects[0], f"EACH ROW COUNTS ONCE. {advice}")
