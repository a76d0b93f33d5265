"""A plain table, with a row for each event of each cut set."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hurex.errors import DataError, Problem
from hurex.messages import Message
from hurex.names import code_key, file_key, plain, quote
from hurex.notices import note
from hurex.psa.cut_sets import CutSets
from hurex.psa.model import END_STATE, USUAL, Model, Outcome, parse_terms
from hurex.tables.numbers import read_numbers
from hurex.tables.reader import read_table
from hurex.tables.table import Column, Table
from hurex.taxonomy.attributes import flag_of

_REQUIRED = ("cut_set", "event", "probability")
_OPTIONAL = ("frequency", "end_state", "description", "synthetic")
ROW_FOR_EACH = Message(
    "keep a row for each cut set, and give a table of the events' values with {option.events}. "
    "That table has the columns name, and probability or frequency."
)


def events_in(cell: str) -> list[str]:
    """Splits a cell into the names of its events, at commas, semicolons, stars and line breaks.

    Marks within brackets split nothing: a common-cause event lists its members there.
    """
    parts = re.findall(r"(?:\[[^\]]*\]|\([^)]*\)|[^,;*\n])+", cell)
    return [part.strip() for part in parts if part.strip()]


def numbers(column: Column, problems: list[Problem], most: float = 1.0) -> np.ndarray:
    """Each row's number, or NaN for a blank. One that is not from 0 to `most` is a problem."""
    parsed = read_numbers(column)
    faults = dict(parsed.words)
    for code in parsed.unclear:
        faults[code] = (
            f"{quote(column.texts[code])} is ambiguous: its mark may start the decimals or "
            "separate thousands. Write it as 1.2E-3."
        )
    for code, value in parsed.values.items():
        if not 0 <= value <= most:
            kind = "below 0" if value < 0 else "above 1, and so no probability"
            faults[code] = f"{quote(column.texts[code])} is {kind}. Correct it."
    problems += [column.place.problem(column.first_row(c), text) for c, text in faults.items()]
    values = np.array([parsed.values.get(code, np.nan) for code in range(len(column.texts))])
    return np.asarray(values[column.codes])


def is_synthetic(table: Table) -> bool:
    """Whether some row of the table is marked as synthetic."""
    return any(flag_of(text) == "true" for text in table.column("synthetic").texts)


def read(path: Path) -> Model:
    """Reads a table with the columns cut_set, event, and probability or frequency as a model."""
    table = read_table(path, _REQUIRED, _OPTIONAL, ids=("cut_set", "event", "end_state"))
    problems = table.misspelt_columns([*_REQUIRED, *_OPTIONAL])
    for column in filter(None, map(table.get, ("cut_set", "event", "end_state"))):
        blank = column.rows[column.blank]
        problems += [column.place.problem(int(row), "it is blank. Fill it in.") for row in blank]
    if problems:
        raise DataError("The model cannot be used.", problems)
    event = table.column("event")
    for code, text in enumerate(event.texts):
        if len(events_in(text)) > 1:
            message = "it has several events. Give each a row of its own. Or " + ROW_FOR_EACH
            problems.append(event.place.problem(event.first_row(code), message))
    if problems:
        raise DataError("The model cannot be used.", problems)
    terms, events = read_events(table, event)
    values, notices = events.value.to_numpy(), list(table.notices)
    frequency, names = events.frequency.to_numpy(), list(events.event)
    never_fail = ~np.isin(events.index, terms[terms % 2 == 0] // 2)
    if len(likely_successes := np.array(names)[never_fail & (values > 0.5)]):
        notices.append(
            note(
                "check_successes",
                "Check the successes of {events:list:4}. Their probability is taken as that of "
                "the failure, and the success as 1 minus it.",
                events=likely_successes.tolist(),
            )
        )
    outcomes = _outcomes(table, terms, frequency, path.stem)
    joined = [name for name in names if re.search("[. ]", name)]
    if joined and all((outcome.cut_sets.sizes == 1).all() for outcome in outcomes):
        notices.append(
            note(
                "read_as_one_event",
                "Each cut set has one event, so {name:quote} is read as one name. If it is "
                "several, the importances are wrong. In that case {cure}",
                name=joined[0],
                cure=ROW_FOR_EACH,
            )
        )
    return Model(
        name=path.stem,
        events=events.drop(columns="value"),
        values={USUAL: values},
        values_file=table.label,
        outcomes=outcomes,
        notices=notices,
        synthetic=is_synthetic(table),
    )


def read_events(table: Table, event: Column) -> tuple[np.ndarray, pd.DataFrame]:
    """Returns each row's term, and a table like `Model.events` with each event's `value` too."""
    problems, names = list[Problem](), dict[str, int]()
    terms = parse_terms(_spelt_once(event.texts), names)[event.codes]
    rows = pd.DataFrame(
        {
            "event": terms // 2,
            "probability": numbers(table.column("probability"), problems),
            "frequency": numbers(table.column("frequency"), problems, np.inf),
            "description": pd.Series(table.column("description").cells()).replace("", None),
        }
    )
    problems += _contradictions(event, rows, list(names))
    if problems:
        raise DataError("The model cannot be used.", problems)
    events = rows.groupby("event").first().reset_index(drop=True)
    return terms, pd.DataFrame(
        {
            "event": list(names),
            "description": events.description.fillna(""),
            "frequency": events.frequency.notna(),
            "uncertain": pd.NA,
            "value": events.probability.fillna(events.frequency),
        }
    )


def _spelt_once(texts: Sequence[str]) -> list[str]:
    """The texts with each name in its first spelling, since case is ignored, as in SAPHIRE."""
    first: dict[str, str] = {}
    spelt = []
    for text in map(plain, texts):
        mark, name = "/" if text.startswith("/") else "", text.removeprefix("/").strip()
        spelt.append(mark + first.setdefault(file_key(name), name))
    return spelt


def _contradictions(event: Column, rows: pd.DataFrame, names: list[str]) -> list[Problem]:
    """The rows at which an event's value is missing, or differs from that on another row."""
    value, first = rows.probability.fillna(rows.frequency), rows.groupby("event").transform("first")
    faults = {
        "has both a probability and a frequency. Keep one": first.probability.notna()
        & rows.frequency.notna(),
        "has another value further up. Give it one": value.notna()
        & ~np.isclose(value, first.probability.fillna(first.frequency), rtol=1e-9, atol=0),
        "has no probability or frequency on any row. Give it one": first.probability.isna()
        & first.frequency.isna()
        & ~rows.event.duplicated(),
    }
    return [
        event.place.problem(int(event.rows[index]), f"{names[rows.event[index]]} {text}.")
        for text, applies in faults.items()
        for index in np.flatnonzero(applies)[:1000]
    ]


def _ids(column: Column) -> np.ndarray:
    """Each row's id as a number, which is the same for all spellings of one id."""
    of_texts, _ = pd.factorize(np.array([*map(code_key, column.texts)], object))
    return np.asarray(of_texts[column.codes])


def _outcomes(table: Table, terms: np.ndarray, frequency: np.ndarray, name: str) -> list[Outcome]:
    """Groups the rows' `terms` into cut sets by end state. `name` is for a table with none.

    `frequency`, (events,), says which events are initiators.
    """
    column, outcomes, problems = table.column("end_state"), [], []
    state, cut = _ids(column), _ids(table.column("cut_set"))
    for rows in pd.Series(state).groupby(state).indices.values():
        cut_set = pd.factorize(cut[rows])[0]
        initiators = np.bincount(cut_set, frequency[terms[rows] // 2])
        # A mistyped id splits a cut set, and its parts are far likelier than the whole.
        problems += [
            table.column("cut_set").place.problem(
                int(table.rows[rows[(cut_set == index).argmax()]]),
                "this cut set has no initiator, and others have. Check its id, or add one.",
            )
            for index in np.flatnonzero((initiators == 0) & initiators.any())[:1000]
        ]
        cut_sets = CutSets(terms[rows][cut_set.argsort(kind="stable")], np.bincount(cut_set))
        state_name = plain(column.texts[column.codes[rows[0]]]) or name
        outcomes.append(
            Outcome(kind=END_STATE, name=state_name, cut_sets=cut_sets, file=table.label)
        )
    if problems:
        raise DataError("The model cannot be used.", problems)
    return outcomes
