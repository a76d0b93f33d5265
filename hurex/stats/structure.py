"""Which crews, runs and scenarios some counts came from. Every estimator takes that from here.

A figure is about another crew in another scenario, like those observed. What the counts have only
one of is held fixed, and so are the scenarios if the counts lack their column.

A figure is an estimate, such as a HEP. A record is one run of one crew. `rows` is a table of
counts. A code is an integer that stands for a name, such as a crew's, and -1 means that the row
names none. A row's setting is its scenario, or its procedure if it names no scenario.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.names import plural

CREW, RECORD, SCENARIO, PROCEDURE = "crew", "record", "scenario", "procedure"
SETTING = "\0setting"
"""The counts' column for the scenario, or the procedure where there is none. Its levels say which,
as in "scenario Tube rupture". No attribute can have this name."""
COLUMNS = (CREW, RECORD, SETTING)
STEP, OF_STEP = "step", "\0step"
"""The counts for a PSF's effect also have `OF_STEP`, the step within its procedure. Every crew does
the same steps, so one hard step would otherwise pass for an effect of whatever describes it."""


class Pairs(NamedTuple):
    """The distinct pairs of two codes. `of_row` is each row's pair."""

    of_row: np.ndarray
    first: np.ndarray
    """For each pair, its first code."""
    second: np.ndarray


def pairs(first: np.ndarray, second: np.ndarray) -> Pairs:
    """Numbers the distinct (first, second) pairs from 0 up, in order of appearance.

    Both arguments are (rows,), with no negative code. For [5, 5, 7] and [1, 1, 0], `of_row` is [0,
    0, 1], `first` is [5, 7] and `second` is [1, 0].
    """
    size = int(second.max(initial=0)) + 1
    codes, keys = pd.factorize(first.astype(np.int64) * size + second)
    return Pairs(codes, keys // size, keys % size)


def either(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each row's `first` code, or its `second` where that is missing; -1 where both are.

    The second codes are shifted above all the first: [0, 1, -1] and [4, 4, 0] give [0, 1, 2].
    """
    return np.where((first < 0) & (second >= 0), first.max(initial=0) + 1 + second, first)


def distinct(codes: np.ndarray) -> int:
    """The number of different codes, not counting -1."""
    return int(np.count_nonzero(np.bincount(codes[codes >= 0])))


def codes_of(rows: pd.DataFrame, name: str, which: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The column `name` as codes, for the rows `which`; -1 where it is blank or absent.

    The codes are in the order of the names, perhaps with gaps.
    """
    if name not in rows:
        return np.full(len(rows), -1)[which]
    column = rows[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.asarray(column.array.codes[which], np.int64)
    return np.asarray(pd.factorize(column, sort=True)[0][which])


def repeated_steps(rows: pd.DataFrame) -> np.ndarray:
    """Each row's step as a code from 0 up; -1 if it names none, or a step performed only once."""
    step = codes_of(rows, OF_STEP) + 1  # 0 now stands for no step
    is_repeated = np.bincount(step, rows.opportunities.to_numpy(float), minlength=1) > 1
    is_repeated[0] = False
    new_code_of_step = np.where(is_repeated, is_repeated.cumsum() - 1, -1)
    return np.asarray(new_code_of_step[step])


@dataclass(frozen=True, eq=False)
class Structure:
    """Each row's crew, record and scenario as codes; -1 is unnamed."""

    crew: np.ndarray
    record: np.ndarray
    scenario: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame, which: np.ndarray | slice = slice(None)) -> Structure:
        """The structure of the rows `which`, from the `COLUMNS` that they have."""
        return cls(*(codes_of(rows, name, which) for name in COLUMNS))

    @classmethod
    def unnamed(cls, rows: int) -> Structure:
        """The structure of so many rows that name no crew, record or scenario."""
        nothing = np.full(rows, -1)
        return cls(nothing, nothing, nothing)

    def at(self, which: np.ndarray) -> Structure:
        """The rows that `which` selects."""
        return Structure(self.crew[which], self.record[which], self.scenario[which])

    def by_crew(self) -> np.ndarray:
        """Each row's crew, where a record without a crew stands for a crew of its own."""
        return either(self.crew, self.record)

    def by_record(self) -> np.ndarray:
        """Each row's record, where a crew's rows without one stand for a record of their own."""
        return either(self.record, self.crew)


def settings(scenario: pd.Categorical, procedure: pd.Categorical) -> pd.Categorical:
    """The column `SETTING`: each row's scenario, or else its procedure."""
    labels = [f"{SCENARIO} {name}" for name in scenario.categories]
    labels += [f"{PROCEDURE} {name}" for name in procedure.categories]
    only_procedure = (scenario.codes < 0) & (procedure.codes >= 0)
    procedure_codes = len(scenario.categories) + procedure.codes.astype(np.int64)
    codes = np.where(only_procedure, procedure_codes, scenario.codes)
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype="str"))


def _distinct_names(rows: pd.DataFrame, name: str) -> list[str]:
    """The distinct values of the column `name`, without blanks; none if there is no such column."""
    return [str(each) for each in rows[name].dropna().unique()] if name in rows else []


def setting_noun(rows: pd.DataFrame) -> str:
    """The word for what stands for the scenario in these rows: "scenario" or "procedure"."""
    kinds = {label.partition(" ")[0] for label in _distinct_names(rows, SETTING)}
    return PROCEDURE if kinds == {PROCEDURE} else SCENARIO


def _repeated_runs(rows: pd.DataFrame) -> int:
    """The number of runs beyond each crew's first in a scenario."""
    structure = Structure.of(rows)
    structure = structure.at(
        (structure.crew >= 0) & (structure.record >= 0) & (structure.scenario >= 0)
    )
    return max(distinct(structure.record) - len(pairs(structure.crew, structure.scenario).first), 0)


def scope(rows: pd.DataFrame, by: Sequence[str] = (), *, scenarios_fixed: bool = False) -> str:
    """A sentence or two on which crews and scenarios estimates from these rows apply to.

    For example: "Scope: over 8 crews, for the scenario Tube rupture only." `by` are the columns
    that split the estimates. `scenarios_fixed` means that no allowance was made for new scenarios.
    """
    if rows.empty:
        return ""
    if RECORD in by:
        return "Scope: each run on its own."
    noun, runs = setting_noun(rows), distinct(codes_of(rows, RECORD))
    scenarios = _distinct_names(rows, SETTING)
    coverage = _averaged_and_fixed(
        rows, by, labels=scenarios, noun=noun, runs=runs, scenarios_fixed=scenarios_fixed
    )
    text = f"Scope: {coverage}."
    if 2 * _repeated_runs(rows) > runs:
        text += f" Most runs repeat a crew's {noun}, and so have practice."
    if not scenarios:
        return f"{text} No scenario is named, so a new one may differ by more."
    if rows[SETTING].isna().any():
        return f"{text} Some counts name no {noun}."
    return text


def _averaged_and_fixed(
    rows: pd.DataFrame,
    by: Sequence[str],
    labels: list[str],
    noun: str,
    runs: int,
    scenarios_fixed: bool,
) -> str:
    """What estimates average over and what they hold fixed: "over 3 scenarios, for crew A only".

    `labels` are the settings of `rows`, `noun` is "scenario" or "procedure", and `runs` is the
    number of records. Estimates are split by the columns `by`, and with `scenarios_fixed` they
    apply only to the observed scenarios.
    """
    crews = _distinct_names(rows, CREW)
    averaged_over, held_fixed = [], []
    if CREW in by:
        held_fixed.append("each crew on its own")
    elif len(crews) == 1:
        held_fixed.append(f"crew {crews[0]} only")
    if len(crews) > 1 and CREW not in by:
        averaged_over.append(plural(len(crews), CREW))
    elif runs > 1:
        averaged_over.append(plural(runs, "run"))
    if noun in by:
        held_fixed.append(f"each {noun} on its own")
    elif len(labels) == 1:
        held_fixed.append(f"the {labels[0]} only")
    elif labels and scenarios_fixed:
        held_fixed.append(f"the {len(labels):,} observed {noun}s only")
    elif labels:
        averaged_over.append(plural(len(labels), noun))
    parts = [f"over {' and '.join(averaged_over)}"] if averaged_over else []
    if held_fixed:
        parts.append(f"for {' and '.join(held_fixed)}")
    return ", ".join(parts) or "the observed counts only"
