"""`hurex agree`: two observers' marks on the same runs, side by side."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError, refuse
from hurex.ingest import inputs
from hurex.ingest.checks import Checks
from hurex.ingest.mapping import Mapping, load_mapping
from hurex.ingest.staging import stage
from hurex.names import plural, quote
from hurex.notices import doubt, note
from hurex.options import takes
from hurex.requests.data import AgreeRequest, Source
from hurex.result import Result, no_progress
from hurex.stats.agreement import agreement
from hurex.store.connection import for_checks
from hurex.taxonomy.outcomes import SUCCESS, TIMING

_IDS = ["record", "task_id"]
NOT_COUNTED = "not counted"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AgreeResult(Result):
    """`table` has one row. `tables["differences"]` has the steps to settle."""

    view: ClassVar[str] = "agree"
    level: float


@takes(AgreeRequest)
def agree(request: AgreeRequest) -> AgreeResult:
    """How far two observers of the same runs agree on which steps were errors.

    Returns:
        The steps compared, the errors that both or only one marked, and kappa.
        `tables["differences"]` has the steps on which the two observers differ.

    Raises:
        DataError: A file is faulty or unfinished, or the two have no step in common.
        UsageError: The level is not between 0 and 1.
    """
    mapping = load_mapping(request.mapping)
    first, second = _marks(request.first, mapping), _marks(request.second, mapping)
    rows = first.merge(second, how="outer", on=_IDS, suffixes=("_first", "_second"), sort=False)
    seen_by_both = rows.record.isin(set(first.record) & set(second.record))
    seen_by_one, rows = list(rows.record[~seen_by_both].unique()), rows[seen_by_both]
    # A step that only one observer counted has no outcome from the other.
    compared = rows.dropna(subset=["outcome_first", "outcome_second"])
    if compared.empty:
        raise DataError(
            "The two have no record and task_id in common. Give a step the same in both."
        )
    counts_by_run = _two_by_two(compared)
    both, only_first, only_second, _neither = counts_by_run.sum(axis=0)
    figures = {
        "compared": len(compared),
        "both": both,
        "only_first": only_first,
        "only_second": only_second,
        **agreement(counts_by_run, request.level)._asdict(),
        "runs": len(counts_by_run),
    }
    notices = []
    if seen_by_one:
        notices.append(
            note(
                "runs_of_one_observer",
                "Left out, having only one observer: {records:list:8}.",
                records=seen_by_one,
            )
        )
    if uncounted := len(rows) - len(compared):
        notices.append(
            note(
                "steps_of_one_observer",
                "Only one observer counted {steps:plural:step}. Those are among the "
                "differences, and not in the figures.",
                steps=uncounted,
            )
        )
    if len(counts_by_run) == 1:
        notices.append(
            doubt("agreement_of_one_run", "With one run, the interval holds for that run only.")
        )
    return AgreeResult(
        table=pd.DataFrame([figures]),
        tables={"differences": _differences(rows)},
        notices=tuple(notices),
        scope=f"Scope: these two observers, over {plural(len(counts_by_run), 'run')}.",
        level=request.level,
    ).marked(bool(first.synthetic.any() or second.synthetic.any()))


def _two_by_two(compared: pd.DataFrame) -> np.ndarray:
    """Counts each run's steps by who marked an error: both, the first, the second or neither.

    The shape is (runs, 4), with the columns in that order.
    """
    first, second = compared.outcome_first != SUCCESS, compared.outcome_second != SUCCESS
    cells = pd.DataFrame(
        {
            "both": first & second,
            "only_first": first & ~second,
            "only_second": ~first & second,
            "neither": ~first & ~second,
        }
    )
    return np.asarray(cells.groupby(compared.record).sum(), int)


def _marks(source: Source, mapping: Mapping) -> pd.DataFrame:
    """Reads one observer's file as a load would, and returns a row for each step.

    The columns are record, task_id, outcome, description, source_row and synthetic. A row that
    lacks an id, or that stands for several performances (its `weight`), is refused.
    """
    if isinstance(source, pd.DataFrame):
        observed = inputs.from_frame(source, mapping)
    else:
        observed = inputs.from_files([Path(source)], mapping, no_progress)
    with for_checks() as connection:
        checks = Checks(connection)
        if (staged := stage(observed, checks)) is None:
            raise DataError(f"{observed.name} cannot be compared.", checks.problems)
    table = staged.rows.select(
        [*_IDS, "outcome", "description", "weight", "source_row"]
    ).to_pandas()
    table = table.astype(dict.fromkeys([*_IDS, "outcome", "description"], object))
    if (faulty := table[_IDS].isna().any(axis=1) | (table.weight != 1)).any():
        message = "it needs a row for each step, with its record and task_id. Add them."
        raise refuse(observed.name, message, row=int(table.source_row[faulty].iloc[0]))
    # A review counts a mistimed step twice: as done, and as an error of timing. Sorting
    # the errors of timing first makes them the rows that are kept.
    table = table.sort_values("outcome", key=lambda outcomes: outcomes != TIMING, kind="stable")
    table = table.drop_duplicates([*_IDS, "source_row"]).sort_index()
    if (twice := table.duplicated(_IDS)).any():
        row = table[twice].iloc[0]
        message = (
            f"{quote(row.task_id)} is there twice in {quote(row.record)}. Give each its own id."
        )
        raise refuse(observed.name, message, row=int(row.source_row))
    return table.drop(columns="weight").assign(synthetic=staged.source.synthetic)


def _differences(rows: pd.DataFrame) -> pd.DataFrame:
    """Returns the steps whose outcomes differ, in the order of the first observer's rows."""
    rows = rows.sort_values(["source_row_first", "source_row_second"], kind="stable")
    first, second = (rows[f"outcome_{each}"].fillna(NOT_COUNTED) for each in ("first", "second"))
    differences = rows[_IDS].assign(
        first=first,
        second=second,
        first_description=rows.description_first,
        second_description=rows.description_second,
    )
    return differences[np.asarray(first != second)].reset_index(drop=True)
