"""A plain table, with a row for each event of each cut set."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from hurex.errors import DataError, Problem
from hurex.names import key, listed, plain, quote
from hurex.psa.cut_sets import CutSets
from hurex.psa.model import END_STATE, USUAL, Model, Outcome, coded
from hurex.tables.numbers import read_numbers
from hurex.tables.reader import read_table
from hurex.tables.table import Column, Table
from hurex.taxonomy.attributes import FLAG_WORDS

_REQUIRED = ("cut_set", "event", "probability")
_OPTIONAL = ("frequency", "end_state", "description", "synthetic")


def numbers(column: Column, problems: list[Problem], most: float = 1.0) -> np.ndarray:
    """Each row's, from 0 to `most`. NaN is a blank."""
    found = read_numbers(column)
    faults = {
        code: text.replace("Say which with --decimal.", "Write it as 1.2E-3.")
        for code, text in found.faults.items()
    }
    for code, value in found.values.items():
        if not 0 <= value <= most:
            kind = "below 0" if value < 0 else "above 1, and so no probability"
            faults[code] = f"{quote(column.texts[code])} is {kind}. Correct it."
    problems += [column.place.problem(column.first_row(c), text) for c, text in faults.items()]
    values = np.array([found.values.get(code, np.nan) for code in range(len(column.texts))])
    return np.asarray(values[column.codes])


def is_synthetic(table: Table) -> bool:
    return any(FLAG_WORDS.get(key(text)) == "true" for text in table.column("synthetic").texts)


def read(path: Path) -> Model:
    table = read_table(path, _REQUIRED, _OPTIONAL, ids=("cut_set", "event", "end_state"))
    problems, names = table.strays([*_REQUIRED, *_OPTIONAL]), dict[str, int]()
    for column in filter(None, map(table.get, ("cut_set", "event", "end_state"))):
        blank = column.rows[column.blank]
        problems += [column.place.problem(int(row), "it is blank. Fill it in.") for row in blank]
    event = table.column("event")
    for code, text in enumerate(event.texts):
        if " * " in text:
            message = "it has several events. Give each a row of its own."
            problems.append(event.place.problem(event.first_row(code), message))
    terms = coded([plain(text).replace("/ ", "/") for text in event.texts], names)[event.codes]
    rows = pd.DataFrame(
        {
            "event": terms >> 1,
            "probability": numbers(table.column("probability"), problems),
            "frequency": numbers(table.column("frequency"), problems, np.inf),
            "description": pd.Series(table.column("description").cells()).replace("", None),
        }
    )
    problems += _contradictions(table, rows, list(names))
    if problems:
        raise DataError("The model cannot be used.", problems)
    events = rows.groupby("event").first().reset_index(drop=True)
    values, notices = events.probability.fillna(events.frequency).to_numpy(), list(table.notices)
    never_fail = ~np.isin(events.index, terms[terms % 2 == 0] >> 1)
    if len(doubtful := np.array(list(names))[never_fail & (values > 0.5)]):
        notices.append(
            f"Check the successes of {listed(doubtful, 4)}. Their probability is taken as that of "
            "the failure, and the success as 1 minus it."
        )
    return Model(
        name=path.stem,
        events=pd.DataFrame(
            {
                "event": list(names),
                "description": events.description.fillna(""),
                "frequency": events.frequency.notna(),
                "uncertain": pd.NA,
            }
        ),
        values={USUAL: values},
        values_file=table.label,
        outcomes=_outcomes(table, terms, path.stem),
        notices=notices,
        synthetic=is_synthetic(table),
    )


def _contradictions(table: Table, rows: pd.DataFrame, names: list[str]) -> list[Problem]:
    """An event needs its value on one row only, and may have no other."""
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
    place = table.column("event").place
    return [
        place.problem(int(table.rows[index]), f"{names[rows.event[index]]} {text}.")
        for text, which in faults.items()
        for index in np.flatnonzero(which)[:1000]
    ]


def _outcomes(table: Table, terms: np.ndarray, default: str) -> list[Outcome]:
    state, cut, found = table.column("end_state"), table.column("cut_set").codes, []
    for code, name in enumerate(state.texts):
        own = state.codes == code
        number = pd.factorize(cut[own])[0]
        cut_sets = CutSets(terms[own][number.argsort(kind="stable")], np.bincount(number))
        found.append(
            Outcome(kind=END_STATE, name=name or default, cut_sets=cut_sets, file=table.label)
        )
    return found
