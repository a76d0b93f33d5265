"""A PSA model from a plain table, with a row for each event of each cut set.

An event's code is its index among the model's events. A term is 2 * code for its failure, and 2 *
code + 1 for its success, which is written "/A". A `Column` holds its distinct `texts`, in `codes`
each row's index into those texts, and in `rows` each row's number in the file.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hurex.errors import DataError, Problem
from hurex.messages import Message
from hurex.names import code_key, file_key, plain, quote
from hurex.notices import Notice, note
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
    """Each row's number, or NaN for a blank.

    A text that is no number from 0 to `most` adds to `problems`, at the first row that has it.
    """
    parsed = read_numbers(column)
    # A message for each faulty text, by its index. `words` has those that are no number at all.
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
    _check_layout(table)
    terms, events = read_events(table, table.column("event"))
    outcomes = _outcomes(table, terms, events.frequency.to_numpy(), path.stem)
    return Model(
        name=path.stem,
        events=events.drop(columns="value"),
        values={USUAL: events.value.to_numpy()},
        values_file=table.label,
        outcomes=outcomes,
        notices=[*table.notices, *_possible_misreadings(events, terms, outcomes)],
        synthetic=is_synthetic(table),
    )


def _check_layout(table: Table) -> None:
    """Refuses a table with a misspelt column, a blank id or name, or several events in a cell."""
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


def _possible_misreadings(
    events: pd.DataFrame, terms: np.ndarray, outcomes: list[Outcome]
) -> list[Notice]:
    """Notes on where the table may mean something other than what was read.

    `events` has each event's name and value, and `terms` each row's term.
    """
    values, names, notices = events.value.to_numpy(), list(events.event), []
    failing_events = terms[terms % 2 == 0] // 2
    is_only_success = ~np.isin(events.index, failing_events)
    # A high value on such an event may be the probability of its success, and not of its failure.
    if len(likely_successes := np.array(names)[is_only_success & (values > 0.5)]):
        notices.append(
            note(
                "check_successes",
                "Check the successes of {events:list:4}. Their probability is taken as that of "
                "the failure, and the success as 1 minus it.",
                events=likely_successes.tolist(),
            )
        )
    # A name with a dot or a space may be several names joined.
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
    return notices


def read_events(table: Table, event: Column) -> tuple[np.ndarray, pd.DataFrame]:
    """Reads the events that the column `event` names, with the values on their rows.

    It returns each row's term, and a table with a row for each event by code. In that table,
    `frequency` says whether the event's `value` is a frequency. An event needs its value and its
    description on only one of its rows.
    """
    problems, names = list[Problem](), dict[str, int]()
    terms = parse_terms(_spelt_once(event.texts), names)[event.codes]  # puts each code in `names`
    rows = pd.DataFrame(
        {
            "event": terms // 2,
            "probability": numbers(table.column("probability"), problems),
            "frequency": numbers(table.column("frequency"), problems, most=np.inf),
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
    """A problem for each row at which an event's value is missing, or differs from another row's.

    `rows` has each row's event code, probability and frequency, with NaN for a blank. `names` has
    the events' names by code. The problems are placed in the column `event`.
    """
    value = rows.probability.fillna(rows.frequency)
    # For each row, the first probability and the first frequency on any row of its event.
    first = rows.groupby("event").transform("first")
    first_value = first.probability.fillna(first.frequency)
    has_both = first.probability.notna() & rows.frequency.notna()
    differs = value.notna() & ~np.isclose(value, first_value, rtol=1e-9, atol=0)
    has_neither = first_value.isna() & ~rows.event.duplicated()
    faults = {
        "has both a probability and a frequency. Keep one": has_both,
        "has another value further up. Give it one": differs,
        "has no probability or frequency on any row. Give it one": has_neither,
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
    """Groups the rows' `terms` into cut sets, with an outcome for each end state.

    `frequency`, (events,), says which events are initiators. `name` names the one outcome of a
    table that has no end states.
    """
    column, outcomes, problems = table.column("end_state"), [], []
    end_state_ids, cut_set_ids = _ids(column), _ids(table.column("cut_set"))
    for rows in pd.Series(end_state_ids).groupby(end_state_ids).indices.values():
        cut_set_of_row, _ = pd.factorize(cut_set_ids[rows])
        is_initiator = frequency[terms[rows] // 2]
        initiators = np.bincount(cut_set_of_row, is_initiator)  # How many each cut set has.
        # A mistyped id splits a cut set, and its parts are far likelier than the whole.
        for cut_set in np.flatnonzero((initiators == 0) & initiators.any())[:1000]:
            first_row = rows[(cut_set_of_row == cut_set).argmax()]
            message = "this cut set has no initiator, and others have. Check its id, or add one."
            place = table.column("cut_set").place
            problems.append(place.problem(int(table.rows[first_row]), message))
        by_cut_set = cut_set_of_row.argsort(kind="stable")
        cut_sets = CutSets(terms=terms[rows][by_cut_set], sizes=np.bincount(cut_set_of_row))
        state_name = plain(column.texts[column.codes[rows[0]]]) or name
        outcomes.append(
            Outcome(kind=END_STATE, name=state_name, cut_sets=cut_sets, file=table.label)
        )
    if problems:
        raise DataError("The model cannot be used.", problems)
    return outcomes
